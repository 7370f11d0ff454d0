"""One processor's event loop, for protocols that run events before they are safe.

Events here have one more word than the Engine's, their uid, and carry the oracle's counter in the
high half of `route`. An event before the order's safe moment cannot be undone, and is not logged.
"""

from __future__ import annotations

import math

from ..core.engine import CLOCK_INTERVAL, SWEEP_SLACK, Engine
from ..core.event import CANCEL, HEADER_WORDS, LOW_HALF, TIMER, EventHeader, EventList
from ..core.frame import SendRequest
from ..core.lps import Row, Segment
from ..core.orders import BEGINNING, NEVER, earlier
from ..event_lists.sorting import Sorter
from ..native.intrinsics import call_address, copy_blocks, copy_bytes, copy_words, seldom
from ..native.jit import inline, nogil, outline, rare
from ..native.memory import Buffer
from ..native.structs import WORD, Embedded, Struct, Words
from ..native.system_calls import clock
from .orders import BY_POSITION, TO_HORIZON, TimeWarpOrder, TimeWarpReport
from .rollback import Rollback
from .send_gate import SendGate
from .undo_log import EVENT_AT, RAN, SKIPPED, SPARE_BYTES, WHOLE_WORDS, Entry, History, UndoLog

_DEEPEST = 2**31 - 1  # The oracle's counter stops here, and its fallback takes over.
_BETWEEN_HORIZONS = 256  # events, which take far longer than a look at the sockets
_WHILE_WAITING = 16  # events between two looks for the peers' frames


