"""What compiled code does with a defaultdict and a Counter, beyond what it does with a dict."""

import operator
from typing import Any

from numba import types

from ...diagnosis import refusal
from ...frontend.core import Op
from ...types.stored_types import (
    LABEL,
    UNKNOWN,
    CounterType,
    DefaultDictType,
    DictType,
    Factory,
    shape_of,
)
from ..closures import is_function
from ..draw_calls import DrawResolver
from ..primitives import Primitive, emitting, giving, plain_python
from . import dicts, iterables, lists

_CONSTANTS = {int: 0, float: 0.0, bool: False, str: ""}


def factory_of(function: Any, cls: Any) -> Factory:
    """For a function of this type, which is `cls` if that is built in."""
    core = getattr(getattr(getattr(function, "dispatcher", None), "py_func", None), "core", None)
    steps = [*core().instructions()] if core and isinstance(function, types.Dispatcher) else []
    if {each.op for each in steps} == {Op.CONSTANT, Op.COPY, Op.RETURN}:
        (constant, *others) = (each.detail for each in steps if each.op is Op.CONSTANT)
        if not others and type(constant) in _CONSTANTS:
            return Factory(None, constant, type(constant))
    if cls in _CONSTANTS:
        return Factory(None, _CONSTANTS[cls], cls)
    if not (is_function(function) or isinstance(function, types.Module)) or shape_of(function):
        raise refusal(
            "a compiled defaultdict needs a class, or a function that uses no variable around it. "
            "Use a dict and its setdefault()."
        )
    return Factory(function)


def plan_making(resolver: DrawResolver, factory: Factory, given: Any) -> Any:
    """`defaultdict(given)`."""
    made = DefaultDictType(UNKNOWN, UNKNOWN, trait=factory)
    return emitting(
        made, [given], lambda context, builder, _: lists.build(context, builder, made, [])
    )


@Primitive
def _factory(resolver: DrawResolver, table: Any) -> Any:
    return giving(table.trait.function, [table])


@Primitive
def _default(resolver: DrawResolver, table: Any) -> Any:
    function, constant, cls = table.trait
    if function is not None:
        return _made_default.plan(resolver, table)
    return giving(LABEL if cls is str else resolver.resolve_value_type(constant), [table], constant)


_made_default = plain_python(lambda table: _factory(table)())


@plain_python
def _item(table: Any, key: Any) -> Any:
    place = dicts.find(table, key)
    if place < 0:
        table[key] = _default(table)
        place = dicts.find(table, key)
    return dicts.value_at(table, place)


@Primitive
def _item_first(resolver: DrawResolver, table: Any, key: Any) -> Any:
    value = _default.plan(resolver, table).return_type
    return _item.plan(resolver, lists.grown(resolver, table, key, value), key)


FUNCTIONS = dicts.FUNCTIONS | {operator.getitem: _item_first, dict: dicts.as_dict}


@Primitive
def _empty_counter(resolver: DrawResolver) -> Any:
    made = CounterType(UNKNOWN, types.int64)
    return emitting(made, [], lambda context, builder: lists.build(context, builder, made, []))


@plain_python
def make_counter(items: Any = None) -> Any:
    made = _empty_counter()
    if items is not None:
        made.update(items)
    return made


@plain_python
def _count_each(counter: Any, items: Any) -> None:
    for item in items:
        counter[item] += 1


@plain_python
def _add_counts(counter: Any, counts: Any) -> None:
    for item, count in counts.items():
        counter[item] += count


@Primitive
def _update(resolver: DrawResolver, counter: Any, items: Any) -> Any:
    if UNKNOWN in getattr(items, "parts", ()):
        return lists.nothing.plan(resolver, counter, items)
    if is_table := isinstance(items, DictType) and items.parts[1] != types.none:
        counter = lists.grown(resolver, counter, *items.parts)
    elif not hasattr(items, "keys"):
        counter = lists.grown(resolver, counter, iterables.item_of(resolver, items), types.int64)
    else:
        raise refusal("a Counter cannot take a global dict as it is. Pass dict() of it.")
    return (_add_counts if is_table else _count_each).plan(resolver, counter, items)


@plain_python
def _most_common(counter: Any, n: Any = None) -> Any:
    found = sorted(counter.items(), key=lambda each: each[1], reverse=True)
    return found if n is None else found[: max(n, 0)]


@plain_python
def _forget(counter: Any, key: Any) -> None:
    counter.pop(key, None)


COUNTER_METHODS = dicts.METHODS | {
    "update": _update,
    "most_common": _most_common,
    "total": plain_python(lambda counter: sum(counter.values())),
}
_count = plain_python(lambda counter, key: counter.get(key, 0))
COUNTER_FUNCTIONS = dicts.FUNCTIONS | {
    operator.getitem: Primitive(
        lambda resolver, counter, key: _count.plan(
            resolver, lists.grown(resolver, counter, key, types.int64), key
        )
    ),
    operator.delitem: _forget,
    dict: dicts.as_dict,
}
