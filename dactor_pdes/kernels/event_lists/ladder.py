"""The default event list: a ladder of ever finer unsorted buckets, O(1) an event.

A rung divides a range of keys into buckets, and its last bucket takes all later keys. When a
bucket's turn comes it is sorted if it is small, else divided into a new rung. Rungs divide the
bits of the key, not the time itself, so times of any scale spread out in a few steps, and equal
times are divided by generation, sender and serial. An event that is earlier than every unopened
bucket, as after a rollback, goes to a small heap.

New events are *staged* in a row, and filed in batches. A bucket's address follows from a time that
has only just been drawn, and a write to it would hold up the next event's reads.
"""

from __future__ import annotations

from ..core.event import KEY_WORDS, LARGEST, EventHeader, EventList
from ..native.intrinsics import bit_length, copy_event, copy_words, seldom
from ..native.jit import inline, outline, rare
from ..native.memory import Memory
from ..native.structs import WORD, Array, Embedded, Struct, Words
from .buckets import CHUNK_HEADER, Bucket, ChunkPool, Span, new_pool
from .heap import Heap
from .sorting import Sorter, new_sorter

_MAX_RUNGS = 48
_MAX_BUCKET_BITS = 11
_BUCKET_AIM_BITS = 6  # A new rung has about one bucket for 2**this events.
_SORT_LIMIT = 8192  # This many events, and their sorting, fit in a second-level cache.
_HEAP_LIMIT = 48
_MOST_STAGED = 128
_RUNG_BYTES = (2**_MAX_BUCKET_BITS + 1) * Bucket.size_in_bytes

BucketArray = Array[Bucket]


class Rung(Struct):
    """A row of buckets that divides one range of keys."""

    # The key of one of its first events, so that a rung can be read as an Event. All of those
    # events shared the key words before `word`.
    sample_time: float
    sample_origin: int
    sample_stamp: int
    word: int
    low: int
    shift: int
    unopened: int
    last: int
    buckets: Array[Bucket]

    @inline
    def index_of(self, event: EventHeader) -> int:
        """The event's bucket; negative if it is earlier than the first."""
        key, word = event[0], 0
        while seldom(word < self.word):
            if key != EventHeader(self.address)[word]:
                return self.last if key > EventHeader(self.address)[word] else -1
            word += 1
            key = event[word]
        return min((key - self.low) >> self.shift, self.last)


_RUNG_HEADER = Rung.size_in_bytes


