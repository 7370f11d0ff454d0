"""Sorting events by key in linear time: a counting sort, finished by insertion."""

from __future__ import annotations

from ..core.event import KEY_WORDS, LARGEST, EventHeader
from ..native.intrinsics import bit_length, copy_bytes, zero_bytes
from ..native.memory import Buffer, Memory, new_buffer
from ..native.structs import WORD, Struct, Words

# More events than this in one slot of the counting sort get a counting sort of their own.
_CROWD = 16


class Sorter(Struct):
    """Sorts addresses, not the events themselves."""

    loose: Words
    ordered: Words
    slots: Words
    counts: Words
    storage: Buffer
    crowds: Buffer

    def reserve(self, size: int) -> None:
        """Make room for `size` addresses in `loose`. What was sorted before is lost."""
        self.storage.reserve((5 * size + 2) * WORD)
        start = self.storage.start
        self.loose = Words(start)
        self.ordered = Words(start + size * WORD)
        self.slots = Words(start + 2 * size * WORD)
        self.counts = Words(start + 3 * size * WORD)

    def sort(self, size: int) -> None:
        """Put the first `size` addresses of `loose` into `ordered`."""
        ordered = self.ordered
        if size > _CROWD // 2:
            self.distribute(0, size)
        else:
            copy_bytes(ordered.address, self.loose.address, size * WORD)
        while self.crowds.size:
            self.crowds.size -= 2 * WORD
            crowd = Words(self.crowds.start + self.crowds.size)
            first, end = crowd[0], crowd[1]
            offset = first * WORD
            copy_bytes(self.loose.address + offset, ordered.address + offset, (end - first) * WORD)
            self.distribute(first, end)
        latest = EventHeader(ordered[0])[0] if size else 0
        for index in range(1, size):
            event, place = EventHeader(ordered[index]), index
            if event[0] > latest:
                latest = event[0]
                continue
            while place > 0 and event.precedes(EventHeader(ordered[place - 1])):
                ordered[place] = ordered[place - 1]
                place -= 1
            ordered[place] = event.address

    def distribute(self, first: int, end: int) -> None:
        """Order a stretch roughly, by the leading bits of the first key word that varies."""
        loose, ordered, slots, counts = self.loose, self.ordered, self.slots, self.counts
        word, low, high = -1, 0, 0
        while low == high and word + 1 < KEY_WORDS:
            word, low, high = word + 1, LARGEST, 0
            for index in range(first, end):
                key = slots[index] = EventHeader(loose[index])[word]
                low, high = min(low, key), max(high, key)
        shift = max(0, bit_length(high - low) - bit_length(end - first))
        slot_count = ((high - low) >> shift) + 1
        zero_bytes(counts.address, slot_count * WORD)
        for index in range(first, end):
            slot = (slots[index] - low) >> shift
            slots[index] = slot
            counts[slot] += 1
        place = first
        for slot in range(slot_count):
            count = counts[slot]
            if count > _CROWD and low < high:
                crowd = Words(self.crowds.extend(2 * WORD))
                crowd[0], crowd[1] = place, place + count
            counts[slot] = place
            place += count
        for index in range(first, end):
            place = counts[slots[index]]
            counts[slots[index]] = place + 1
            ordered[place] = loose[index]


def new_sorter(memory: Memory) -> Sorter:
    """A sorter with no room yet."""
    storage, crowds = (new_buffer(memory) for _ in range(2))
    return Sorter.new(memory, storage=storage, crowds=crowds)
