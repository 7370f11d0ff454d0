"""A hash table from positive integers to times."""

from __future__ import annotations

from .intrinsics import signed
from .jit import inline
from .memory import Memory
from .structs import Array, Bits, Struct, Words, fill

_FIRST_BITS, _TAG_BITS = 6, 3
_GOLDEN = Bits(0x9E3779B97F4A7C15)


class HashSlot(Struct):
    """A key and its time."""

    key: int  # 0 where the cell is empty
    time: float


CellArray = Array[HashSlot]
_CELL_BYTES = HashSlot.size_in_bytes


class HashTable(Struct):
    """A table with linear probing. Most look-ups find nothing, from a small filter alone."""

    size: int
    bits: int
    cells: Array[HashSlot]
    filter: Words  # a bit for each of a cell's eight tags: set if a key with that tag is at home
    memory: Memory

    @inline
    def tag(self, key: int) -> int:
        return signed((Bits(key) * _GOLDEN) >> Bits(64 - _TAG_BITS - self.bits))

    @inline
    def home(self, key: int) -> int:
        return self.tag(key) >> _TAG_BITS

    @inline
    def index_of(self, key: int) -> int:
        """The key's cell, or the empty one that it would take."""
        index = self.home(key)
        while self.cells[index].key != 0 and self.cells[index].key != key:
            index = (index + 1) & ((1 << self.bits) - 1)
        return index

    @inline
    def find(self, key: int) -> HashSlot:
        """The key's cell, or null."""
        if not self.size:
            return HashSlot(0)
        tag = self.tag(key)
        if not self.filter[tag >> 6] >> (tag & 63) & 1:
            return HashSlot(0)
        cell = self.cells[self.index_of(key)]
        return cell if cell.key else HashSlot(0)

    def add(self, key: int, time: float) -> bool:
        """Add a key. False, and no change, if it is there already."""
        if 4 * self.size >= 1 << self.bits:
            self.rebuild(self.bits + 1, -1.0)
        cell = self.cells[self.index_of(key)]
        if cell.key:
            return False
        self.fill(cell, key, time)
        return True

    @inline
    def fill(self, cell: HashSlot, key: int, time: float) -> None:
        cell.key, cell.time, tag = key, time, self.tag(key)
        self.filter[tag >> 6] |= 1 << (tag & 63)
        self.size += 1

    def remove(self, cell: HashSlot) -> None:
        """Empty a cell, and close the gap so that later keys can still be found."""
        mask, tag = (1 << self.bits) - 1, self.tag(cell.key)
        gap = (cell.address - self.cells.address) // _CELL_BYTES
        index = (gap + 1) & mask
        while self.cells[index].key:
            later = self.cells[index]
            if (index - self.home(later.key)) & mask >= (index - gap) & mask:
                self.cells[gap].key, self.cells[gap].time = later.key, later.time
                gap = index
            index = (index + 1) & mask
        self.cells[gap].key = 0
        self.size -= 1
        index = tag >> _TAG_BITS
        while self.cells[index].key:
            if self.tag(self.cells[index].key) == tag:
                return
            index = (index + 1) & mask
        self.filter[tag >> 6] &= ~(1 << (tag & 63))

    def rebuild(self, bits: int, earliest: float) -> None:
        """Move to 2**bits cells, dropping the keys whose time is below `earliest`."""
        old, old_count = self.cells, 1 << self.bits
        self.cells = CellArray(self.memory.allocate((_CELL_BYTES + 1) << bits))
        self.filter = Words(self.cells.address + (_CELL_BYTES << bits))
        self.bits, self.size = bits, 0
        for index in range(old_count):
            if old[index].key and old[index].time >= earliest:
                cell = self.cells[self.index_of(old[index].key)]
                self.fill(cell, old[index].key, old[index].time)
        self.memory.release(old.address)


def new_table(memory: Memory) -> HashTable:
    """An empty table."""
    return open_table(HashTable.new(memory), memory)


def open_table(table: HashTable, memory: Memory) -> HashTable:
    """Make an empty table of one that is all zeros."""
    cells = memory.allocate((_CELL_BYTES + 1) << _FIRST_BITS)
    tags = cells + (_CELL_BYTES << _FIRST_BITS)
    return fill(table, memory=memory, bits=_FIRST_BITS, cells=cells, filter=tags)
