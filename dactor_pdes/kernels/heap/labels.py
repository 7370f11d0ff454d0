"""Labels: texts that a model knows before it runs, each kept as the one word of its hash."""

from __future__ import annotations

from ..core.event import READING_KIND
from ..core.frame import Frame, Record
from ..native.intrinsics import copy_bytes, signed, zero_bytes
from ..native.jit import inline
from ..native.structs import WORD, Array, Bits, Struct, Words
from .characters import character_at

TEXT_KIND = READING_KIND - 1  # of a record that spells out a text of those after it
FIRST_HASH, MULTIPLIER, SHIFT = 0x2545F4914F6CDD1D, 0x1B873593CC9E2D51, 29
_UNKNOWN = (
    "an event, or an LP's field of the type str, holds text only as a label: a string that is "
    "written in the model, or is among its first values or params. This text was made during the "
    "run. Keep it in an object or a list, and send its parts, such as a number"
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
            # The product must wrap, which LLVM takes a signed one never to do.
            word = signed(Bits(word ^ character_at(data, kind, place) + 1) * Bits(MULTIPLIER))
            word ^= word >> SHIFT
        return word

    def emit_text(self, data: int, length: int, kind: int) -> int:
        """Add a record with a text's word, measures and characters. Gives that word."""
        word, size = self.hash_text(data, length, kind), (length * kind + WORD - 1) // WORD * WORD
        if not self.label_for(word):
            start = self.records.size
            self.emit(TEXT_KIND, 0, 0)
            body = Words(self.records.extend(2 * WORD + size))
            zero_bytes(body.address, 2 * WORD + size)
            body[0], body[1] = word, length << 8 | kind << 1
            copy_bytes(body.address + 2 * WORD, data, length * kind)
            Record(self.records.start + start).words = 2 + size // WORD
        return word

    def find_label(self, word: int) -> int:
        label = self.label_for(word)
        if not label:
            raise ValueError(_UNKNOWN)
        return label

    @inline
    def label_for(self, word: int) -> int:
        """The address of its Label, or 0."""
        low, high = 0, self.label_count
        while low < high:
            middle = (low + high) >> 1
            if self.labels[middle].word < word:
                low = middle + 1
            else:
                high = middle
        if low == self.label_count or self.labels[low].word != word:
            return 0
        return self.labels[low].address
