"""The compiled operators of events, conditions' values and resources' lists."""

import inspect
import operator
from collections.abc import Sequence
from typing import Any

from numba import types
from numba.core import cgutils

from ....kernels.native.structs import I64
from ....kernels.processes import cells
from ...linkage.calls import field
from ...types.cell_types import CONDITION, HAPPENED, value_type
from ...types.stored_types import EVENT, CellType, EventType
from ..numbers.operations import Plan
from .attributes import read_value, read_whole
from .planning import Argument, Planner, plan_call


def plan_operator(function: Any, arguments: Sequence[Any]) -> Plan | None:
    """For `|`, `&`, `in`, `len`, truth and indexing, if the first operand lies in a cell."""
    first = getattr(arguments[0], "type", arguments[0]) if arguments else None
    if not isinstance(first, CellType):
        return None
    planner: Planner | None = None
    is_sized = first == HAPPENED or first.name.startswith("resource's")
    if isinstance(first, EventType) and function in _JOINS:
        planner = _joining(_JOINS[function])
    elif is_sized and function in (len, bool, operator.not_, operator.truth):
        planner = _counting(function)
    elif first == HAPPENED and function in (operator.contains, operator.getitem):
        planner = _finding(function is operator.getitem)
    return planner and plan_call(planner, inspect.signature(planner), arguments, {})


_JOINS = {operator.or_: False, operator.ior: False, operator.and_: True, operator.iand: True}


def _joining(needs_all: bool) -> Planner:
    def join(one: Argument, other: Argument) -> Any:
        other.require(EVENT, "a condition")

        def emit(run: Any) -> Any:
            condition = run("open_condition")
            for part in (one, other):
                run("add_part", condition, part.to(EVENT))
            return run("close_condition", condition, needs_all)

        return CONDITION, emit

    return join


def _counting(function: Any) -> Planner:
    def count(sized: Argument) -> Any:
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
    def find(happened: Argument, event: Argument) -> Any:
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
