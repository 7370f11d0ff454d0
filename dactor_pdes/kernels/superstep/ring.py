"""A stream of bytes from one processor to another, through memory that they share."""

from __future__ import annotations

from ..native.intrinsics import LINE_WORDS, copy_bytes, load_acquire, store_release
from ..native.structs import WORD, Struct

# The ring starts with the counts of bytes written and read, each on a cache line of its own.
_READ_AT = LINE_WORDS * WORD
RING_HEADER = 2 * _READ_AT


class RingEnd(Struct):
    """The writer's or the reader's own view of a ring."""

    ring: int
    capacity: int  # a power of two
    done: int  # the bytes that this end has written or read
    known: int  # For the writer: the reader's count, as last seen.

    def write(self, source: int, size: int) -> int:
        """Add as many of these bytes as fit, and say how many."""
        if self.done + size > self.known + self.capacity:
            self.known = load_acquire(self.ring + _READ_AT)
        size = min(size, self.known + self.capacity - self.done)
        start, offset = self.ring + RING_HEADER, self.done & (self.capacity - 1)
        first = min(size, self.capacity - offset)
        copy_bytes(start + offset, source, first)
        copy_bytes(start, source + first, size - first)
        self.done += size
        store_release(self.ring, self.done)
        return size

    def read(self, target: int, room: int) -> int:
        """Take the bytes that have come, up to `room`, and say how many."""
        size = min(room, load_acquire(self.ring) - self.done)
        if size:
            start, offset = self.ring + RING_HEADER, self.done & (self.capacity - 1)
            first = min(size, self.capacity - offset)
            copy_bytes(target, start + offset, first)
            copy_bytes(target + first, start, size - first)
            self.done += size
            store_release(self.ring + _READ_AT, self.done)
        return size
