"""Emitting code that takes values apart into words, and puts those in cells and takes them out."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext

from ...kernels.core.frame import Frame
from ...kernels.heap.collector import MOST_WORDS, OTHER, CellHeap, free_list_of, header_for
from ...kernels.native.structs import I64, WORD, pointer_to
from ...state.forms import places_in_cell
from ..diagnosis import refusal
from ..linkage.calls import call, field, frame_of, heap_of, raise_if
from . import kept_arrays, text_forms
from .scalars import DOUBLE, TAG, Tagged, is_float, kinds_of
from .stored_types import (
    LABEL,
    ObjectType,
    is_boxed,
    is_nullable,
    members_of,
    shape_of,
    stand_in,
)


class WordCoder:
    """Goes between values and words. `is_copied` is for events, which take in their objects."""

    def __init__(
        self,
        context: BaseContext,
        builder: ir.IRBuilder,
        is_copied: bool = False,
        this: Any = None,
        is_emitted: bool = False,
    ) -> None:
        self._context, self._builder, self._is_copied = context, builder, is_copied
        self._this, self._is_emitted = this, is_emitted  # `this` is the value of `self`
        self._first_block = builder.block
        self._copies: list[tuple[Any, Any]] = []  # each object's type, and where its address is

    def split(self, typ: types.Type, value: Any) -> list[Any]:
        """The words of a value, in the order of `shape_of`."""
        context, builder, typ = self._context, self._builder, stand_in(typ)
        if not self._count(typ):
            return []
        if (members := members_of(typ)) is not None:
            parts = cgutils.unpack_tuple(builder, value, len(members))
            return [word for each in zip(members, parts, strict=True) for word in self.split(*each)]
        if isinstance(typ, types.EphemeralPointer):
            return [builder.load(value)]
        if isinstance(typ, types.Optional):
            return self._split_optional(typ, context.make_helper(builder, typ, value))
        if isinstance(typ, ObjectType) and self._is_copied:
            return self._split_object(typ, value)
        if isinstance(typ, types.EnumMember):
            kept = _kept_for(typ)
            return self.split(kept, context.cast(builder, value, typ.dtype, kept))
        if isinstance(typ, types.UnicodeType) and self._is_copied:
            return [self._label_of(value)]
        if isinstance(typ, types.UnicodeType):
            return [text_forms.to_cell(context, builder, value)]
        if isinstance(typ, types.Array):
            return kept_arrays.to_words(context, builder, typ, value)
        if kinds := kinds_of(typ):
            whole, real, tag = Tagged.of(context, builder, typ, value)
            words = [whole, builder.bitcast(real, I64), builder.zext(tag, I64)]
            return words if len(kinds) > 1 else [words[is_float(kinds[0].machine)]]
        return [builder.sub(value, self._row()) if getattr(typ, "is_in_row", False) else value]

    def join(self, typ: types.Type, words: Iterator[Any]) -> Any:
        """The value of the next words."""
        context, builder, typ = self._context, self._builder, stand_in(typ)
        if (members := members_of(typ)) is not None:
            value = ir.Constant(context.get_value_type(typ), None)
            for index, each in enumerate(members):
                value = builder.insert_value(value, self.join(each, words), index)
            return value
        if isinstance(typ, types.EphemeralPointer):
            return cgutils.alloca_once_value(builder, next(words))
        if isinstance(typ, types.Optional):
            return self._join_optional(typ, [*itertools.islice(words, self._count(typ))])
        if isinstance(typ, ObjectType) and self._is_copied:
            kinds = [*typ.fields.values()]
            return store(context, builder, kinds, [self.join(each, words) for each in kinds])
        if isinstance(typ, types.EnumMember):
            return context.cast(
                builder, self.join(_kept_for(typ), words), _kept_for(typ), typ.dtype
            )
        if isinstance(typ, types.UnicodeType) and self._is_copied:
            return context.cast(builder, next(words), LABEL, typ)
        if isinstance(typ, types.UnicodeType):
            return text_forms.from_cell(context, builder, next(words))
        if isinstance(typ, types.Array):
            return kept_arrays.from_words(context, builder, typ, words)
        if kinds := kinds_of(typ):
            whole, real, tag = (
                [*itertools.islice(words, 3)] if len(kinds) > 1 else [next(words)] * 3
            )
            number = Tagged(whole, builder.bitcast(real, DOUBLE), builder.trunc(tag, TAG))
            is_bool = [kind.machine for kind in kinds] == [types.boolean]
            return (
                builder.trunc(whole, cgutils.bool_t)
                if is_bool
                else number.to(context, builder, typ)
            )
        if self._count(typ):
            word = next(words)
            return builder.add(word, self._row()) if getattr(typ, "is_in_row", False) else word
        if getattr(typ, "is_at_hand", False):
            if not getattr(typ, "is_lp", False):
                return frame_of(builder)
            return self._this if typ.rebound else self._row()
        return ir.Constant(context.get_value_type(typ), None)

    def _label_of(self, text: Any) -> Any:
        """A record may have any text, whose characters go out before it. An event may not."""
        if not self._is_emitted:
            return self._context.cast(self._builder, text, types.unicode_type, LABEL)
        characters = text_forms.characters_of(self._context, self._builder, text)
        return call(self._context, self._builder, "emit_text", *characters)

    def _count(self, typ: types.Type) -> int:
        return len(shape_of(typ, () if self._is_copied else None))

    def _row(self) -> Any:
        return field(self._builder, frame_of(self._builder), Frame, "stream")

    def _split_optional(self, typ: types.Type, parts: Any) -> list[Any]:
        builder, is_there = self._builder, cgutils.as_bool_bit(self._builder, parts.valid)
        slots = [cgutils.alloca_once_value(builder, I64(0)) for _ in range(self._count(typ.type))]
        with builder.if_then(is_there):
            for word, slot in zip(self.split(typ.type, parts.data), slots, strict=True):
                builder.store(word, slot)
        flag = [] if is_nullable(typ, self._is_copied) else [builder.zext(is_there, I64)]
        return [*flag, *map(builder.load, slots)]

    def _join_optional(self, typ: types.Type, words: list[Any]) -> Any:
        builder, made = self._builder, self._context.make_helper(self._builder, typ)
        with builder.if_then(cgutils.is_not_null(builder, words[0])):
            rest = words if is_nullable(typ, self._is_copied) else words[1:]
            made.valid, made.data = cgutils.true_bit, self.join(typ.type, iter(rest))
        return made._getvalue()

    def _split_object(self, typ: ObjectType, cell: Any) -> list[Any]:
        context, builder, kinds = self._context, self._builder, [*typ.fields.values()]
        for slot in (slot for other, slot in self._copies if other == typ):
            problem = f"a compiled event or record cannot hold the same {typ} twice"
            raise_if(
                context,
                builder,
                builder.icmp_signed("==", builder.load(slot), cell),
                ValueError,
                problem,
            )
        slot = cgutils.alloca_once(builder, I64)
        with builder.goto_block(self._first_block):  # One that is None has no address.
            builder.store(I64(0), slot)
        builder.store(cell, slot)
        self._copies.append((typ, slot))
        values = load(context, builder, kinds, cell)
        return [word for each in zip(kinds, values, strict=True) for word in self.split(*each)]


def _kept_for(member: Any) -> Any:
    return LABEL if member.dtype == types.unicode_type else member.dtype


def word_at(builder: ir.IRBuilder, address: Any, place: int) -> Any:
    """A pointer to one of the words from an address on."""
    return pointer_to(builder, address, place * WORD, I64)


def store(
    context: BaseContext,
    builder: ir.IRBuilder,
    kinds: Sequence[Any],
    values: Sequence[Any],
    kind: int = OTHER,
    first: int = 0,
    more: int = 0,
) -> Any:
    """Emit a new cell with these values, after `first` references. `more` is for its header."""
    shape = [word for each in kinds for word in shape_of(each)]
    if 1 + first + len(shape) > MOST_WORDS:
        raise refusal(f"at most {MOST_WORDS - 2} numbers can be kept together. Put some in a list.")
    splitter = WordCoder(context, builder)
    words = [word for each in zip(kinds, values, strict=True) for word in splitter.split(*each)]
    header = header_for(kind, first + sum(shape), 1 + first + len(shape)) | more
    cell = allocate(context, builder, header, filled=range(1 + first, 1 + first + len(shape)))
    for word, place in zip(words, places_in_cell(shape, first), strict=True):
        builder.store(word, word_at(builder, cell, place))
    return cell


def allocate(context: BaseContext, builder: ir.IRBuilder, header: int, filled: range) -> Any:
    """Emit `CellHeap.allocate`, with its usual case in line. The caller writes `filled`."""
    heap, size = heap_of(builder), header & 255
    first_free = word_at(builder, heap, CellHeap.size_in_bytes // WORD + free_list_of(size))
    cell, is_logged = builder.load(first_free), field(builder, heap, CellHeap, "is_logged")
    made = cgutils.alloca_once_value(builder, cell)
    needs_care = builder.or_(
        cgutils.is_null(builder, cell), cgutils.is_not_null(builder, is_logged)
    )
    with builder.if_else(needs_care, likely=False) as (with_care, as_usual):
        with with_care:
            builder.store(call(context, builder, "allocate", header), made)
        with as_usual:
            builder.store(builder.load(word_at(builder, cell, 1)), first_free)
            for place in (place for place in range(size) if place not in filled):
                builder.store(I64(0 if place else header), word_at(builder, cell, place))
            allocated = pointer_to(builder, heap, CellHeap._offsets["allocated"], I64)
            builder.store(builder.add(builder.load(allocated), I64(size)), allocated)
    return builder.load(made)


def load(
    context: BaseContext,
    builder: ir.IRBuilder,
    kinds: Sequence[Any],
    cell: Any,
    first: int = 0,
    this: Any = None,
) -> list[Any]:
    """Emit code that reads what `store` wrote. `this` is the value of `self`."""
    places = places_in_cell([word for each in kinds for word in shape_of(each)], first)
    words = iter([builder.load(word_at(builder, cell, place)) for place in places])
    return [WordCoder(context, builder, this=this).join(each, words) for each in kinds]


def change(
    context: BaseContext,
    builder: ir.IRBuilder,
    cell: Any,
    places: Sequence[int],
    words: Sequence[Any],
) -> None:
    """Emit a change of some of a cell's words, which can be rolled back."""
    is_logged = field(builder, heap_of(builder), CellHeap, "is_logged")
    with builder.if_then(cgutils.is_not_null(builder, is_logged)):
        for place in places:
            call(context, builder, "note", builder.add(cell, I64(place * WORD)), 1)
    for word, place in zip(words, places, strict=True):
        builder.store(word, word_at(builder, cell, place))


def to_item(context: BaseContext, builder: ir.IRBuilder, typ: types.Type, value: Any) -> Any:
    """Emit the one word in which a list or a dict keeps a value."""
    if is_boxed(typ):
        return store(context, builder, [typ], [value])
    return [*WordCoder(context, builder).split(typ, value), I64(0)][0]


def from_item(context: BaseContext, builder: ir.IRBuilder, typ: types.Type, word: Any) -> Any:
    """Emit the value of such a word."""
    if is_boxed(typ):
        return load(context, builder, [typ], word)[0]
    return WordCoder(context, builder).join(typ, iter([word]))
