"""A binary heap of events, for the few that a bucket list cannot file."""

from __future__ import annotations

from ..core.event import EventHeader
from ..native.intrinsics import copy_event
from ..native.jit import inline, outline, rare
from ..native.memory import Buffer
from ..native.structs import WORD, Embedded, Struct, Words

_SLOTS_AT_ONCE = 64


class Heap(Struct):
    """A binary heap of `size` addresses, which slots that are free to use follow."""

    size: int
    addresses: Embedded[Buffer]

    @inline
    def at(self, index: int) -> EventHeader:
        return EventHeader(Words(self.addresses.start)[index])

    def push(self, event: EventHeader, words: int) -> None:
        if self.size * WORD == self.addresses.size:
            self.add_slots(words)
        addresses, place = Words(self.addresses.start), self.size
        slot = addresses[place]
        copy_event(slot, event.address, words)
        while place > 0 and event.precedes(EventHeader(addresses[(place - 1) >> 1])):
            addresses[place] = addresses[(place - 1) >> 1]
            place = (place - 1) >> 1
        addresses[place] = slot
        self.size += 1

    @outline
    def pop(self) -> None:
        size = self.size = self.size - 1
        addresses = Words(self.addresses.start)
        moved = EventHeader(addresses[size])
        addresses[size] = addresses[0]
        place, child = 0, 1
        while child < size:
            if child + 1 < size and EventHeader(addresses[child + 1]).precedes(
                EventHeader(addresses[child])
            ):
                child += 1
            if not EventHeader(addresses[child]).precedes(moved):
                break
            addresses[place] = addresses[child]
            place, child = child, 2 * child + 1
        addresses[place] = moved.address

    @rare
    def add_slots(self, words: int) -> None:
        slots = self.addresses.memory.allocate(_SLOTS_AT_ONCE * words * WORD)
        added = Words(self.addresses.extend(_SLOTS_AT_ONCE * WORD))
        for index in range(_SLOTS_AT_ONCE):
            added[index] = slots + index * words * WORD
