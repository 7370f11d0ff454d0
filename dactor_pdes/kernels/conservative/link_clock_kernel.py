"""One processor's event loop, for protocols in which each LP has a safe time of its own."""

from __future__ import annotations

import math

from ..core.engine import CLOCK_INTERVAL, Engine
from ..core.event import CANCEL, Event, EventList
from ..core.faults import Fault
from ..native.intrinsics import clock, copy_bytes, copy_event, copy_words
from ..native.jit import nogil
from ..native.memory import Buffer
from ..native.structs import WORD, Struct
from ..time_warp.orders import Directive
from .lbts import BOUNDED_LAG, DISTANCE, Lbts

# The search for safe events ends once it has put off this many more than it has found.
_PATIENCE = 256
_FAULT_BYTES = Fault.size_in_bytes


class LinkClockKernel(Struct):
    engine: Engine
    directive: Directive
    lbts: Lbts
    parked: Buffer  # events that are out of the list for the length of a superstep
    # The earliest failure so far. Events before it must still run, for one of them may fail too.
    fault: Fault
    failed: Event
    failed_handler: int

    @nogil
    def run(self, queue: EventList, deadline: float, batch_end: float) -> None:
        engine, lbts, directive = self.engine, self.lbts, self.directive
        began, status = engine.begin_superstep(), engine.status
        if engine.fault.cause and not self.fault.cause:
            self.keep_failure()  # It was in a `start`.
        engine.fault.cause = status.worked = 0
        is_settling = directive.until_time == 0 and directive.until_generation == 0
        if directive.falls_back:
            lbts.forget()
        elif not is_settling:
            lbts.prepare(directive.floor_time, directive.safe_time)
        self.execute(queue, deadline)
        unseen = queue.peek().time if queue.size else math.inf
        engine.reload(queue, self.parked)
        engine.sweep_if_due(queue)
        engine.note_next(queue)
        if not is_settling and lbts.rule == BOUNDED_LAG:
            lbts.tell_seeds(queue, self.parked)
            engine.reload(queue, self.parked)
        elif not is_settling and lbts.rule != DISTANCE:
            lbts.tell_clocks(unseen)
        self.end_superstep(queue, began, batch_end)

    def execute(self, queue: EventList, deadline: float) -> None:
        engine, lbts, directive = self.engine, self.lbts, self.directive
        event, count, put_off = engine.frame.event, 0, 0
        while put_off <= _PATIENCE + count:
            first = queue.peek()
            if not first or not first.is_before(directive.until_time, directive.until_generation):
                break
            if self.fault.cause and not first.precedes(self.failed):
                break
            if not first.is_before(directive.safe_time, directive.safe_generation):
                if first.time >= lbts.highest:
                    break
                if first.time >= lbts.limit(first.target()):
                    copy_event(self.parked.extend(queue.words * WORD), first.address, queue.words)
                    queue.pop()
                    put_off += 1
                    continue
            if not engine.take(queue, first):
                continue
            segment = engine.directory.find_own(event.target())
            if engine.handle(segment):
                engine.apply_requests(queue, segment)
            if engine.fault.cause:
                self.keep_failure()
            engine.status.reached = max(engine.status.reached, event.time)
            count += 1
            if count % CLOCK_INTERVAL == 0 and clock() > deadline:
                break
        engine.status.committed += count
        engine.status.worked = count

    def keep_failure(self) -> None:
        engine = self.engine
        copy_bytes(self.fault.address, engine.fault.address, _FAULT_BYTES)
        copy_words(self.failed.address, engine.frame.event.address, engine.frame.event_words)
        self.failed_handler, engine.fault.cause = engine.frame.handler, 0

    def end_superstep(self, queue: EventList, began: float, batch_end: float) -> None:
        engine, frame = self.engine, self.engine.frame
        if self.fault.cause:
            copy_bytes(engine.fault.address, self.fault.address, _FAULT_BYTES)
            copy_event(frame.event.address, self.failed.address, frame.event_words)
            frame.now, frame.id = self.failed.time, self.failed.target()
            frame.handler = self.failed_handler
        engine.end_superstep(began, batch_end)
        if self.fault.cause and queue.size and queue.peek().precedes(self.failed):
            engine.note_next(queue)

    def receive(self, queue: EventList, start: int, size: int) -> None:
        for address in range(start, start + size, queue.words * WORD):
            if Event(address).stamp & CANCEL:
                self.lbts.hear(Event(address))
            else:
                queue.push(Event(address))
                self.engine.status.received += 1
