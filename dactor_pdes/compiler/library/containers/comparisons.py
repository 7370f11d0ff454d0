"""Comparisons and truth of labels, objects, lists, optional values, and tuples of them."""

import dataclasses
import functools
import operator
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils, utils
from numba.core.base import BaseContext

from ....state.labels import word_of
from ...diagnosis import describe, refusal
from ...linkage.calls import raise_if
from ...types.scalars import is_float, kinds_of
from ...types.stored_types import (
    LABEL,
    UNKNOWN,
    CellPointer,
    ContainerType,
    InstanceType,
    ListType,
    ObjectType,
    RecordType,
    View,
    is_text,
    members_of,
    present,
)
from ...types.text_forms import hash_of
from ..draw_calls import DrawResolver
from ..primitives import Primitive, emitting, plain_python, viewing, written
from .objects import own_method
from .special_methods import COMPARING, class_of, ignored, special_methods

_OPPOSITES = {operator.ne: operator.eq, operator.is_not: operator.is_}
REFLECTIONS = {operator.lt: operator.gt, operator.le: operator.ge}
REFLECTIONS |= {other: one for one, other in REFLECTIONS.items()}
OPERATORS = operator.eq, operator.is_, *_OPPOSITES, *REFLECTIONS


def is_ours(typ: types.Type) -> bool:
    """Whether Numba's own comparisons do not know such a value, or get it wrong."""
    if special_methods(typ).keys() & COMPARING:
        return True
    if isinstance(typ, types.BaseTuple):
        return any(map(is_ours, typ))
    return (
        typ == LABEL
        or isinstance(typ, CellPointer | types.Optional)
        or type(typ) is types.EnumMember
    )


def may_hold_nan(typ: types.Type) -> bool:
    """True for a float, and for a tuple with one."""
    if isinstance(typ := present(typ), types.BaseTuple):
        return any(map(may_hold_nan, typ))
    return any(is_float(kind.machine) for kind in kinds_of(typ))


@Primitive
def same(resolver: DrawResolver, one: Any, other: Any) -> Any:
    """As Python compares the items of a container: an object equals itself, whatever it says."""
    if _are_floats(one, other):
        return _same_floats.plan(resolver, one, other)
    has_identity = one == other and isinstance(one, ObjectType | types.EnumMember)
    has_identity |= isinstance(one, InstanceType) and isinstance(other, InstanceType)
    source = (
        " return one is other or bool(one == other)"
        if has_identity
        else " return bool(one == other)"
    )
    return _function(source).plan(resolver, one, other)


def _are_floats(*pair: Any) -> bool:
    return all(kinds_of(present(each)) and may_hold_nan(each) for each in pair)


@plain_python
def _same_floats(one: Any, other: Any) -> bool:
    if one != one and other != other:
        raise ValueError(
            "two NaNs are compared as items. Python takes them for equal only if they are one "
            "object, which compiled code cannot know. Use None or a number for what is missing"
        )
    return bool(one == other)


@Primitive
def _differ(resolver: DrawResolver, one: Any, other: Any) -> Any:
    """Whether they are surely not the same."""
    if _are_floats(one, other):
        return _function(" return bool(one != other and (one == one or other == other))").plan(
            resolver, one, other
        )
    return _function(" return not _same(one, other)").plan(resolver, one, other)


def _is_text_member(typ: types.Type) -> bool:
    return isinstance(typ, types.EnumMember) and issubclass(typ.instance_class, str)


@functools.cache
def _function(source: str, sign: Any = operator.eq) -> Primitive:
    signs = {**utils.OPERATORS_TO_BUILTINS, operator.is_: "is"}
    source = source.replace("SIGN", signs[sign]).replace("WHEN_EQUAL", str(sign(0, 0)))
    return written(
        f"def compare(one, other):{source}", _present=_present, _same=same, _differ=_differ
    )


@Primitive
def _present(resolver: DrawResolver, value: Any) -> Any:
    return viewing(present(value), present(value))


_OR_NONE = """
    if one is None or other is None:
        return (one is None and other is None) == WHEN_EQUAL
    return bool(_present(one) SIGN _present(other))
"""
_OF_LISTS = """
    for place in range(min(len(one), len(other))):
        if not _same(one[place], other[place]):
            return DIFFERENT
    return len(one) SIGN len(other)
"""


