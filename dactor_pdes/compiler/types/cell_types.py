"""Numba's types of the scheduler's cells, and how an event's value enters and leaves a cell."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.imputils import lower_cast
from numba.extending import models, register_model

from ...kernels.heap.collector import KIND_SHIFT, NUMBER_SHIFT
from ...kernels.native.structs import I64
from ...kernels.processes import cells
from ..diagnosis import describe, refusal
from ..linkage.calls import field, raise_if
from .coercion import require_keepable
from .scalars import TAG, WIDE, Kind, Tagged, kinds_of, type_of
from .stored_types import CellType, EventType, present, settled
from .words import load, store

ANY_NUMBER = type_of(Kind(each, False) for each in WIDE)


class _NumberOrNone(types.Optional):
    """Numba's own Optional would make a float of a value that may be an int or a float."""

    is_checked_when_cast = True

    def __init__(self) -> None:
        super().__init__(ANY_NUMBER)
        self.type, self.name = ANY_NUMBER, "NumberOrNone"

    def unify(self, context: Any, other: Any) -> Any:
        return self if other == types.none or kinds_of(getattr(other, "type", other)) else None


register_model(_NumberOrNone)(models.OptionalModel)
NUMBER_OR_NONE = _NumberOrNone()


@lower_cast(types.Any, _NumberOrNone)
@lower_cast(types.Optional, _NumberOrNone)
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


@lower_cast(_NumberOrNone, types.Integer)
def _as_int(
    context: BaseContext, builder: IRBuilder, given: Any, wanted: types.Type, value: Any
) -> Any:
    number = context.cast(builder, value, given, ANY_NUMBER)
    is_float = Tagged.of(context, builder, ANY_NUMBER, number).has(builder, types.float64)
    with builder.if_then(is_float, likely=False):
        problem = "an int is needed here, and this value is a float"
        context.call_conv.return_user_exc(builder, TypeError, (problem,))
    return context.cast(builder, number, ANY_NUMBER, wanted)


class ResourceType(CellType):
    """Its `detail` is its class, the type of a store's items, and the model's machines."""

    def __init__(self, cls: type, item: Any, machines: Any) -> None:
        super().__init__(cls.__name__, (cls, item, machines))


ResourceType.register()
VALUE, GENERATOR = CellType("value"), CellType("generator")
INTERRUPT, HAPPENED = CellType("Interrupt"), CellType("condition's value")
CONDITION = EventType(HAPPENED)


class Outcomes(NamedTuple):
    """The types, other than numbers and None, that an event's value may have, and one for all."""

    kinds: tuple[Any, ...]
    shared: Any


class Number(NamedTuple):
    """An event's value is a number of this type, or perhaps None."""

    type: Any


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


def box(
    context: BaseContext, builder: IRBuilder, typ: types.Type, value: Any, outcome: int = 0
) -> Any:
    """Emit code that puts a value in a cell. None is 0. `outcome` is its place in its Outcomes."""
    if typ in (VALUE, types.none):
        return value if typ == VALUE else I64(0)
    if isinstance(typ, types.Optional):
        boxed, parts = (
            cgutils.alloca_once_value(builder, I64(0)),
            context.make_helper(builder, typ, value),
        )
        with builder.if_then(parts.valid):
            builder.store(box(context, builder, typ.type, parts.data, outcome), boxed)
        return builder.load(boxed)
    if kept := outcome_of(typ):
        value = context.cast(builder, value, typ, kept)
        return store(context, builder, [kept], [value], cells.ITEM, more=outcome << NUMBER_SHIFT)
    # NumPy's numbers become Python's, as they do in a field.
    return store(
        context, builder, [ANY_NUMBER], [_as_any_number(context, builder, typ, value)], cells.NUMBER
    )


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


def require_number(typ: types.Type, what: str) -> None:
    """Refuse a value whose reader could not know its type."""
    if outcome_of(typ):
        raise refusal(
            f"{what} can be compiled only as a number or None, and this is {describe(typ)}. Pass "
            "it through a field or a store."
        )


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
    with builder.if_then(cgutils.is_not_null(builder, cell)):
        header = field(builder, cell, cells.Cell, "header")
        kind = builder.and_(builder.lshr(header, I64(KIND_SHIFT)), I64(15))
        is_other = builder.icmp_signed("!=", kind, I64(cells.ITEM if gives else cells.NUMBER))
        problem = (
            "this event's value is of another type. Keep such events in a variable of their own"
        )
        raise_if(context, builder, is_other, TypeError, problem)
        for place, each in enumerate(gives.kinds if gives else [ANY_NUMBER]):
            with builder.if_then(
                builder.icmp_signed("==", builder.lshr(header, I64(NUMBER_SHIFT)), I64(place))
            ):
                (value,) = load(context, builder, [each], cell)
                result.data = context.cast(builder, value, each, value_type(gives).type)
        result.valid = cgutils.true_bit
    return result._getvalue()
