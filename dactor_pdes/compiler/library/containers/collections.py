"""Making deques, sets, defaultdicts, Counters and counts."""

import collections
import functools
import itertools
from collections.abc import Sequence
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core.base import BaseContext
from numba.core.imputils import RefType, iternext_impl, lower_builtin
from numba.core.typing import Signature

from ...diagnosis import refusal
from ...types.scalars import is_float, kinds_of
from ...types.stored_types import Counting, CountType, DequeType, SetType, present
from ...types.words import WordCoder, change, load, store
from ..draw_calls import DrawResolver
from ..primitives import Primitive, emitting, plain_python
from . import defaults, deques, sets


@Primitive
def _counting(resolver: DrawResolver, *numbers: Any) -> Any:
    kinds = [kind.machine for each in numbers for kind in kinds_of(each)]
    if len(kinds) != len(numbers) or is_float(kinds[1]) > is_float(kinds[0]):
        raise refusal(
            "a compiled count() needs numbers, and starts with a float if its step is one."
        )
    number = types.float64 if is_float(kinds[0]) else types.int64
    return emitting(
        CountType("count", number),
        [number, number],
        lambda context, builder, *values: store(context, builder, [number, number], values),
    )


def _advance(number: Any, context: BaseContext, builder: IRBuilder, cell: Any) -> Any:
    value, step = load(context, builder, [number, number], cell)
    following = (builder.fadd if is_float(number) else builder.add)(value, step)
    change(context, builder, cell, [1], WordCoder(context, builder).split(number, following))
    return value


lower_builtin("getiter", CountType)(lambda context, builder, sig, values: values[0])


@lower_builtin("iternext", Counting)
@iternext_impl(RefType.UNTRACKED)
def _next(
    context: BaseContext, builder: IRBuilder, sig: Signature, values: Any, result: Any
) -> None:
    result.set_valid()
    result.yield_(_advance(sig.args[0].detail, context, builder, values[0]))


MAKERS: dict[Any, Any] = {
    collections.deque: deques.make,
    collections.Counter: defaults.make_counter,
    collections.defaultdict: None,
    itertools.count: plain_python(lambda start=0, step=1: _counting(start, step)),
}


def plan(resolver: DrawResolver, function: Any, arguments: Sequence[Any], keywords: Any) -> Any:
    """None if the call makes none of them, and does not go through a set."""
    inferred = resolver.dialect.declarations.inferred
    first = present(arguments[0]) if arguments else None
    if function is next and isinstance(first, CountType) and len(arguments) == 1:
        return emitting(first.detail, [first], functools.partial(_advance, first.detail))
    if function is set and inferred.is_used:
        return sets.make.plan(resolver, *arguments, **keywords)
    if isinstance(first, SetType) and function in sets.FUNCTIONS and types.none not in arguments:
        return sets.FUNCTIONS[function].plan(resolver, first, *arguments[1:], **keywords)
    is_loop = function in ("getiter", iter, enumerate, zip, list, tuple, *MAKERS)
    if is_loop and any(isinstance(present(each), SetType) for each in arguments):
        raise sets.not_ordered()
    if function not in MAKERS:
        return None
    if not resolver.dialect.has_heap:
        raise refusal(f"{function.__name__}() must be called by that name. Import it as it is.")
    if function is not itertools.count:
        inferred.require()
    if function is not collections.defaultdict:
        return MAKERS[function].plan(resolver, *arguments, **keywords)
    if len(arguments) != 1 or keywords:
        raise refusal("a compiled defaultdict() takes just its function. Fill it with update().")
    cls = getattr(arguments[0], "typing_key", None)
    return defaults.plan_making(resolver, defaults.factory_of(arguments[0], cls), arguments[0])


def plan_attribute(resolver: DrawResolver, owner: Any, name: str) -> Any:
    """None unless it is a deque's `maxlen`."""
    return (
        deques.maxlen.plan(resolver, owner)
        if isinstance(owner, DequeType) and name == "maxlen"
        else None
    )
