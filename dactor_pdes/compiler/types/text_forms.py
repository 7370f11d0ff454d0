"""Compiled text, going between its three forms: a label, Numba's own, and a cell."""

from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.imputils import lower_cast, lower_constant

from ...kernels.heap.labels import Label
from ...kernels.native.structs import I64, WORD, pointer_to
from ...state.labels import word_of
from ..linkage.calls import call, field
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
    if declarations := getattr(builder, "declarations", None):
        declarations.require_texts_in_heap()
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
    return call(context, builder, "hash_text", *characters_of(context, builder, value))


def constant_text(context: BaseContext, builder: IRBuilder, value: str) -> Any:
    """Emit a text that is written in the code."""
    return context.get_constant_generic(builder, _TEXT, value)


def characters_of(context: BaseContext, builder: IRBuilder, value: Any) -> list[Any]:
    """Emit a text's address, length and kind, as kernels take them."""
    text = context.make_helper(builder, _TEXT, value)
    return [builder.ptrtoint(text.data, I64), text.length, builder.zext(text.kind, I64)]


def measured(context: BaseContext, builder: IRBuilder, measures: Any) -> Any:
    """Emit a text, yet without characters, from the word that `measures_of` gives."""
    text = context.make_helper(builder, _TEXT)
    text.length, text.hash = builder.lshr(measures, I64(8)), text.hash.type(-1)
    text.kind = _narrowed(builder, builder.and_(builder.lshr(measures, I64(1)), I64(7)), text.kind)
    text.is_ascii = _narrowed(builder, builder.and_(measures, I64(1)), text.is_ascii)
    return text


def to_cell(context: BaseContext, builder: IRBuilder, value: Any) -> Any:
    """Emit the cell of a text: the one from which it was read, or else a new one."""
    source = builder.ptrtoint(context.make_helper(builder, _TEXT, value).parent, I64)
    cell = cgutils.alloca_once(builder, I64)
    builder.store(builder.xor(source, I64(1)), cell)
    with builder.if_then(builder.not_(builder.trunc(source, cgutils.bool_t))):
        made = call(context, builder, "keep_text", *characters_of(context, builder, value))
        builder.store(made, cell)
    return builder.load(cell)


def from_cell(context: BaseContext, builder: IRBuilder, cell: Any) -> Any:
    """Emit a text that borrows a cell's characters. No cell is collected while a function runs."""
    text = measured(context, builder, builder.load(pointer_to(builder, cell, WORD, I64)))
    text.data = builder.inttoptr(builder.add(cell, I64(2 * WORD)), text.data.type)
    # Numba never reads a text's parent. The odd address tells ours from an object of Python's.
    text.parent = builder.inttoptr(builder.or_(cell, I64(1)), text.parent.type)
    return text._getvalue()
