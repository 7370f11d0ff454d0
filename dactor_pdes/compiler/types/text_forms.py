"""Compiled text, going between its three forms: a label, Numba's own, and a cell."""

from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.imputils import lower_cast, lower_constant
from numba.cpython import unicode

from ...kernels.heap.labels import Label
from ...kernels.heap.vectors import NEW_VECTOR
from ...kernels.native.structs import I64
from ..linkage.calls import call, field
from .labels import word_of
from .stored_types import LABEL, LabelType

_TEXT = types.unicode_type
_MEASURES = "length", "kind", "is_ascii"


@lower_constant(LabelType)
def _constant(context: BaseContext, builder: IRBuilder, typ: types.Type, text: str) -> Any:
    return I64(word_of(text))


@lower_cast(types.StringLiteral, LabelType)
def _of_literal(
    context: BaseContext, builder: IRBuilder, given: Any, wanted: types.Type, value: Any
) -> Any:
    return I64(word_of(given.literal_value))


@lower_cast(types.UnicodeType, LabelType)
def _of_text(
    context: BaseContext, builder: IRBuilder, given: Any, wanted: types.Type, value: Any
) -> Any:
    word = hash_of(context, builder, given, value)
    call(context, builder, "find_label", word)
    return word


@lower_cast(LabelType, types.UnicodeType)
def _as_text(
    context: BaseContext, builder: IRBuilder, given: Any, wanted: types.Type, word: Any
) -> Any:
    label, text = call(context, builder, "find_label", word), context.make_helper(builder, _TEXT)
    text.data = builder.inttoptr(field(builder, label, Label, "data"), text.data.type)
    for name in _MEASURES:
        setattr(
            text, name, _narrowed(builder, field(builder, label, Label, name), getattr(text, name))
        )
    text.hash = text.hash.type(-1)
    return text._getvalue()


def _narrowed(builder: IRBuilder, word: Any, like: Any) -> Any:
    return builder.trunc(word, like.type)


def hash_of(context: BaseContext, builder: IRBuilder, typ: types.Type, value: Any) -> Any:
    """Emit the word that a text has, be it a label or not."""
    if typ != _TEXT:
        return context.cast(builder, value, typ, LABEL)
    text = context.make_helper(builder, _TEXT, value)
    data, kind = builder.ptrtoint(text.data, I64), builder.zext(text.kind, I64)
    return call(context, builder, "hash_text", data, text.length, kind)


def to_cell(context: BaseContext, builder: IRBuilder, value: Any) -> Any:
    """Emit a copy of a text in a cell."""
    text, cell = (
        context.make_helper(builder, _TEXT, value),
        call(context, builder, "allocate", NEW_VECTOR),
    )
    length, kind, _ = measures = [builder.zext(getattr(text, name), I64) for name in _MEASURES]
    for word in measures:
        call(context, builder, "append", cell, word)
    data = builder.ptrtoint(text.data, I64)
    call(context, builder, "keep_bytes", cell, data, builder.mul(length, kind))
    return cell


def _empty(length: int, kind: int, is_ascii: int) -> Any:
    return unicode._empty_string(kind, length, is_ascii)


def from_cell(context: BaseContext, builder: IRBuilder, cell: Any) -> Any:
    """Emit a new text from what `to_cell` wrote."""
    length, kind, _ = measures = [call(context, builder, "item", cell, each) for each in range(3)]
    made = context.compile_internal(builder, _empty, _TEXT(*[types.int64] * 3), measures)
    data = builder.ptrtoint(cgutils.create_struct_proxy(_TEXT)(context, builder, made).data, I64)
    call(context, builder, "give_bytes", cell, len(measures), data, builder.mul(length, kind))
    return made
