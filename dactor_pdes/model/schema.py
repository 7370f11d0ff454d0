"""What an LP class declares: its fields and its handlers."""

import dataclasses
import inspect
import types
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ModelError
from ..type_hints import (
    annotations_of,
    is_named_tuple,
    layout_of,
    outer_class,
    resolve,
    scalar_kind,
    signature_of,
)
from .lp import LP
from .processes.events import AWAITABLES, AllOf, AnyOf, Event, Timeout
from .processes.resources import RESOURCES, FilterStore, PriorityStore, Store
from .queues import QUEUES
from .simpy_lp import SimPyLP
from .statistics import STATISTICS, QuantileTally, Tally
from .streams import Stream

MISSING: Any = dataclasses.MISSING
_OWN_FORMS = int, float, bool, np.ndarray, Stream, *QUEUES, *STATISTICS, *RESOURCES
_PLAIN_EVENTS = Timeout, AnyOf, AllOf  # A field of one of these is a field of an Event.


@dataclass(frozen=True)
class Schema:
    """An LP class's fields and handlers."""

    cls: type[LP]
    # The outer class of each field's annotation: int, float, bool, np.ndarray, or another.
    fields: dict[str, Any]
    handlers: dict[type, str]
    items: dict[str, Any]  # what each queue holds, where the annotation says
    # The whole annotation of each field that has no compiled form of its own, as a `list[int]`.
    declared: dict[str, Any]

    @property
    def name(self) -> str:
        return self.cls.__name__

    @property
    def is_simpy(self) -> bool:
        return issubclass(self.cls, SimPyLP)

    @property
    def has_start(self) -> bool:
        return self.cls.start is not LP.start or self.is_simpy


def read_schema(cls: Any, scope: Mapping[str, Any]) -> Schema:
    """Read and check an LP class. `scope` resolves annotations that name local classes."""
    if not (isinstance(cls, type) and issubclass(cls, LP)):
        raise TypeError(f"Model.add needs a subclass of pdes.LP, not {cls!r}.")
    if cls.__init__ is not object.__init__ and not hasattr(cls, "__dataclass_fields__"):
        raise ModelError(
            f"{cls.__name__} defines __init__, which would never run. Give its fields defaults, "
            "pass them to Model.add, or set them in start."
        )
    _check_method(cls, "start", ["self", "ctx"])
    fields, items, declared = _read_fields(cls, scope)
    for name in set(dir(cls)) - fields.keys():
        if (kind := type(inspect.getattr_static(cls, name))) in (
            *QUEUES,
            *STATISTICS,
            *RESOURCES,
            Stream,
        ):
            kind = Tally if kind is QuantileTally else kind
            raise ModelError(
                f"{cls.__name__}.{name} has no annotation, so all its LPs would share it. "
                f"Declare it as {name}: pdes.{kind.__name__}{'[...]' * (kind in QUEUES)}."
            )
    return Schema(cls, fields, _read_handlers(cls, scope), items, declared)


def _read_fields(cls: type, scope: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
    fields, items, declared = {}, {}, {}
    for name, annotation in annotations_of(cls, scope).items():
        outer = outer_class(annotation)
        if outer in (types.UnionType, typing.Union):  # An event's field is None at first.
            choices = set(typing.get_args(annotation)) - {type(None)}
            is_event = len(choices) == 1 and choices <= {*AWAITABLES, *_PLAIN_EVENTS}
            outer = choices.pop() if is_event else object
        if outer in _PLAIN_EVENTS:
            outer = Event
        if outer is typing.ClassVar:
            continue
        if not isinstance(outer, type) or outer in (types.UnionType, Any):
            outer = object
        if outer is Tally and type(default_of(cls, name)) is QuantileTally:
            outer = QuantileTally
        fields[name] = kind = scalar_kind(annotation) or outer
        if outer in (*QUEUES, Store, FilterStore, PriorityStore):
            (item,) = typing.get_args(annotation) or [None]
            items[name] = scalar_kind(item) or item
        if kind in AWAITABLES:
            declared[name] = kind | None
        elif kind not in _OWN_FORMS or (kind in QUEUES and not _is_numbers(items[name])):
            declared[name] = annotation
    return fields, items, declared


def default_of(cls: type, name: str) -> Any:
    """A field's default, or MISSING."""
    value = getattr(cls, "__dataclass_fields__", {}).get(name, getattr(cls, name, MISSING))
    if not isinstance(value, dataclasses.Field):
        return value
    make = value.default_factory
    return value.default if make is dataclasses.MISSING else make()


def _is_numbers(item: Any) -> bool:
    return item in (int, float, bool, None) or (is_named_tuple(item) and layout_of(item).is_scalar)


def _read_handlers(cls: type, scope: Mapping[str, Any]) -> dict[type, str]:
    handlers: dict[type, str] = {}
    for name in dir(cls):
        method = getattr(cls, name)
        if not name.startswith("on_") or not callable(method):
            continue
        last = _check_method(cls, name, ["self", "ctx", "event"])
        closure = inspect.getclosurevars(inspect.unwrap(method)).nonlocals
        annotation = resolve(last.annotation, closure, inspect.unwrap(method).__globals__, scope)
        is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
        for event in typing.get_args(annotation) if is_union else [annotation]:
            if not is_named_tuple(event):
                found = "nothing" if event is last.empty else repr(event)
                raise ModelError(
                    f"{cls.__name__}.{name} must annotate {last.name!r} with the NamedTuple that "
                    f"it handles, but has {found}. Define event types at the top of the module."
                )
            if event in handlers:
                raise ModelError(
                    f"{cls.__name__} has two handlers for {event.__name__}: "
                    f"{handlers[event]} and {name}."
                )
            handlers[event] = name
    return handlers


def _check_method(cls: type, name: str, expected: list[str]) -> inspect.Parameter:
    """Give the method's last parameter."""
    method = inspect.getattr_static(cls, name)
    if inspect.isgeneratorfunction(method) or inspect.iscoroutinefunction(method):
        raise ModelError(
            f"{cls.__name__}.{name} yields or awaits, but a handler runs to its end. "
            "To wait, schedule an event with ctx.schedule(delay, event), or start a generator "
            "method with ctx.process."
        )
    if not inspect.isfunction(method) or len(signature_of(method).parameters) != len(expected):
        raise ModelError(f"{cls.__name__}.{name} must be a method of ({', '.join(expected)}).")
    return list(signature_of(method).parameters.values())[-1]
