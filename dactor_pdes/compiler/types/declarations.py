"""The Numba types that annotations declare."""

import collections.abc
import dataclasses
import enum
import functools
import inspect
import itertools
import types as python_types
import typing
from typing import Any

import numpy as np
from numba import types

from ...kernels.heap.collector import MOST_WORDS
from ...kernels.native.structs import numba_type
from ...model.context import Context
from ...model.lp import LP
from ...model.processes.events import AWAITABLES
from ...model.processes.resources import RESOURCES
from ...model.queues import QUEUES
from ...state.outlines import COLLECTIONS
from ...type_hints import (
    Annotations,
    annotations_of,
    is_named_tuple,
    outer_class,
    scalar_kind,
    signature_of,
)
from ...usercode.classes import is_dataclass, is_generated, is_plain_class
from ..diagnosis import describe, refusal
from .inferred import InferredTypes
from .queue_twins import twin_of
from .stored_types import (
    EVENT,
    LABEL,
    UNKNOWN,
    DictType,
    InstanceType,
    ListType,
    ObjectType,
    is_text,
    present,
    shape_of,
    types_within,
)

NOT_ANNOTATED = inspect.Parameter.empty
_ALLOWED = (
    "a number, a str, an enum, a NamedTuple, a class of your own, or a list, dict, set, deque, "
    "tuple[...] or `... | None` of those"
)
_INFERRED = *COLLECTIONS, *RESOURCES, Context, np.random.Generator, itertools.count
_INFERRED_IN_HEAP = np.ndarray, collections.abc.Callable, Any, object
_VALUES = {int: types.int64, float: types.float64, str: types.unicode_type}
_SPECIAL = "__init__", "__new__", "__setattr__", "__getattr__", "__getattribute__", "__del__"


class UndeclarableError(Exception):
    """An annotation has no compiled form. Its text goes on from the name of a field."""


class OpenAnnotationError(UndeclarableError):
    """An annotation does not tell the whole type, which is then inferred from what is assigned."""


class Declarations:
    """One model's annotations as types. While it is compiled, `cloner` gives classes' methods.

    A `str` is a label. With `has_texts_in_heap`, one in a list, a dict or an object is any text.
    """

    cloner: Any = None

    def __init__(self, annotations: Annotations, has_texts_in_heap: bool = False) -> None:
        self._annotations, self.has_texts_in_heap = annotations, has_texts_in_heap
        self._open: list[type] = []
        self.inferred = InferredTypes()
        self.boxed_types: dict[Any, int] = {}  # of events' values, each with its number
        self.needs_texts_in_heap = self._has_labels_in_heap = False

    def require_texts_in_heap(self) -> None:
        """Give up this compilation, if a text that is made at run time may meet such a label."""
        if self._has_labels_in_heap:
            self.needs_texts_in_heap = True
            raise refusal("this text must be kept whole.")

    def is_inferred(self, annotation: Any) -> bool:
        try:
            self.checked(annotation)
        except UndeclarableError as error:
            return isinstance(error, OpenAnnotationError)
        return False

    def checked(self, annotation: Any) -> Any:
        """`type_of`, once all the dataclasses within it have been read too."""
        found = self.type_of(annotation)
        for each in types_within(found):
            if isinstance(each, ObjectType):
                _require_room(each, types.Tuple([*each.fields.values()]))
        return found

    def type_of(self, annotation: Any, is_in_heap: bool = False) -> Any:
        origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
        if kind := scalar_kind(annotation):
            return numba_type(kind)
        if annotation is str and is_in_heap:
            self._has_labels_in_heap = not self.has_texts_in_heap
            return types.unicode_type if self.has_texts_in_heap else LABEL
        if annotation is str or (origin is typing.Literal and {*map(type, parts)} == {str}):
            return LABEL
        if origin in (typing.Union, python_types.UnionType):
            others = [each for each in parts if each is not type(None)]
            if len(others) == 1:
                return types.Optional(self.type_of(others[0], is_in_heap))
            if all(is_plain_class(each) and not is_dataclass(each) for each in others):
                raise _left_open(annotation)
        if origin is list and parts:
            return ListType(self.item_type(parts[0]), is_declared=True)
        if origin is dict and len(parts) == 2:
            key = self.item_type(parts[0])
            if problem := key_problem(key):
                raise UndeclarableError(f"is a dict, but {problem}")
            return DictType(key, self.item_type(parts[1]), is_declared=True)
        if origin is tuple and ... not in parts:
            return types.BaseTuple.from_types([self.type_of(each, is_in_heap) for each in parts])
        if origin in QUEUES:
            self.item_type(parts[0])
            return ObjectType(twin_of(origin, parts[0]), self)
        return self._class_type(annotation, is_in_heap)

    def annotations_of(self, cls: type) -> dict[str, Any]:
        return self._annotations.get(cls) or annotations_of(cls)

    def fields_of(self, cls: Any, is_in_heap: bool = True) -> dict[str, Any]:
        """The types of the fields of a NamedTuple or a dataclass."""
        written, fields = self.annotations_of(cls), {}
        for name in cls._fields if is_named_tuple(cls) else _field_names(cls):
            try:
                fields[name] = self.type_of(written.get(name, NOT_ANNOTATED), is_in_heap)
            except UndeclarableError as error:
                raise type(error)(f"holds {cls.__name__}.{name}, which {error}") from None
        return fields

    def item_type(self, annotation: Any) -> Any:
        _require_room(found := self.type_of(annotation, is_in_heap=True), found)
        return found

    def _class_type(self, cls: Any, is_in_heap: bool) -> Any:
        if cls in AWAITABLES:
            return EVENT
        if is_dataclass(cls):
            return ObjectType(cls, self)
        if isinstance(cls, enum.EnumMeta):
            return member_type_of(cls)
        outer = outer_class(cls)
        is_lp = isinstance(outer, type) and issubclass(outer, LP)
        is_kept = is_in_heap and (is_lp or outer in _INFERRED_IN_HEAP)
        if is_kept or outer in _INFERRED or is_plain_class(outer):
            raise _left_open(cls)
        if not is_named_tuple(cls):
            found = "nothing" if cls is NOT_ANNOTATED else inspect.formatannotation(cls)
            raise UndeclarableError(f"is annotated with {found}, and must be {_ALLOWED}")
        if cls in self._open:
            raise UndeclarableError("holds itself. Only a dataclass can")
        self._open.append(cls)
        try:
            return types.BaseTuple.from_types([*self.fields_of(cls, is_in_heap).values()], cls)
        finally:
            self._open.pop()


