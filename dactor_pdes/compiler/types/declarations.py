"""The Numba types that annotations declare."""

import dataclasses
import enum
import functools
import inspect
import types as python_types
import typing
from typing import Any

from numba import types

from ...kernels.heap.collector import MOST_WORDS
from ...kernels.native.structs import numba_type
from ...model.annotations import (
    Annotations,
    annotations_of,
    is_dataclass,
    is_named_tuple,
    scalar_kind,
    signature_of,
)
from ...model.processes.events import AWAITABLES
from ...model.queues import QUEUES
from ..diagnosis import describe
from .queue_twins import twin_of
from .stored_types import EVENT, LABEL, DictType, ListType, ObjectType, shape_of, types_within

NOT_ANNOTATED = inspect.Parameter.empty
_ALLOWED = (
    "a number, a str, an enum, a NamedTuple, a dataclass, or a list[...], dict[..., ...], "
    "tuple[...] or `... | None` of those"
)
_VALUES = {int: types.int64, float: types.float64, str: types.unicode_type}
_SPECIAL = "__init__", "__new__", "__setattr__", "__getattr__", "__getattribute__", "__del__"


class UndeclarableError(Exception):
    """An annotation has no compiled form. Its text goes on from the name of a field."""


class Declarations:
    """One model's annotations as types. While it is compiled, `cloner` gives classes' methods."""

    cloner: Any = None

    def __init__(self, annotations: Annotations) -> None:
        self._annotations = annotations
        self._open: list[type] = []

    def checked(self, annotation: Any) -> Any:
        """`type_of`, once all the dataclasses within it have been read too."""
        found = self.type_of(annotation)
        for each in types_within(found):
            if isinstance(each, ObjectType):
                _require_room(each, types.Tuple([*each.fields.values()]))
        return found

    def type_of(self, annotation: Any) -> Any:
        origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
        if kind := scalar_kind(annotation):
            return numba_type(kind)
        if annotation is str or (origin is typing.Literal and {*map(type, parts)} == {str}):
            return LABEL
        if origin in (typing.Union, python_types.UnionType) and type(None) in parts:
            others = [each for each in parts if each is not type(None)]
            if len(others) == 1:
                return types.Optional(self.type_of(others[0]))
        if origin is list and parts:
            return ListType(self._item(parts[0]), is_declared=True)
        if origin is dict and len(parts) == 2:
            key = self._item(parts[0])
            if problem := key_problem(key):
                raise UndeclarableError(f"is a dict, but {problem}")
            return DictType(key, self._item(parts[1]), is_declared=True)
        if origin is tuple and ... not in parts:
            return types.BaseTuple.from_types([*map(self.type_of, parts)])
        if origin in QUEUES:
            self._item(parts[0])
            return ObjectType(twin_of(origin, parts[0]), self)
        return self._class_type(annotation)

    def annotations_of(self, cls: type) -> dict[str, Any]:
        return self._annotations.get(cls) or annotations_of(cls)

    def fields_of(self, cls: Any) -> dict[str, Any]:
        """The types of the fields of a NamedTuple or a dataclass."""
        written, fields = self.annotations_of(cls), {}
        for name in cls._fields if is_named_tuple(cls) else _field_names(cls):
            try:
                fields[name] = self.type_of(written.get(name, NOT_ANNOTATED))
            except UndeclarableError as error:
                raise UndeclarableError(f"holds {cls.__name__}.{name}, which {error}") from None
        return fields

    def _item(self, annotation: Any) -> Any:
        _require_room(found := self.type_of(annotation), found)
        return found

    def _class_type(self, cls: Any) -> Any:
        if cls in AWAITABLES:
            return EVENT
        if is_dataclass(cls):
            return ObjectType(cls, self)
        if isinstance(cls, enum.EnumMeta):
            return member_type_of(cls)
        if not is_named_tuple(cls):
            found = "nothing" if cls is NOT_ANNOTATED else inspect.formatannotation(cls)
            raise UndeclarableError(f"is annotated with {found}, and must be {_ALLOWED}")
        if cls in self._open:
            raise UndeclarableError("holds itself. Only a dataclass can")
        self._open.append(cls)
        try:
            return types.BaseTuple.from_types([*self.fields_of(cls).values()], cls)
        finally:
            self._open.pop()


def key_problem(key: Any) -> str | None:
    """Why a type cannot be that of a dict's keys, if it cannot."""
    allowed = types.BaseTuple, types.Optional, types.Integer, types.Boolean, types.EnumMember
    for each in types_within(key):
        if each != LABEL and not isinstance(each, allowed):
            return f"a compiled dict's keys are ints, labels, enums or tuples, not {describe(each)}"
    return None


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


def is_generated(function: Any) -> bool:
    """Whether `dataclass` wrote this method."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    return code is None or "__create_fn__" in code.co_qualname


def is_missing(value: Any) -> bool:
    """Whether a dataclass's field lacks this. On a worker, MISSING may be a copy."""
    return isinstance(value, type(dataclasses.MISSING))


def _field_names(cls: Any) -> list[str]:
    fields = dataclasses.fields(cls)
    for name in _SPECIAL:
        if not is_generated(getattr(cls, name, None)):
            raise UndeclarableError(f"is a {cls.__name__}, whose own {name} cannot be compiled")
    for each in fields:
        if not each.init and is_missing(each.default) and is_missing(each.default_factory):
            raise UndeclarableError(f"holds {cls.__name__}.{each.name}, which needs a default")
    if {*signature_of(cls).parameters} != {each.name for each in fields if each.init}:
        raise UndeclarableError(f"is a {cls.__name__}, whose __init__ must take just its fields")
    return [each.name for each in fields]


def _require_room(subject: Any, typ: types.Type) -> None:
    if len(shape_of(typ)) >= MOST_WORDS:
        raise UndeclarableError(f"holds {describe(subject)} of more than {MOST_WORDS - 1} numbers")
