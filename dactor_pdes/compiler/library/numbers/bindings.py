"""Assigning an array to a field, which in Python binds a name and copies nothing.

A field's array lies in the LP's row. Where a class assigns to such a field, `self` is instead the
address of a block on the stack: the row's address, and for each such field the array that it now
names and the line that assigned it. When the handler returns, those arrays are copied to the row.
"""

import itertools
from typing import Any

import numba
import numpy as np
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.lowering import Lower
from numba.core.typing import Signature, signature
from numba.extending import intrinsic

from ....kernels.native.structs import I64, WORD, pointer_to
from ...types.values import array_at
from .arrays import overlap


class NeedsStrides(BaseException):
    """A field is assigned an array that is not C-contiguous: compile again, allowing for that.

    It is no error, so nothing that catches those may stop it.
    """


def _slot(
    context: BaseContext, builder: IRBuilder, this: Any, block: Any, name: str
) -> tuple[Any, Any]:
    """Pointers to a field's array, and to the code of the line that last assigned it."""
    offset = WORD
    for each in itertools.takewhile(lambda other: other != name, this.rebound):
        offset += _slot_size(context, this, each)
    array = context.get_value_type(this.field_type(name))
    return (
        pointer_to(builder, block, offset + WORD, array),
        pointer_to(builder, block, offset, cgutils.int32_t),
    )


def _slot_size(context: Any, this: Any, name: str) -> int:
    return WORD + int(context.get_abi_sizeof(context.get_value_type(this.field_type(name))))


def row_of(builder: IRBuilder, this: Any, value: Any) -> Any:
    """The address of the LP's row."""
    return builder.load(pointer_to(builder, value, 0, I64)) if this.rebound else value


def _in_row(context: BaseContext, builder: IRBuilder, this: Any, row: Any, name: str) -> Any:
    dtype, offset = this.row_fields[name]
    address, shape = builder.add(row, I64(offset)), [I64(extent) for extent in dtype.shape]
    return array_at(context, builder, this.field_type(name), address, shape)


def array_of(context: BaseContext, builder: IRBuilder, this: Any, value: Any, name: str) -> Any:
    """A borrowed reference to the array that a field names now."""
    if name in this.rebound:
        return builder.load(_slot(context, builder, this, value, name)[0])
    return _in_row(context, builder, this, row_of(builder, this, value), name)


def open_block(context: BaseContext, builder: IRBuilder, this: Any, row: Any) -> Any:
    """The `self` to give a handler."""
    if not this.rebound:
        return row
    size = WORD + sum(_slot_size(context, this, name) for name in this.rebound)
    words = cgutils.alloca_once(builder, I64, size=size // WORD)
    builder.store(row, words)
    block = builder.ptrtoint(words, I64)
    for name in this.rebound:
        array, line = _slot(context, builder, this, block, name)
        builder.store(_in_row(context, builder, this, row, name), array)
        builder.store(line.type.pointee(0), line)
    return block


def _converted(value: np.ndarray, like: np.ndarray) -> np.ndarray:
    copy = np.empty(like.shape, like.dtype)
    for index in np.ndindex(like.shape):
        copy[index] = value[index]
        if copy[index] != value[index] and (
            value[index] == value[index] or copy[index] == copy[index]
        ):
            raise ValueError(
                "a compiled array field keeps its type, which cannot hold these values. Give it a "
                "default of a wider type, or convert them with astype"
            )
    return copy


def bind(lower: Lower, this: Any, block: Any, name: str, given: Any, value: Any) -> None:
    """Emit `self.name = value`."""
    if name not in this.rebound:  # It is `self.name += ...`, which has worked in place.
        return
    context, builder, wanted = lower.context, lower.builder, this.field_type(name)
    slot, line = _slot(context, builder, this, block, name)
    shape, extents = (
        this.row_fields[name][0].shape,
        context.make_array(given)(context, builder, value).shape,
    )
    for axis, extent in enumerate(shape):
        differs = builder.icmp_signed("!=", builder.extract_value(extents, axis), I64(extent))
        with builder.if_then(differs, likely=False):
            problem = f"{this}.{name} keeps the shape {shape} when compiled, and this has another"
            context.call_conv.return_user_exc(builder, ValueError, (problem,))
    old = builder.load(slot)
    if given.dtype != wanted.dtype or not given.mutable:
        sig = signature(wanted.copy(layout="C"), given, wanted)
        value = context.compile_internal(builder, _converted, sig, [value, old])
    elif given.layout != "C" and wanted.layout == "C":
        raise NeedsStrides(name)
    else:
        lower.incref(given, value)
    lower.decref(wanted, old)
    builder.store(value, slot)
    builder.store(lower.failure_code(), line)


def _copy(array: np.ndarray) -> np.ndarray:
    copy = np.empty(array.shape, array.dtype)
    _fill(copy, array)
    return copy


@numba.njit
def _fill(target: np.ndarray, source: np.ndarray) -> None:
    for index in np.ndindex(target.shape):
        target[index] = source[index]


def _refuse_sharing(
    context: BaseContext, builder: IRBuilder, this: Any, block: Any, name: str, other: str
) -> None:
    arrays = [
        part
        for each in (name, other)
        for part in (this.field_type(each), array_of(context, builder, this, block, each))
    ]
    line = builder.load(_slot(context, builder, this, block, name)[1])
    is_shared = builder.and_(cgutils.is_not_null(builder, line), overlap(context, builder, *arrays))
    with builder.if_then(is_shared, likely=False):
        problem = (
            f"{this}.{name} and {this}.{other} would be one array from now on, so that a change "
            "to one changed both, which compiled fields cannot be. Assign a .copy()"
        )
        context.call_conv.set_static_user_exc(builder, ValueError, (problem,))
        builder.ret(line)


def compile_closing(this: Any, changed: set[str]) -> Any:
    """The function that copies arrays back to the row. `changed` are those written in place."""
    fields = [name for name in this.row_fields if isinstance(this.field_type(name), types.Array)]

    def generate(context: BaseContext, builder: IRBuilder, sig: Signature, args: Any) -> Any:
        (block,) = args
        for name, other in itertools.product(this.rebound, fields):
            if name != other and changed & {name, other}:
                _refuse_sharing(context, builder, this, block, name, other)
        slots = {name: _slot(context, builder, this, block, name) for name in this.rebound}
        # One field may name the row's memory of another, as after a swap: read all, then write.
        for name, (slot, line) in slots.items():
            typ, array = this.field_type(name), builder.load(slot)
            is_in_row = cgutils.is_null(
                builder, context.make_array(typ)(context, builder, array).meminfo
            )
            is_assigned = cgutils.is_not_null(builder, builder.load(line))
            with builder.if_then(builder.and_(is_assigned, is_in_row)):
                copying = signature(typ.copy(layout="C"), typ)
                builder.store(context.compile_internal(builder, _copy, copying, [array]), slot)
        for name, (slot, line) in slots.items():
            typ, array = this.field_type(name), builder.load(slot)
            with builder.if_then(cgutils.is_not_null(builder, builder.load(line))):
                arrays = _in_row(context, builder, this, row_of(builder, this, block), name), array
                context.compile_internal(builder, _fill.py_func, types.none(typ, typ), arrays)
                context.nrt.decref(builder, typ, array)
        return context.get_dummy_value()

    close = intrinsic(lambda context, block: (types.none(block), generate))
    closing = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(lambda block: close(block))
    closing.compile((this,))
    return closing.overloads[this,]