def plan(resolver: DrawResolver, sign: Any, one: Any, other: Any) -> Any:
    """None where Numba's own will do."""
    pair = one, other
    if types.none in pair and sign in (operator.is_, operator.is_not):
        return emitting(types.boolean, pair, functools.partial(_is_none, sign, pair))
    is_optional = types.none not in pair and any(isinstance(each, types.Optional) for each in pair)
    if (
        types.none not in pair
        and not is_optional
        and (found := _of_own_method(resolver, sign, one, other))
    ):
        return found
    is_left_to_parts = (
        sign is operator.ne and types.none not in pair and (is_optional or _inherits_ne(one))
    )
    if sign in _OPPOSITES and not is_left_to_parts:
        return _function(" return not (one SIGN other)", _OPPOSITES[sign]).plan(resolver, *pair)
    is_order = sign in REFLECTIONS
    if types.none in pair and not is_order:
        return _function(" return one is other").plan(resolver, *pair)
    if any(isinstance(each, types.Optional) for each in pair):
        source = " return _present(one) SIGN _present(other)" if is_order else _OR_NONE
        return _function(source, sign).plan(resolver, *pair)
    is_by_value = is_order or one != other or sign is operator.ne
    if any(map(_is_text_member, pair)) and sign is not operator.is_ and is_by_value:
        sides = (
            name + ".value" * _is_text_member(each)
            for name, each in zip(("one", "other"), pair, strict=True)
        )
        return _function(f" return {' SIGN '.join(sides)}", sign).plan(resolver, *pair)
    if all(map(is_text, pair)) and sign is not operator.is_:
        return (
            None if is_order else emitting(types.boolean, pair, functools.partial(_same_text, pair))
        )
    if all(isinstance(each, types.BaseTuple) for each in pair) and sign is not operator.is_:
        parts = tuple(f"[{place}]" for place in range(min(map(len, pair))))
        doubtful = tuple(
            part for part, *each in zip(parts, one, other, strict=False) if _are_floats(*each)
        )
        return _by_parts(sign, parts, doubtful, sign(len(one), len(other))).plan(resolver, *pair)
    if isinstance(one, types.IntEnumMember) and one == other and sign is not operator.is_:
        return _function(" return one.value SIGN other.value", sign).plan(resolver, *pair)
    if (
        isinstance(one, ObjectType)
        and sign is not operator.is_
        and (found := _of_objects(resolver, sign, *pair))
    ):
        return found
    if isinstance(one, ListType) and type(one) is type(other) and sign is not operator.is_:
        different = "bool(one[place] SIGN other[place])" if is_order else "False"
        is_empty = UNKNOWN in (one.item, other.item)
        source = (
            " return len(one) SIGN len(other)"
            if is_empty
            else _OF_LISTS.replace("DIFFERENT", different)
        )
        return _function(source, sign).plan(resolver, *pair)
    are_cells = all(isinstance(each, CellPointer) for each in pair)
    if (
        are_cells
        and not is_order
        and (sign is operator.is_ or not isinstance(one, ContainerType | RecordType | View))
    ):
        return emitting(
            types.boolean, pair, lambda context, builder, *cells: builder.icmp_signed("==", *cells)
        )
    if is_order and all(map(_has_no_order, pair)):  # As the last of a tuple, it is seldom reached.
        return emitting(types.boolean, pair, functools.partial(_raise_unordered, pair))
    if all(isinstance(each, types.EnumMember) for each in pair):
        return None
    raise refusal(
        f"{describe(one)} and {describe(other)} cannot be compared in this way when compiled."
    )


def _is_none(sign: Any, pair: Any, context: BaseContext, builder: IRBuilder, *values: Any) -> Any:
    typ, value = [*zip(pair, values, strict=True)][pair[0] == types.none]
    is_there = cgutils.bool_t(typ != types.none)
    if isinstance(typ, types.Optional):
        is_there = cgutils.as_bool_bit(builder, context.make_helper(builder, typ, value).valid)
    return builder.not_(is_there) if sign is operator.is_ else is_there


def _has_no_order(typ: types.Type) -> bool:
    if isinstance(typ, types.EnumMember):
        return all(
            getattr(typ.instance_class, each) is getattr(object, each)
            for each in ("__lt__", "__gt__")
        )
    return isinstance(typ, CellPointer)


def _raise_unordered(pair: Any, context: BaseContext, builder: IRBuilder, *values: Any) -> Any:
    problem = f"{describe(pair[0])} and {describe(pair[1])} have no order"
    raise_if(context, builder, cgutils.true_bit, TypeError, problem)
    return cgutils.false_bit


def _same_text(pair: Any, context: BaseContext, builder: IRBuilder, *values: Any) -> Any:
    words = (hash_of(context, builder, *each) for each in zip(pair, values, strict=True))
    return builder.icmp_signed("==", *words)


