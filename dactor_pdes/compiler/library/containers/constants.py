"""Global dicts and lists of any constants, which compiled code reads as tuples."""

import operator
from typing import Any

import numpy as np
from llvmlite.ir import IRBuilder
from numba import typeof, types
from numba.core.base import BaseContext
from numba.core.imputils import lower_cast, lower_constant
from numba.extending import register_model, typeof_impl

from ...diagnosis import describe, refusal
from ...types.stored_types import LABEL, retupled
from ..draw_calls import DrawResolver
from ..primitives import Primitive, emitting, plain_python, viewing
from .dicts import missing


class Constants:
    """A dict's keys and values; or a list's items, as values with no keys."""

    def __init__(self, keys: tuple[Any, ...] | None, values: tuple[Any, ...]) -> None:
        self.values = values
        self.type = ConstantsType(keys, types.BaseTuple.from_types([*map(_type_of, values)]))
        _type_of(keys)


def _type_of(value: Any) -> Any:
    if type(value) is str:
        return LABEL
    found = typeof(value)
    if isinstance(found, types.BaseTuple):
        return retupled(found, map(_type_of, value))
    return found.copy(readonly=True) if isinstance(value, np.ndarray) else found


class ConstantsType(types.Type):
    """Its keys are part of the type, and its value is the tuple of its values."""

    def __init__(self, keys: tuple[Any, ...] | None, held_as: Any) -> None:
        self.keys, self.held_as = keys, held_as
        self.description = f"a global {'list' if keys is None else 'dict'}"
        super().__init__(f"constants {keys!a} {held_as}")

    @property
    def key(self) -> Any:
        return self.name, self.keys, self.held_as

    def unified(self, other: Any, inner: Any) -> Any:
        is_alike = self.keys == other.keys and len(self.held_as) == len(other.held_as)
        held_as = inner(self.held_as, other.held_as) if is_alike else None
        return None if held_as is None else ConstantsType(self.keys, held_as)


register_model(ConstantsType)(lambda manager, typ: manager[typ.held_as])
typeof_impl.register(Constants)(lambda value, context: value.type)


@lower_constant(ConstantsType)
def _constant(
    context: BaseContext, builder: IRBuilder, typ: ConstantsType, value: Constants
) -> Any:
    own = context.get_constant_generic(builder, value.type.held_as, value.values)
    return context.cast(builder, own, value.type.held_as, typ.held_as)


@lower_cast(ConstantsType, ConstantsType)
def _cast(
    context: BaseContext, builder: IRBuilder, given: Any, wanted: types.Type, value: Any
) -> Any:
    return context.cast(builder, value, given.held_as, wanted.held_as)


def as_one_type(resolver: DrawResolver, items: Any) -> Any:
    """The type of a tuple once its items have the one type that an index needs at run time."""
    shared = items[0] if len(items) else types.int64
    for each in items:
        if (found := resolver.unify_pairs(shared, each)) is None:
            raise refusal(
                f"this holds {describe(shared)} and {describe(each)}, "
                "so it can be read only by a key that is written out."
            )
        shared = found
    return types.UniTuple(shared, len(items))


def tuple_of(resolver: DrawResolver, given: Any, values: tuple[Any, ...]) -> Any:
    """The Plan that gives some constants, whatever its argument."""
    own = _type_of(values)
    result = as_one_type(resolver, own)
    return emitting(
        result,
        [given],
        lambda context, builder, _: context.cast(
            builder, context.get_constant_generic(builder, own, values), own, result
        ),
    )


@Primitive
def _values(resolver: DrawResolver, table: Any) -> Any:
    result = as_one_type(resolver, table.held_as)
    return viewing(result, ConstantsType(table.keys, result))


_keys = Primitive(lambda resolver, table: tuple_of(resolver, table, table.keys))
looped = Primitive(
    lambda resolver, table: (_values if table.keys is None else _keys).plan(resolver, table)
)


@plain_python
def _place_of(table: Any, key: Any) -> int:
    for place, each in enumerate(table):
        if each == key:
            return place
    return -1


@plain_python
def _look_up(table: Any, key: Any) -> Any:
    place = _place_of(table, key)
    if place < 0:
        missing(key)
    return _values(table)[place]


@plain_python
def _get(table: Any, key: Any, default: Any = None) -> Any:
    place = _place_of(table, key)
    return default if place < 0 else _values(table)[place]


@plain_python
def _item_at(items: Any, index: int) -> Any:
    if not -len(items) <= index < len(items):
        raise IndexError("list index out of range")
    return _values(items)[index % len(items)]


@Primitive
def _item(resolver: DrawResolver, table: Any, key: Any) -> Any:
    keys = range(len(table.held_as)) if table.keys is None else table.keys
    if not isinstance(key, types.Literal) or key.literal_value not in keys:
        return (_item_at if table.keys is None else _look_up).plan(resolver, table, key)
    place = keys.index(key.literal_value)
    return emitting(
        table.held_as[place],
        [table, key],
        lambda context, builder, value, _: builder.extract_value(value, place),
    )


_items = plain_python(
    lambda table: [(key, _values(table)[place]) for place, key in enumerate(table)]
)


@Primitive
def _refuse_change(resolver: DrawResolver, table: Any, *others: Any) -> Any:
    raise refusal(
        f"{describe(table)} cannot be changed, as each processor has its own. Keep it in a field."
    )


DICT_METHODS = {"get": _get, "keys": _keys, "values": _values, "items": _items}
LIST_METHODS = {"index": plain_python(lambda items, item: list(items).index(item))}
FUNCTIONS: dict[Any, Primitive] = {
    operator.getitem: _item,
    operator.setitem: _refuse_change,
    operator.delitem: _refuse_change,
    len: Primitive(
        lambda resolver, table: emitting(
            types.int64,
            [table],
            lambda context, *_: context.get_constant(types.int64, len(table.held_as)),
        )
    ),
    bool: plain_python(lambda table: len(table) > 0),
    operator.not_: plain_python(lambda table: len(table) == 0),
    dict: plain_python(lambda table: {key: table[key] for key in table}),
}
