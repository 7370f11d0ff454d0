"""Python's values as the words that compiled code keeps, and back."""

import itertools
import numbers
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import types

from ...errors import ModelError
from ...kernels.heap.collector import OTHER, header_for
from ...kernels.heap.dicts import KEYS_ARE_CELLS, NEW_DICT, VALUES_ARE_CELLS, DictCell
from ...kernels.heap.vectors import HOLDS_CELLS, MOVED, NEW_VECTOR, WAS_MOVED, VectorCell
from ...kernels.native.memory import view
from ...kernels.native.structs import WORD
from ..diagnosis import describe
from ..linkage.calls import compiled
from .labels import Labels, word_of
from .stored_types import (
    LABEL,
    ContainerType,
    DictType,
    EventType,
    ListType,
    ObjectType,
    is_boxed,
    is_cell,
    is_nullable,
    places_in_cell,
    shape_of,
)

_REAL, _WHOLE = struct.Struct("d"), struct.Struct("q")


def header_of(container: ContainerType) -> int:
    """The header word of a new list or dict."""
    if isinstance(container, ListType):
        return NEW_VECTOR | HOLDS_CELLS * is_cell(container.item)
    key, value = container.parts
    return NEW_DICT | KEYS_ARE_CELLS * is_cell(key) | VALUES_ARE_CELLS * is_cell(value)


def _run(operation: str, *words: int) -> int:
    return int(compiled(operation).entry_point(*words) or 0)


class Encoder:
    """Makes words, and cells in `heap`. With a heap of 0, it only checks, and gathers `labels`."""

    def __init__(self, heap: int = 0, is_copied: bool = False) -> None:
        self.labels: set[str] = set()
        self._heap, self._is_copied = heap, is_copied
        self._made: dict[tuple[int, Any], int] = {}  # so that what is shared stays shared
        self._unfilled: list[tuple[Any, Any, int]] = []

    def words(self, typ: types.Type, value: Any) -> list[int]:
        """ValueError if the value is not of this type."""
        words = self._split(typ, value)
        while self._unfilled:  # A long chain of objects must not need deep recursion.
            self._fill(*self._unfilled.pop())
        return words

    def item(self, typ: types.Type, value: Any) -> int:
        """The value in one word."""
        return self._as_item(typ, self.words(typ, value))

    def _split(self, typ: types.Type, value: Any) -> list[int]:
        if isinstance(typ, types.Optional):
            if value is None:
                return [0] * len(shape_of(typ, () if self._is_copied else None))
            return [1] * (not is_nullable(typ, self._is_copied)) + self._split(typ.type, value)
        if not _fits(typ, value):
            raise ValueError(f"needs {describe(typ)}, not {value!r:.80}")
        if isinstance(typ, types.BaseTuple):
            return [word for each in zip(typ, value, strict=True) for word in self._split(*each)]
        if isinstance(typ, types.EnumMember):
            return self._split(LABEL if isinstance(value.value, str) else typ.dtype, value.value)
        if typ == LABEL:
            self.labels.add(str(value))
            return [word_of(value)]
        if isinstance(typ, ObjectType) and self._is_copied:
            if (id(value), typ) in self._made:
                raise ValueError(f"cannot hold the same {typ} twice")
            self._made[id(value), typ] = 0
            return self._fields(typ, value)
        if isinstance(typ, ContainerType | ObjectType):
            if (id(value), typ) not in self._made:
                header = (
                    header_of(typ)
                    if isinstance(typ, ContainerType)
                    else _header([*typ.fields.values()])
                )
                self._made[id(value), typ] = cell = self._allocate(header)
                self._unfilled.append((typ, value, cell))
            return [self._made[id(value), typ]]
        return [*_WHOLE.unpack(_REAL.pack(value))] if typ == types.float64 else [int(value)]

    def _fields(self, typ: ObjectType, value: Any) -> list[int]:
        fields = typ.fields.items()
        return [word for name, each in fields for word in self._split(each, getattr(value, name))]

    def _fill(self, typ: types.Type, value: Any, cell: int) -> None:
        if isinstance(typ, ObjectType):
            self._write(cell, [*typ.fields.values()], self._fields(typ, value))
            return
        is_dict = isinstance(typ, DictType)
        for entry in value.items() if is_dict else zip(value):
            items = [
                self._as_item(t, self._split(t, v)) for t, v in zip(typ.parts, entry, strict=True)
            ]
            if self._heap:
                _run("put" if is_dict else "append", self._heap, cell, *items)

    def _as_item(self, typ: types.Type, words: list[int]) -> int:
        if len(words) <= 1:
            return sum(words)
        self._write(cell := self._allocate(_header([typ])), [typ], words)
        return cell

    def _allocate(self, header: int) -> int:
        return self._heap and _run("allocate", self._heap, header)

    def _write(self, cell: int, kinds: list[Any], words: list[int]) -> None:
        if cell:
            target = view(cell, (1 + len(words)) * WORD).cast("q")
            for word, place in zip(words, places_in_cell(_shape(kinds)), strict=True):
                target[place] = word