def _left_open(annotation: Any) -> OpenAnnotationError:
    return OpenAnnotationError(
        f"is annotated with {inspect.formatannotation(annotation)}, which only an LP's own state "
        "can hold. Use numbers, labels, tuples and dataclasses of those"
    )


def key_problem(key: Any) -> str | None:
    """Why a type cannot be that of a dict's keys, if it cannot."""
    if isinstance(key := present(key), types.BaseTuple):
        return next(filter(None, map(key_problem, key)), None)
    if isinstance(key, InstanceType):
        own = (each for each in key.classes if each.__eq__ is not object.__eq__)
        return next(
            (f"a {each.__name__} has its own __eq__, and so cannot be a key" for each in own), None
        )
    if (
        key in (UNKNOWN, types.none)
        or is_text(key)
        or isinstance(key, types.Integer | types.Boolean | types.EnumMember)
    ):
        return None
    return f"a compiled dict's keys are ints, texts, enums, objects or tuples, not {describe(key)}"


@functools.lru_cache(maxsize=1024)
def member_type_of(cls: Any) -> Any:
    """The type of an enum's members."""
    classes = {type(each.value) for each in cls}
    if len(classes) != 1 or not classes <= _VALUES.keys() or issubclass(cls, enum.Flag):
        raise UndeclarableError(
            "is a Flag, or an enum whose values are not all ints, floats or strs"
        )
    member = types.IntEnumMember if issubclass(cls, enum.IntEnum) else types.EnumMember
    return member(cls, _VALUES[classes.pop()])


def is_missing(value: Any) -> bool:
    """Whether a dataclass's field lacks this. On a worker, MISSING may be a copy."""
    return isinstance(value, type(dataclasses.MISSING))


def _field_names(cls: Any) -> list[str]:
    fields = dataclasses.fields(cls)
    for name in _SPECIAL:
        if not is_generated(getattr(cls, name, None)):
            error = OpenAnnotationError if name == "__init__" else UndeclarableError
            raise error(f"is a {cls.__name__}, whose own {name} cannot be compiled")
    for each in fields:
        if not each.init and is_missing(each.default) and is_missing(each.default_factory):
            raise OpenAnnotationError(f"holds {cls.__name__}.{each.name}, which needs a default")
    if {*signature_of(cls).parameters} != {each.name for each in fields if each.init}:
        raise UndeclarableError(f"is a {cls.__name__}, whose __init__ must take just its fields")
    return [each.name for each in fields]


def _require_room(subject: Any, typ: types.Type) -> None:
    if len(shape_of(typ)) >= MOST_WORDS:
        raise UndeclarableError(f"holds {describe(subject)} of more than {MOST_WORDS - 1} numbers")
