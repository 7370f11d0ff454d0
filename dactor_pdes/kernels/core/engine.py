"""Running a handler, and turning its requests into events; and the plain, in-order event loop."""

from __future__ import annotations

import math

from ..native.calls import Call
from ..native.hash_table import HashTable
from ..native.intrinsics import call_address, copy_blocks, copy_event, prefetch, seldom, zero_bytes
from ..native.jit import inline, nogil, outline, rare
from ..native.memory import Buffer
from ..native.structs import WORD, Array, Bits, Embedded, Struct, Words
from ..native.system_calls import clock
from ..random.streams import RandomStream
from .event import (
    ABSOLUTE,
    BOXED,
    BUNDLED,
    CANCEL,
    HEADER_BYTES,
    HEADER_WORDS,
    KIND_MASK,
    MAX_GENERATION,
    TAG_BITS,
    TIMER,
    TO_NEIGHBOURS,
    TRACE_KIND,
    EventHeader,
    EventList,
)
from .faults import (
    BAD_DELAY,
    BAD_TARGET,
    BAD_TIMER,
    BROKEN_PROMISE,
    ENDLESS,
    NO_HANDLER,
    NO_LINK,
    RAISED,
    TOO_SOON,
    Fault,
)
from .frame import MOST_WOKEN, Frame, SendRequest
from .links import Links
from .lps import ROW_BYTES, Directory, Promise, Row, Segment
from .orders import BEGINNING, NEVER, Counters, Order, Report

# A superstep stops after this long, so that Ctrl-C and the progress bar get their turn.
_LONGEST_SUPERSTEP_SECONDS = 0.25
# The clock costs about as much as an event, so it is read once in this many.
CLOCK_INTERVAL = 32
SWEEP_SLACK = 4096
# In events: far enough for main memory, and for the second-level cache.
PREFETCH_DISTANCE, _NEAR_DISTANCE = 12, 2
_EVENT_DISTANCE = 16  # A sorted bucket can be larger than the first-level cache.
_MOST_SAMPLES = 1 << 18


