"""What is needed to undo events: for each one, only what it changed.

Entries fill pages in the order of execution, and each LP's entries form a chain. A page is
committed whole once GVT has passed its latest event, so collecting fossils visits no entry unless
it has records to deliver.
"""

from __future__ import annotations

import math

from ..core.event import EventHeader
from ..core.frame import note_record_boxes
from ..core.lps import Row
from ..core.orders import BEGINNING, Counters
from ..native.intrinsics import (
    LINE_WORDS,
    copy_blocks,
    copy_bytes,
    copy_event,
    copy_words,
    lowest_bit,
    prefetch,
    seldom,
    unequal_words,
)
from ..native.jit import inline, outline, rare
from ..native.memory import Buffer, Memory
from ..native.structs import WORD, Moment, Struct, Words

RAN, SKIPPED, UNDONE = range(3)
_PAGE_BYTES, _MASK_BITS = 1 << 15, 64
_AHEAD_BYTES = 512  # A page has left the cache by the time it is used again.
WHOLE_WORDS = 8  # Keeping this much of a row is cheaper than finding what has changed in it.
SPARE_BYTES = 512  # An open entry has room for this much more.


class History(Struct):
    """An LP's place in the log. It starts with its last event's key, as an Event does."""

    time: float
    origin: int
    stamp: int
    entry: int  # It dangles once that event is committed.
    depth: int  # the oracle's counter
    last_event_time: float  # logged or not, and never that of a skipped timer

    @inline
    def key(self) -> EventHeader:
        return EventHeader(self.address)


class Change(Struct):
    """A word of a row, and what it was."""

    word: int
    old: int


class Effect(Struct):
    """A sent event. If `uid` is 0 it is a cancellation's mark, and `route` is the timer."""

    time: float
    route: int  # generation << 32 | target
    uid: int


HISTORY_BYTES, CHANGE_BYTES, EFFECT_BYTES = (
    each.size_in_bytes for each in (History, Change, Effect)
)
_HISTORY_WORDS = HISTORY_BYTES // WORD


class Entry(Struct):
    """An event's log: former History, the event, the row's start, Changes, records, Effects."""

    state: int
    # In bytes from the entry's start.
    records: int
    effects: int
    end: int

    @inline
    def former(self) -> History:
        return History(self.address + _HISTORY_AT)

    @inline
    def event(self) -> EventHeader:
        return EventHeader(self.address + EVENT_AT)

    @inline
    def add_effect(self, time: float, route: int, uid: int) -> None:
        effect = Effect(self.address + self.end)
        effect.time, effect.route, effect.uid = time, route, uid
        self.end += EFFECT_BYTES

    def restore(self, history: History, row: Row, words: int, event_words: int) -> None:
        copy_words(history.address, self.address + _HISTORY_AT, _HISTORY_WORDS)
        start, whole = self.address + EVENT_AT + event_words * WORD, min(words, WHOLE_WORDS)
        copy_words(row.address, start, whole)
        for address in range(start + whole * WORD, self.address + self.records, CHANGE_BYTES):
            Words(row.address)[Change(address).word] = Change(address).old
        self.state = UNDONE

    def note_boxes(self, handles: Buffer) -> None:
        self.event().note_box(handles)
        note_record_boxes(self.address + self.records, self.address + self.effects, handles)


_HISTORY_AT = Entry.size_in_bytes
EVENT_AT = _HISTORY_AT + HISTORY_BYTES


class LogPage(Struct):
    """The header of a block of entries."""

    next: LogPage
    cursor: int
    end: int
    latest: Moment
    has_records: int
    charge: int  # its own bytes, and those of the events that its entries sent

    def deliver(self, output: Buffer) -> None:
        entry = Entry(self.address + _PAGE_HEADER)
        while entry.address < self.cursor:
            size = entry.effects - entry.records
            if size and entry.state == RAN:
                copy_bytes(output.extend(size), entry.address + entry.records, size)
            entry = Entry(entry.address + entry.end)


_PAGE_HEADER = LogPage.size_in_bytes


