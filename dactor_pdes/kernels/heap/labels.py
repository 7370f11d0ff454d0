"""Labels: texts that a model knows before it runs, each kept as the one word of its hash."""

from __future__ import annotations

from ..core.frame import Frame
from ..native.intrinsics import load_bytes
from ..native.structs import Array, Struct

FIRST_HASH, MULTIPLIER, SHIFT = 0x2545F4914F6CDD1D, 0x1B873593CC9E2D51, 29
_UNKNOWN = (
    "compiled state, events and records hold text only as labels: strings that are written in the "
    "model, or are among its first values or params. This text was made during the run. Keep its "
    "parts, such as a number, and make the text where it is shown"
)


class Label(Struct):
    """A text, as Numba lays one out."""

    word: int
    data: int
    length: int
    kind: int  # the bytes of a character
    is_ascii: int


class LabelFrame(Frame):
    """The frame, with its labels in the order of their words."""

    labels: Array[Label]

    def hash_text(self, data: int, length: int, kind: int) -> int:
        word = FIRST_HASH
        for place in range(length):
            word = (word ^ load_bytes(data + place * kind, kind) + 1) * MULTIPLIER
            word ^= word >> SHIFT
        return word

    def find_label(self, word: int) -> int:
        """The address of its Label."""
        low, high = 0, self.label_count
        while low < high:
            middle = (low + high) >> 1
            if self.labels[middle].word < word:
                low = middle + 1
            else:
                high = middle
        if low == self.label_count or self.labels[low].word != word:
            raise ValueError(_UNKNOWN)
        return self.labels[low].address
