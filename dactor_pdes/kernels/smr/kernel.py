"""One processor's event loop under slow message relaxation."""

from __future__ import annotations

import math

from ..core.engine import Engine
from ..core.event import LOW_HALF, Event, EventList
from ..native.intrinsics import clock
from ..native.jit import nogil
from ..native.memory import Buffer
from ..native.structs import WORD, Struct, Words

# An extra delay is counted by its exponent and four more bits, so a bin is 3% to 6% wide.
BIN_SHIFT = 48
BINS = 1 << (63 - BIN_SHIFT)


class Clock(Struct):
    """The moment of an LP's last event."""

    time: float
    generation: int


class SmrKernel(Struct):
    engine: Engine
    messages: int  # events that came from another LP
    slow: int
    extra_total: float
    extra_most: float
    bins: Words
    scheduled_time: float
    scheduled_generation: int

    @nogil
    def run(self, queue: EventList, time: float, generation: int, limit: int) -> bool:
        """Run up to `limit` events before (time, generation). True if it stopped at the limit."""
        engine, began, count = self.engine, clock(), 0
        event, status = engine.frame.event, engine.status
        while count < limit and not engine.fault.cause:
            first = queue.peek()
            if not first or not first.is_before(time, generation):
                break
            if not engine.take(queue, first):
                continue
            lp = event.target()
            segment = engine.directory.find_own(lp)
            own = Clock(segment.history(lp))
            self.messages += event.origin & LOW_HALF != lp
            if event.time < own.time:
                self.relax(event, own)
            own.time, own.generation = event.time, event.generation()
            status.reached = max(status.reached, event.time)
            if engine.handle(segment):
                engine.apply_requests(queue, segment)
            count += 1
        engine.sweep_if_due(queue)
        status.committed += count
        status.transit_time = math.inf  # The driver hears of these peer by peer.
        engine.note_next(queue)
        engine.end_superstep(began, math.inf)
        return count == limit

    def relax(self, event: Event, own: Clock) -> None:
        event.time = extra = own.time - event.time  # Only so that its bits can be read.
        self.bins[event[0] >> BIN_SHIFT] += 1
        self.slow += 1
        self.extra_total += extra
        self.extra_most = max(self.extra_most, extra)
        event.time, event.origin = own.time, (own.generation + 1) << 32 | event.origin & LOW_HALF

    def survey(self, outbox: Buffer, time: float, generation: int) -> int:
        """Count the events before (time, generation), and note the earliest of the others."""
        count, self.scheduled_time, self.scheduled_generation = 0, math.inf, 0
        stride = self.engine.frame.event_words * WORD
        for address in range(outbox.start, outbox.start + outbox.size, stride):
            event = Event(address)
            if event.is_before(time, generation):
                count += 1
            elif event.is_before(self.scheduled_time, self.scheduled_generation):
                self.scheduled_time, self.scheduled_generation = event.time, event.generation()
        return count