def _shape(kinds: list[Any]) -> list[bool]:
    return [word for each in kinds for word in shape_of(each)]


def _header(kinds: list[Any]) -> int:
    return header_for(OTHER, sum(shape := _shape(kinds)), 1 + len(shape))


def _fits(typ: types.Type, value: Any) -> bool:
    if isinstance(typ, types.BaseAnonymousTuple):
        return type(value) is tuple and len(value) == len(typ)
    if isinstance(typ, ContainerType):
        return type(value) is (list if isinstance(typ, ListType) else dict)
    if cls := getattr(typ, "instance_class", None) or getattr(typ, "cls", None):
        return type(value) is cls
    if typ == types.int64:
        return isinstance(value, numbers.Integral) and -(2**63) <= int(value) < 2**63
    if typ == LABEL:
        return type(value) in (str, np.str_)
    classes = {types.float64: numbers.Real, types.boolean: bool | np.bool_}
    return isinstance(value, classes.get(typ, ()))


class Decoder:
    """Makes Python's values. An event or a process, which stays in its LP, becomes None."""

    def __init__(self, labels: Labels, is_copied: bool = False) -> None:
        self._labels, self._is_copied = labels, is_copied
        self._made: dict[int, Any] = {}
        self._unfilled: list[tuple[Any, Any, int]] = []

    def value(self, typ: types.Type, words: list[int]) -> Any:
        value = self._join(typ, iter(words))
        while self._unfilled:
            self._fill(*self._unfilled.pop())
        return value

    def item(self, typ: types.Type, word: int) -> Any:
        return self.value(typ, _words_of_item(typ, word))

    def _join(self, typ: types.Type, words: Iterator[int]) -> Any:
        if isinstance(typ, types.Optional):
            own = [*itertools.islice(words, len(shape_of(typ, () if self._is_copied else None)))]
            rest = own if is_nullable(typ, self._is_copied) else own[1:]
            return self._join(typ.type, iter(rest)) if own[0] else None
        if isinstance(typ, types.BaseTuple):
            items = [self._join(each, words) for each in typ]
            return tuple.__new__(getattr(typ, "instance_class", tuple), items)
        if isinstance(typ, types.EnumMember):
            kept = LABEL if typ.dtype == types.unicode_type else typ.dtype
            return typ.instance_class(self._join(kept, words))
        if isinstance(typ, ObjectType) and self._is_copied:
            return self._set_fields(typ, object.__new__(typ.cls), words)
        word = next(words)
        if isinstance(typ, ContainerType | ObjectType):
            if word not in self._made:
                is_object = isinstance(typ, ObjectType)
                empty: Any = {} if isinstance(typ, DictType) else []
                self._made[word] = object.__new__(typ.cls) if is_object else empty
                self._unfilled.append((typ, self._made[word], word))
            return self._made[word]
        if typ == LABEL:
            return self._labels.text_of(word)
        if typ == types.float64:
            return _REAL.unpack(_WHOLE.pack(word))[0]
        return None if isinstance(typ, EventType) else bool(word) if typ == types.boolean else word

    def _set_fields(self, typ: ObjectType, made: Any, words: Iterator[int]) -> Any:
        for name, each in typ.fields.items():
            object.__setattr__(made, name, self._join(each, words))  # It may be frozen.
        return made

    def _fill(self, typ: types.Type, made: Any, cell: int) -> None:
        if isinstance(typ, ObjectType):
            self._set_fields(typ, made, iter(_words_of_cell([*typ.fields.values()], cell)))
        elif VectorCell(cell).length == MOVED:
            raise ModelError(f"A field cannot be read: {WAS_MOVED}.")
        elif isinstance(typ, ListType):
            made += (self._item(typ.item, word) for word in _vector(cell))
        elif entries := DictCell(cell).entries:
            key, value = typ.parts
            for hashed, *words in zip(
                *map(_vector, (entries.hashes, entries.keys, entries.values)), strict=True
            ):
                if hashed:
                    made[self._item(key, words[0])] = self._item(value, words[1])

    def _item(self, typ: types.Type, word: int) -> Any:
        return self._join(typ, iter(_words_of_item(typ, word)))


def _words_of_item(typ: types.Type, word: int) -> list[int]:
    return _words_of_cell([typ], word) if is_boxed(typ) else [word]


def _words_of_cell(kinds: list[Any], cell: int) -> list[int]:
    shape = _shape(kinds)
    words = view(cell, (1 + len(shape)) * WORD).cast("q")
    return [words[place] for place in places_in_cell(shape)]


def _vector(cell: int) -> list[int]:
    item = compiled("item").entry_point
    return [item(0, int(cell), place) for place in range(VectorCell(cell).length)]
