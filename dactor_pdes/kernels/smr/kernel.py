"""One processor's event loop under slow message relaxation."""

from __future__ import annotations

from ..core.engine import Engine
from ..core.event import LOW_HALF, EventHeader, EventList
from ..core.orders import NEVER
from ..native.jit import nogil
from ..native.memory import Buffer
from ..native.structs import WORD, Moment, Struct, Words
from ..native.system_calls import clock

# An extra delay is counted by its exponent and four more bits, so a bin is 3% to 6% wide.
BIN_SHIFT = 48
BINS = 1 << (63 - BIN_SHIFT)


class Clock(Struct):
    """The moment of an LP's last event."""

    moment: Moment


class SmrKernel(Struct):
    """Runs a round's events. A slow one, behind its LP's clock, takes that as its time."""

    engine: Engine
    messages: int  # events that came from another LP
    slow: int
    extra_total: float
    extra_most: float
    bins: Words
    scheduled: Moment  # what `survey` found

    @nogil
    def run_slice(self, queue: EventList, until: Moment, limit: int) -> bool:
        """`execute`, for a round that the driver masters. It hears of messages peer by peer."""
        has_more = self.execute(queue, until, limit)
        self.engine.report.transit = NEVER
        return has_more

    def execute(self, queue: EventList, until: Moment, limit: int) -> bool:
        """Run up to `limit` events before `until`. True if it stopped at the limit."""
        engine, count, self.engine.began = self.engine, 0, clock()
        event, counters = engine.frame.event, engine.counters
        while count < limit and not engine.fault.cause:
            first = queue.peek()
            if not first or not first.is_before(until):
                break
            if not engine.take(queue, first):
                continue
            lp = event.target()
            segment = engine.directory.find_own(lp)
            own = Clock(segment.history(lp))
            self.messages += event.origin & LOW_HALF != lp
            if event.time < own.moment[0]:
                self.relax(event, own)
            own.moment = event.moment()
            counters.reached = max(counters.reached, event.time)
            if engine.handle(segment):
                engine.apply_requests(queue, segment)
            count += 1
        engine.sweep_if_due(queue)
        counters.committed += count
        engine.note_next(queue)
        engine.end_superstep()
        return count == limit

    def relax(self, event: EventHeader, own: Clock) -> None:
        time, generation = own.moment
        event.time = extra = time - event.time  # Only so that its bits can be read.
        self.bins[event[0] >> BIN_SHIFT] += 1
        self.slow += 1
        self.extra_total += extra
        self.extra_most = max(self.extra_most, extra)
        event.time, event.origin = time, (generation + 1) << 32 | event.origin & LOW_HALF

    def survey(self, outbox: Buffer, until: Moment) -> int:
        """Count the events before `until`, and note the earliest of the others."""
        count, self.scheduled = 0, NEVER
        stride = self.engine.frame.event_words * WORD
        for address in range(outbox.start, outbox.start + outbox.size, stride):
            event = EventHeader(address)
            if event.is_before(until):
                count += 1
            elif event.is_before(self.scheduled):
                self.scheduled = event.moment()
        return count