class UndoLog(Struct):
    """The entries of all events that may yet be undone."""

    memory: Memory
    event_words: int
    pages: LogPage  # the newest first
    spare: LogPage
    # Of the newest page, which gets them from `update_page`; 0 once it has been freed.
    cursor: int
    end: int
    latest: Moment
    charge: int  # of all pages
    updated_charge: int
    counters: Counters
    allocated: int
    listing: Buffer
    touches: Buffer  # the frame's

    @inline
    def open(self, history: History, event: EventHeader, row: Row, words: int) -> Entry:
        """Log an event that is about to run, with the start of its LP's row."""
        whole = min(words, WHOLE_WORDS)
        row_at = EVENT_AT + self.event_words * WORD
        size = row_at + whole * WORD
        if seldom(self.cursor + size + SPARE_BYTES > self.end):
            self.turn_page(size + SPARE_BYTES)
        entry = Entry(self.cursor)
        prefetch(entry.address + _AHEAD_BYTES)
        prefetch(entry.address + _AHEAD_BYTES + LINE_WORDS * WORD)
        prefetch(entry.address + _AHEAD_BYTES + 2 * LINE_WORDS * WORD)
        copy_blocks(entry.address + _HISTORY_AT, history.address, _HISTORY_WORDS)
        copy_event(entry.address + EVENT_AT, event.address, self.event_words)
        copy_blocks(entry.address + row_at, row.address, whole)
        entry.state = RAN
        entry.records = entry.effects = entry.end = size
        return entry

    @outline
    def add_changes(self, entry: Entry, row: Row, room: int) -> Entry:
        """Add the words that the event has touched, and room for more. That may move the entry."""
        touches = self.touches
        size = entry.end + touches.size + room
        if entry.address + size > self.end:
            self.turn_page(size)
            copy_bytes(self.cursor, entry.address, entry.end)
            entry = Entry(self.cursor)
        change = Change(entry.address + entry.end)
        entry.records = entry.effects = entry.end = entry.end + touches.size
        while touches.size:  # The last first, because a word may have changed twice.
            touches.size -= CHANGE_BYTES
            touch = Change(touches.start + touches.size)
            change.word, change.old = (touch.word - row.address) // WORD, touch.old
            change = Change(change.address + CHANGE_BYTES)
        return entry

    def touch_changes(self, now: Words, before: Words, words: int) -> None:
        """Note the words that differ. A branch for each line would often be mispredicted."""
        touches, first = self.touches, WHOLE_WORDS
        while first < words:
            changed, line = 0, first
            while line < min(words, first + _MASK_BITS):
                start = min(line, words - LINE_WORDS)  # The last line may overlap another.
                bits = unequal_words(now.address + start * WORD, before.address + start * WORD)
                changed |= bits >> line - start << line - first
                line += LINE_WORDS
            touches.reserve(touches.size + _MASK_BITS * CHANGE_BYTES)
            change = Change(touches.start + touches.size)
            while changed:
                word, changed = first + lowest_bit(changed), changed & changed - 1
                change.word, change.old = now.address + word * WORD, before[word]
                change = Change(change.address + CHANGE_BYTES)
            touches.size, first = change.address - touches.start, line

    def withhold(self, entry: Entry, output: Buffer, first: int) -> None:
        """Move the records from byte `first` on out of the output, until they are committed."""
        copy_bytes(entry.address + entry.records, output.start + first, output.size - first)
        entry.effects = entry.end = entry.records + output.size - first
        output.size = first
        self.pages.has_records = True

    @inline
    def close(self, entry: Entry, history: History, event: EventHeader, sent_bytes: int) -> None:
        """Make the entry its LP's last."""
        history.time, history.origin, history.stamp = event.time, event.origin, event.stamp
        history.entry, self.cursor = entry.address, entry.address + entry.end
        if not event.is_before(self.latest):
            self.latest = event.moment()
        self.charge += sent_bytes

    def update_page(self) -> None:
        """Write down in the newest page what has been added to it."""
        if self.end:
            page = self.pages
            self.counters.logged_bytes += self.cursor - page.cursor
            page.cursor, page.latest = self.cursor, self.latest
            page.charge += self.charge - self.updated_charge
        self.updated_charge = self.charge

    @rare
    def turn_page(self, needed: int) -> None:
        self.update_page()
        size = max(_PAGE_BYTES, _PAGE_HEADER + needed)
        page = self.spare
        if page.address and size == _PAGE_BYTES:
            self.spare = page.next
        else:
            page = LogPage(self.memory.allocate(size))
            self.allocated += size
        page.next, self.pages = self.pages, page
        self.cursor = page.cursor = page.address + _PAGE_HEADER
        self.end = page.end = page.address + size
        self.latest = page.latest = BEGINNING
        page.has_records, page.charge = False, 0
        self.charge += size

    def collect_fossils(self, gvt: Moment, output: Buffer) -> None:
        """Free the pages that lie wholly before GVT, and deliver their records."""
        self.update_page()
        newer, page = LogPage(0), self.pages
        while page:
            older = page.next
            if page.latest < gvt:
                if page.has_records:
                    page.deliver(output)
                if newer:
                    newer.next = older
                else:
                    self.pages, self.cursor, self.end = older, 0, 0
                self.recycle(page)
            else:
                newer = page
            page = older

    def recycle(self, page: LogPage) -> None:
        self.charge = self.updated_charge = self.charge - page.charge
        if page.end - page.address == _PAGE_BYTES:
            page.next, self.spare = self.spare, page
        else:
            self.release(page)

    def release(self, page: LogPage) -> None:
        self.allocated -= page.end - page.address
        self.memory.release(page.address)

    def release_spares(self) -> None:
        while self.spare:
            page = self.spare
            self.spare = page.next
            self.release(page)

    def earliest_record(self) -> float:
        """The time of the first record that is still withheld."""
        self.update_page()
        page, time = self.pages, math.inf
        while page:
            entry = Entry(page.address + _PAGE_HEADER)
            while page.has_records and entry.address < page.cursor:
                if entry.state == RAN and entry.effects > entry.records:
                    time = min(time, entry.event().time)
                entry = Entry(entry.address + entry.end)
            page = page.next
        return time

    def list_entries(self, first: Moment) -> int:
        """Put in `listing` the entries that stand, from a moment on, and count them."""
        self.update_page()
        page, self.listing.size = self.pages, 0
        while page:
            entry = Entry(page.address + _PAGE_HEADER)
            while entry.address < page.cursor:
                if entry.state != UNDONE and not entry.event().is_before(first):
                    Words(self.listing.extend(WORD))[0] = entry.address
                entry = Entry(entry.address + entry.end)
            page = page.next
        return self.listing.size // WORD

    @inline
    def listed(self, index: int) -> Entry:
        return Entry(Words(self.listing.start)[index])
