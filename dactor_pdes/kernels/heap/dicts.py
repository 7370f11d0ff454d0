"""Compiled dicts, which keep their order. A key is a word, a DictKey, or a cell of those."""

from __future__ import annotations

from ..native.intrinsics import signed
from ..native.jit import inline, outline
from ..native.structs import WORD, Bits
from ..random.streams import scramble
from .collector import FIRST_FLAG, NUMBER_SHIFT, OTHER, Cell, header_for
from .vectors import MOVED, WAS_MOVED, VectorCell, VectorHeap

KEYS_ARE_CELLS, VALUES_ARE_CELLS = FIRST_FLAG, FIRST_FLAG << 1
# An object with this flag equals only itself. Its address may change, so its header is its hash.
HAS_IDENTITY = FIRST_FLAG
_LEAST_SLOTS = 8


class EntriesCell(Cell):
    """A dict's entries in order. A hash of 0 marks one that has been removed."""

    keys: VectorCell
    values: VectorCell
    hashes: VectorCell
    slots: VectorCell  # open addressing: an entry's place plus 1, or 0


class DictKey(Cell):
    """A key, or a part of one, that is an object, or else has no references. It may be 0."""

    def mixed_into(self, mixed: Bits) -> Bits:
        if not self or self.has(HAS_IDENTITY):
            return scramble(mixed + Bits(self.header >> NUMBER_SHIFT if self else 0))
        for word in range(1, self.extent()):
            mixed = scramble(mixed + Bits(self[word]))
        return mixed

    def equals(self, other: DictKey) -> bool:
        if not (self.address and other.address) or self.has(HAS_IDENTITY):
            return self.address == other.address
        for word in range(1, self.extent()):  # A text's first is its length.
            if self[word] != other[word]:
                return False
        return True


class DictCell(Cell):
    """It begins as a VectorCell does."""

    entries: EntriesCell
    length: int
    changes: int  # of its keys, which end a loop over it

    @inline
    def hash_of(self, key: int) -> int:
        if not self.has(KEYS_ARE_CELLS):
            return signed(scramble(Bits(key))) | 1
        mixed, references = Bits(0), Cell(key).references() if key else 0
        if not references or Cell(key).has(HAS_IDENTITY):
            return signed(DictKey(key).mixed_into(mixed)) | 1
        for word in range(1, Cell(key).size()):
            part = Cell(key)[word]
            is_cell = word <= references
            mixed = DictKey(part).mixed_into(mixed) if is_cell else scramble(mixed + Bits(part))
        return signed(mixed) | 1

    @inline
    def is_same(self, key: int, other: int) -> bool:
        if key == other or not (self.has(KEYS_ARE_CELLS) and key and other):
            return key == other
        references = Cell(key).references()
        if not references or Cell(key).has(HAS_IDENTITY):
            return DictKey(key).equals(DictKey(other))
        for word in range(1, Cell(key).size()):
            mine, theirs = Cell(key)[word], Cell(other)[word]
            if mine != theirs and (word > references or not DictKey(mine).equals(DictKey(theirs))):
                return False
        return True


NEW_DICT = header_for(OTHER, 1, DictCell.size_in_bytes // WORD)
_NEW_ENTRIES = header_for(OTHER, 4, EntriesCell.size_in_bytes // WORD)


class ContainerHeap(VectorHeap):
    """A heap, with what compiled code does to a list or a dict."""

    def find(self, table: DictCell, key: int) -> int:
        """The place of a key's entry, or -1."""
        if table.length == MOVED:
            raise TypeError(WAS_MOVED)
        if not table.length:
            return -1
        entries, hashed = table.entries, table.hash_of(key)
        probe = hashed >> 1
        while True:
            place = entries.slots.slot(probe & entries.slots.length - 1)[0] - 1
            if place < 0 or (
                entries.hashes.slot(place)[0] == hashed
                and table.is_same(key, entries.keys.slot(place)[0])
            ):
                return place
            probe += 1

    def put(self, table: DictCell, key: int, value: int) -> None:
        place = self.find(table, key)
        if place >= 0:
            self.write(table.entries.values, place, value)
            return
        self.edit(table)
        if not table.entries or 3 * table.entries.keys.length >= 2 * table.entries.slots.length:
            self.rebuild(table)
        self.add_entry(table.entries, key, value, table.hash_of(key))
        table.length, table.changes = table.length + 1, table.changes + 1

    def key_at(self, table: DictCell, place: int) -> int:
        return table.entries.keys.slot(place)[0]

    def value_at(self, table: DictCell, place: int) -> int:
        return table.entries.values.slot(place)[0]

    def remove_at(self, table: DictCell, place: int) -> int:
        """Gives the value."""
        value, entries = self.value_at(table, place), table.entries
        self.write(entries.keys, place, 0)
        self.write(entries.values, place, 0)
        self.write(entries.hashes, place, 0)
        self.edit(table)
        table.length, table.changes = table.length - 1, table.changes + 1
        if not table.length:
            table.entries = EntriesCell(0)
        return value

    def remove_all(self, table: DictCell) -> None:
        if table.length == MOVED:
            raise TypeError(WAS_MOVED)
        self.edit(table)
        table.entries, table.length, table.changes = (
            EntriesCell(0),
            0,
            table.changes + (table.length > 0),
        )

    def next_place(self, table: DictCell, place: int, changes: int) -> int:
        """The place of a dict's first entry from `place` on, or -1."""
        if table.length == MOVED:
            raise TypeError(WAS_MOVED)
        if changes != table.changes:
            raise RuntimeError("dictionary keys changed during iteration")
        while table.length and place < table.entries.hashes.length:
            if table.entries.hashes.slot(place)[0]:
                return place
            place += 1
        return -1

    def add_entry(self, entries: EntriesCell, key: int, value: int, hashed: int) -> None:
        probe, mask = hashed >> 1, entries.slots.length - 1
        while entries.slots.slot(probe & mask)[0]:
            probe += 1
        self.write(entries.slots, probe & mask, entries.keys.length + 1)
        self.append(entries.keys, key)
        self.append(entries.values, value)
        self.append(entries.hashes, hashed)

    @outline
    def rebuild(self, table: DictCell) -> None:
        old, new = table.entries, EntriesCell(self.allocate(_NEW_ENTRIES).address)
        new.keys = VectorCell(self.new_vector(table.has(KEYS_ARE_CELLS)))
        new.values = VectorCell(self.new_vector(table.has(VALUES_ARE_CELLS)))
        new.hashes, new.slots = VectorCell(self.new_vector(0)), VectorCell(self.new_vector(0))
        slots = _LEAST_SLOTS
        while slots < 3 * table.length:
            slots *= 2
        for _ in range(slots):
            self.append(new.slots, 0)
        for place in range(old.hashes.length if old else 0):
            hashed = old.hashes.slot(place)[0]
            if hashed:
                self.add_entry(new, old.keys.slot(place)[0], old.values.slot(place)[0], hashed)
        table.entries = new
