"""A value that is one of several functions, such as a distribution that an object is given."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.imputils import lower_cast
from numba.extending import register_model

from .closures import ClosureType, is_function
from .draw_calls import DrawResolver
from .primitives import Primitive, emitting, written


class ChoiceType(types.Type):
    """Its value has an optional one for each function, of which just one is there."""

    description = "a function"

    def __init__(self, functions: Sequence[Any]) -> None:
        self.functions = tuple(functions)
        self.held_as = types.Tuple([*map(types.Optional, functions)])
        super().__init__(f"choice of {len(functions)}")

    @property
    def key(self) -> Any:
        return self.functions

    def with_each_part(self, change: Callable[[Any], Any]) -> "ChoiceType":
        return ChoiceType([*map(change, self.functions)])

    def place_of(self, function: Any) -> int | None:
        fitting = (each == function or _includes(each, function) for each in self.functions)
        return next((place for place, fits in enumerate(fitting) if fits), None)

    def includes(self, other: Any) -> bool:
        return None not in map(self.place_of, _functions_of(other))

    def plan_use(self, resolver: DrawResolver, arguments: Sequence[Any], keywords: Any) -> Any:
        call = _calling(len(self.functions), len(arguments), tuple(keywords))
        return call.plan(resolver, self, *arguments, *keywords.values())


register_model(ChoiceType)(lambda manager, typ: manager[typ.held_as])


def _includes(wide: Any, narrow: Any) -> bool:
    return hasattr(wide, "includes") and wide.includes(narrow)


def _functions_of(typ: Any) -> Sequence[Any]:
    return typ.functions if isinstance(typ, ChoiceType) else [typ]


def choice_of(one: Any, other: Any, inner: Any) -> ChoiceType | None:
    """The type for both, if they are functions. `inner` unifies two forms of the same function."""
    if not (is_function(one) and is_function(other)):
        return None
    functions = list(_functions_of(one))
    for new in _functions_of(other):
        for place, old in enumerate(functions):
            is_akin = type(old) is type(new) and hasattr(old, "unified")
            if shared := old if old == new else is_akin and old.unified(new, inner):
                functions[place] = shared
                break
        else:
            functions.append(new)
    return ChoiceType(functions)


def _cast(context: BaseContext, builder: ir.IRBuilder, given: Any, wanted: Any, value: Any) -> Any:
    made = ir.Constant(context.get_value_type(wanted), None)
    is_choice = isinstance(given, ChoiceType)
    parts = (
        zip(given.held_as, cgutils.unpack_tuple(builder, value), strict=True)
        if is_choice
        else [(given, value)]
    )
    for function, (typ, part) in zip(_functions_of(given), parts, strict=True):
        place = wanted.place_of(function)
        made = builder.insert_value(
            made, context.cast(builder, part, typ, wanted.held_as[place]), place
        )
    return made


for _each in (
    ChoiceType,
    ClosureType,
    types.Dispatcher,
    types.BoundFunction,
    types.Function,
    types.Dummy,
):
    lower_cast(_each, ChoiceType)(_cast)


@Primitive
def _option(resolver: DrawResolver, choice: ChoiceType, place: Any) -> Any:
    def emit(context: BaseContext, builder: ir.IRBuilder, value: Any, _: Any) -> Any:
        context.nrt.incref(builder, typ, part := builder.extract_value(value, place.literal_value))
        return part

    typ = choice.held_as[place.literal_value]
    return emitting(typ, [choice, place], emit)


@functools.cache
def _calling(count: int, positional: int, keywords: tuple[str, ...]) -> Primitive:
    names = [f"_{place}" for place in range(positional)]
    given = ", ".join([*names, *(f"{each}={each}" for each in keywords)])
    tests = (f"if _option(_f, {place}) is not None: " for place in range(count - 1))
    lines = (f"\n    {test}return _option(_f, {n})({given})" for n, test in enumerate([*tests, ""]))
    return written(
        f"def call({', '.join(['_f', *names, *keywords])}):{''.join(lines)}", _option=_option
    )
