"""The `two-list` event list: a sorted list, and an unsorted one merged in when it is due."""

from __future__ import annotations

from ..core.event import EventHeader, EventList
from ..native.intrinsics import copy_bytes
from ..native.jit import inline
from ..native.memory import Buffer, Memory, new_buffer
from ..native.structs import WORD, Words
from .slots import Slots, new_slots
from .sorting import Sorter, new_sorter


class TwoList(EventList):
    """A sorted list, and an unsorted one that is merged in when its earliest event is due."""

    primary: Buffer  # addresses, the latest event first
    secondary: Buffer
    earliest: EventHeader  # of the secondary list
    sorter: Sorter
    slots: Slots

    @inline
    def push(self, event: EventHeader) -> None:
        slot = self.slots.store(event)
        Words(self.secondary.extend(WORD))[0] = slot.address
        if not self.earliest or slot.precedes(self.earliest):
            self.earliest = slot
        self.size += 1

    @inline
    def head(self) -> EventHeader:
        return EventHeader(
            Words(self.primary.start + self.primary.size)[-1] if self.primary.size else 0
        )

    @inline
    def peek(self) -> EventHeader:
        if self.earliest.address and (not self.head() or self.earliest.precedes(self.head())):
            self.merge()
        return self.head()

    @inline
    def pop(self) -> None:
        self.slots.give_back(self.head())
        self.primary.size -= WORD
        self.size -= 1

    def merge(self) -> None:
        """Merge in place. Bisection finds the stretches, which move as blocks."""
        count, end = self.secondary.size // WORD, self.primary.size // WORD
        self.sorter.reserve(count)
        copy_bytes(self.sorter.loose.address, self.secondary.start, self.secondary.size)
        self.sorter.sort(count)
        self.primary.extend(self.secondary.size)
        primary = Words(self.primary.start)
        for index in range(count):
            event, low, high = EventHeader(self.sorter.ordered[index]), 0, end
            while low < high:
                middle = (low + high) >> 1
                if EventHeader(primary[middle]).precedes(event):
                    high = middle
                else:
                    low = middle + 1
            stretch, shift = primary.address + low * WORD, count - index
            copy_bytes(stretch + shift * WORD, stretch, (end - low) * WORD)
            primary[low + shift - 1] = event.address
            end = low
        self.secondary.size, self.earliest = 0, EventHeader(0)


def new_two_list(memory: Memory, words: int) -> TwoList:
    """An empty list, for events of this many words."""
    return TwoList.new(
        memory,
        words=words,
        primary=new_buffer(memory),
        secondary=new_buffer(memory),
        sorter=new_sorter(memory),
        slots=new_slots(memory, words),
    )
