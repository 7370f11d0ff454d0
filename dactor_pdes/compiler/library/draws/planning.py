"""Planners, which emit a call's code themselves, and the kinds of argument that forms take."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple

from numba import types
from numba.core import cgutils
from numba.core.lowering import Lower

from ...diagnosis import describe
from ...types.scalars import kinds_of, plain
from ...types.stored_types import ListType, is_text, present
from ..numbers.operations import Plan


def planner(function: Any) -> Any:
    """Mark `function(resolver, *types)`, which gives the Plan of a call of itself."""
    function.is_planner = True
    return function


def is_ours(value: Any) -> bool:
    """True for a function of this package."""
    return inspect.isfunction(value) and str(value.__module__).startswith(f"{__package__}.")


def emitting(result: Any, arguments: Sequence[Any], emit: Callable[..., Any]) -> Plan:
    """A Plan from `emit(lower, *values)`."""
    return Plan(result, arguments, lambda lower, sig, values: emit(lower, *values))


def ignoring_last(plan: Plan, last: Any) -> Plan:
    """The same Plan, for a call with one more argument."""
    return emitting(
        plan.return_type, [*plan.args, last], lambda lower, *values: plan.apply(lower, *values[:-1])
    )


def by_last(without: Any, given: Any) -> Any:
    """The planner that calls `given`; or, if the last argument is None, `without` on the others."""

    def plan(resolver: Any, *arguments: Any) -> Any:
        *others, last = arguments
        if last == types.none:
            return ignoring_last(resolver.plan_call(without, others, {}), last)
        found = resolver.plan_call(given, [*others, present(last)], {})
        if isinstance(last, types.Optional):
            return _branching(resolver.plan_call(without, others, {}), found, last)
        return found

    return planner(plan)


def _branching(without: Plan, given: Plan, last: Any) -> Plan:
    def emit(lower: Lower, *values: Any) -> Any:
        context, builder = lower.context, lower.builder
        option = context.make_helper(builder, last, values[-1])
        result = cgutils.alloca_once(builder, context.get_value_type(given.return_type))
        with builder.if_else(cgutils.as_bool_bit(builder, option.valid)) as (is_there, is_none):
            with is_there:
                builder.store(given.apply(lower, *values[:-1], option.data), result)
            with is_none:
                builder.store(without.apply(lower, *values[:-1]), result)
        return builder.load(result)

    return emitting(given.return_type, [*given.args[:-1], last], emit)


class Takes(NamedTuple):
    """`passed(resolver, type)` is the type in which a form gets an argument; None if it cannot."""

    description: str
    passed: Callable[[Any, Any], Any]

    def or_else(self, other: "Takes") -> "Takes":
        """What takes either."""
        return Takes(
            f"{self.description} or {other.description}",
            lambda *given: _first([self.passed(*given), other.passed(*given)]),
        )


def _first(found: list[Any]) -> Any:
    return next((each for each in found if each is not None), None)


def is_whole(typ: Any) -> bool:
    """True for a number that is always an int, and fits 64 bits with a sign."""
    machine = types.unliteral(plain(typ))
    return isinstance(machine, types.Integer) and machine != types.uint64


def _size(resolver: Any, typ: Any) -> Any:
    if isinstance(typ, types.BaseAnonymousTuple) and len(typ) and all(map(is_whole, typ)):
        return types.UniTuple(types.int64, len(typ))
    return types.int64 if is_whole(typ) else None


def _sequence(resolver: Any, typ: Any) -> Any:
    """A tuple's items are given one type, so that any of them can be read."""
    typ = present(typ)
    if isinstance(typ, types.BaseTuple):
        item = functools.reduce(
            lambda one, other: one if one is None else resolver.unify_pairs(one, other),
            [*map(resolver.passed_as, typ)] or [types.int64],
        )
        return None if item is None else types.UniTuple(item, len(typ))
    if isinstance(typ, types.Array):
        return typ if typ.ndim == 1 and kinds_of(typ.dtype) else None
    is_global_list = hasattr(typ, "held_as") and getattr(typ, "keys", ()) is None
    is_list = is_global_list or isinstance(typ, ListType | types.List | types.RangeType)
    return typ if is_list else None


def _weights(resolver: Any, typ: Any) -> Any:
    found = _sequence(resolver, typ)
    return types.Optional(found) if found is not None and present(typ) != typ else found


_NONE = Takes("None", lambda _, typ: typ if typ == types.none else None)
_ALWAYS_NONE = _NONE._replace(description="always None")
_REAL = Takes("one number", lambda _, typ: types.float64 if kinds_of(present(typ)) else None)
_NUMBER = Takes("one number", lambda _, typ: plain(typ) if kinds_of(typ) else None)
_PRESENT_NUMBER = _NUMBER._replace(passed=lambda _, typ: _NUMBER.passed(_, present(typ)))
_WHOLE = Takes("an int", lambda _, typ: types.int64 if is_whole(present(typ)) else None)
_FLAG = Takes("a bool", lambda _, typ: types.boolean if kinds_of(typ) else None)
_SEQUENCE = Takes("a list, tuple, range or one-dimensional array of one type", _sequence)
_TEXT = Takes("a str", lambda _, typ: types.unicode_type if is_text(typ) else None)

Real = Annotated[float, _REAL]
Number = Annotated[Any, _PRESENT_NUMBER]  # It keeps its type, so its arithmetic is Python's.
NumberOrNone = Annotated[Any, _NUMBER.or_else(_NONE)]
Whole = Annotated[int, _WHOLE]
WholeOrNone = Annotated[Any, _WHOLE.or_else(_NONE)]
Flag = Annotated[bool, _FLAG]
Size = Annotated[Any, Takes("always an int, always a tuple of ints", _size).or_else(_ALWAYS_NONE)]
Items = Annotated[Any, _SEQUENCE]
ItemsOrCount = Annotated[Any, _SEQUENCE.or_else(_WHOLE)]
ItemsOrText = Annotated[Any, _SEQUENCE.or_else(_TEXT)]
Weights = Annotated[Any, _SEQUENCE._replace(passed=_weights).or_else(_NONE)]


class UnsuitableError(Exception):
    """A form does not take the arguments of a call."""


def plan_form(
    resolver: Any, form: Any, first: list[Any], arguments: Sequence[Any], keywords: dict[str, Any]
) -> Plan:
    """The Plan of a call of a form, whose `first` arguments are not the user's."""
    written = inspect.signature(form)
    try:
        written.bind(*first, *arguments, **keywords)
    except TypeError as error:
        raise UnsuitableError(str(error)) from None

    def passed(name: str, typ: Any) -> Any:
        (takes,) = written.parameters[name].annotation.__metadata__
        if (found := takes.passed(resolver, typ)) is None:
            raise UnsuitableError(f"{name} must be {takes.description}, not {describe(typ)}")
        return found

    names = [*written.parameters][len(first) :]
    named = {name: passed(name, typ) for name, typ in keywords.items()}
    plan: Plan = resolver.plan_call(form, [*first, *map(passed, names, arguments)], named)
    return plan
