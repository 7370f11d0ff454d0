"""One processor's event loop, for protocols in which each LP has a safe time of its own."""

from __future__ import annotations

import math

from ..core.engine import Engine
from ..core.event import CANCEL, EventHeader, EventList
from ..core.faults import Fault
from ..core.orders import BEGINNING, NEVER
from ..native.calls import Call
from ..native.intrinsics import copy_bytes, copy_event, copy_words
from ..native.jit import nogil
from ..native.structs import WORD, Embedded, Struct
from .lbts import Lbts

# The search for safe events ends once it has put off this many more than it has found.
_PATIENCE = 64
_FAULT_BYTES = Fault.size_in_bytes


class LinkClockKernel(Struct):
    """Takes events in order, and puts off those at or past their LP's LBTS."""

    engine: Engine
    lbts: Lbts
    # The methods of the protocol's own subclass of Lbts.
    prepare: Embedded[Call]
    refresh: Embedded[Call]  # only of a lazy one
    announce: Embedded[Call]
    hear: Embedded[Call]
    hears_events: int
    # The earliest failure so far. Events before it must still run, for one of them may fail too.
    fault: Embedded[Fault]
    failed: EventHeader
    failed_handler: int

    @nogil
    def run(self, queue: EventList) -> None:
        engine, is_blank = self.engine, self.engine.order.until == BEGINNING
        engine.begin_superstep()
        if engine.fault.cause and not self.fault.cause:
            self.keep_failure()  # It was in a `start`.
        engine.fault.cause = 0
        if not is_blank:
            self.prepare.run()
        self.execute(queue)
        parking = self.lbts.parking
        unseen = parking.peek(queue)
        self.lbts.unseen = unseen.time if unseen else math.inf
        parking.end_pass()
        if engine.is_sweep_due(queue):
            engine.reload(queue, parking.events)
            engine.sweep(queue)
        first = parking.peek(queue)
        engine.report.next = first.moment() if first else NEVER
        if not is_blank:
            self.announce.run()
        self.end_superstep(queue)

    def execute(self, queue: EventList) -> None:
        engine, lbts, until, safe = (
            self.engine,
            self.lbts,
            self.lbts.order.until,
            self.lbts.order.safe,
        )
        event, parking, count, put_off = engine.frame.event, lbts.parking, 0, 0
        while put_off <= _PATIENCE + count:
            first = parking.peek(queue)
            if not first or not first.is_before(until):
                break
            if self.fault.cause and not first.precedes(self.failed):
                break
            horizon = safe[0]
            if not first.is_before(safe):
                if first.time >= lbts.highest:
                    break
                place = engine.directory.place(first.target())
                if self.refresh.function:
                    self.refresh.apply(place, 0)
                horizon = lbts.limits[place].time
                if first.time >= horizon:
                    parking.put_off(queue, first)
                    put_off += 1
                    continue
            parking.take(queue, first, event.address)
            engine.prefetch_ahead(queue)
            if engine.is_cancelled(event):
                continue
            engine.frame.horizon = min(horizon, until[0])
            segment = engine.directory.find_own(event.target())
            if engine.handle(segment):
                engine.apply_requests(queue, segment)
            if engine.fault.cause:
                self.keep_failure()
            engine.counters.reached = max(engine.counters.reached, event.time)
            count += 1
            if engine.is_out_of_time(count):
                break
        engine.counters.committed += count
        engine.report.worked = count

    def keep_failure(self) -> None:
        engine = self.engine
        copy_bytes(self.fault.address, engine.fault.address, _FAULT_BYTES)
        copy_words(self.failed.address, engine.frame.event.address, engine.frame.event_words)
        self.failed_handler, engine.fault.cause = engine.frame.handler, 0

    def end_superstep(self, queue: EventList) -> None:
        engine, frame = self.engine, self.engine.frame
        if self.fault.cause:
            copy_bytes(engine.fault.address, self.fault.address, _FAULT_BYTES)
            copy_event(frame.event.address, self.failed.address, frame.event_words)
            frame.now, frame.id = self.failed.time, self.failed.target()
            frame.handler = self.failed_handler
        engine.end_superstep()
        if self.fault.cause:
            engine.reload(queue, self.lbts.parking.events)
        if self.fault.cause and queue.size and queue.peek().precedes(self.failed):
            engine.note_next(queue)

    def receive(self, queue: EventList, start: int, size: int) -> None:
        for address in range(start, start + size, queue.words * WORD):
            is_null = EventHeader(address).stamp & CANCEL
            if is_null or self.hears_events:
                self.hear.apply(address, 0)
            if not is_null:
                queue.push(EventHeader(address))
                self.engine.counters.received += 1
