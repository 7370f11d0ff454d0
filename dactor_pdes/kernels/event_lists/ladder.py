"""The default event list: a ladder of ever finer unsorted buckets, O(1) an event.

A rung divides a range of keys into buckets, and its last bucket takes all later keys. When a
bucket's turn comes it is sorted if it is small, else divided into a new rung. Rungs divide the
bits of the key, not the time itself, so times of any scale spread out in a few steps, and equal
times are divided by generation, sender and serial. An event that is earlier than every unopened
bucket, as after a rollback, goes to a small heap.
"""

from __future__ import annotations

from ..core.event import KEY_WORDS, Event, EventList
from ..native.intrinsics import bit_length, copy_words
from ..native.jit import inline
from ..native.memory import Memory
from ..native.structs import WORD, Array, Struct
from .buckets import CHUNK_HEADER, Bucket, ChunkPool, Span, new_pool
from .heap import Heap, new_heap
from .sorting import Sorter, new_sorter

_MAX_RUNGS = 48
_MAX_BUCKET_BITS = 11
_BUCKET_AIM_BITS = 6  # A new rung has about one bucket for 2**this events.
_SORT_LIMIT = 8192  # This many events, and their sorting, fit in a second-level cache.
_HEAP_LIMIT = 48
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
    def index_of(self, event: Event) -> int:
        """The event's bucket; negative if it is earlier than the first."""
        for word in range(self.word):
            shared = Event(self.address)[word]
            if event[word] != shared:
                return self.last if event[word] > shared else -1
        return min((event[self.word] - self.low) >> self.shift, self.last)


class Ladder(EventList):
    """A ladder queue: ever finer rungs of buckets, sorted only when they are opened."""

    depth: int
    rungs: Array[Rung]
    opened: Bucket
    position: int  # of the next event in `sorter.ordered`
    sorted_size: int
    sorter: Sorter
    heap: Heap
    heap_is_first: int
    pool: ChunkPool
    span: Span
    spare: Bucket

    @inline
    def push(self, event: Event) -> None:
        self.size += 1
        for level in range(self.depth):
            rung = self.rungs[level]
            index = rung.index_of(event)
            if index >= rung.unopened:
                rung.buckets[index].add(event, self.words, self.pool)
                return
        self.heap.push(event, self.words)
        if self.heap.size > _HEAP_LIMIT + ((self.sorted_size - self.position) >> 2):
            self.spill()

    @inline
    def peek(self) -> Event:
        while self.position == self.sorted_size:
            if self.heap.size:
                self.heap_is_first = True
                return self.heap.at(0)
            if not self.depth:
                return Event(0)
            self.open_next()
        event = Event(self.sorter.ordered[self.position])
        self.heap_is_first = self.heap.size > 0 and self.heap.at(0).precedes(event)
        return self.heap.at(0) if self.heap_is_first else event

    @inline
    def pop(self) -> None:
        self.size -= 1
        if self.heap_is_first:
            self.heap.pop()
        else:
            self.position += 1

    @inline
    def has_new_hints(self) -> bool:
        return self.position == 1 and not self.heap_is_first

    @inline
    def upcoming(self, distance: int) -> Event:
        position = self.position + distance
        return Event(self.sorter.ordered[position] if position < self.sorted_size else 0)

    def open_next(self) -> None:
        self.opened.clear(self.pool)
        rung = self.rungs[self.depth - 1]
        while rung.unopened < rung.last and not rung.buckets[rung.unopened].size:
            rung.unopened += 1
        self.opened.take_from(rung.buckets[rung.unopened])
        rung.unopened += 1
        if rung.unopened > rung.last:
            self.depth -= 1
        # With no rung left, every new event would go to the heap.
        self.arrange(self.opened.size > (_SORT_LIMIT if self.depth else _HEAP_LIMIT))

    def spill(self) -> None:
        """Make a rung of the overgrown heap and what is left of the opened bucket."""
        for index in range(self.heap.size):
            self.spare.add(self.heap.at(index), self.words, self.pool)
        for index in range(self.position, self.sorted_size):
            self.spare.add(Event(self.sorter.ordered[index]), self.words, self.pool)
        self.heap.size = 0
        self.opened.clear(self.pool)
        self.opened.take_from(self.spare)
        self.arrange(True)

    def arrange(self, divide: bool) -> None:
        """Divide the opened bucket if that is asked for and possible, else sort it."""
        opened = self.opened
        if divide and self.depth < _MAX_RUNGS and opened.measure(self.span, self.words, self.pool):
            self.divide()
        self.position, self.sorted_size = 0, opened.size
        self.sorter.reserve(opened.size)
        opened.list_into(self.sorter.loose, self.words, self.pool)
        self.sorter.sort(opened.size)

    def divide(self) -> None:
        opened, span, rung = self.opened, self.span, self.rungs[self.depth]
        if not rung.buckets:
            rung.buckets = BucketArray(self.pool.memory.allocate(_RUNG_BYTES))
        bucket_bits = min(max(bit_length(opened.size) - _BUCKET_AIM_BITS, 3), _MAX_BUCKET_BITS)
        copy_words(rung.address, opened.head.address + CHUNK_HEADER, KEY_WORDS)
        rung.word, rung.low, rung.unopened = span.word, span.low, 0
        rung.shift = max(0, bit_length(span.high - span.low) - bucket_bits)
        rung.last = ((span.high - span.low) >> rung.shift) + 1
        self.depth += 1
        while opened.head:
            first = opened.head.address + CHUNK_HEADER
            for address in range(first, opened.cursor, self.words * WORD):
                event = Event(address)
                rung.buckets[rung.index_of(event)].add(event, self.words, self.pool)
            opened.drop_head(self.pool)
        opened.size = 0


def new_ladder(memory: Memory, words: int) -> Ladder:
    """An empty list, for events of this many words."""
    return Ladder.new(
        memory,
        words=words,
        rungs=memory.allocate(_MAX_RUNGS * Rung.size_in_bytes),
        opened=Bucket.new(memory),
        spare=Bucket.new(memory),
        span=Span.new(memory),
        sorter=new_sorter(memory),
        heap=new_heap(memory),
        pool=new_pool(memory, words),
    )