class Ladder(EventList):
    """A ladder queue: ever finer rungs of buckets, sorted only when they are opened."""

    rungs: Array[Rung]
    unused: Rung  # the first that is not in use
    opened: Bucket
    cursor: Words  # the next of `sorter.ordered`
    second: int  # the address of their second
    sorted_end: int  # and of their end
    sorter: Sorter
    heap: Embedded[Heap]
    heap_is_first: int
    pool: ChunkPool
    span: Span
    spare: Bucket
    latest: int  # the time word of the last sorted event, or LARGEST if none is left
    staged: int  # later events than that, which are not in their buckets yet
    staged_end: int
    staged_limit: int

    @inline
    def push(self, event: EventHeader) -> None:
        self.size += 1
        if event[0] > self.latest:
            end = self.staged_end
            copy_event(end, event.address, self.words)
            end = self.staged_end = end + self.words * WORD
            if seldom(end == self.staged_limit):
                self.file_staged()
        else:
            self.push_early(event)

    @outline
    def push_early(self, event: EventHeader) -> None:
        if self.staged_end != self.staged:
            self.file_staged()
        self.file(event)

    @outline
    def file_staged(self) -> None:
        address, end, self.staged_end = self.staged, self.staged_end, self.staged
        while address < end:
            self.file(EventHeader(address))
            address += self.words * WORD

    @inline
    def file(self, event: EventHeader) -> None:
        rung = self.rungs[0]
        while rung.address != self.unused.address:
            index = rung.index_of(event)
            if index >= rung.unopened:
                rung.buckets[index].add(event, self.words, self.pool)
                return
            rung = Rung(rung.address + _RUNG_HEADER)
        self.heap.push(event, self.words)
        if self.heap.size > _HEAP_LIMIT + (self.count_sorted() >> 2):
            self.spill()

    @inline
    def count_sorted(self) -> int:
        return (self.sorted_end - self.cursor.address) // WORD

    @inline
    def peek(self) -> EventHeader:
        while seldom(self.cursor.address == self.sorted_end):
            if self.latest != LARGEST:
                self.latest = LARGEST
                self.file_staged()
                continue
            if self.heap.size:
                self.heap_is_first = True
                return self.heap.at(0)
            if self.unused.address == self.rungs.address:
                return EventHeader(0)
            self.open_next()
        event = EventHeader(self.cursor[0])
        if self.heap.size and self.heap.at(0).precedes(event):
            self.heap_is_first = True
            return self.heap.at(0)
        self.heap_is_first = False
        return event

    @inline
    def pop(self) -> None:
        self.size -= 1
        if self.heap_is_first:
            self.heap.pop()
        else:
            self.cursor = Words(self.cursor.address + WORD)

    @inline
    def has_new_hints(self) -> bool:
        return self.cursor.address == self.second and not self.heap_is_first

    @inline
    def upcoming(self, distance: int) -> EventHeader:
        is_there = self.cursor.address + distance * WORD < self.sorted_end
        return EventHeader(self.cursor[distance] if is_there else 0)

    @outline
    def open_next(self) -> None:
        self.opened.clear(self.pool)
        rung = Rung(self.unused.address - _RUNG_HEADER)
        while rung.unopened < rung.last and not rung.buckets[rung.unopened].size:
            rung.unopened += 1
        self.opened.take_from(rung.buckets[rung.unopened])
        rung.unopened += 1
        if rung.unopened > rung.last:
            self.unused = rung
        # With no rung left, every new event would go to the heap.
        has_rung = self.unused.address != self.rungs.address
        self.arrange(self.opened.size > (_SORT_LIMIT if has_rung else _HEAP_LIMIT))

    @rare
    def spill(self) -> None:
        """Make a rung of the overgrown heap and what is left of the opened bucket."""
        for index in range(self.heap.size):
            self.spare.add(self.heap.at(index), self.words, self.pool)
        for index in range(self.count_sorted()):
            self.spare.add(EventHeader(self.cursor[index]), self.words, self.pool)
        self.heap.size = 0
        self.opened.clear(self.pool)
        self.opened.take_from(self.spare)
        self.arrange(True)

    def arrange(self, divide: bool) -> None:
        """Divide the opened bucket if that is asked for and possible, else sort it."""
        opened, sorter = self.opened, self.sorter
        has_room = self.unused.address < self.rungs[_MAX_RUNGS].address
        if divide and has_room and opened.measure(self.span, self.words, self.pool):
            self.divide()
        sorter.reserve(opened.size)
        opened.list_into(sorter.loose, self.words, self.pool)
        sorter.sort(opened.size)
        self.cursor, self.second = sorter.ordered, sorter.ordered.address + WORD
        self.sorted_end = sorter.ordered.address + opened.size * WORD
        self.latest = EventHeader(sorter.ordered[opened.size - 1])[0] if opened.size else LARGEST

    def divide(self) -> None:
        opened, span, rung = self.opened, self.span, self.unused
        if not rung.buckets:
            rung.buckets = BucketArray(self.pool.memory.allocate(_RUNG_BYTES))
        bucket_bits = min(max(bit_length(opened.size) - _BUCKET_AIM_BITS, 3), _MAX_BUCKET_BITS)
        copy_words(rung.address, opened.head.address + CHUNK_HEADER, KEY_WORDS)
        rung.word, rung.low, rung.unopened = span.word, span.low, 0
        rung.shift = max(0, bit_length(span.high - span.low) - bucket_bits)
        rung.last = ((span.high - span.low) >> rung.shift) + 1
        self.unused = Rung(rung.address + _RUNG_HEADER)
        while opened.head:
            first = opened.head.address + CHUNK_HEADER
            for address in range(first, opened.cursor, self.words * WORD):
                event = EventHeader(address)
                rung.buckets[rung.index_of(event)].add(event, self.words, self.pool)
            opened.drop_head(self.pool)
        opened.size = 0


def new_ladder(memory: Memory, words: int) -> Ladder:
    """An empty list, for events of this many words."""
    rungs = memory.allocate(_MAX_RUNGS * _RUNG_HEADER)
    staged = memory.allocate(_MOST_STAGED * words * WORD)
    ladder = Ladder.new(
        memory,
        words=words,
        rungs=rungs,
        unused=rungs,
        opened=Bucket.new(memory),
        spare=Bucket.new(memory),
        span=Span.new(memory),
        sorter=new_sorter(memory),
        pool=new_pool(memory, words),
        latest=LARGEST,
        staged=staged,
        staged_end=staged,
        staged_limit=staged + _MOST_STAGED * words * WORD,
    )
    ladder.heap.addresses.memory = memory
    return ladder