class TimeWarpKernel(Struct):
    """Runs events as they come, and logs each so that a straggler can have it undone."""

    engine: Engine
    order: TimeWarpOrder
    report: TimeWarpReport
    log: Embedded[UndoLog]
    rollback: Embedded[Rollback]
    gate: SendGate
    before: Words  # the running LP's row as it was
    settled: EventHeader  # the key of the last event that ran unlogged
    has_failed: int  # in such an event
    next_uid: int
    depth: int  # These two are for the report.
    delays: float
    budget: int  # bytes that speculation may take
    foreign_bytes: int  # what Python holds for the sake of undoing
    share: float  # of the order's events
    limit: int  # the most events in this superstep
    committed_before: int  # the oracle's interval
    undone_before: int
    executed: int  # since the last report
    unlisted: int  # pending events that lie elsewhere, and whose marks a sweep would lose
    marks_kept: int  # by the last sweep
    uncommitted: Sorter
    uncommitted_count: int
    uncommitted_passed: int
    position: int

    @nogil
    def run(self, queue: EventList) -> None:
        """One superstep: collect fossils, apply anti-messages, and then speculate."""
        engine, order, rollback = self.engine, self.order, self.rollback
        engine.begin_superstep()
        self.set_limit()
        if not self.has_failed:
            engine.fault.cause = 0  # What has arrived since may cure it.
        self.log.collect_fossils(order.gvt, engine.frame.records)
        rollback.apply_cancellations(queue)
        if order.falls_back:
            rollback.fall_back(queue, order.gvt, self.settled)
        if not self.unlisted and self.is_sweep_due(queue):
            rollback.sweep(queue, order.gvt[0])
            self.marks_kept = engine.cancelled.size
        self.gate.release()
        if order.throttle == BY_POSITION:
            self.line_up_uncommitted()
        # Undoing it all takes about twice what the log does, before any of the log is freed.
        memory = self.log.memory
        self.budget = (memory.limit - memory.used + self.log.allocated) // 4 - self.foreign_bytes
        self.report.is_stalled = False
        self.execute(queue, self.limit, order.throttle == TO_HORIZON)
        engine.note_next(queue)
        engine.end_superstep()
        self.complete_report()

    def is_sweep_due(self, queue: EventList) -> bool:
        marks = self.engine.cancelled.size + self.rollback.annihilated.size
        return marks > SWEEP_SLACK + self.marks_kept + (queue.size + self.unlisted >> 1)

    def set_limit(self) -> None:
        order, counters = self.order, self.engine.counters
        if order.largest_share:
            self.share /= order.largest_share
        if order.busiest:
            self.share += order.share_pace * (max(0, self.report.kept) / order.busiest - self.share)
        if order.begins_interval:
            self.committed_before, self.undone_before = counters.committed, counters.undone
            self.delays = 0.0
        wanted = math.ceil(order.events * self.share)
        self.limit = min(order.most_events, max(order.least_events, wanted))

    def complete_report(self) -> None:
        report, counters = self.report, self.engine.counters
        report.next = earlier(report.next, report.held)
        report.depth, report.delays = self.depth, self.delays
        report.worked, self.executed = self.executed, 0
        report.kept = report.most_kept = counters.committed - self.committed_before
        report.undone = counters.undone - self.undone_before
        report.shares = report.largest_share = self.share

    def speculate(self, queue: EventList) -> int:
        """Run a few events past the horizon, whose messages are all held. Gives how many."""
        began, executed = clock(), self.executed
        self.order.safe = BEGINNING
        self.execute(queue, min(_WHILE_WAITING, self.limit - executed), False)
        self.engine.counters.busy_seconds += clock() - began
        return self.executed - executed

    def execute(self, queue: EventList, limit: int, to_horizon: bool) -> None:
        engine, until, safe = self.engine, self.order.until, self.order.safe
        event, count, reached = engine.frame.event, 0, 0.0
        is_throttled = to_horizon or self.order.throttle == BY_POSITION
        while count < limit and not engine.fault.cause:
            first = queue.peek()
            if not first or not first.is_before(until):
                break
            is_safe = first.is_before(safe)
            is_checked = seldom(is_throttled or self.log.charge > self.budget)
            if is_checked and not (is_safe or self.may_risk(first, count, to_horizon)):
                break
            reached = max(reached, first.time)
            copy_blocks(event.address, first.address, queue.words)
            queue.pop()
            engine.prefetch_ahead(queue)
            if self.rollback.is_annihilated(event, queue.words):
                continue
            segment = engine.directory.find_own(event.target())
            history = self.rollback.history(segment, event.target())
            if seldom(event.precedes(history.key())):
                self.rollback.handle_straggler(queue, event)
            if engine.cancelled.size and event.stamp & TIMER and self.skip(segment, is_safe):
                continue
            self.perform(queue, segment, history, is_safe)
            count += 1
            if seldom(count % CLOCK_INTERVAL == 0) and self.look_up(count, to_horizon):
                break
        engine.counters.reached = max(engine.counters.reached, reached)
        self.executed += count
        engine.counters.committed += count
        self.log.update_page()

    @rare
    def look_up(self, count: int, to_horizon: bool) -> bool:
        """Now and then: swap horizons, and say whether the superstep has had its time."""
        if to_horizon and count % _BETWEEN_HORIZONS == 0 and self.gate.swap_horizons.function:
            self.gate.swap_horizons.apply(self.gate.published.address, 0)
        return self.engine.has_had_its_time()

    def may_risk(self, event: EventHeader, count: int, to_horizon: bool) -> bool:
        if self.log.charge > self.budget:
            self.report.is_stalled = True
            return False
        if self.order.throttle == BY_POSITION:
            return count + self.position_of(event) < self.limit
        return not to_horizon or event.time <= self.gate.horizon()

    @inline
    def perform(self, queue: EventList, segment: Segment, history: History, is_safe: bool) -> None:
        engine, frame = self.engine, self.engine.frame
        event, emitted, entry = frame.event, frame.records.size, Entry(0)
        row, words = segment.row(event.target()), segment.row_bytes // WORD
        if is_safe:
            copy_blocks(self.settled.address, event.address, HEADER_WORDS)
        else:
            entry = self.log.open(history, event, row, words)
            if words > WHOLE_WORDS or self.rollback.journal:
                self.keep_rest(row, words)
        frame.is_undoable = not is_safe
        depth = history.depth = max(history.depth, event.route >> 32)
        history.last_event_time, self.depth = event.time, max(self.depth, depth)
        engine.handle(segment)
        if entry:
            # An Effect is smaller than its SendRequest.
            is_more = words > WHOLE_WORDS or frame.requests.size > SPARE_BYTES
            if is_more or frame.touches.size or frame.records.size != emitted:
                entry = self.log_rest(entry, row, words, emitted)
        if not engine.fault.cause:
            self.apply_requests(queue, segment, entry, depth)
        if entry:
            self.log.close(entry, history, event, frame.requests.size)
        if seldom(engine.fault.cause != 0):
            self.take_back(queue, segment, is_safe)

    @outline
    def keep_rest(self, row: Row, words: int) -> None:
        """Before an event: keep the state that its entry does not hold."""
        copy_bytes(self.before.address, row.address, words * WORD)
        if self.rollback.journal:
            call_address(self.rollback.journal, self.engine.frame.event.target())

    @outline
    def log_rest(self, entry: Entry, row: Row, words: int, emitted: int) -> Entry:
        """After it: log what it has changed of that, and its records."""
        frame = self.engine.frame
        self.log.touch_changes(Words(row.address), self.before, words)
        entry = self.log.add_changes(entry, row, frame.requests.size + frame.records.size - emitted)
        if frame.records.size > emitted:
            self.log.withhold(entry, frame.records, emitted)
        return entry

    @inline
    def apply_requests(self, queue: EventList, segment: Segment, entry: Entry, depth: int) -> None:
        engine, requests, offset = self.engine, self.engine.frame.requests, 0
        while offset < requests.size:
            request = SendRequest(requests.start + offset)
            offset += queue.words * WORD
            if seldom(request.tag == CANCEL):
                if engine.cancel(request) and entry.address:
                    entry.add_effect(0.0, request.subject, 0)
                if engine.fault.cause:
                    break
                continue
            owner = engine.seal(request, segment)
            if owner < 0:
                break
            event = EventHeader(request.address)
            time, origin, route = event.time, event.origin, event.route
            uid = self.next_uid = self.next_uid + engine.processors
            event[queue.words - 1] = uid
            if entry:
                entry.add_effect(time, origin & ~LOW_HALF | route, uid)
            self.delays += time - engine.frame.now if time < math.inf else 0.0
            if owner == engine.rank:
                event.route = route | depth << 32
                queue.push(event)
            else:
                event.route = route | min(depth + 1, _DEEPEST) << 32
                self.gate.send(event, owner, not entry)

    @rare
    def take_back(self, queue: EventList, segment: Segment, is_safe: bool) -> None:
        """Undo a failed event. It waits in the list until GVT or a straggler comes."""
        if is_safe:
            self.has_failed = True
        else:
            self.rollback.undo_last(queue, segment, self.engine.frame.id)
            self.rollback.apply_cancellations(queue)

    def skip(self, segment: Segment, is_safe: bool) -> bool:
        """Pass over the frame's timer if it is cancelled. That too may have to be undone."""
        cancelled, event = self.engine.cancelled, self.engine.frame.event
        mark = cancelled.find(self.engine.timer_of(event))
        if not mark:
            return False
        if not is_safe and mark.time >= self.order.gvt[0]:
            row, words = segment.row(event.target()), segment.row_bytes // WORD
            history = self.rollback.history(segment, event.target())
            entry = self.log.open(history, event, row, words)
            entry.state = SKIPPED
            entry.add_effect(mark.time, mark.key, 0)
            self.log.close(entry, history, event, 0)
        cancelled.remove(mark)
        return True

    def line_up_uncommitted(self) -> None:
        count = self.log.list_entries(self.order.gvt)
        self.uncommitted.reserve(count)
        for index in range(count):
            self.uncommitted.loose[index] = self.log.listed(index).event().address
        self.uncommitted.sort(count)
        self.uncommitted_count, self.uncommitted_passed, self.position = count, 0, 0

    def position_of(self, event: EventHeader) -> int:
        """How many uncommitted events of earlier supersteps come before this one."""
        while self.uncommitted_passed < self.uncommitted_count:
            logged = EventHeader(self.uncommitted.ordered[self.uncommitted_passed])
            if not logged.precedes(event):
                break
            self.position += Entry(logged.address - EVENT_AT).state == RAN
            self.uncommitted_passed += 1
        return self.position

    def receive(self, queue: EventList, start: int, size: int) -> None:
        """Take in a peer's messages and anti-messages."""
        for address in range(start, start + size, queue.words * WORD):
            if EventHeader(address).stamp & CANCEL:
                self.rollback.take_anti_message(EventHeader(address), queue.words)
            else:
                queue.push(EventHeader(address))
            self.engine.counters.received += 1

    @nogil
    def adopt(self, queue: EventList, narrow: EventList) -> None:
        """Take over the events of a run that has been conservative so far."""
        event = self.engine.frame.event
        event[narrow.words] = 0
        while narrow.size:
            copy_words(event.address, narrow.peek().address, narrow.words)
            narrow.pop()
            queue.push(event)

    @nogil
    def settle(self, queue: EventList) -> int:
        """Once GVT has passed all that has run: commit it, and count the pending events."""
        self.rollback.apply_cancellations(queue)
        self.log.collect_fossils(NEVER, self.engine.frame.records)
        if self.engine.cancelled.size or self.rollback.annihilated.size:
            self.rollback.sweep(queue, math.inf)
        return queue.size + self.gate.count_held()

    def list_boxes(self, queue: EventList, handles: Buffer) -> None:
        self.engine.list_boxes(queue, handles)
        self.gate.list_boxes(handles)
        for index in range(self.log.list_entries(BEGINNING)):
            self.log.listed(index).note_boxes(handles)
