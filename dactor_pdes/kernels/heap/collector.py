"""One LP's cells, with a mark-and-sweep collector. Every change to them can be rolled back.

A cell is a header and some words, of which the first `references` point at other cells. A change
is noted with `Frame.touch`, so a cell never moves, and a chunk is never given back.
"""

from __future__ import annotations

from ..core.frame import Frame
from ..native.intrinsics import bit_length, copy_words, zero_bytes
from ..native.jit import inline, kernel, outline
from ..native.memory import Buffer
from ..native.structs import WORD, Struct, Words

MOST_WORDS = 128  # of a cell, unless it is a large one, which has no references
MOST_LARGE_WORDS = 1 << 30
REFERENCES_SHIFT, KIND_SHIFT, NUMBER_SHIFT = 8, 16, 32
_MARK = 1 << 20
FIRST_FLAG = 1 << 21
_FIRST_CHUNK_WORDS, _MOST_CHUNK_WORDS = 32, 1 << 15
_SPARE_WORDS = 1 << 23  # Heaps may double between two collections, by this much in all.
OTHER = 1  # the kind of a cell that nothing tells apart from others
_SMALL_WORDS = 16  # Larger cells are rounded up to a multiple of this, to share a free list.
FREE_LISTS = _SMALL_WORDS + MOST_WORDS // _SMALL_WORDS
_LARGE = 1  # No cell has this size, so the large ones share its free list.


class Cell(Words):
    """Kind 0 is a free cell, whose next word is the next free one of its size."""

    IS_PASSED_AS_DECLARED = True  # so that a method is not compiled for each kind of cell
    header: int

    @inline
    def size(self) -> int:
        return self.header & 255

    @inline
    def extent(self) -> int:
        """The words of any cell. A large one has the size 0, and these high in its header."""
        return self.size() or self.header >> NUMBER_SHIFT

    @inline
    def references(self) -> int:
        return self.header >> REFERENCES_SHIFT & 255

    @inline
    def kind(self) -> int:
        return self.header >> KIND_SHIFT & 15

    @inline
    def has(self, flag: int) -> bool:
        return self.header & flag != 0


