"""Numba's types of the scheduler's cells, and how an event's value enters and leaves a cell."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.boxing import box_optional
from numba.core.imputils import lower_cast
from numba.core.optional import optional_to_any, optional_to_optional
from numba.core.typeconv import Conversion
from numba.extending import box as boxing
from numba.extending import models, register_model

from ...kernels.heap.collector import KIND_SHIFT, NUMBER_SHIFT
from ...kernels.native.structs import I64
from ...kernels.processes import cells
from ...model.processes import resources
from ..diagnosis import describe, refusal
from ..linkage.calls import field, raise_if
from .coercion import loosened, require_keepable
from .scalars import TAG, WIDE, Kind, Tagged, kinds_of, type_of
from .stored_types import (
    EVENT,
    UNKNOWN,
    CellType,
    EventType,
    Holder,
    ListType,
    View,
    present,
    settled,
)
from .words import load, store

ANY_NUMBER = type_of(Kind(each, False) for each in WIDE)
PREEMPTION = CellType("Preempted")
VARIETIES: dict[type, int] = {
    resources.Resource: cells.PLAIN,
    resources.PriorityResource: cells.BY_PRIORITY,
    resources.PreemptiveResource: cells.PREEMPTIVE,
    resources.Container: cells.CONTAINER,
    resources.Store: cells.STORE,
    resources.FilterStore: cells.FILTER_STORE,
    resources.PriorityStore: cells.PRIORITY_STORE,
}


class NumberOrNone(types.Optional):
    """An event's value or an interrupt's cause. A cause may instead be a pre-emption.

    Numba's own Optional would make a float of a value that may be an int or a float.
    """

    is_checked_when_cast = True

    def __init__(self) -> None:
        super().__init__(ANY_NUMBER)
        self.type, self.name = ANY_NUMBER, "NumberOrNone"
        self.held_as = types.Tuple([ANY_NUMBER, types.boolean, PREEMPTION])

    def unify(self, context: Any, other: Any) -> Any:
        return self if other == types.none or kinds_of(getattr(other, "type", other)) else None


@register_model(NumberOrNone)
def _value_model(manager: Any, typ: NumberOrNone) -> Any:
    members = zip(("data", "valid", "preemption"), typ.held_as, strict=True)
    return models.StructModel(manager, typ, [*members])


NUMBER_OR_NONE = NumberOrNone()


def _require_no_preemption(context: BaseContext, builder: IRBuilder, parts: Any) -> None:
    problem = "a number is needed here, and this cause is a pre-emption"
    raise_if(context, builder, cgutils.is_not_null(builder, parts.preemption), TypeError, problem)


@lower_cast(NumberOrNone, types.Any)
@lower_cast(NumberOrNone, types.Boolean)
@lower_cast(NumberOrNone, types.Optional)
def _as_number(
    context: BaseContext, builder: IRBuilder, given: Any, wanted: types.Type, value: Any
) -> Any:
    parts = context.make_helper(builder, given, value)
    _require_no_preemption(context, builder, parts)
    convert = optional_to_optional if isinstance(wanted, types.Optional) else optional_to_any
    return convert(context, builder, given, wanted, value)


@boxing(NumberOrNone)
def _for_python(typ: NumberOrNone, value: Any, boxer: Any) -> Any:
    """Python gets such a value only to show it."""
    builder, parts = boxer.builder, boxer.context.make_helper(boxer.builder, typ, value)
    shown = cgutils.alloca_once(builder, boxer.pyapi.pyobj)
    with builder.if_else(cgutils.is_null(builder, parts.preemption)) as (plain, preemption):
        with plain:
            builder.store(box_optional(typ, value, boxer), shown)
        with preemption:
            builder.store(boxer.pyapi.string_from_constant_string("Preempted(...)"), shown)
    return builder.load(shown)


@lower_cast(types.Any, NumberOrNone)
@lower_cast(types.Optional, NumberOrNone)
def _as_number_or_none(
    context: BaseContext, builder: IRBuilder, given: Any, wanted: types.Type, value: Any
) -> Any:
    result = context.make_helper(builder, wanted)
    if isinstance(given, types.Optional):
        parts = context.make_helper(builder, given, value)
        result.valid, given, value = parts.valid, given.type, parts.data
    elif given != types.none:
        result.valid = cgutils.true_bit
    if given != types.none:
        result.data = _as_any_number(context, builder, given, value)
    return result._getvalue()


@lower_cast(NumberOrNone, types.Integer)
def _as_int(
    context: BaseContext, builder: IRBuilder, given: Any, wanted: types.Type, value: Any
) -> Any:
    number = context.cast(builder, value, given, ANY_NUMBER)
    is_float = Tagged.of(context, builder, ANY_NUMBER, number).has(builder, types.float64)
    with builder.if_then(is_float, likely=False):
        problem = "an int is needed here, and this value is a float"
        context.call_conv.return_user_exc(builder, TypeError, (problem,))
    return context.cast(builder, number, ANY_NUMBER, wanted)


class ResourceType(CellType, Holder):
    """Its part is the type of a store's items. Its `trait` is its class and the machines."""

    def __init__(
        self, *parts: Any, is_declared: bool = False, origin: Any = None, trait: Any
    ) -> None:
        self.cls, self.machines = trait
        self.NAME, self.description = self.cls.__name__, f"a {self.cls.__name__}"
        super().__init__(*parts, is_declared=is_declared or not parts, origin=origin, trait=trait)

    def unified(self, other: "ResourceType", inner: Any) -> "ResourceType | None":
        """Their nearest common class, whose methods are right for both."""
        base = next(each for each in self.cls.__mro__ if issubclass(other.cls, each))
        items = {*self.parts, *other.parts} - {UNKNOWN}
        # Only the `put` of a PriorityStore's own type tells the kernel how its items compare.
        if (
            base not in VARIETIES
            or len(items) > 1
            or {resources.PriorityStore} < {self.cls, other.cls}
        ):
            return None
        return resource_type(base, self.machines, *items)

    def includes(self, other: Any) -> bool:
        return isinstance(other, ResourceType) and self.unified(other, None) == self

    def can_convert_to(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, ResourceType) and other.includes(self) else None


