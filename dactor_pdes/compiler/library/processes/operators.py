"""The compiled operators of events, conditions' values and resources' lists."""

import inspect
import operator
from collections.abc import Sequence
from typing import Any

from numba import types
from numba.core import cgutils

from ....kernels.native.structs import I64
from ....kernels.processes import cells
from ....model.processes.resources import Preempted
from ...diagnosis import refusal
from ...types.cell_types import (
    CONDITION,
    HAPPENED,
    NUMBER_OR_NONE,
    ClaimsType,
    ResourceType,
    gives_of,
    value_type,
)
from ...types.cursors import claim_at
from ...types.stored_types import EVENT, EventType, View, present
from ...types.values import require_lossless
from ..numbers.operations import Plan
from ..primitives import plain_python
from .attributes import read_value
from .methods import current_resolver, note_part
from .planning import Argument, Planner, plan_call

_TRUTHS = bool, operator.truth, operator.not_
_slice = plain_python(lambda claims, part: list(claims)[part])


def plan_operator(function: Any, arguments: Sequence[Any]) -> Plan | None:
    """For `|`, `&`, `in`, truth, indexing and `isinstance`, where the scheduler's cells differ."""
    first = present(arguments[0]) if arguments else None
    planner: Planner | None = None
    if isinstance(first, EventType) and function in _JOINS:
        planner = _joining(_JOINS[function])
    elif arguments and isinstance(arguments[0], ResourceType) and function in _TRUTHS:
        planner = _constant(function is not operator.not_)
    elif first == HAPPENED and function in (operator.contains, operator.getitem):
        planner = _finding(function is operator.getitem)
    elif (
        isinstance(first, View)
        and first.container.parts == (EVENT,)
        and function is operator.getitem
    ):
        if first.way in ("held", "keys", "values", "items"):
            return None
        if isinstance(arguments[1], types.SliceType):
            return _slice.plan(current_resolver(), *arguments)
        planner = _index
    elif function is isinstance and getattr(arguments[-1], "instance_class", None) is Preempted:
        planner = _is_preemption
    return planner and plan_call(planner, inspect.signature(planner), arguments, {})


def _constant(truth: bool) -> Planner:
    return lambda resource: (types.boolean, lambda run: cgutils.bool_t(truth))


def _index(events: Argument, index: Argument) -> Any:
    require_lossless(types.unliteral(present(index.type)), types.int64, "An index")
    typ = present(events.type)

    def emit(run: Any) -> Any:
        cell, place = events.to(typ), index.to(types.int64)
        if isinstance(typ, ClaimsType):
            return claim_at(events.lower.context, events.lower.builder, cell, typ.way, place)
        return run("item", cell, place)

    return EVENT, emit


def _is_preemption(cause: Argument, cls: Argument) -> Any:
    if cause.type != NUMBER_OR_NONE:
        raise refusal("only an interrupt's cause can be tested for being a Preempted.")

    def emit(run: Any) -> Any:
        parts = cause.lower.context.make_helper(cause.lower.builder, cause.type, cause.value)
        return cause.lower.builder.icmp_signed("!=", parts.preemption, I64(0))

    return types.boolean, emit


_JOINS = {operator.or_: False, operator.ior: False, operator.and_: True, operator.iand: True}


def _joining(needs_all: bool) -> Planner:
    def join(one: Argument, other: Argument) -> Any:
        other.require(EVENT, "a condition")
        for part in (one, other):
            note_part(part.type)

        def emit(run: Any) -> Any:
            condition = run("open_condition")
            for part in (one, other):
                run("add_part", condition, part.to(EVENT))
            return run("close_condition", condition, needs_all)

        return CONDITION, emit

    return join


def _finding(reads_value: bool) -> Planner:
    def find(happened: Argument, event: Argument) -> Any:
        event.require(EVENT, "a condition's value")
        gives = gives_of(current_resolver().inferred, present(event.type))

        def emit(run: Any) -> Any:
            context, builder = event.lower.context, event.lower.builder
            is_in = cgutils.is_not_null(
                builder, run("has_happened", happened.to(HAPPENED), event.to(EVENT))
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
