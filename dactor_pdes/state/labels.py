"""A model's labels, as Python works them out and lays them out for the kernels."""

import functools
from collections.abc import Iterable

import numpy as np

from ..errors import ModelError
from ..kernels.core.frame import Frame
from ..kernels.heap.labels import FIRST_HASH, MULTIPLIER, SHIFT, Label

_CHARACTERS = {1: np.uint8, 2: np.uint16, 4: np.uint32}


@functools.lru_cache(maxsize=1 << 14)
def word_of(text: str) -> int:
    """As `LabelFrame.hash_text`."""
    word = FIRST_HASH
    for character in text:
        word = ((word ^ ord(character) + 1) * MULTIPLIER + 2**63) % 2**64 - 2**63
        word ^= word >> SHIFT
    return word


class Labels:
    """The texts that a model can keep."""

    def __init__(self, *sources: Iterable[str]) -> None:
        self._sources = sources
        self._arrays: list[np.ndarray] = []
        self.emitted: dict[int, str] = {}  # the other texts of the records that are being read

    @functools.cached_property
    def by_word(self) -> dict[int, str]:
        found: dict[int, str] = {}
        for text in (each for source in self._sources for each in source):
            if (other := found.setdefault(word_of(text), text)) != text:
                raise ModelError(f"The labels {text!r} and {other!r} have one hash. Change one.")
        return found

    def text_of(self, word: int) -> str:
        if word in self.emitted:
            return self.emitted[word]
        if word not in self.by_word:
            raise ModelError("A saved state holds a label that this model no longer has.")
        return self.by_word[word]

    def lay_out(self, frame: Frame) -> None:
        """Give a frame the table by which compiled code goes between labels and text."""
        table = np.zeros(len(self.by_word), Label.dtype())
        for place, (word, text) in enumerate(sorted(self.by_word.items())):
            codes = [*map(ord, text), 0]
            kind = next(size for size in _CHARACTERS if max(codes) < 256**size)
            self._arrays.append(data := np.array(codes, _CHARACTERS[kind]))
            table[place] = word, data.ctypes.data, len(text), kind, text.isascii()
        self._arrays.append(table)
        frame.labels, frame.label_count = table.ctypes.data, len(table)