def resource_type(cls: type, machines: Any, item: Any = UNKNOWN) -> ResourceType:
    """The type of a resource of this class. Only a store has an item."""
    parts = [item] if issubclass(cls, resources.Store) else []
    return ResourceType(*parts, is_declared=item != UNKNOWN, trait=(cls, machines))


class ClaimsType(View):
    """A resource's `users`, or one of its queues."""

    def __init__(self, container: Any, way: str) -> None:
        super().__init__(container, way)
        self.description = "a resource's " + ("users" if way == "users" else "queue")


class HappenedType(CellType, View):
    """A condition's value. Its cell is a list of the events that have happened."""

    def __init__(self) -> None:
        self.container, self.way = ListType(EVENT, is_declared=True), "forward"
        self.name, self.detail = "condition's value", None
        self.description = "a condition's value"


for _each in (ResourceType, ClaimsType, HappenedType):
    _each.register()
lower_cast(ResourceType, ResourceType)(lambda context, builder, given, wanted, cell: cell)
VALUE, GENERATOR = CellType("value"), CellType("generator")
INTERRUPT, HAPPENED = CellType("Interrupt"), HappenedType()
CONDITION = EventType(HAPPENED)


class Outcomes(NamedTuple):
    """The types, other than numbers and None, that an event's value may have, and one for all."""

    kinds: tuple[Any, ...]
    shared: Any


class Number(NamedTuple):
    """An event's value is a number of this type, or perhaps None."""

    type: Any


@dataclass(frozen=True)
class Noted:
    """The values that the whole model gives to the first of these subjects that has any."""

    inferred: Any
    subjects: tuple[Any, ...]

    def __call__(self) -> Outcomes | Number | None:
        noted = [*map(self.inferred.noted, self.subjects)]
        if self.inferred.is_running and not any(noted):
            raise refusal("nothing assigns this value yet.")
        given: Any = next((each for each in noted if {*each} - {types.none}), [])
        kinds = tuple(dict.fromkeys(filter(None, map(outcome_of, given))))
        if not kinds:
            return None if isinstance(self.subjects[0], str) else number_outcome(given)
        numbers = [each for each in given if kinds_of(present(each))][:1]
        return Outcomes((*kinds, *numbers), functools.reduce(self._shared, (*kinds, *numbers)))

    def _shared(self, one: Any, other: Any) -> Any:
        return one and self.inferred.unify(one, other)


def number_outcome(given: Sequence[Any]) -> Number | None:
    """For values of these types, if all that are not None are numbers of one type."""
    machines = {_widened(kind.machine) for each in given for kind in kinds_of(present(each))}
    if len(machines) != 1 or not all(
        kinds_of(present(each)) or each == types.none for each in given
    ):
        return None
    has_none = any(each == types.none or present(each) != each for each in given)
    return Number(types.Optional(machines.pop()) if has_none else machines.pop())


def outcome_of(typ: types.Type) -> Any:
    """The type in which a value is boxed; None for a number or None."""
    if kinds_of(present(typ)) or present(typ) in (VALUE, types.none):
        return None
    require_keepable(kept := settled(present(typ)), "an event's value")
    return kept