def _by_parts(
    sign: Any, parts: tuple[str, ...], doubtful: tuple[str, ...], if_equal: bool, first: str = ""
) -> Primitive:
    """The first parts that differ decide. The `doubtful` ones may be two NaNs."""
    if sign in REFLECTIONS:
        test = "if not _same(one{0}, other{0}): return bool(one{0} SIGN other{0})"
        tests = [test.format(each) for each in parts]
    else:
        tests = [f"if _differ(one{each}, other{each}): return {sign(0, 1)}" for each in parts]
        tests += [f"_same(one{each}, other{each})" for each in doubtful]
    return _function(
        first + "".join(f"\n    {each}" for each in (*tests, f"return {if_equal}")), sign
    )


def _of_own_method(resolver: DrawResolver, sign: Any, one: Any, other: Any) -> Any:
    """None unless the user has written a method that Python would call for this comparison."""
    name = f"__{sign.__name__}__"
    if isinstance(one, ObjectType):
        method = own_method(one, name)
        return method and resolver.plan_dispatch(method, (one, other), {})
    theirs = special_methods(other).keys() & COMPARING
    if theirs and class_of(one) is not class_of(other) and name in COMPARING:
        raise ignored(other, min(theirs), f"beside {describe(one)}")
    if method := special_methods(one).get(name):
        return resolver.plan_dispatch(
            resolver.dialect.declarations.cloner.port(method), (one, other), {}
        )
    reflection = REFLECTIONS.get(sign)
    is_reflected = theirs and getattr(class_of(one), name) is getattr(object, name)
    if reflection and is_reflected and f"__{reflection.__name__}__" in theirs:
        return _function(" return other SIGN one", reflection).plan(resolver, one, other)
    return None


def _inherits_ne(typ: types.Type) -> bool:
    """A tuple's, an int's and a str's `!=` does not ask a subclass's own `==`."""
    return "__eq__" in special_methods(typ) and class_of(typ).__ne__ is not object.__ne__


def _of_objects(resolver: DrawResolver, sign: Any, one: ObjectType, other: Any) -> Any:
    """None if they are equal only to themselves, or have no order."""
    reflection = REFLECTIONS.get(sign) if isinstance(other, ObjectType) else None
    if reflection and own_method(other, f"__{reflection.__name__}__"):
        return _function(" return other SIGN one", reflection).plan(resolver, one, other)
    if one != other or getattr(one.cls, name := f"__{sign.__name__}__") is getattr(object, name):
        return None
    fields = [each.name for each in dataclasses.fields(one.cls) if each.compare]
    if any(one in _compared_within(one.fields[each], set()) for each in fields):
        raise refusal(
            f"a {one} can hold another, so compiled code cannot compare them field by field. "
            "Use `is`, or declare the class with @dataclass(eq=False)."
        )
    return by_fields(sign, {each: one.fields[each] for each in fields}).plan(resolver, one, other)


def by_fields(sign: Any, fields: dict[str, Any]) -> Primitive:
    """The comparison that `dataclass` writes, for fields of these types."""
    first = f"\n    if one is other: return {sign(0, 0)}"
    doubtful = tuple(f".{name}" for name, each in fields.items() if _are_floats(each))
    return _by_parts(sign, tuple(f".{each}" for each in fields), doubtful, sign(0, 0), first)


def _compared_within(typ: types.Type, seen: set[Any]) -> set[Any]:
    if typ not in seen:
        seen.add(typ)
        parts = [*(members_of(typ) or []), *getattr(typ, "parts", ()), present(typ)]
        if isinstance(typ, ObjectType) and typ.cls.__eq__ is not object.__eq__:
            parts += [typ.fields[each.name] for each in dataclasses.fields(typ.cls) if each.compare]
        for part in parts:
            _compared_within(part, seen)
    return seen


_is_true_or_none = plain_python(lambda value: value is not None and bool(_present(value)))
_has_items, _is_false = (
    plain_python(lambda value: len(value) > 0),
    plain_python(lambda value: not bool(value)),
)


def plan_truth(resolver: DrawResolver, function: Any, value: Any) -> Any:
    """`bool(value)` or `not value`."""
    if function is operator.not_:
        return _is_false.plan(resolver, value)
    if isinstance(value, types.Optional):
        return _is_true_or_none.plan(resolver, value)
    if value == LABEL:
        return emitting(
            types.boolean,
            [value],
            lambda context, builder, word: builder.icmp_signed("!=", word, word.type(word_of(""))),
        )
    if isinstance(value, types.EnumMember):
        if issubclass(value.instance_class, int | float | str):
            return _has_true_value.plan(resolver, value)
    elif isinstance(value, ObjectType) and (method := own_method(value, "__bool__")):
        return resolver.plan_dispatch(method, (value,), {})
    elif isinstance(value, ContainerType | View) or hasattr(getattr(value, "cls", None), "__len__"):
        return _has_items.plan(resolver, value)
    return emitting(types.boolean, [value], lambda *_: cgutils.true_bit)


_has_true_value = plain_python(lambda member: bool(member.value))
