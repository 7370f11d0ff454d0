"""The items of arrays that an LP's heap keeps."""

from __future__ import annotations

from ..core.frame import Frame
from ..native.intrinsics import copy_bytes
from ..native.structs import WORD, Struct, Words
from .collector import Cell, CellHeap

# A cell of items begins as Numba's record of an allocation does, with a count that never runs out.
IN_A_CELL, ITEMS_OFFSET = 1 << 61, 8 * WORD
NOWHERE, REGION_SHIFT = -1, 48


class Regions(Struct):
    """The memory outside the heap in which an array that is kept may have its items."""

    row_bytes: int  # of the longest row
    are_fields_rebound: int
    count: int
    bounds: Words  # the start and end of each array of `params`


class ArrayFrame(Frame):
    """The frame, for a model that keeps arrays."""

    heap: CellHeap
    regions: Regions

    def keep_items(self, address: int, size: int) -> int:
        cell = self.heap.allocate_plain((ITEMS_OFFSET + size + WORD - 1) // WORD)
        cell[1] = IN_A_CELL + 1
        copy_bytes(cell.address + ITEMS_OFFSET, address, size)
        return cell.address

    def place_of(self, address: int) -> int:
        """A region's number, the row's being 0, and an offset; or NOWHERE."""
        regions = self.regions
        for region in range(regions.count):
            if regions.bounds[2 * region] <= address <= regions.bounds[2 * region + 1]:
                return region + 1 << REGION_SHIFT | address - regions.bounds[2 * region]
        if not 0 <= address - self.stream.address <= regions.row_bytes:
            return NOWHERE
        if regions.are_fields_rebound:
            raise ValueError(
                "in a model that assigns whole arrays to fields, a field's array cannot be kept "
                "elsewhere. Keep a .copy(), or assign to its items with [:]"
            )
        return address - self.stream.address

    def open_items(self, cell: Cell, place: int, may_change: int) -> int:
        """The address of the items at a place, in a cell or else in a region."""
        if not cell:
            region = place >> REGION_SHIFT
            start = self.regions.bounds[2 * region - 2] if region else self.stream.address
            return start + (place & (1 << REGION_SHIFT) - 1)
        if may_change and self.is_undoable:
            self.touch(cell.address + ITEMS_OFFSET, cell.extent() - ITEMS_OFFSET // WORD)
        return cell.address + place
