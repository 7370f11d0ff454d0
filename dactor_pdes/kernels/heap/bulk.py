"""Making many cells in one call from Python, each in its own LP's heap."""

from __future__ import annotations

from ..native.intrinsics import copy_words
from ..native.structs import WORD, Words
from .dicts import ContainerHeap, DictCell
from .vectors import VectorCell


class Heaps(Words):
    """The address of a heap for each of `count` cells. `lengths` say how many words each gets."""

    def allocate_each(self, count: int, header: int, cells: Words) -> None:
        for place in range(count):
            cells[place] = ContainerHeap(self[place]).allocate(header).address

    def keep_each(self, count: int, cells: Words, lengths: Words, words: Words) -> None:
        """Make cells with no references."""
        source = words.address
        for place in range(count):
            cells[place] = ContainerHeap(self[place]).allocate_plain(1 + lengths[place]).address
            copy_words(cells[place] + WORD, source, lengths[place])
            source += lengths[place] * WORD

    def extend_each(self, count: int, cells: Words, lengths: Words, items: Words) -> None:
        done = 0
        for place in range(count):
            for _ in range(lengths[place]):
                ContainerHeap(self[place]).append(VectorCell(cells[place]), items[done])
                done += 1

    def update_each(self, count: int, cells: Words, lengths: Words, pairs: Words) -> None:
        done = 0
        for place in range(count):
            for _ in range(lengths[place]):
                ContainerHeap(self[place]).put(DictCell(cells[place]), pairs[done], pairs[done + 1])
                done += 2
