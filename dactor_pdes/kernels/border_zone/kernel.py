"""One processor's event loop under the border-zone protocols.

It never undoes one LP's events. An event that comes too late is only reported, as a *miss*, and
the protocol then sends every processor back to its snapshot.
"""

from __future__ import annotations

from ..core.engine import PREFETCH_DISTANCE, Engine
from ..core.event import CANCEL, TIMER, EventHeader, EventList
from ..core.frame import SendRequest
from ..core.lps import Segment
from ..core.orders import NEVER, Order, Report, earlier
from ..native.intrinsics import copy_blocks, copy_event
from ..native.jit import inline, nogil
from ..native.memory import Buffer
from ..native.structs import WORD, Moment, Struct
from .border import Border, BorderSite
from .snapshot import RegionSnapshot


class ZoneOrder(Order):
    """The order of the border-zone protocols."""

    safe: Moment  # Nothing can arrive before this moment any more.
    is_asynchronous: int  # Then a border LP waits for what its neighbours expect.
    restores_snapshot: int
    takes_snapshot: int  # All before GVT has run, and nothing else has.


class ZoneReport(Report):
    """The report of a region."""

    border_time: float  # of the next event of an LP with a link across the border
    missed: Moment  # of an event that has come too late

    def merge(self, other: ZoneReport) -> None:  # type: ignore[override]
        self.merge_common(other)
        self.border_time = min(self.border_time, other.border_time)
        self.missed = earlier(self.missed, other.missed)


class BorderZoneKernel(Struct):
    """Runs one region ahead of its neighbours."""

    engine: Engine
    order: ZoneOrder
    report: ZoneReport
    border: Border
    snapshot: RegionSnapshot
    parked: Buffer  # events that are out of the list for the length of a superstep

    @nogil
    def run(self, queue: EventList) -> None:
        engine, frame, border = self.engine, self.engine.frame, self.border
        if self.order.restores_snapshot:
            self.snapshot.restore(queue)
        elif self.order.takes_snapshot:
            self.snapshot.take(queue, self.order.gvt)
        engine.begin_superstep()
        output, frame.records, self.report.missed = frame.records, self.snapshot.records, NEVER
        self.execute(queue)
        frame.records = output
        engine.reload(queue, self.parked)
        border.release_neighbours()
        self.report.border_time = border.survey()
        if self.order.is_asynchronous:
            border.tell()
        engine.note_next(queue)
        engine.end_superstep()

    def execute(self, queue: EventList) -> None:
        engine, border, until, safe = self.engine, self.border, self.order.until, self.order.safe
        event, count = engine.frame.event, 0
        while not engine.fault.cause:
            first = queue.peek()
            if not first or not first.is_before(until):
                break
            copy_blocks(event.address, first.address, queue.words)
            queue.pop()
            engine.prefetch_ahead(queue)
            self.snapshot.prefetch_site(queue.upcoming(PREFETCH_DISTANCE))
            if engine.cancelled.size and event.stamp & TIMER and self.skip(queue.words):
                continue
            segment = engine.directory.find_own(event.target())
            site = border.site(segment, event.target())
            is_safe = event.is_before(safe)
            if not is_safe and self.order.is_asynchronous and border.must_wait(site, event.time):
                border.hold_neighbours(event.target(), event.time)
                self.park(queue.words)
                continue
            is_in_order = site.key().precedes(event)
            if is_in_order:
                self.perform(queue, segment, site)
                count += 1
            # A failure may come of a miss that is yet to be seen, so it too is tried again.
            if not is_in_order or (engine.fault.cause and not is_safe):
                self.report.missed = event.moment()
                engine.fault.cause = 0
                if is_in_order:  # The snapshot has it now, and this copy only holds GVT back.
                    event.route = event.target() | engine.route_mark
                self.park(queue.words)
                break
            if engine.is_out_of_time(count):
                break
        engine.counters.committed += count
        self.report.worked = count

    @inline
    def park(self, words: int) -> None:
        copy_event(self.parked.extend(words * WORD), self.engine.frame.event.address, words)

    def skip(self, words: int) -> bool:
        """Pass over the frame's timer if it is cancelled."""
        engine, event = self.engine, self.engine.frame.event
        mark = engine.cancelled.find(engine.timer_of(event))
        if mark:
            self.snapshot.save_mark(-mark.key)
            self.snapshot.save_event(event, words)
            self.border.drop(event)
            engine.cancelled.remove(mark)
        return mark.address != 0

    @inline
    def perform(self, queue: EventList, segment: Segment, site: BorderSite) -> None:
        engine, snapshot, event = self.engine, self.snapshot, self.engine.frame.event
        snapshot.save_event(event, queue.words)
        snapshot.save_row(segment, event.target(), site)
        site.time, site.origin, site.stamp = event.time, event.origin, event.stamp
        engine.counters.reached = max(engine.counters.reached, event.time)
        snapshot.last_event_time = max(snapshot.last_event_time, event.time)
        if engine.handle(segment):
            self.apply_requests(queue, segment)
        if engine.frame.touches.size:
            snapshot.save_touches()

    @inline
    def apply_requests(self, queue: EventList, segment: Segment) -> None:
        engine, requests, offset = self.engine, self.engine.frame.requests, 0
        while offset < requests.size and not engine.fault.cause:
            request = SendRequest(requests.start + offset)
            offset += queue.words * WORD
            if request.tag == CANCEL:
                if engine.cancel(request):
                    self.snapshot.save_mark(request.subject)
                continue
            owner = engine.seal(request, segment)
            if owner == engine.rank:
                self.border.note(EventHeader(request.address))
                queue.push(EventHeader(request.address))
            elif owner >= 0:
                engine.post(EventHeader(request.address), owner)

    def receive(self, queue: EventList, start: int, size: int) -> None:
        engine = self.engine
        for address in range(start, start + size, queue.words * WORD):
            if EventHeader(address).stamp & CANCEL:
                self.border.hear(EventHeader(address).origin, EventHeader(address).time)
                continue
            event = EventHeader(self.parked.extend(queue.words * WORD))
            copy_event(event.address, address, queue.words)
            event.route = event.target() | engine.route_mark
            self.border.note(event)
            engine.counters.received += 1
        engine.reload(queue, self.parked)
