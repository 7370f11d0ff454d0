"""Operators and built-in functions, for the objects of plain classes."""

import copy
import dataclasses
import functools
import operator
from collections.abc import Sequence
from typing import Any

from numba import types
from numba.core import cgutils

from ....usercode.classes import member_of
from ...diagnosis import describe, refusal
from ...linkage.calls import raise_if
from ...types.attributes import layout_of_class
from ...types.stored_types import InstanceType, present
from ..containers import comparisons
from ..draw_calls import DrawResolver
from ..numbers.operations import Plan
from ..primitives import emitting, giving, plain_python, viewing, written
from .dispatch import by_class, own_method, plan_method
from .members import ClassOf, plan_attribute, plan_presence

_ARITHMETIC = "add sub mul truediv floordiv mod pow and or xor matmul lshift rshift".split()  # noqa: SIM905
_BY_METHOD = {len, abs, int, float, next, operator.neg, operator.pos, operator.invert}
_BY_METHOD |= {operator.getitem, operator.setitem, operator.delitem, operator.contains}
_REFLECTIONS = comparisons.REFLECTIONS | {operator.eq: operator.eq, operator.ne: operator.ne}


def plan(resolver: DrawResolver, function: Any, arguments: Sequence[Any], keywords: Any) -> Any:
    """None if no operand is such an object, or if the function treats it as it does any value."""
    if keywords or not any(isinstance(present(each), InstanceType) for each in arguments):
        return None
    if function in _REFLECTIONS:
        has_none = any(present(each) != each or each == types.none for each in arguments)
        return None if has_none else _compare(resolver, function, *arguments)
    name = str(getattr(function, "__name__", "")).strip("_")
    first, others = present(arguments[0]), arguments[1:]
    if getattr(operator, f"__{name}__", None) is function and name.removeprefix("i") in _ARITHMETIC:
        return _plan_arithmetic(resolver, name, first, present(others[0]))
    if not isinstance(first, InstanceType):
        return None
    if function in (bool, operator.truth) and first == arguments[0]:
        return by_class(resolver, [first], functools.partial(_truth, resolver))
    if function in _BY_METHOD:
        return plan_method(resolver, first, f"__{name}__", others, {})
    if function is type and not others:
        return viewing(ClassOf(first), first)
    if function is copy.copy and not others:
        return by_class(resolver, [first], _copying)
    if function in (hasattr, getattr):
        return _plan_by_name(resolver, function, first, *others)
    return None


def _name_of(sign: Any) -> str:
    return f"__{sign.__name__}__"


def _plan_arithmetic(resolver: DrawResolver, name: str, one: Any, other: Any) -> Plan:
    plain = name.removeprefix("i")

    def plan_for(exact: InstanceType) -> Plan:
        own = name if own_method(exact.classes[0], f"__{name}__") else plain
        return plan_method(resolver, exact, f"__{own}__", [other], {})

    if isinstance(one, InstanceType):
        return by_class(resolver, [one, other], plan_for)
    return _swapped(plan_method(resolver, other, f"__r{plain}__", [one], {}))


def _swapped(inner: Plan) -> Plan:
    return Plan(
        inner.return_type,
        inner.args[::-1],
        lambda lower, sig, values: inner.apply(lower, *values[::-1]),
    )


_has_length = plain_python(lambda value: len(value) > 0)
_differs = plain_python(lambda one, other: not one == other)  # noqa: SIM201


def _truth(resolver: DrawResolver, exact: InstanceType) -> Any:
    if own_method(exact.classes[0], "__bool__"):
        return plan_method(resolver, exact, "__bool__", [], {})
    if own_method(exact.classes[0], "__len__"):
        return _has_length.plan(resolver, exact)
    return giving(types.boolean, [exact], True)


def _copying(exact: InstanceType) -> Plan:
    (cls,) = exact.classes
    for name in ("__copy__", "__reduce__", "__reduce_ex__", "__getstate__", "__setstate__"):
        if own_method(cls, name):
            raise refusal(f"{exact} has its own {name}, which copy() would use. Call it instead.")
    return emitting(
        exact, [exact], lambda *terms: layout_of_class(exact.inferred, cls).copy(*terms)
    )


def _plan_by_name(resolver: DrawResolver, function: Any, owner: Any, name: Any, *more: Any) -> Any:
    if not isinstance(name, types.StringLiteral) or not name.literal_value.isidentifier():
        raise refusal(f"{function.__name__}() needs a name that is written out. Use a dict.")
    text = name.literal_value
    if more:
        source = f"def read(x, name, default): return x.{text} if hasattr(x, {text!r}) else default"
        return resolver.dialect.once(written, source).plan(resolver, owner, name, *more)
    inner = (plan_presence if function is hasattr else plan_attribute)(resolver, owner, text)
    return Plan(inner.return_type, [owner, name], lambda low, _, given: inner.apply(low, given[0]))


def _compare(resolver: DrawResolver, sign: Any, one: Any, other: Any) -> Any:
    """As Python does: a subclass's reflected method, the left one's own, the right one's."""
    name, reflected = _name_of(sign), _name_of(_REFLECTIONS[sign])
    lefts, rights = (getattr(each, "classes", ()) for each in (one, other))
    names = {name, reflected, *["__eq__"] * (sign is operator.ne)}
    if all(
        member_of(cls, each) is getattr(object, each) for cls in lefts + rights for each in names
    ):
        return _by_identity(sign, one, other)
    may_go_first = any(
        right not in (left, object) and issubclass(right, left) and own_method(right, reflected)
        for left in lefts
        for right in rights
    )
    if lefts and not may_go_first and all(own_method(cls, name) for cls in lefts):
        return plan_method(resolver, one, name, [other], {})
    if len(lefts) > 1:
        return by_class(resolver, [one, other], lambda each: _compare(resolver, sign, each, other))
    if len(rights) > 1:
        return by_class(resolver, [one, other], lambda each: _compare(resolver, sign, one, each), 1)
    if rights and own_method(rights[0], reflected):
        return _swapped(plan_method(resolver, other, reflected, [one], {}))
    if sign is operator.ne:
        return _differs.plan(resolver, one, other)
    if one != other or member_of(one.classes[0], name) is getattr(object, name):
        return _by_identity(sign, one, other)
    fields = tuple(each.name for each in dataclasses.fields(*lefts) if each.compare)
    kinds = [one.inferred.attribute(*lefts, each) or types.none for each in fields]
    return comparisons.by_fields(sign, dict(zip(fields, kinds, strict=True))).plan(
        resolver, one, other
    )


def _by_identity(sign: Any, one: Any, other: Any) -> Plan:
    def emit(context: Any, builder: Any, *cells: Any) -> Any:
        if sign not in (operator.eq, operator.ne):  # As the last of a tuple, it is seldom reached.
            problem = f"{describe(one)} and {describe(other)} have no order"
            raise_if(context, builder, cgutils.true_bit, TypeError, problem)
        if not (isinstance(one, InstanceType) and isinstance(other, InstanceType)):
            return cgutils.bool_t(sign is operator.ne)
        return builder.icmp_signed("!=" if sign is operator.ne else "==", *cells)

    return emitting(types.boolean, [one, other], emit)
