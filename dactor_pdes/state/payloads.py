"""Events and records of `jit=False` models, as the words that kernels carry.

Values that fit their annotations are packed as in compiled models. Anything else is pickled, so
that a receiver gets a copy wherever it runs, and travels as a handle to those bytes: a box.
"""

import ast
import copyreg
import ctypes
import itertools
import pickle
import struct
import sys
from collections.abc import Callable, Iterable
from typing import Any

import cloudpickle
import numpy as np

from ..kernels.core.event import BOXED, HEADER_WORDS
from ..kernels.native.structs import WORD
from .kinds import Kinds

HANDLE = struct.Struct("<q")
_MOST_RECORD_WORDS = 1024
_BOX_OVERHEAD = 120
_CONVERTIBLE: dict[Any, Any] = {
    int: (int, np.integer),
    float: (float, int, np.floating, np.integer),
    bool: (bool, np.bool_),
}


def _reduce_count(counter: Any) -> Any:
    """Only its text tells where an `itertools.count` stands."""
    numbers = repr(counter).removeprefix("count").replace(")", ",)")
    if numbers.count("(") != 1:
        raise TypeError(f"cannot pickle {counter!r}, which does not count ints or floats")
    return itertools.count, ast.literal_eval(numbers)


if sys.version_info >= (3, 14):  # Earlier ones copy and pickle it by themselves.
    copyreg.pickle(itertools.count, _reduce_count)


def dumps(value: Any) -> bytes:
    """Pickle a value, by cloudpickle if it holds a local class or function."""
    try:
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError):  # It is, or holds, a local class or function.
        return bytes(cloudpickle.dumps(value))


def handles_in(events: np.ndarray) -> np.ndarray:
    """The handles of the boxed events, among events given as rows of words."""
    return events[events[:, 2] & BOXED != 0, HEADER_WORDS]


class Boxes:
    """Pickled values, by handles that no other processor uses."""

    def __init__(self, rank: int, processors: int) -> None:
        self.contents: dict[int, bytes] = {}
        self.size = 0
        self._handles = itertools.count(rank, processors)

    def put(self, value: Any) -> int:
        return self.keep(dumps(value))

    def keep(self, pickled: bytes) -> int:
        handle = next(self._handles)
        self.contents[handle] = pickled
        self.size += len(pickled) + _BOX_OVERHEAD
        return handle

    def get(self, handle: int) -> Any:
        return pickle.loads(self.contents[handle])

    def export(self, handles: Iterable[int]) -> bytes:
        return pickle.dumps({handle: self.contents[handle] for handle in handles})

    def adopt(self, exported: bytes) -> None:
        adopted = pickle.loads(exported)
        self.contents.update(adopted)
        self.size += len(exported) + _BOX_OVERHEAD * len(adopted)

    def keep_only(self, handles: Iterable[int]) -> None:
        self.contents = {handle: self.contents[handle] for handle in handles}
        self.size = sum(map(len, self.contents.values())) + _BOX_OVERHEAD * len(self.contents)


Packed = tuple[int, int, int]  # the tag, address and words that a frame's methods take


class Packer(dict[type, Callable[[Any], Packed]]):
    """For each NamedTuple class, a function that packs one. That lasts until its next call."""

    def __init__(self, kinds: Kinds, boxes: Boxes, most_words: int = _MOST_RECORD_WORDS) -> None:
        self._kinds, self._boxes, self._most_words = kinds, boxes, most_words
        self._scratch = bytearray(most_words * WORD)
        self._address = ctypes.addressof(ctypes.c_char.from_buffer(self._scratch))

    def __missing__(self, cls: type) -> Callable[[Any], Packed]:
        kind, scratch, boxes = self._kinds.number(cls), self._scratch, self._boxes
        layout = self._kinds.layouts[kind]
        types, write = layout.kinds, struct.Struct(layout.format).pack_into
        packed, boxed = (kind, self._address, len(types)), (kind | BOXED, self._address, 1)

        def box(values: tuple[Any, ...]) -> Packed:
            HANDLE.pack_into(scratch, 0, boxes.put(tuple(values)))
            return boxed

        def pack(values: tuple[Any, ...]) -> Packed:
            if types:
                if tuple(map(type, values)) != types and not all(map(_fits, types, values)):
                    return box(values)
                try:
                    write(scratch, 0, *values)
                except struct.error:  # An integer past 64 bits.
                    return box(values)
            return packed

        self[cls] = pack if layout.is_scalar and len(types) <= self._most_words else box
        return self[cls]


def _fits(kind: Any, value: Any) -> bool:
    """A subclass, such as an IntEnum, would lose its class in a word."""
    is_plain = type(value) in (int, float, bool) or isinstance(value, np.generic)
    return is_plain and isinstance(value, _CONVERTIBLE[kind])
