"""NumPy's Generator and SeedSequence in compiled code. Each is one cell, with no references."""

import numbers
from typing import Any

import numpy as np

from .stored_types import CellPointer

_WORD_BITS, _LIMB_BITS = 64, 32


def _signed(bits: int) -> int:
    """The lowest 64 bits, as an int64."""
    return (bits + 2**63) % 2**64 - 2**63


class GeneratorType(CellPointer):
    """A Generator over PCG64.

    Its words are the state and the increment, each with its low half first; then whether half of
    a word is left over from a 32-bit draw, and that half.
    """

    description = "a NumPy Generator"
    python_class, word_count = np.random.Generator, 6

    def to_words(self, value: Any) -> list[int]:
        """ValueError if compiled code cannot draw from it."""
        if type(bits := value.bit_generator) is not np.random.PCG64:
            raise ValueError(
                f"needs a Generator from np.random.default_rng, not one over {type(bits).__name__}"
            )
        saved: Any = bits.state
        wide = saved["state"]["state"], saved["state"]["inc"]
        halves = [_signed(each >> shift) for each in wide for shift in (0, _WORD_BITS)]
        return [*halves, saved["has_uint32"], saved["uinteger"]]

    def from_words(self, words: list[int]) -> Any:
        """A Generator that goes on with the same draws. The seed that it began with is not kept."""
        state, increment = (
            words[low] % 2**_WORD_BITS | words[low + 1] % 2**_WORD_BITS << _WORD_BITS
            for low in (0, 2)
        )
        bits = np.random.PCG64(0)
        bits.state = {
            "bit_generator": "PCG64",
            "state": {"state": state, "inc": increment},
            "has_uint32": words[4],
            "uinteger": words[5],
        }
        return np.random.Generator(bits)


class SeedSequenceType(CellPointer):
    """A SeedSequence.

    Its words are the count of its children, whether its entropy is one int, and the lengths of
    the entropy and of the spawn key. Those two follow; one int lies there in parts of 32 bits.
    """

    description = "a SeedSequence"
    python_class, word_count = np.random.SeedSequence, 15

    def to_words(self, value: Any) -> list[int]:
        """ValueError if it does not fit."""
        entropy, key = value.entropy, value.spawn_key
        if is_int := isinstance(entropy, numbers.Integral):
            shifts = range(0, int(entropy).bit_length(), _LIMB_BITS)
            entropy = [int(entropy) >> shift & 2**_LIMB_BITS - 1 for shift in shifts]
        words = [value.n_children_spawned, is_int, len(entropy), len(key), *entropy, *key]
        are_small = all(isinstance(each, numbers.Integral) and int(each) < 2**63 for each in words)
        if not (are_small and len(words) <= self.word_count and value.pool_size == 4):
            raise ValueError(
                "needs a SeedSequence with the usual pool, and with at most 11 ints of 63 bits in "
                "its entropy and its spawn key together"
            )
        return [*map(int, words), *[0] * (self.word_count - len(words))]

    def from_words(self, words: list[int]) -> Any:
        """An equal SeedSequence."""
        children, is_int, length, depth, *rest = words
        entropy: Any = rest[:length]
        if is_int:
            entropy = sum(limb << place * _LIMB_BITS for place, limb in enumerate(entropy))
        key = rest[length : length + depth]
        return np.random.SeedSequence(entropy, spawn_key=key, n_children_spawned=children)


GeneratorType.register()
SeedSequenceType.register()
NUMPY_GENERATOR, SEED_SEQUENCE = GeneratorType("Generator"), SeedSequenceType("SeedSequence")
