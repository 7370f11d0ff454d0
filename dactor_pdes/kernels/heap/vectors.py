"""Growing sequences of words, of which compiled lists and dicts are made.

The words lie in the leaves of a tree, so growth copies little, and a change notes one word.
"""

from __future__ import annotations

from ..native.intrinsics import copy_words, signed
from ..native.jit import inline, outline
from ..native.structs import WORD, Bits, Words
from .characters import copy_characters, measures_of
from .collector import (
    FIRST_FLAG,
    KIND_SHIFT,
    MOST_WORDS,
    OTHER,
    REFERENCES_SHIFT,
    Cell,
    CellHeap,
    header_for,
)

FAN_OUT = MOST_WORDS - 1
HOLDS_CELLS = FIRST_FLAG
MOVED = -1  # in place of a length
WAS_MOVED = (
    "this list or dict has been put where its items must have another type, and so is no longer "
    "the same one. Give it items of that type from the start, or put a copy there"
)
_FIRST_CAPACITY = 3


class VectorCell(Cell):
    """Its words are those from the place `first` on, so that taking the first moves no other."""

    root: Cell
    length: int
    first: int
    capacity: int

    @inline
    def count(self) -> int:
        if self.length == MOVED:
            raise TypeError(WAS_MOVED)
        return self.length

    @inline
    def slot(self, index: int) -> Words:
        node, span, place = self.root, self.capacity, self.first + index
        if span > FAN_OUT:
            while span > FAN_OUT * FAN_OUT:
                span //= FAN_OUT
                node, place = Cell(node[1 + place // span]), place % span
            branch = signed(Bits(place) // Bits(FAN_OUT))  # A constant needs no division.
            node, place = Cell(node[1 + branch]), place - branch * FAN_OUT
        return Words(node.address + (1 + place) * WORD)

    @inline
    def checked(self, index: int) -> int:
        index += self.count() if index < 0 else 0
        if not 0 <= index < self.count():
            raise IndexError("list index out of range")
        return index


NEW_VECTOR = header_for(OTHER, 1, VectorCell.size_in_bytes // WORD)


class VectorHeap(CellHeap):
    """A heap, with what compiled code does to a list."""

    def new_vector(self, holds_cells: int) -> int:
        return self.allocate(NEW_VECTOR | HOLDS_CELLS * holds_cells).address

    def item(self, vector: VectorCell, index: int) -> int:
        return vector.slot(vector.checked(index))[0]

    def set_item(self, vector: VectorCell, index: int, word: int) -> None:
        self.write(vector, vector.checked(index), word)

    def append(self, vector: VectorCell, word: int) -> None:
        self.edit(vector)
        end = vector.first + vector.count()
        if end == vector.capacity or (vector.capacity > FAN_OUT and end % FAN_OUT == 0):
            self.make_room(vector)
        self.write(vector, vector.length, word)
        vector.length += 1

    def insert(self, vector: VectorCell, index: int, word: int) -> None:
        count = vector.count()
        index = min(max(0, index + count if index < 0 else index), count)
        if not (index or vector.first) and count > _FIRST_CAPACITY:
            self.slide_up(vector)
        if vector.first and index < count // 2:
            self.edit(vector)
            vector.first, vector.length = vector.first - 1, count + 1
            for place in range(index):
                self.write(vector, place, vector.slot(place + 1)[0])
        else:
            self.append(vector, 0)
            for place in range(count, index, -1):
                self.write(vector, place, vector.slot(place - 1)[0])
        self.write(vector, index, word)

    def pop(self, vector: VectorCell, index: int) -> int:
        """The nearer end moves in."""
        if not vector.count():
            raise IndexError("pop from empty list")
        index = vector.checked(index)
        word, step = vector.slot(index)[0], -1 if index < vector.length // 2 else 1
        end = 0 if step < 0 else vector.length - 1
        for place in range(index, end, step):
            self.write(vector, place, vector.slot(place + step)[0])
        self.write(vector, end, 0)  # or the collector would keep its cell
        self.edit(vector)
        vector.first, vector.length = vector.first + (step < 0), vector.length - 1
        if not vector.length and vector.capacity > FAN_OUT:
            self.clear(vector)
        return word

    def clear(self, vector: VectorCell) -> None:
        vector.count()
        self.edit(vector)
        vector.root, vector.length, vector.first, vector.capacity = Cell(0), 0, 0, 0

    def retire(self, container: VectorCell) -> None:
        """Mark a list or dict whose items another one has taken over."""
        self.edit(container)
        container.length = MOVED

    def keep_text(self, data: int, length: int, kind: int) -> int:
        """A cell with a text's measures, and then its characters. Equal texts get equal words."""
        measures = measures_of(data, length, kind)
        least = measures >> 1 & 7
        cell = self.allocate_plain(2 + (length + 1) * least // WORD + 1)
        cell[1] = measures
        copy_characters(cell.address + 2 * WORD, least, data, kind, length)
        return cell.address

    def write(self, vector: VectorCell, index: int, word: int) -> None:
        slot = vector.slot(index)
        if self.is_logged:
            self.note(slot.address, 1)
        slot[0] = word

    def new_node(self, slots: int, holds_cells: bool) -> Cell:
        return self.allocate(
            OTHER << KIND_SHIFT | slots * holds_cells << REFERENCES_SHIFT | slots + 1
        )

    @outline
    def make_room(self, vector: VectorCell) -> None:
        """Grow a vector, if it has no room for one more word."""
        root, holds_cells = vector.root, vector.has(HOLDS_CELLS)
        if vector.first + vector.length < vector.capacity:
            pass
        elif vector.first > vector.length:
            self.slide_down(vector)
        elif vector.capacity < FAN_OUT:
            slots = max(_FIRST_CAPACITY, 2 * vector.capacity + 1)
            vector.root = self.new_node(slots, holds_cells)
            copy_words(vector.root.address + WORD, root.address + WORD, vector.capacity)
            vector.capacity = slots
        else:
            vector.root, vector.capacity = self.new_node(FAN_OUT, True), vector.capacity * FAN_OUT
            vector.root[1] = root.address
        node, span, place = vector.root, vector.capacity, vector.first + vector.length
        while span > FAN_OUT:
            span //= FAN_OUT
            branch, place = 1 + place // span, place % span
            if not node[branch]:
                self.note(node.address + branch * WORD, 1)
                node[branch] = self.new_node(FAN_OUT, holds_cells or span > FAN_OUT).address
            node = Cell(node[branch])
        if vector.first > 4 * vector.length + FAN_OUT:
            self.slide_down(vector)

    def slide_up(self, vector: VectorCell) -> None:
        """Make room before the first word, for half as many again."""
        count, gap = vector.length, vector.length // 2
        for _ in range(gap):
            self.append(vector, 0)
        for place in range(count - 1, -1, -1):
            self.write(vector, place + gap, vector.slot(place)[0])
            self.write(vector, place, 0)
        vector.first, vector.length = gap, count

    def slide_down(self, vector: VectorCell) -> None:
        first, vector.first = vector.first, 0
        for place in range(vector.length):
            self.write(vector, place, vector.slot(first + place)[0])
            self.write(vector, first + place, 0)
