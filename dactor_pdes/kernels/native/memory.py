"""A processor's native memory: counted against a limit, and released all at once."""

from __future__ import annotations

import ctypes
import weakref
from collections.abc import Callable

from .intrinsics import calloc, copy_bytes, free, seldom
from .jit import inline, rare
from .structs import WORD, Struct, bind
from .system_calls import use_huge_pages


class Block(Struct):
    """The header of an allocation, in a circular list of them all."""

    previous: Block
    next: Block
    size: int
    is_pinned: int  # Then it stays until `release_down_to` takes it.


_HEADER = Block.size_in_bytes
_HUGE_BYTES = 1 << 22  # From this size on, random access misses the TLB more often than not.


class Memory(Struct):
    """An allocator that counts its bytes against a limit."""

    used: int
    peak: int
    limit: int
    blocks: Block

    def allocate(self, size: int) -> int:
        """The address of `size` zeroed bytes."""
        if self.used + size > self.limit:
            raise MemoryError
        block = Block(calloc(_HEADER + size))
        if not block:
            raise MemoryError
        if size >= _HUGE_BYTES:
            use_huge_pages(block.address, size)
        block.size = size
        block.previous, block.next = self.blocks, self.blocks.next
        block.previous.next = block
        block.next.previous = block
        self.used += size
        self.peak = max(self.peak, self.used)
        return block.address + _HEADER

    def release(self, address: int) -> None:
        if address:
            block = Block(address - _HEADER)
            self.used -= block.size
            if block.is_pinned:
                return
            block.previous.next = block.next
            block.next.previous = block.previous
            free(block.address)

    def release_down_to(self, kept: Block) -> None:
        """Release all blocks that are newer than one."""
        while self.blocks.next.address != kept.address:
            self.blocks.next.is_pinned = False
            self.release(self.blocks.next.address + _HEADER)


class Arena:
    """Owns a Memory, and releases it when nothing refers to the arena any more."""

    def __init__(self, limit: int) -> None:
        storage = ctypes.create_string_buffer(Memory.size_in_bytes + _HEADER)
        self.memory = Memory(ctypes.addressof(storage))
        anchor = Block(self.memory + Memory.size_in_bytes)
        anchor.previous = anchor.next = self.memory.blocks = anchor
        self.memory.limit = limit
        release_all = bind(Memory.release_down_to, self.memory, anchor)
        # At exit a kernel may still be running in another thread.
        weakref.finalize(self, lambda kept: release_all(), storage).atexit = False

    def pin(self) -> tuple[list[memoryview], Callable[[], None]]:
        """Keep the present blocks. Gives their bytes, and a function to release all later ones."""
        anchor, contents = self.memory.blocks, []
        block = newest = anchor.next
        while block != anchor:
            block.is_pinned = True
            contents.append(view(block + _HEADER, block.size))
            block = block.next
        return contents, bind(Memory.release_down_to, self.memory, newest)


class Buffer(Struct):
    """Bytes that grow at the end. Growing moves them."""

    start: int
    size: int
    capacity: int
    memory: Memory

    @inline
    def extend(self, size: int) -> int:
        """The address of `size` more bytes."""
        before = self.size
        if seldom(before + size > self.capacity):
            self.grow(before + size)
        self.size = before + size
        return self.start + before

    @inline
    def reserve(self, capacity: int) -> None:
        if capacity > self.capacity:
            self.grow(capacity)

    @rare
    def grow(self, capacity: int) -> None:
        capacity = max(capacity, 2 * self.capacity, 64 * WORD)
        start = self.memory.allocate(capacity)
        copy_bytes(start, self.start, self.size)
        self.memory.release(self.start)
        self.start, self.capacity = start, capacity

    def discard(self) -> None:
        self.memory.release(self.start)
        self.start = self.size = self.capacity = 0


def new_buffer(memory: Memory) -> Buffer:
    """An empty Buffer."""
    return Buffer.new(memory, memory=memory)


# Slicing one view of all addresses costs far less than making a ctypes array type for each size.
_ALL_MEMORY = memoryview((ctypes.c_char * 2**62).from_address(WORD)).cast("B")


def view(address: int, size: int) -> memoryview:
    """Native memory as Python bytes, without a copy."""
    return _ALL_MEMORY[address - WORD : address - WORD + size] if size else memoryview(bytearray())
