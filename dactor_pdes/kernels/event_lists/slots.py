"""Fixed homes for events, for the lists that move only addresses."""

from __future__ import annotations

from ..core.event import EventHeader
from ..native.intrinsics import copy_event
from ..native.jit import inline
from ..native.memory import Memory
from ..native.structs import WORD, Struct

_SLOTS_AT_ONCE = 1024


class Slots(Struct):
    """Storage in which events never move. `event[-1]` is the list's to use."""

    memory: Memory
    words: int
    free: EventHeader

    @inline
    def store(self, event: EventHeader) -> EventHeader:
        if not self.free:
            self.grow()
        slot = self.free
        self.free = EventHeader(slot[-1])
        copy_event(slot.address, event.address, self.words)
        return slot

    @inline
    def give_back(self, slot: EventHeader) -> None:
        slot[-1] = self.free.address
        self.free = slot

    def grow(self) -> None:
        stride = (self.words + 1) * WORD
        slab = self.memory.allocate(_SLOTS_AT_ONCE * stride)
        for index in range(_SLOTS_AT_ONCE):
            self.give_back(EventHeader(slab + index * stride + WORD))


def new_slots(memory: Memory, words: int) -> Slots:
    """Empty storage, for events of this many words."""
    return Slots.new(memory, memory=memory, words=words)
