"""What compiled code does with a dict."""

import operator
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core.base import BaseContext

from ....kernels.native.structs import I64
from ...diagnosis import describe
from ...linkage.calls import call
from ...types.coercion import add_entry, fitted
from ...types.cursors import length_of
from ...types.stored_types import LABEL, UNKNOWN, CellPointer, View, is_text, types_within
from ...types.text_forms import hash_of
from ...types.words import from_item, to_item
from ..draw_calls import DrawResolver
from ..primitives import Primitive, emitting, giving, plain_python, viewing
from .lists import clearing, empty_like, grown, known


@Primitive
def find(resolver: DrawResolver, table: Any, key: Any) -> Any:
    """The place of a key's entry, or -1."""
    if table.origin and table.parts[0] == UNKNOWN:  # Nothing else may ever tell its keys' type.
        table.origin.inferred.note_key(table, key)
    wanted = table.parts[0]

    def emit(context: BaseContext, builder: IRBuilder, cell: Any, value: Any) -> Any:
        if wanted == UNKNOWN:
            return builder.sub(length_of(context, builder, cell), I64(1))
        if wanted == LABEL and is_text(key):  # Text that is no label is simply not there.
            return call(context, builder, "find", cell, hash_of(context, builder, key, value))
        value = fitted(context, builder, value, key, wanted, "A key of this dict")
        return call(context, builder, "find", cell, to_item(context, builder, wanted, value))

    return emitting(types.int64, [table, key], emit)


def _reading(operation: str) -> Primitive:
    def plan(resolver: DrawResolver, table: Any, place: Any) -> Any:
        _, value = known(table)

        def emit(context: BaseContext, builder: IRBuilder, *terms: Any) -> Any:
            return from_item(context, builder, value, call(context, builder, operation, *terms))

        return emitting(value, [table, place], emit)

    return Primitive(plan)


value_at, _remove_at = _reading("value_at"), _reading("remove_at")


@Primitive
def _put(resolver: DrawResolver, table: Any, *entry: Any) -> Any:
    table = grown(resolver, table, *entry)

    def emit(context: BaseContext, builder: IRBuilder, cell: Any, *values: Any) -> None:
        add_entry(context, builder, table, cell, entry, values)

    return emitting(types.none, [table, *entry], emit)


@plain_python
def _get(table: Any, key: Any, default: Any = None) -> Any:
    place = find(table, key)
    return default if place < 0 else value_at(table, place)


@plain_python
def _setdefault(table: Any, key: Any, default: Any) -> Any:
    if key not in table:
        table[key] = default
    return table[key]


@plain_python
def pop_or(table: Any, key: Any, default: Any) -> Any:
    place = find(table, key)
    return default if place < 0 else _remove_at(table, place)


@plain_python
def _delete(table: Any, key: Any) -> None:
    table.pop(key)


@plain_python
def _update(table: Any, other: Any) -> None:
    for key, value in other.items():
        table[key] = value


@plain_python
def _copy(table: Any) -> Any:
    made = empty_like(table)
    made.update(table)
    return made


as_dict = plain_python(lambda table: {key: value for key, value in table.items()})  # noqa: C416


@Primitive
def _get_first(resolver: DrawResolver, table: Any, key: Any, *default: Any) -> Any:
    """In `counts[key] = counts.get(key, 0) + 1`, the default is all that tells the type."""
    if UNKNOWN in table.parts and default not in ((), (types.none,)):
        table = grown(resolver, table, key, *default)
    return _get.plan(resolver, table, key, *default)


@Primitive
def _update_first(resolver: DrawResolver, table: Any, other: Any) -> Any:
    entry = resolver.resolve_function_type(resolver.resolve_getattr(other, "items"), (), {})
    return _update.plan(
        resolver, grown(resolver, table, *entry.return_type.iterator_type.yield_type), other
    )


def _viewing(way: str) -> Primitive:
    return Primitive(lambda resolver, table: known(table) and viewing(View(table, way), table))


@Primitive
def _named(resolver: DrawResolver, key: Any) -> Any:
    """A key, or if Python cannot be given it, a word for it."""
    if any(isinstance(each, CellPointer) for each in types_within(key)):
        return giving(types.unicode_type, [key], describe(key))
    return viewing(key, key)


@plain_python
def missing(key: Any) -> None:
    """A function of its own, so that naming the key is no part of a lookup's code."""
    raise KeyError(_named(key))


@plain_python
def _place_of(table: Any, key: Any) -> int:
    place = find(table, key)
    if place < 0:
        missing(key)
    return place


_pop = plain_python(lambda table, key: _remove_at(table, _place_of(table, key)))
METHODS = {
    "get": _get_first,
    "pop": Primitive(
        lambda resolver, *given: (pop_or if given[2:] else _pop).plan(resolver, *given)
    ),
    "setdefault": Primitive(
        lambda resolver, table, *entry: _setdefault.plan(
            resolver, grown(resolver, table, *entry), *entry
        )
    ),
    "update": _update_first,
    "clear": clearing("remove_all"),
    "copy": _copy,
    "__setitem__": _put,  # as a comprehension calls it
    **{way: _viewing(way) for way in ("keys", "values", "items")},
}
FUNCTIONS: dict[Any, Primitive] = {
    operator.getitem: plain_python(lambda table, key: value_at(table, _place_of(table, key))),
    operator.setitem: _put,
    operator.delitem: _delete,
    operator.contains: plain_python(lambda table, key: find(table, key) >= 0),
    dict: _copy,
}