class Engine(Struct):
    """One processor's LPs. The other kernels wrap it in event loops of their own."""

    rank: int
    processors: int
    frame: Embedded[Frame]
    entry: int  # a C function that runs the frame's handler, and gives 0 if all is well
    wake_tag: int  # of the events within which later Wakes may run; else -1
    directory: Embedded[Directory]
    links: Links
    is_large: int  # Its LPs do not fit in a cache, and so are worth prefetching.
    lookahead: float
    seed: Bits
    route_mark: int  # the high half of the `route` of new events
    is_observed: int  # in any of the next four ways
    causes: Buffer  # If it is there: each event's time and route, whose mark is its cause's number.
    samples: Buffer  # every `stride`th event's sender << 32 | target
    stride: int
    unsampled: int
    is_tracing: int
    watched: HashTable  # LP ids, plus 1
    watcher: int  # a C function, called after their events
    unstarted: int  # the least id whose `start` may not have run
    cancelled: Embedded[HashTable]  # timers, with the time at which they were cancelled
    outboxes: Array[Buffer]
    scratch: Buffer
    order: Order
    report: Report
    counters: Counters
    fault: Embedded[Fault]
    began: float  # on the clock: this superstep
    ahead: int  # the events of this superstep that LPs have run by themselves
    # The methods of a Bundler, which only a model that sends to all neighbours need compile.
    send_bundles: Embedded[Call]
    file_bundle: Embedded[Call]
    run_bundle: Embedded[Call]
    bundled: int  # the pending events in bundles, beyond one for each
    sample_due: float  # the first sample time that no sample stands for yet
    sampled_to: float  # No event before this time is still to come.
    take_sample: Embedded[Call]  # a StateSampler's

    @nogil
    def start(self, queue: EventList) -> None:
        """Run `start` on the LPs that have not run it, for one superstep's time."""
        frame, busy_seconds = self.frame, self.counters.busy_seconds
        self.begin_superstep()
        while self.unstarted < frame.lps and not self.fault.cause:
            lp, segment = self.unstarted, self.directory.find(self.unstarted)
            if segment.owner_of(lp) != self.rank:
                self.unstarted = lp + 1 if segment.scatter else segment.end
                continue
            self.unstarted += 1
            row = segment.row(lp)
            row.seed(self.seed, lp)
            frame.event.origin = frame.event.route = lp
            if segment.start_handler >= 0 and self.call(row, lp, segment.start_handler):
                self.apply_requests(queue, segment)
            frame.touches.size = 0  # No rollback goes back past the start.
            if self.is_out_of_time(self.unstarted):
                break
        self.note_next(queue)
        if self.unstarted < frame.lps:
            self.report.next = BEGINNING
        self.end_superstep()
        self.counters.busy_seconds = busy_seconds  # It is set-up.

    @nogil
    def run(self, queue: EventList) -> None:
        """One superstep: run the events before the order's `until`, in order."""
        until, frame, event, count, woken = self.order.until, self.frame, self.frame.event, 0, 0
        self.begin_superstep()
        self.frame.horizon = min(until[0], self.sample_due)
        while not self.fault.cause:
            first = queue.peek()
            if not first or not first.is_before(until):
                break
            if not self.take(queue, first):
                continue
            if seldom(event.stamp & BUNDLED != 0):
                count += self.run_bundle.run()
                if self.has_had_its_time():
                    break
                continue
            segment = self.directory.find_own(event.target())
            if event.stamp & (TIMER | KIND_MASK) == self.wake_tag:
                self.look_ahead(queue)
            if self.handle(segment):
                self.apply_requests(queue, segment)
            count, frame.clear_until = count + 1, 0.0
            if seldom((count % CLOCK_INTERVAL == 0) | (frame.woken == MOST_WOKEN)):
                woken, frame.woken = woken + frame.woken, 0
                self.sweep_if_due(queue)
                if self.has_had_its_time():
                    break
        count, frame.woken = count + woken + frame.woken, 0
        self.counters.committed += count
        self.counters.reached, self.report.worked = (
            max(self.counters.reached, self.frame.now),
            count,
        )
        self.note_next(queue)
        self.end_superstep()

    @outline
    def look_ahead(self, queue: EventList) -> None:
        """Tell an LP that is about to wake how far it may go on by itself."""
        if not self.is_observed:
            frame, first = self.frame, queue.peek()
            frame.clear_until = min(frame.horizon, first.time) if first else frame.horizon

    @inline
    def is_out_of_time(self, count: int) -> bool:
        return seldom(count % CLOCK_INTERVAL == 0) and self.has_had_its_time()

    @rare
    def has_had_its_time(self) -> bool:
        return clock() > self.began + _LONGEST_SUPERSTEP_SECONDS

    @inline
    def take(self, queue: EventList, first: EventHeader) -> bool:
        """Move the list's first event to the frame. False if it is a cancelled timer."""
        event = self.frame.event
        copy_blocks(event.address, first.address, queue.words)
        queue.pop()
        self.prefetch_ahead(queue)
        if self.is_cancelled(event):
            return False
        if seldom(event.time >= self.sample_due):
            self.sample_up_to(event.time)
        return True

    @inline
    def is_cancelled(self, event: EventHeader) -> bool:
        """Whether an event that has been taken was cancelled. It says so only once."""
        if self.cancelled.size and event.stamp & TIMER:
            mark = self.cancelled.find(self.timer_of(event))
            if mark:
                self.cancelled.remove(mark)
                return True
        return False

    def receive(self, queue: EventList, start: int, size: int) -> None:
        end = start + size
        while start < end:
            if seldom(EventHeader(start).stamp & BUNDLED != 0):
                start += self.file_bundle.apply(start, 0)
            else:
                queue.push(EventHeader(start))
                start += queue.words * WORD
            self.counters.received += 1

    def begin_superstep(self) -> None:
        for peer in range(self.processors):
            self.outboxes[peer].size = 0
        self.report.transit, self.began = NEVER, clock()
        if self.order.sampled_to >= self.sample_due:
            self.sample_up_to(self.order.sampled_to)

    @rare
    def sample_up_to(self, time: float) -> None:
        self.sampled_to = time
        self.take_sample.run()

    def note_next(self, queue: EventList) -> None:
        first = queue.peek()
        self.report.next = first.moment() if first else NEVER

    def end_superstep(self) -> None:
        report, counters = self.report, self.counters
        report.sent, report.received, report.fault = counters.sent, counters.received, NEVER
        report.worked, self.ahead = report.worked + self.ahead, 0
        if self.fault.cause:
            report.fault, report.next = self.frame.event.moment(), NEVER
        counters.busy_seconds += clock() - self.began

    @inline
    def prefetch_ahead(self, queue: EventList) -> None:
        prefetch(queue.upcoming(_EVENT_DISTANCE).address + 2 * WORD)
        if not self.is_large:
            soon, sole = queue.upcoming(_NEAR_DISTANCE), self.directory.sole
            if soon.address and sole.address:
                prefetch(sole.row(soon.target()).address + ROW_BYTES // 2)
                if sole.history_bytes:
                    prefetch(sole.history(soon.target()) + ROW_BYTES // 2)
            return
        if queue.has_new_hints():
            self.prefetch_next(queue)
        self.prefetch_lp(queue.upcoming(PREFETCH_DISTANCE))

    @rare
    def prefetch_next(self, queue: EventList) -> None:
        for distance in range(PREFETCH_DISTANCE):
            self.prefetch_lp(queue.upcoming(distance))

    @inline
    def prefetch_lp(self, event: EventHeader) -> None:
        if event:
            self.directory.find_own(event.target()).prefetch(event.target())

    @inline
    def timer_of(self, event: EventHeader) -> int:
        return ((event.stamp >> TAG_BITS) + 1) * self.frame.lps + event.target()

    @inline
    def handle(self, segment: Segment) -> bool:
        event = self.frame.event
        lp, handler = event.target(), segment.handlers[event.stamp & KIND_MASK]
        row = segment.row(lp)
        row.update_digest(event, self.frame.payload_words)
        succeeded = self.call(row, lp, handler)
        if self.is_observed:
            self.observe(event)
        return succeeded

    def sample(self, event: EventHeader) -> None:
        self.unsampled = 0
        Words(self.samples.extend(WORD))[0] = event.origin << 32 | event.target()
        if self.samples.size == _MOST_SAMPLES * WORD:
            samples = Words(self.samples.start)
            for index in range(_MOST_SAMPLES // 2):
                samples[index] = samples[2 * index + 1]
            self.samples.size, self.stride = self.samples.size // 2, 2 * self.stride

    @rare
    def observe(self, event: EventHeader) -> None:
        self.unsampled += 1
        if self.unsampled == self.stride:
            self.sample(event)
        if self.causes:
            pair = Words(self.causes.extend(2 * WORD))
            pair[0], pair[1] = event[0], event.route
            self.route_mark += 1 << 32
        if self.is_tracing:
            tag = TRACE_KIND | event.stamp & BOXED
            self.frame.emit(
                tag, event.address + HEADER_BYTES, self.frame.event_words - HEADER_WORDS
            )
        if self.watched.find(event.target() + 1):
            call_address(self.watcher, self.frame.address)

    @inline
    def call(self, row: Row, lp: int, handler: int) -> bool:
        """Run a handler on the frame's event. False if it raised."""
        frame = self.frame
        frame.now, frame.id, frame.handler = frame.event.time, lp, handler
        frame.stream, frame.serial, frame.requests.size = RandomStream(row.address), row.serial, 0
        if seldom(frame.has_promises != 0):
            promise = Promise(row.address + ROW_BYTES)
            frame.promised = promise.not_before = max(promise.not_before, frame.now + promise.delay)
        if seldom(call_address(self.entry, frame.address) != 0):
            self.fault.cause = RAISED
            return False
        return True

    @inline
    def apply_requests(self, queue: EventList, segment: Segment) -> None:
        requests, offset = self.frame.requests, 0
        while offset < requests.size:
            request = SendRequest(requests.start + offset)
            offset += queue.words * WORD
            if seldom(request.tag & (CANCEL | TO_NEIGHBOURS) != 0):
                timer, lp, lps = request.subject, self.frame.id, self.frame.lps
                if request.tag != CANCEL:
                    self.send_bundles.apply(request.address, 0)
                elif not (timer % lps == lp and queue.remove_timer(lp, timer // lps - 1)):
                    self.cancel(request)
                if self.fault.cause:
                    break
                continue
            owner = self.seal(request, segment)
            if owner == self.rank:
                queue.push(EventHeader(request.address))
            elif owner >= 0:
                self.post(EventHeader(request.address), owner)
            else:
                break

    def cancel(self, request: SendRequest) -> bool:
        """Mark a timer, which is skipped when it comes up: cheaper than finding it now."""
        frame = self.frame
        if request.subject % frame.lps != frame.id or not (
            0 < request.subject // frame.lps <= frame.row().serial
        ):
            self.note_fault(request, BAD_TIMER)
            return False
        return self.cancelled.add(request.subject, frame.now)

    @inline
    def seal(self, request: SendRequest, segment: Segment) -> int:
        """Turn a request into an event, and give its target's processor; -1 if it is refused."""
        frame, when, target, tag = (
            self.frame,
            request.when,
            request.subject,
            request.tag & ~ABSOLUTE,
        )
        # `when` counts from `zero`. Adding 0.0 turns -0.0, whose bits sort first, into 0.0.
        zero, time = (frame.now, when + 0.0) if request.tag & ABSOLUTE else (0.0, frame.now + when)
        if not when >= zero:
            return self.refuse(request, BAD_DELAY)
        if target != frame.id:
            if not 0 <= target < frame.lps:
                return self.refuse(request, BAD_TARGET)
            lookahead = self.lookahead
            if self.links:
                link = self.links.find(segment.place(frame.id), target)
                if link < 0:
                    return self.refuse(request, NO_LINK)
                lookahead = self.links.lookahead(link)
                if self.links.used:
                    self.links.used[link] = 1
            if when < zero + lookahead:
                self.fault.lookahead = lookahead
                return self.refuse(request, TOO_SOON)
            if time < frame.promised:
                self.fault.lookahead = frame.promised
                return self.refuse(request, BROKEN_PROMISE)
            segment = self.directory.find(target)
            if when == zero and self.is_large and segment.owner_of(target) == self.rank:
                segment.prefetch(target)  # It runs next, and so will not be seen coming.
        if segment.handlers[tag & KIND_MASK] < 0:
            return self.refuse(request, NO_HANDLER)
        event, row, origin = EventHeader(request.address), frame.row(), frame.id
        if not time > frame.now:
            if frame.event.generation() >= MAX_GENERATION:
                return self.refuse(request, ENDLESS)
            origin |= (frame.event.generation() + 1) << 32
        serial, route, owner = row.serial, self.route_mark | target, segment.owner_of(target)
        row.serial = serial + 1
        event.time, event.origin, event.stamp, event.route = (
            time,
            origin,
            serial << TAG_BITS | tag,
            route,
        )
        return owner

    @inline
    def earliest_send(self, lp: int, active: float, lookahead: float) -> float:
        """When the LP's next event can arrive by a link, if it runs none before `active`."""
        if not self.frame.has_promises:
            return active + lookahead
        promise = Promise(self.directory.find_own(lp).row(lp).address + ROW_BYTES)
        return max(active + max(lookahead, promise.delay), promise.not_before)

    @inline
    def refuse(self, request: SendRequest, cause: int) -> int:
        self.note_fault(request, cause)
        return -1

    @rare
    def note_fault(self, request: SendRequest, cause: int) -> None:
        fault = self.fault
        fault.cause, fault.when, fault.subject, fault.tag = (
            cause,
            request.when,
            request.subject,
            request.tag,
        )

    @inline
    def post(self, event: EventHeader, owner: int) -> None:
        """Put an event in the outbox for another processor."""
        words = self.frame.event_words
        copy_event(self.outboxes[owner].extend(words * WORD), event.address, words)
        self.counters.sent += 1
        if event.is_before(self.report.transit):
            self.report.transit = event.moment()

    def post_null(self, peer: int, subject: int, time: float) -> None:
        """Send a null message. It has an event's shape, and is not counted as sent."""
        size = self.frame.event_words * WORD
        null = EventHeader(self.outboxes[peer].extend(size))
        zero_bytes(null.address, size)
        null.time, null.origin, null.stamp = time, subject, CANCEL

    @inline
    def is_sweep_due(self, queue: EventList) -> bool:
        return self.cancelled.size > SWEEP_SLACK + (queue.size >> 1)

    @inline
    def sweep_if_due(self, queue: EventList) -> None:
        if self.is_sweep_due(queue):
            self.sweep(queue)

    @rare
    def sweep(self, queue: EventList) -> None:
        """Drop the cancelled timers, and the marks of those that had fired already."""
        self.unload(queue, math.inf)
        self.reload_scratch(queue)
        self.cancelled.rebuild(self.cancelled.bits, math.inf)

    def unload(self, queue: EventList, settled: float) -> None:
        """Move the pending events to `scratch`, but for timers cancelled before `settled`."""
        self.scratch.reserve(self.scratch.size + queue.size * queue.words * WORD)
        while queue.size:
            event = queue.peek()
            mark = self.cancelled.find(self.timer_of(event))
            if not (event.stamp & TIMER and mark.address and mark.time < settled):
                copy_event(self.scratch.extend(queue.words * WORD), event.address, queue.words)
            queue.pop()

    def reload(self, queue: EventList, events: Buffer) -> None:
        for address in range(events.start, events.start + events.size, queue.words * WORD):
            queue.push(EventHeader(address))
        events.size = 0

    def reload_scratch(self, queue: EventList) -> None:
        self.reload(queue, self.scratch)
        self.scratch.discard()

    def list_boxes(self, queue: EventList, handles: Buffer) -> None:
        """Add the handle of every pending event that is a Python object."""
        self.unload(queue, 0.0)
        scratch = self.scratch
        for address in range(scratch.start, scratch.start + scratch.size, queue.words * WORD):
            EventHeader(address).note_box(handles)
        self.reload_scratch(queue)

    @nogil
    def count_pending(self, queue: EventList) -> int:
        if self.cancelled.size:
            self.sweep(queue)
        return queue.size + self.bundled
