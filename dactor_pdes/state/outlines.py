"""The outline of a first value: its classes without its contents, from which its type is inferred.

Workers get only their own LPs' first values, but must all compile the same code.
"""

import collections
import enum
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..model.processes.resources import RESOURCES
from ..type_hints import is_named_tuple
from ..usercode.classes import is_plain_class
from .cell_forms import attributes_of
from .rows import is_compiled_dtype

COLLECTIONS = list, set, dict, collections.deque, collections.defaultdict, collections.Counter
_MOST_RECORD_KEYS = 50
_NUMBERS = {bool, int, float}


class Outline(NamedTuple):
    """A class, and the different entries that it holds, each as a tuple of outlines."""

    cls: Any
    entries: tuple[tuple["Outline", ...], ...] = ()
    detail: Any = None  # an array's type and axes, a record's key, or a defaultdict's factory


class Outliner:
    """Gathers the outlines of objects' `attributes` by class, and all texts as `labels`."""

    def __init__(self) -> None:
        self.attributes: dict[type, dict[str, dict[Outline, None]]] = {}
        self.labels: set[str] = set()
        self._seen: set[int] = set()
        self._waiting: list[Any] = []

    def outlines(self, values: Iterable[Any]) -> tuple[Outline, ...]:
        """ValueError if compiled code cannot hold one of them."""
        found = tuple(dict.fromkeys(map(self._outline, values)))
        while self._waiting:
            known = self.attributes[type(owner := self._waiting.pop())]
            for name, value in attributes_of(owner).items():
                known.setdefault(name, {})[self._outline(value)] = None
        return found

    def _outline(self, value: Any) -> Outline:
        cls = type(value)
        if cls in (str, np.str_):
            self.labels.add(str(value))
            return Outline(str)
        if cls is np.ndarray and is_compiled_dtype(value.dtype):
            return Outline(cls, detail=(value.dtype.str, value.ndim))
        if cls is tuple or is_named_tuple(cls):
            return Outline(cls, (tuple(map(self._outline, value)),))
        if cls in COLLECTIONS:
            return Outline(cls, self._entries(value), _factory_of(value))
        if is_plain_class(cls):
            self.attributes.setdefault(cls, {})
            self._waiting += [] if id(value) in self._seen else [value]
            self._seen.add(id(value))
            return Outline(cls)
        is_number = cls in _NUMBERS or (
            isinstance(value, np.generic) and is_compiled_dtype(value.dtype)
        )
        if is_number or value is None or isinstance(value, enum.Enum | np.random.Generator):
            return Outline(cls)
        if cls in RESOURCES and not getattr(value, "items", None):
            return Outline(cls)
        raise ValueError(f"holds {value!r:.80}, which compiled code cannot keep. Make it in start")

    def _entries(self, value: Any) -> tuple[tuple[Outline, ...], ...]:
        if not isinstance(value, dict):
            if (classes := dict.fromkeys(map(type, value))).keys() <= _NUMBERS:
                return tuple((Outline(each),) for each in classes)
            return tuple(dict.fromkeys(zip(map(self._outline, value))))
        keys = list(map(self._outline, value))
        is_small = type(value) is dict and len(value) <= _MOST_RECORD_KEYS
        if is_small and {*keys} == {Outline(str)} and len({*map(type, value.values())}) > 1:
            keys = [Outline(str, detail=each) for each in value]
        return tuple(dict.fromkeys(zip(keys, map(self._outline, value.values()), strict=True)))


def _factory_of(value: Any) -> Any:
    """A class; or in a tuple, the constant that a function gives, and its class."""
    if not isinstance(value, collections.defaultdict):
        return None
    factory: Any = value.default_factory
    if factory in (*_NUMBERS, str, list, set, dict, collections.deque, collections.Counter):
        return factory
    code = getattr(factory, "__code__", None)
    if code and not (code.co_names or code.co_freevars) and type(factory()) in _NUMBERS:
        return factory(), type(factory())
    raise ValueError("holds a defaultdict whose values come from a function. Make it in start")