def box(context: BaseContext, builder: IRBuilder, typ: types.Type, value: Any) -> Any:
    """Emit code that puts a value in a cell. None is 0."""
    if typ in (VALUE, types.none):
        return value if typ == VALUE else I64(0)
    if isinstance(typ, types.Optional):
        boxed, parts = (
            cgutils.alloca_once_value(builder, I64(0)),
            context.make_helper(builder, typ, value),
        )
        if typ == NUMBER_OR_NONE:
            builder.store(parts.preemption, boxed)
        with builder.if_then(
            builder.and_(parts.valid, cgutils.is_null(builder, builder.load(boxed)))
        ):
            builder.store(box(context, builder, typ.type, parts.data), boxed)
        return builder.load(boxed)
    if kept := outcome_of(typ):
        value = context.cast(builder, value, typ, kept)
        return store(context, builder, [kept], [value], cells.ITEM, more=item_flags(builder, kept))
    # NumPy's numbers become Python's, as they do in a field.
    return store(
        context, builder, [ANY_NUMBER], [_as_any_number(context, builder, typ, value)], cells.NUMBER
    )


def item_flags(builder: IRBuilder, typ: types.Type) -> int:
    """For the header of a boxed value: the number of its type, which a reader checks."""
    numbers = builder.declarations.boxed_types
    return int(numbers.setdefault(loosened(typ), len(numbers) + 1)) << NUMBER_SHIFT


def _widened(machine: Any) -> Any:
    if isinstance(machine, types.Integer | types.Float):
        return types.int64 if isinstance(machine, types.Integer) else types.float64
    return machine


def _as_any_number(context: BaseContext, builder: IRBuilder, typ: types.Type, value: Any) -> Any:
    number, tag = Tagged.of(context, builder, typ, value), None
    for kind in kinds_of(typ):
        own = TAG(Kind(_widened(kind.machine), False).tag)
        tag = builder.select(number.has(builder, kind.machine), own, tag) if tag else own
    return number._replace(tag=tag).to(context, builder, ANY_NUMBER)


def note_value(inferred: Any, subject: str, typ: types.Type) -> None:
    """A plain event's value, or an interrupt's cause, may have this type."""
    if outcome_of(typ):
        inferred.require()
    inferred.note(subject, types.unliteral(settled(typ)))


def gives_of(inferred: Any, event: EventType) -> Any:
    """What tells the type of an event's value."""
    return event.detail or (Noted(inferred, ("value", "part")) if inferred.is_used else None)


def _known(gives: Any) -> Any:
    """A process's Outcomes are found only when they are needed, since that compiles it."""
    return gives if isinstance(gives, types.Type | Outcomes | Number | None) else gives()


def value_type(gives: Any) -> Any:
    """The type of the value of an event with this `detail`."""
    gives = _known(gives)
    if isinstance(gives, Number):
        return gives.type
    if not isinstance(gives, Outcomes):
        return gives or NUMBER_OR_NONE
    if gives.shared is None:
        raise refusal(
            f"this value may be {' or '.join(map(describe, gives.kinds))}. Give it one type."
        )
    return types.Optional(gives.shared)


def unbox(context: BaseContext, builder: IRBuilder, gives: Any, cell: Any) -> Any:
    """Emit code that reads an event's value."""
    gives = _known(gives)
    if isinstance(gives, Number):
        boxed = context.make_helper(builder, NUMBER_OR_NONE, unbox(context, builder, None, cell))
        number = Tagged.of(context, builder, ANY_NUMBER, boxed.data).read(
            context, builder, present(gives.type)
        )
        if not isinstance(gives.type, types.Optional):
            return number
        result = context.make_helper(builder, gives.type)
        result.data, result.valid = number, boxed.valid
        return result._getvalue()
    if gives and not isinstance(gives, Outcomes):
        return cell if gives == HAPPENED else load(context, builder, [gives], cell)[0]
    result = context.make_helper(builder, value_type(gives))  # It is None at first.
    is_boxed = cgutils.is_not_null(builder, cell)
    if not gives:
        with builder.if_then(is_boxed):
            flag = builder.and_(field(builder, cell, cells.Cell, "header"), I64(cells.PREEMPTS))
            with builder.if_then(cgutils.is_not_null(builder, flag)):
                result.preemption, result.valid = cell, cgutils.true_bit
        is_boxed = builder.and_(is_boxed, cgutils.is_null(builder, result.preemption))
    with builder.if_then(is_boxed):
        header = field(builder, cell, cells.Cell, "header")
        kind = builder.and_(builder.lshr(header, I64(KIND_SHIFT)), I64(15))
        is_other = builder.icmp_signed("!=", kind, I64(cells.ITEM if gives else cells.NUMBER))
        problem = (
            "this event's value is of another type. Keep such events in a variable of their own"
        )
        raise_if(context, builder, is_other, TypeError, problem)
        number = builder.and_(header, I64(-1 << NUMBER_SHIFT))
        for each in gives.kinds if gives else [ANY_NUMBER]:
            with builder.if_then(
                builder.icmp_signed("==", number, I64(item_flags(builder, each) if gives else 0))
            ):
                (value,) = load(context, builder, [each], cell)
                result.data = context.cast(builder, value, each, value_type(gives).type)
                result.valid = cgutils.true_bit
        is_missed = builder.not_(cgutils.as_bool_bit(builder, result.valid))
        raise_if(context, builder, is_missed, TypeError, problem)
    return result._getvalue()
