"""The compiled operators of events, conditions' values and resources' lists."""

import inspect
import operator
from collections.abc import Sequence
from typing import Any

from numba import types
from numba.core import cgutils

from ....kernels.native.structs import I64
from ....kernels.processes import cells
from ..numba_types.values import require_lossless
from ..semantics.operations import Plan
from .attributes import read_value, read_whole
from .calls import field
from .cell_types import (
    CONDITION,
    EVENT,
    HAPPENED,
    CellType,
    EventType,
    load,
    value_type,
)
from .planning import Operand, Planner, plan_call


def plan_operator(function: Any, arguments: Sequence[Any]) -> Plan | None:
    """For `|`, `&`, `in`, `len`, truth and indexing, if the first operand lies in a cell."""
    first = getattr(arguments[0], "type", arguments[0]) if arguments else None
    if not isinstance(first, CellType):
        return None
    planner: Planner | None = None
    is_sized = first == HAPPENED or first.name.startswith(("store's", "resource's"))
    if isinstance(first, EventType) and function in _JOINS:
        planner = _joining(_JOINS[function])
    elif is_sized and function in (len, bool, operator.not_, operator.truth):
        planner = _counting(function)
    elif first == HAPPENED and function in (operator.contains, operator.getitem):
        planner = _finding(function is operator.getitem)
    elif first.name == "store's items" and function is operator.getitem:
        planner = _item_at
    elif (
        function in (operator.eq, operator.ne, operator.is_, operator.is_not)
        and arguments[0] == first
        and isinstance(arguments[1], CellType)
    ):
        planner = _comparing("==" if function in (operator.eq, operator.is_) else "!=")
    return planner and plan_call(planner, inspect.signature(planner), arguments, {})


_JOINS = {operator.or_: False, operator.ior: False, operator.and_: True, operator.iand: True}


def _joining(needs_all: bool) -> Planner:
    def join(one: Operand, other: Operand) -> Any:
        other.require(EVENT, "a condition")

        def emit(run: Any) -> Any:
            condition = run("open_condition")
            for part in (one, other):
                run("add_part", condition, part.to(EVENT))
            return run("close_condition", condition, needs_all)

        return CONDITION, emit

    return join


def _counting(function: Any) -> Planner:
    def count(sized: Operand) -> Any:
        def emit(run: Any) -> Any:
            builder = sized.lower.builder
            if sized.type == HAPPENED:
                size = run("count_happened", sized.value, 0)
            elif sized.type.name.endswith("queue"):
                size = field(builder, sized.value, cells.ResourceCell, "waiting")
            else:
                size = read_whole("level")(None, builder, sized.value)
            test = "==" if function is operator.not_ else "!="
            return size if function is len else builder.icmp_signed(test, size, I64(0))

        return types.int64 if function is len else types.boolean, emit

    return count


def _finding(reads_value: bool) -> Planner:
    def find(happened: Operand, event: Operand) -> Any:
        event.require(EVENT, "a condition's value")
        gives = getattr(event.type, "type", event.type).detail

        def emit(run: Any) -> Any:
            context, builder = event.lower.context, event.lower.builder
            is_in = cgutils.is_not_null(
                builder, run("count_happened", happened.value, event.to(EVENT))
            )
            if not reads_value:
                return is_in
            with builder.if_then(builder.not_(is_in), likely=False):
                context.call_conv.return_user_exc(
                    builder, KeyError, ("that event has not happened",)
                )
            return read_value(cells.Awaitable, "value", gives)(context, builder, event.to(EVENT))

        return value_type(gives) if reads_value else types.boolean, emit

    return find


def _item_at(items: Operand, index: Operand) -> Any:
    require_lossless(types.unliteral(index.type), types.int64, "An index")

    def emit(run: Any) -> Any:
        cell = run("held_at", items.value, index.to(types.int64))
        return load(items.lower.context, items.lower.builder, [items.type.detail], cell)[0]

    return items.type.detail, emit


def _comparing(test: str) -> Planner:
    def compare(one: Operand, other: Operand) -> Any:
        return types.boolean, lambda run: one.lower.builder.icmp_unsigned(
            test, one.value, other.value
        )

    return compare
