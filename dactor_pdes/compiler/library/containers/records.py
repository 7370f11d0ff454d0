"""A dict whose keys are all written out, and whose values differ in type: a record."""

import operator
from collections.abc import Sequence
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core.base import BaseContext

from ....kernels.native.structs import I64
from ...diagnosis import describe, refusal
from ...linkage.calls import raise_if
from ...types.attributes import layout_of_record
from ...types.coercion import fitted, require_fit, require_keepable
from ...types.stored_types import RecordType, present, settled
from ...types.words import word_at
from ..draw_calls import DrawResolver
from ..primitives import Primitive, emitting, plain_python, written

_LEFT_TO_OTHERS = operator.is_, operator.is_not


def could_be_one(entries: Sequence[Sequence[Any]]) -> bool:
    """Whether a dict that is written out with these types is best kept as a record."""
    are_written = all(isinstance(key, types.StringLiteral) for key, _ in entries)
    return are_written and len({settled(value) for _, value in entries}) > 1


def checked(record: RecordType, entries: Sequence[Sequence[Any]]) -> RecordType:
    """The type of a record that is written out."""
    for key, value in entries:
        _require_value(record, key, value)
    return record


def build(context: BaseContext, builder: IRBuilder, record: RecordType, entries: Any) -> Any:
    """Emit a new record. Each entry is its parts' types and their values."""
    cell = layout_of_record(record).new(context, builder)
    for (key, given), (_, value) in entries:
        _write(context, builder, record, cell, key.literal_value, given, value)
    return cell


def _write(
    context: BaseContext,
    builder: IRBuilder,
    record: Any,
    cell: Any,
    key: str,
    given: Any,
    value: Any,
) -> None:
    layout = layout_of_record(record)
    layout.write(
        context, builder, cell, key, fitted(context, builder, value, given, layout.types[key], key)
    )


def _type_under(record: RecordType, key: Any) -> Any:
    if not isinstance(key, types.StringLiteral):
        raise not_offered(record)
    return dict(zip(record.trait.names, record.parts, strict=True)).get(key.literal_value)


def _require_value(record: RecordType, key: Any, value: Any) -> None:
    require_keepable(settled(value), "a dict")
    if record.origin and isinstance(key, types.StringLiteral):
        record.origin.inferred.grow(record, key, value)
    elif (wanted := _type_under(record, key)) is None:
        raise refusal(f"the type of {key.literal_value!r} is unknown. Give it a plain value.")
    else:
        require_fit(value, wanted, f"The value of {key.literal_value!r}")


def not_offered(record: RecordType) -> Exception:
    """The refusal of any other use. If its values can have one type, it becomes a plain dict."""
    if record.origin:
        record.origin.inferred.forget_keys(record)
    return refusal(
        f"{describe(record)} has values of several types, so it can be used only by keys that are "
        "written out. Give them one type, or make it an object."
    )


@Primitive
def _item(resolver: DrawResolver, record: RecordType, key: Any) -> Any:
    if (typ := _type_under(record, key)) is None:
        raise refusal(
            f"nothing assigns {key.literal_value!r} in {describe(record)}. Check its spelling."
        )

    def emit(context: BaseContext, builder: IRBuilder, cell: Any, _: Any) -> Any:
        layout, name = layout_of_record(record), key.literal_value
        if name in layout.ranks:
            raise_if(
                context, builder, builder.not_(layout.has(builder, cell, name)), KeyError, name
            )
        return layout.read(context, builder, cell, name)

    return emitting(typ, [record, key], emit)


@Primitive
def _set_item(resolver: DrawResolver, record: RecordType, key: Any, given: Any) -> Any:
    _require_value(record, key, given)

    def emit(context: BaseContext, builder: IRBuilder, cell: Any, _: Any, value: Any) -> None:
        _write(context, builder, record, cell, key.literal_value, given, value)

    return emitting(types.none, [record, key, given], emit)


@Primitive
def _contains(resolver: DrawResolver, record: RecordType, key: Any) -> Any:
    _type_under(record, key)
    return emitting(
        types.boolean,
        [record, key],
        lambda context, builder, cell, _: layout_of_record(record).has(
            builder, cell, key.literal_value
        ),
    )


@Primitive
def _length(resolver: DrawResolver, record: RecordType) -> Any:
    def emit(context: BaseContext, builder: IRBuilder, cell: Any) -> Any:
        place = layout_of_record(record).count
        others = builder.load(word_at(builder, cell, place)) if place else I64(0)
        return builder.add(others, I64(record.trait.sure))

    return emitting(types.int64, [record], emit)


@Primitive
def _copy(resolver: DrawResolver, record: RecordType) -> Any:
    return emitting(record, [record], lambda *terms: layout_of_record(record).copy(*terms))


@Primitive
def _get(resolver: DrawResolver, record: RecordType, key: Any, *default: Any) -> Any:
    is_known, name = _type_under(record, key) is not None, key.literal_value
    value = f"record[{name!r}] if {name!r} in record else default" if is_known else "default"
    get = resolver.dialect.once(written, f"def get(record, key, default=None): return {value}")
    return get.plan(resolver, record, key, *default)


METHODS = {"get": _get, "copy": _copy}
_FUNCTIONS = {
    operator.getitem: _item,
    operator.setitem: _set_item,
    operator.contains: _contains,
    len: _length,
    dict: _copy,
    bool: plain_python(lambda record: len(record) > 0),
    operator.not_: plain_python(lambda record: len(record) == 0),
}


def plan(resolver: DrawResolver, function: Any, arguments: Sequence[Any], keywords: Any) -> Any:
    """None unless the first operand is a record."""
    record = present(arguments[0]) if arguments else None
    if (
        not isinstance(record, RecordType)
        or function in _LEFT_TO_OTHERS
        or types.none in arguments[1:2]
    ):
        return None
    if function in (bool, operator.not_) and record != arguments[0]:
        return None
    if function not in _FUNCTIONS or keywords:
        raise not_offered(record)
    return _FUNCTIONS[function].plan(resolver, record, *arguments[1:])
