"""Copying a column of states, so that whoever gets it can change nothing else."""

import contextlib
import copy
import enum
import io
import itertools
import pickle
from typing import Any

import numpy as np

from .saving import detached_copy

_PICKLED_ALIKE = np.ndarray, np.generic, enum.Enum
_ATOMS = frozenset([int, float, bool, str, type(None)])
_LONG = 32  # items, from which it pays to look whether a list is flat
_MOST_OTHERS = 20_000  # values outside flat lists, each of which costs the search a call


def copy_column(values: Any) -> Any:
    """A deep copy. Long logs of numbers, texts and tuples of those cost little."""
    if isinstance(values, np.ndarray) and not values.dtype.hasobject:
        return values.copy()
    if all(type(each) is list and _is_flat(each) for each in values):
        return list(map(list, values))
    # A pickle is far faster, where it serves.
    with contextlib.suppress(Exception):
        (pickler := _FlatListPickler(pickled := io.BytesIO())).dump(values)
        return _FlatListUnpickler(pickled.getvalue(), pickler.copies).load()
    with contextlib.suppress(Exception):
        _CopyingPickler(pickled := io.BytesIO(), 4).dump(values)
        return pickle.loads(pickled.getvalue())
    try:
        return copy.deepcopy(values)
    except RecursionError:  # a long chain of objects
        return detached_copy(values)


def _is_flat(items: list[Any]) -> bool:
    """Whether none of the items can change."""
    kinds = set(map(type, items))
    if kinds == {tuple}:
        kinds = set(map(type, itertools.chain.from_iterable(items)))
    return kinds <= _ATOMS


class _CopyingPickler(pickle.Pickler):
    """Gives up at an object that has its own way to be copied."""

    def reducer_override(self, value: Any) -> Any:
        if hasattr(type(value), "__deepcopy__") and not isinstance(value, _PICKLED_ALIKE):
            raise pickle.PicklingError
        return NotImplemented


class _FlatListPickler(_CopyingPickler):
    """Copies long flat lists beside the pickle. It also gives up if there is much else."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, 4)
        self.copies: dict[int, Any] = {}  # by the original's id, with the original to keep that
        self._turns = iter(range(_MOST_OTHERS))

    def persistent_id(self, value: Any) -> int | None:
        next(self._turns)
        if type(value) is not list or len(value) < _LONG:
            return None
        if id(value) not in self.copies:
            self.copies[id(value)] = value, value.copy() if _is_flat(value) else None
        return id(value) if self.copies[id(value)][1] else None


class _FlatListUnpickler(pickle.Unpickler):
    """The opposite of a _FlatListPickler."""

    def __init__(self, pickled: bytes, copies: dict[int, Any]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._copies = copies

    def persistent_load(self, key: int) -> Any:
        return self._copies[key][1]
