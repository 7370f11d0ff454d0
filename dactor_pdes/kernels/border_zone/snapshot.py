"""A processor's state at its last snapshot, kept as what has changed since.

An LP's row is saved when its first event after the snapshot comes, and a pending event when it is
taken from the list. So a snapshot costs little to take, and never holds more than the state did.
"""

from __future__ import annotations

from ..core.engine import Engine
from ..core.event import LOW_HALF, EventHeader, EventList
from ..core.frame import note_record_boxes
from ..core.lps import Segment
from ..native.intrinsics import (
    call_address,
    copy_blocks,
    copy_bytes,
    copy_event,
    prefetch,
    zero_bytes,
)
from ..native.jit import inline
from ..native.memory import Buffer
from ..native.structs import WORD, Moment, Struct, Words
from .border import Border, BorderSite

_FEW_BYTES = 128
_EPOCH = 1 << 32
_LAST_EPOCH = (2**31 - 1) * _EPOCH


class RegionSnapshot(Struct):
    """What has changed since the last snapshot. Newer events carry `engine.route_mark`."""

    engine: Engine
    border: Border
    moment: Moment
    committed: int
    last_event_time: float  # of the events since, or of those before if there are none
    last_before: float
    states: Buffer  # each row followed by ~id, and each other word by its address
    most_bytes: int  # of the rows among them
    saved: Words  # a bit for each id that shares the common Site: set if its row is among them
    saved_bytes: int
    events: Buffer
    marks: Buffer  # timers: cancelled since, or negative if their mark has been used up since
    records: Buffer  # emitted since
    journal: int  # For `jit=False`: a C function that saves the LP `id`, or restores `~id`.

    def take(self, queue: EventList, moment: Moment) -> None:
        """Begin anew at a moment before which all has run, everywhere, and nothing else."""
        engine = self.engine
        self.deliver()
        self.moment, self.committed = moment, engine.counters.committed
        self.last_before = self.last_event_time
        engine.counters.logged_bytes += self.states.size + self.events.size
        self.states.size = self.events.size = self.marks.size = 0
        zero_bytes(self.saved.address, self.saved_bytes)
        engine.sweep_if_due(queue)
        if engine.route_mark == 0 or engine.route_mark == _LAST_EPOCH:
            self.relist(queue, -1)
            engine.route_mark = 0
        engine.route_mark += _EPOCH
        # Growing by steps would copy them, and leave them up to twice too large.
        self.states.reserve(self.most_bytes)
        if not self.events.capacity:
            self.events.reserve(queue.size * 17 // 16 * queue.words * WORD)

    def deliver(self) -> None:
        records = self.records
        copy_bytes(self.engine.frame.records.extend(records.size), records.start, records.size)
        records.size = 0

    @inline
    def save_event(self, event: EventHeader, words: int) -> None:
        if event.route & ~LOW_HALF != self.engine.route_mark:
            copy_event(self.events.extend(words * WORD), event.address, words)

    @inline
    def is_first_visit(self, lp: int, site: BorderSite) -> bool:
        if site.address != self.border.common.address:
            return site.key().is_before(self.moment)
        place = lp - self.border.inland_first
        word, bit = self.saved[place >> 6], 1 << (place & 63)
        self.saved[place >> 6] = word | bit
        return word & bit == 0

    @inline
    def prefetch_site(self, soon: EventHeader) -> None:
        """Where LPs share a Site, the engine does not know what to fetch for this one."""
        border = self.border
        if border.common.address and soon.address:
            lp = soon.target()
            bit = self.saved.address + (lp - border.inland_first >> 3)
            prefetch(bit if border.is_inland(lp) else border.find(lp).address)

    @inline
    def save_row(self, segment: Segment, lp: int, site: BorderSite) -> None:
        if self.is_first_visit(lp, site):
            size = segment.row_bytes
            copy = self.states.extend(size + WORD)
            if size <= _FEW_BYTES:
                copy_blocks(copy, segment.row(lp).address, size // WORD)
            else:
                copy_bytes(copy, segment.row(lp).address, size)
            Words(copy + size)[0] = ~lp
            if self.journal:
                call_address(self.journal, lp)

    def save_touches(self) -> None:
        touches = self.engine.frame.touches
        for pair in range(touches.start, touches.start + touches.size, 2 * WORD):
            copy = Words(self.states.extend(2 * WORD))
            copy[0], copy[1] = Words(pair)[1], Words(pair)[0]
        touches.size = 0

    @inline
    def save_mark(self, timer: int) -> None:
        Words(self.marks.extend(WORD))[0] = timer

    def restore(self, queue: EventList) -> None:
        engine, counters = self.engine, self.engine.counters
        self.restore_states()
        while self.marks.size:
            self.marks.size -= WORD
            timer = Words(self.marks.start + self.marks.size)[0]
            if timer < 0:
                engine.cancelled.add(-timer, 0.0)
            else:
                engine.cancelled.remove(engine.cancelled.find(timer))
        engine.reload(queue, self.events)
        self.relist(queue, engine.route_mark)
        self.last_event_time = self.last_before
        counters.undone += counters.committed - self.committed
        counters.rollbacks += engine.rank == 0  # It is one rollback, of all.
        counters.committed, self.records.size, engine.fault.cause = self.committed, 0, 0

    def restore_states(self) -> None:
        states = self.states
        zero_bytes(self.saved.address, self.saved_bytes)
        while states.size:
            label = Words(states.start + states.size)[-1]
            home, size = label, WORD
            if label < 0:
                segment = self.engine.directory.find_own(~label)
                home, size = segment.row(~label).address, segment.row_bytes
                site = self.border.site(segment, ~label)
                site.time, site.origin, site.stamp = 0.0, 0, 0
                if self.journal:
                    call_address(self.journal, label)
            states.size -= size + WORD
            copy_bytes(home, states.start + states.size, size)

    def relist(self, queue: EventList, doomed: int) -> None:
        """Drop the events that have the mark `doomed`, and show the border all others."""
        engine, scratch = self.engine, self.engine.scratch
        engine.unload(queue, 0.0)
        self.border.due.size = 0
        for address in range(scratch.start, scratch.start + scratch.size, queue.words * WORD):
            event = EventHeader(address)
            if event.route & ~LOW_HALF != doomed:
                event.route &= LOW_HALF
                self.border.note(event)
                queue.push(event)
        scratch.discard()

    def list_boxes(self, handles: Buffer) -> None:
        events, records = self.events, self.records
        stride = self.engine.frame.event_words * WORD
        for address in range(events.start, events.start + events.size, stride):
            EventHeader(address).note_box(handles)
        note_record_boxes(records.start, records.start + records.size, handles)
