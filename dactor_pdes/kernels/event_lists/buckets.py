"""Unsorted bags of events, in chained chunks from a shared pool."""

from __future__ import annotations

from ..core.event import KEY_WORDS, LARGEST, EventHeader
from ..native.intrinsics import copy_event, prefetch, seldom
from ..native.jit import inline, rare
from ..native.memory import Memory
from ..native.structs import WORD, Struct, Words

_CHUNK_EVENTS = 32
_LEAST_SLAB_CHUNKS, _MOST_SLAB_BYTES = 64, 1 << 24


class Chunk(Struct):
    """The header of a block of a bucket's events."""

    next: Chunk


CHUNK_HEADER = Chunk.size_in_bytes


class ChunkPool(Struct):
    """The chunks that no bucket is using."""

    memory: Memory
    chunk_bytes: int
    spare: Chunk
    chunks: int

    @rare
    def grow(self) -> None:
        """Add a quarter, so that a large list gets slabs that huge pages can hold."""
        room = min(_MOST_SLAB_BYTES, (self.memory.limit - self.memory.used) >> 2)
        count = max(_LEAST_SLAB_CHUNKS, min(self.chunks >> 2, room // self.chunk_bytes))
        slab = self.memory.allocate(count * self.chunk_bytes)
        for index in range(count):
            self.give(Chunk(slab + index * self.chunk_bytes))
        self.chunks += count

    @inline
    def take(self) -> Chunk:
        if not self.spare:
            self.grow()
        chunk = self.spare
        self.spare = chunk.next
        return chunk

    @inline
    def give(self, chunk: Chunk) -> None:
        chunk.next = self.spare
        self.spare = chunk


def new_pool(memory: Memory, words: int) -> ChunkPool:
    """An empty pool, for events of this many words."""
    chunk_bytes = CHUNK_HEADER + _CHUNK_EVENTS * words * WORD
    return ChunkPool.new(memory, memory=memory, chunk_bytes=chunk_bytes)


class Span(Struct):
    """The first key word in which some events differ, and its range."""

    word: int
    low: int
    high: int


class Bucket(Struct):
    """Unsorted events in a chain of chunks, of which only the head can be part full."""

    head: Chunk
    cursor: int
    end: int
    size: int

    @inline
    def add(self, event: EventHeader, words: int, pool: ChunkPool) -> None:
        if seldom(self.cursor == self.end):
            self.grow(pool)
        cursor = self.cursor
        copy_event(cursor, event.address, words)
        self.cursor = cursor + words * WORD
        self.size += 1
        prefetch(cursor + 2 * words * WORD)

    @inline
    def grow(self, pool: ChunkPool) -> None:
        chunk = pool.take()
        chunk.next = self.head
        self.head = chunk
        self.cursor = chunk.address + CHUNK_HEADER
        self.end = chunk.address + pool.chunk_bytes

    @inline
    def drop_head(self, pool: ChunkPool) -> None:
        """Give back the head chunk. `size` is the caller's to correct."""
        chunk = self.head
        self.head = chunk.next
        pool.give(chunk)
        self.cursor = self.end = self.head.address + pool.chunk_bytes if self.head else 0

    def clear(self, pool: ChunkPool) -> None:
        while self.head:
            self.drop_head(pool)
        self.size = 0

    @inline
    def take_from(self, other: Bucket) -> None:
        """Move all of another bucket into this empty one."""
        self.head, self.cursor, self.end, self.size = (
            other.head,
            other.cursor,
            other.end,
            other.size,
        )
        other.head, other.cursor, other.end, other.size = Chunk(0), 0, 0, 0

    def list_into(self, addresses: Words, words: int, pool: ChunkPool) -> None:
        count, chunk, end = 0, self.head, self.cursor
        while chunk:
            prefetch(chunk.next.address)
            address = chunk.address + CHUNK_HEADER
            while address < end:
                prefetch(address)
                addresses[count] = address
                count += 1
                address += words * WORD
            chunk = chunk.next
            end = chunk.address + pool.chunk_bytes

    def measure(self, span: Span, words: int, pool: ChunkPool) -> bool:
        """Find the span of the keys. False if they are all the same."""
        for word in range(KEY_WORDS):
            low, high, chunk, end = LARGEST, 0, self.head, self.cursor
            while chunk:
                for address in range(chunk.address + CHUNK_HEADER, end, words * WORD):
                    low, high = (
                        min(low, EventHeader(address)[word]),
                        max(high, EventHeader(address)[word]),
                    )
                chunk = chunk.next
                end = chunk.address + pool.chunk_bytes
            if low < high:
                span.word, span.low, span.high = word, low, high
                return True
        return False
