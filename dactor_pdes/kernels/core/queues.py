"""The queues that compiled LPs hold: first in first out, or by priority."""

from __future__ import annotations

from ..native.intrinsics import copy_words
from ..native.jit import inline
from ..native.structs import WORD, Struct, Words
from .frame import Frame
from .lps import Instant

FIRST_CAPACITY = 2
RANK_WORDS = 2  # In a priority queue, an item's priority and serial come before it.
SERIAL_BITS = 52  # Above the serial is the amount by which an int priority exceeds its float.


class QueueSlots(Struct):
    """The header of a queue's slots. It is never freed, because a rollback may lead back to it."""

    frame: Frame
    capacity: int
    words: int  # of a slot
    larger: QueueSlots

    @inline
    def slot(self, index: int) -> int:
        return self.address + STORE_HEADER + (index & (self.capacity - 1)) * self.words * WORD

    @inline
    def write(self, index: int, source: int) -> None:
        self.frame.touch(self.slot(index), self.words)
        copy_words(self.slot(index), source, self.words)


STORE_HEADER = QueueSlots.size_in_bytes


class QueueHead(Struct):
    """A queue's place in its slots. It lies in its LP's row, and is rolled back with it."""

    store: QueueSlots
    head: int
    size: int
    pushes: int

    @inline
    def append(self, item: int) -> None:
        if self.size == self.store.capacity:
            self.grow()
        self.store.write(self.head + self.size, item)
        self.size += 1

    @inline
    def first(self) -> int:
        if not self.size:
            raise IndexError("the queue is empty")
        return self.store.slot(self.head)

    @inline
    def take_first(self) -> int:
        """Remove the first slot, which stays valid until the next change."""
        item = self.first()
        self.head, self.size = self.head + 1, self.size - 1
        return item

    def insert(self, slot: int) -> None:
        """Add a slot that has its priority and its item, and give it its serial."""
        if not Instant(slot).time == Instant(slot).time:
            raise ValueError("a priority cannot be NaN")
        if self.size + 1 == self.store.capacity:  # One slot stays free, for `take_least`.
            self.grow()
        Words(slot)[1] += self.pushes
        store, place = self.store, self.size
        while place > 0 and self.precedes(slot, store.slot((place - 1) >> 1)):
            store.write(place, store.slot((place - 1) >> 1))
            place = (place - 1) >> 1
        store.write(place, slot)
        self.size, self.pushes = self.size + 1, self.pushes + 1

    def take_least(self) -> int:
        store, place, child = self.store, 0, 1
        store.write(self.size, self.first())
        self.size -= 1
        last = store.slot(self.size)
        while child < self.size:
            if child + 1 < self.size and self.precedes(store.slot(child + 1), store.slot(child)):
                child += 1
            if not self.precedes(store.slot(child), last):
                break
            store.write(place, store.slot(child))
            place, child = child, 2 * child + 1
        store.write(place, last)
        return store.slot(self.size + 1)

    def slot_at(self, index: int) -> int:
        return self.store.slot(self.head + self.place_of(index))

    def delete(self, index: int) -> None:
        """A priority queue must be sorted, and stays so."""
        for place in range(self.head + self.place_of(index), self.head + self.size - 1):
            self.store.write(place, self.store.slot(place + 1))
        self.size -= 1

    def place_of(self, index: int) -> int:
        if not -self.size <= index < self.size:
            raise IndexError("queue index out of range")
        return index + self.size if index < 0 else index

    def sort(self) -> None:
        """Put a priority queue's items in order, which leaves them a heap."""
        store, size, place = self.store, self.size, 1
        while place < size and self.precedes(store.slot(place - 1), store.slot(place)):
            place += 1
        if place >= size:
            return
        while self.size:  # That leaves them in falling order, from slot 1 on.
            self.take_least()
        for low in range((size + 1) // 2):
            one, other = Words(store.slot(low)), Words(store.slot(size - low))
            store.frame.touch(one.address, store.words)
            store.frame.touch(other.address, store.words)
            for word in range(store.words):
                one[word], other[word] = other[word], one[word]
        self.size = size

    @inline
    def precedes(self, one: int, other: int) -> bool:
        if Instant(one).time != Instant(other).time:
            return Instant(one).time < Instant(other).time
        return Words(one)[1] < Words(other)[1]

    def grow(self) -> None:
        store = self.store
        if not store.larger:
            size = STORE_HEADER + 2 * store.capacity * store.words * WORD
            larger = store.larger = QueueSlots(store.frame.requests.memory.allocate(size))
            larger.frame, larger.capacity, larger.words = (
                store.frame,
                2 * store.capacity,
                store.words,
            )
        for index in range(self.size):
            copy_words(store.larger.slot(index), store.slot(self.head + index), store.words)
        self.store, self.head = store.larger, 0