def header_for(kind: int, references: int, words: int) -> int:
    """The header of a new cell."""
    size = max(2, words) if words <= _SMALL_WORDS else -(-words // _SMALL_WORDS) * _SMALL_WORDS
    return kind << KIND_SHIFT | references << REFERENCES_SHIFT | size


def free_list_of(size: int) -> int:
    """The number of the free list for cells of a size."""
    return size - 1 if size <= _SMALL_WORDS else _SMALL_WORDS - 1 + size // _SMALL_WORDS


_header_for, _free_list_of = kernel(header_for), kernel(free_list_of)


class CellChunk(Struct):
    """Followed by cells, and then by a word of 0."""

    next: CellChunk
    end: int


_CHUNK_HEADER = CellChunk.size_in_bytes


class CellHeap(Struct):
    """Followed by its free lists."""

    # These four are touched once for each event.
    chunk: CellChunk
    cursor: int
    allocated: int  # words, since the last collection
    allowance: int  # of such words, before the next
    least_allowance: int
    is_logged: int  # as the frame's `is_undoable`
    first: CellChunk
    frame: Frame
    stack: Buffer  # the processor's, for marking
    roots: Words  # in the LP's row
    root_count: int

    @inline
    def open(self) -> None:
        """At the start of each event."""
        self.is_logged = self.frame.is_undoable
        if self.is_logged:
            self.note(self.address, 4)

    @inline
    def edit(self, cell: Cell) -> None:
        """Before any change to a cell."""
        if self.is_logged:
            self.note(cell.address, cell.size())

    @inline
    def free_list(self, size: int) -> Words:
        return Words(self.address + _HEAP_BYTES + _free_list_of(size) * WORD)

    @inline
    def allocate(self, header: int) -> Cell:
        """A cell of zeros, which may be changed freely until this event ends."""
        size = header & 255
        first_free = self.free_list(size)
        cell = Cell(first_free[0])
        if self.is_logged or not cell:
            cell = self.take_with_care(size)
        else:
            first_free[0] = cell[1]
        for word in range(1, size):
            cell[word] = 0
        cell.header = header
        self.allocated += size
        return cell

    @outline
    def take_with_care(self, size: int) -> Cell:
        first_free = self.free_list(size)
        cell = Cell(first_free[0])
        if cell:
            self.note(first_free.address, 1)
            first_free[0] = cell[1]
        else:
            cell = self.take_unused(size)
        self.note(cell.address, size)
        return cell

    @inline
    def take_unused(self, size: int) -> Cell:
        while self.cursor + size * WORD >= (self.chunk.end if self.chunk else 0):
            self.open_chunk(size)
        self.cursor += size * WORD
        return Cell(self.cursor - size * WORD)

    @outline
    def allocate_plain(self, words: int) -> Cell:
        """A cell of zeros with no references, of at least so many words, the header included."""
        if words <= MOST_WORDS:
            return self.allocate(_header_for(OTHER, 0, words))
        if words > MOST_LARGE_WORDS:
            raise MemoryError("a text or an array that is kept can have 8 GiB at most")
        step = 1 << bit_length(words) - 3  # Few sizes, so that a freed cell is used again.
        size, link = (words + step - 1) & -step, self.free_list(_LARGE)
        while link[0] and Cell(link[0]).extent() != size:
            link = Words(link[0] + WORD)
        cell = Cell(link[0])
        if cell:
            self.note(link.address, 1)
            link[0] = cell[1]
        else:
            cell = self.take_unused(size)
        self.note(cell.address, size)
        zero_bytes(cell.address, size * WORD)
        cell.header = size << NUMBER_SHIFT | OTHER << KIND_SHIFT
        self.allocated += size
        return cell

    @outline
    def note(self, address: int, words: int) -> None:
        self.frame.touch(address, words)

    def open_chunk(self, size: int) -> None:
        """Begin a chunk of cells, and reuse one that a rollback has left unused if there is one."""
        last, words = self.chunk, _FIRST_CHUNK_WORDS
        if last:
            self.note(self.cursor, 1)
            Words(self.cursor)[0] = 0
            words = min(2 * (last.end - last.address) // WORD, _MOST_CHUNK_WORDS)
        words = max(words, size + 1 + _CHUNK_HEADER // WORD)
        chunk = last.next if last else self.first
        if not chunk:
            chunk = CellChunk(self.stack.memory.allocate(words * WORD))
            chunk.end = chunk.address + words * WORD
            if last:
                last.next = chunk
            else:
                self.first = chunk
        self.chunk, self.cursor = chunk, chunk.address + _CHUNK_HEADER

    @inline
    def release(self, cell: Cell) -> None:
        """Free a cell to which nothing refers."""
        first_free = self.free_list(cell.size())
        if self.is_logged:
            self.note(cell.address, 2)
            self.note(first_free.address, 1)
        self.allocated -= cell.size()
        cell.header, cell[1] = cell.size(), first_free[0]
        first_free[0] = cell.address

    @inline
    def release_large(self, cell: Cell) -> None:
        first_free = self.free_list(_LARGE)
        self.note(cell.address, 2)
        self.note(first_free.address, 1)
        cell.header, cell[1] = cell.extent() << NUMBER_SHIFT, first_free[0]
        first_free[0] = cell.address

    @inline
    def collect_if_due(self) -> None:
        """Only where no compiled function holds a cell that the roots do not lead to."""
        if self.allocated > self.allowance:
            self.collect()

    @outline
    def collect(self) -> None:
        self.mark()
        chunk, live, swept = self.first, 0, 0
        while True:
            is_last, address = chunk.address == self.chunk.address, chunk.address + _CHUNK_HEADER
            while address != self.cursor if is_last else Cell(address).header != 0:
                cell, size = Cell(address), Cell(address).extent()
                address, swept = address + size * WORD, swept + size
                if cell.has(_MARK):
                    cell.header ^= _MARK
                    live += size
                elif cell.kind() and cell.size():
                    self.release(cell)
                elif cell.kind():
                    self.release_large(cell)
            if is_last:
                break
            chunk = chunk.next
        # A sweep's cost follows the heap's size, so the next one waits until most of it is used.
        growth = max(live >> 2, min(live, _SPARE_WORDS // self.frame.lps))
        self.allocated = 0
        self.allowance = max(self.least_allowance, growth, (swept - live) * 7 >> 3)

    def mark(self) -> None:
        """Mark the cells that the roots lead to, and list them in `stack`."""
        self.stack.size = done = 0
        for root in range(self.root_count):
            self.reach(Cell(self.roots[root]))
        while done < self.stack.size:
            cell = Cell(Words(self.stack.start + done)[0])
            done += WORD
            for word in range(1, 1 + cell.references()):
                self.reach(Cell(cell[word]))

    @inline
    def reach(self, cell: Cell) -> None:
        if cell and not cell.has(_MARK):
            cell.header |= _MARK
            Words(self.stack.extend(WORD))[0] = cell.address

    def save(self, image: Buffer) -> None:
        """Write the roots and then the live cells, with places in `image` for their addresses."""
        self.mark()
        image.size, cells, count = 0, Words(self.stack.start), self.stack.size // WORD
        image.extend(self.root_count * WORD)
        for index in range(count):  # Meanwhile, each header holds the place of the cell's copy.
            cell = Cell(cells[index])
            cell.header ^= _MARK
            place, size = image.size, cell.extent()
            copy_words(image.extend(size * WORD), cell.address, size)
            cell.header = place
        for root in range(self.root_count):
            Words(image.start)[root] = Cell(self.roots[root]).header if self.roots[root] else 0
        for index in range(count):
            copy = Cell(image.start + Cell(cells[index]).header)
            for word in range(1, 1 + copy.references()):
                copy[word] = Cell(copy[word]).header if copy[word] else 0
        for index in range(count):
            cell = Cell(cells[index])
            cell.header = Cell(image.start + cell.header).header

    def load(self, image: int, size: int) -> None:
        """Take the place of all cells by those that `save` wrote."""
        first = self.root_count * WORD
        chunk = CellChunk(
            self.stack.memory.allocate(_CHUNK_HEADER + size + _FIRST_CHUNK_WORDS * WORD)
        )
        shift = chunk.address + _CHUNK_HEADER - first
        chunk.end, chunk.next = shift + size + _FIRST_CHUNK_WORDS * WORD, self.first
        copy_words(shift + first, image + first, (size - first) // WORD)
        zero_bytes(self.address + _HEAP_BYTES, FREE_LISTS * WORD)
        self.first, self.chunk, self.cursor = chunk, chunk, shift + size
        self.allocated, self.allowance = 0, max(self.least_allowance, size // WORD >> 2)
        for root in range(self.root_count):
            self.roots[root] = Words(image)[root] + shift if Words(image)[root] else 0
        while first < size:
            cell = Cell(shift + first)
            first += cell.extent() * WORD
            for word in range(1, 1 + cell.references()):
                cell[word] += shift if cell[word] else 0


_HEAP_BYTES = CellHeap.size_in_bytes
