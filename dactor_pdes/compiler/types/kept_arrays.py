"""Arrays that an LP's heap keeps: in objects, in lists, and across a `yield`.

The items lie in a cell of their own, in the LP's row, or in an array of `params`. A cell begins
with what Numba takes for an array's reference count, so each view of it still leads to the cell.
Nothing that is kept is an address, since the LP may be moved.
"""

import itertools
from collections.abc import Iterator
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.np.arrayobj import populate_array

from ...kernels.heap.arrays import IN_A_CELL, ITEMS_OFFSET, NOWHERE
from ...kernels.native.structs import I64, WORD, pointer_to
from ..linkage.calls import call, raise_if

_SHARED = (
    "this array was made by a library or an @njit function that may still use it, so compiled code "
    "cannot keep it. Keep a .copy()"
)


def _owner_of(builder: IRBuilder, array: Any) -> Any:
    """Emit the cell that has its items, or 0."""
    count, cell = builder.ptrtoint(array.meminfo, I64), cgutils.alloca_once(builder, I64)
    builder.store(I64(0), cell)
    with builder.if_then(cgutils.is_not_null(builder, count)):
        is_ours = builder.icmp_signed(
            ">", builder.load(pointer_to(builder, count, 0, I64)), I64(IN_A_CELL // 2)
        )
        builder.store(builder.select(is_ours, builder.sub(count, I64(WORD)), I64(0)), cell)
    return builder.load(cell)


def _span_of(builder: IRBuilder, array: Any) -> tuple[Any, Any]:
    """Emit the address of an array's lowest item, and the bytes up to the end of its highest."""
    low, size = builder.ptrtoint(array.data, I64), array.itemsize
    axes = (cgutils.unpack_tuple(builder, each) for each in (array.shape, array.strides))
    for length, stride in zip(*axes, strict=True):
        reach = builder.mul(builder.sub(length, I64(1)), stride)
        is_backward = cgutils.is_neg_int(builder, reach)
        low = builder.add(low, builder.select(is_backward, reach, I64(0)))
        size = builder.add(size, builder.select(is_backward, builder.neg(reach), reach))
    return low, builder.select(cgutils.is_null(builder, array.nitems), I64(0), size)


def moved_to_cell(context: BaseContext, builder: IRBuilder, typ: types.Array, value: Any) -> Any:
    """Emit the same array with its items in a cell, if nothing else has a reference to them."""
    array = context.make_array(typ)(context, builder, value)
    count = builder.ptrtoint(array.meminfo, I64)
    with builder.if_then(cgutils.is_not_null(builder, count)):
        references = builder.load(pointer_to(builder, count, 0, I64))
        with builder.if_then(builder.icmp_signed("==", references, I64(1))):
            low, size = _span_of(builder, array)
            cell = call(context, builder, "keep_items", low, size)
            context.nrt.decref(builder, typ, value)
            shift = builder.sub(builder.add(cell, I64(ITEMS_OFFSET)), low)
            data = builder.add(builder.ptrtoint(array.data, I64), shift)
            array.data = builder.inttoptr(data, array.data.type)
            array.meminfo = builder.inttoptr(builder.add(cell, I64(WORD)), array.meminfo.type)
    return array._getvalue()


def to_words(context: BaseContext, builder: IRBuilder, typ: types.Array, value: Any) -> list[Any]:
    """Emit an array's cell or 0, the place of its items, its shape and its strides."""
    if typ.mutable:
        builder.declarations.inferred.require()  # It tells which new arrays must move to cells.
    array = context.make_array(typ)(context, builder, value)
    owner, data = _owner_of(builder, array), builder.ptrtoint(array.data, I64)
    cell, place = cgutils.alloca_once(builder, I64), cgutils.alloca_once(builder, I64)
    builder.store(owner, cell)
    builder.store(builder.sub(data, owner), place)
    with builder.if_then(cgutils.is_null(builder, owner)):
        builder.store(call(context, builder, "place_of", data), place)
        with builder.if_then(builder.icmp_signed("==", builder.load(place), I64(NOWHERE))):
            is_shared = cgutils.is_not_null(builder, array.meminfo)
            raise_if(context, builder, is_shared, ValueError, _SHARED)
            low, size = _span_of(builder, array)  # It is a global, which never changes.
            builder.store(call(context, builder, "keep_items", low, size), cell)
            builder.store(builder.add(builder.sub(data, low), I64(ITEMS_OFFSET)), place)
    axes = (cgutils.unpack_tuple(builder, each) for each in (array.shape, array.strides))
    return [builder.load(cell), builder.load(place), *itertools.chain(*axes)]


def from_words(
    context: BaseContext, builder: IRBuilder, typ: types.Array, words: Iterator[Any]
) -> Any:
    """Emit the array of such words. Any item of it may change, so all are noted for a rollback."""
    cell, place = next(words), next(words)
    shape, strides = ([*itertools.islice(words, typ.ndim)] for _ in range(2))
    array, item = context.make_array(typ)(context, builder), context.get_data_type(typ.dtype)
    data = call(context, builder, "open_items", cell, place, int(typ.mutable))
    count = builder.select(cgutils.is_null(builder, cell), cell, builder.add(cell, I64(WORD)))
    size, meminfo = context.get_abi_sizeof(item), builder.inttoptr(count, array.meminfo.type)
    populate_array(array, pointer_to(builder, data, 0, item), shape, strides, size, meminfo)
    context.nrt.incref(builder, typ, array._getvalue())
    return array._getvalue()
