"""Making and printing text without a call to Python: f-strings, `%`, `format`, `+` and `print`."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.lowering import Lower
from numba.core.typing import Signature
from numba.extending import register_model

from ...kernels.native.methods import Method
from ..diagnosis import refusal
from ..linkage.calls import call
from ..types.stored_types import is_text, present
from . import drafts, python_calls, text
from .containers.rules import for_numba
from .drafts import PLACE, TEXT, plan_writing
from .draw_calls import DrawResolver
from .formats import Field, Template, read_braces, read_percent
from .instances.dispatch import apply_to
from .numbers.operations import Plan
from .primitives import Primitive, viewing

_CONVERSIONS = {str: "s", repr: "r", format: ""}
_TESTS = "isalnum", "isalpha", "isascii", "isdecimal", "isdigit"


def plan(resolver: DrawResolver, function: Any, arguments: Sequence[Any], keywords: Any) -> Any:
    """None if the call makes no text, or if Python must make it."""
    if function is text.python_print:
        return _plan_print(resolver, arguments, keywords)
    if keywords or not 0 < len(arguments) < 3:
        return None
    first, last = arguments[0], arguments[-1]
    if function in _CONVERSIONS and len(arguments) == 1:
        if is_text(first) and function is not repr:
            return viewing(resolver.passed_as(first), resolver.passed_as(first))
        return _composing(resolver, arguments, [Field(0, _CONVERSIONS[function])])
    if function in (format, slice) and len(arguments) == 2 and _is_written(last):
        return _composing(resolver, arguments, [Field(0, "", last.literal_value)])
    if function in (operator.add, operator.iadd) and all(is_text(present(e)) for e in arguments):
        return _composing(resolver, [*map(present, arguments)], [Field(0), Field(1)])
    if function in (operator.mod, operator.imod) and _is_written(first):
        return _plan_percent(resolver, first, last)
    return None


def _is_written(typ: Any) -> bool:
    return isinstance(typ, types.StringLiteral)


def _composing(
    resolver: DrawResolver, given: Sequence[Any], template: Template, is_printed: bool = False
) -> Plan:
    """The Plan that fills a template's fields with operands of these types."""
    plans = {
        each: plan_writing(resolver, given[each.place], *each[1:])
        for each in template
        if isinstance(each, Field)
    }

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        context, builder = lower.context, lower.builder
        start = place = drafts.begin_draft(context, builder)
        for each in template:
            if isinstance(each, Field):
                own, kinds = [place, values[each.place]], [PLACE, given[each.place]]
                place = apply_to(lower, plans[each], own, kinds)
            else:
                place = drafts.write_constant(context, builder, place, each)
        if not is_printed:
            return drafts.finish_draft(context, builder, start, place)
        call(context, builder, "print_draft", start, place)
        return context.get_dummy_value()

    return Plan(types.none if is_printed else TEXT, given, emit)


def _plan_percent(resolver: DrawResolver, form: Any, operand: Any) -> Plan | None:
    is_tuple = isinstance(operand, types.BaseTuple)
    given = [*operand] if is_tuple else [operand]
    may_be_tuple = isinstance(present(operand), types.BaseTuple) and not is_tuple
    if may_be_tuple or (template := read_percent(form.literal_value, len(given))) is None:
        return None
    inner = _composing(resolver, given, template)

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        items = (
            cgutils.unpack_tuple(lower.builder, values[1], len(given)) if is_tuple else values[1:]
        )
        return inner.apply(lower, *items)

    return Plan(TEXT, [form, operand], emit)


def _plan_print(resolver: DrawResolver, arguments: Sequence[Any], keywords: dict[str, Any]) -> Plan:
    given, template = [*arguments, *keywords.values()], Template()
    places = {name: place for place, name in enumerate(keywords, len(arguments))}

    def option(name: str, usual: str) -> str | Field:
        if (typ := keywords.get(name, types.none)) == types.none:
            return usual
        if not is_text(typ):
            raise refusal(f"the {name} of print() must be a str.")
        return Field(places[name])

    for name in (name for name in keywords if name not in ("sep", "end", "flush")):
        if name != "file" or keywords[name] != types.none:
            raise refusal(f"print() cannot be compiled with {name}=. Print it plainly, or emit it.")
    for place in range(len(arguments)):
        template += [option("sep", " ") if place else "", Field(place, "s")]
    inner = _composing(resolver, given, [*template, option("end", "\n")], is_printed=True)

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        done, place = inner.apply(lower, *values), places["flush"]
        is_due = lower.context.is_true(lower.builder, types.unliteral(given[place]), values[place])
        with lower.builder.if_then(is_due):
            call(lower.context, lower.builder, "flush_output", 1)
        return done

    return Plan(types.none, given, emit) if "flush" in keywords else inner


class _TextMethod(Method):
    """`format` or `join` of a text, or a test such as `isdigit`."""

    def __init__(self, this: Any, name: str) -> None:
        super().__init__(this, name, None)  # type: ignore[arg-type]

    def plan_use(self, resolver: DrawResolver, arguments: Sequence[Any], keywords: Any) -> Any:
        if self.typing_key == "join":
            return self._called(drafts.joined.plan(resolver, TEXT, *arguments, **keywords))
        given = [*arguments, *keywords.values()]
        if self.typing_key in _TESTS:
            if given:
                raise refusal(f"{self.typing_key}() takes no arguments. Leave them out.")
            return self._called(_plan_test(resolver, self.typing_key))
        if _is_written(self.this):
            template = read_braces(self.this.literal_value, len(arguments), [*keywords])
            if template is not None:
                return _composing(resolver, given, template)
        emit = functools.partial(python_calls.call, str.format, [*keywords])
        return self._called(
            Plan(TEXT, [TEXT, *(text.shown(for_numba(each)) for each in given)], emit)
        )

    def _called(self, inner: Plan) -> Plan:
        kinds = [self.this, *inner.args[1:]]
        return Plan(
            inner.return_type, kinds, lambda lower, _, values: apply_to(lower, inner, values, kinds)
        )


def _plan_test(resolver: DrawResolver, name: str) -> Plan:
    """Numba's own gives an int, which would be shown as 1 and not as True."""
    method = resolver.numba.resolve_getattr(TEXT, name)
    found = resolver.numba.resolve_function_type(method, [], {})

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        outcome = lower.context.get_function(method, found)(lower.builder, values)
        return lower.context.is_true(lower.builder, found.return_type, outcome)

    return Plan(types.boolean, [TEXT], emit)


register_model(_TextMethod)(lambda manager, typ: manager[typ.this])


def method_of(owner: Any, name: str) -> Any:
    """The type of a text's method, if it is one of ours."""
    return (
        _TextMethod(present(owner), name)
        if is_text(present(owner)) and name in ("format", "join", *_TESTS)
        else None
    )


def _plan_field(resolver: DrawResolver, place: Any, value: Any, conversion: Any, form: Any) -> Plan:
    inner = plan_writing(resolver, value, conversion.literal_value, form.literal_value)
    operands = [*inner.args, conversion, form]
    return Plan(PLACE, operands, lambda lower, sig, values: inner.apply(lower, *values[:2]))


# What an f-string is translated into.
INTRINSICS = {
    "begin_text": drafts.begin,
    "write": Primitive(_plan_field),
    "finish_text": drafts.finish,
}
