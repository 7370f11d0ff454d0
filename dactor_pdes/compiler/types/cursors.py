"""Emitting loops over lists, dicts and the lists of resources."""

import contextlib
from collections.abc import Iterator
from typing import Any

from llvmlite.ir import IRBuilder
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.imputils import RefType, iternext_impl, lower_builtin
from numba.core.typing import Signature

from ...kernels.heap.dicts import DictCell
from ...kernels.heap.vectors import MOVED, NEW_VECTOR, WAS_MOVED, VectorCell
from ...kernels.native.structs import I64
from ...kernels.processes.cells import GETS, PUTS, USERS, ResourceCell
from ..linkage.calls import call, field, raise_if
from .scalars import DOUBLE
from .stored_types import ContainerType, Cursor, DequeType, DictType, ListType, View
from .words import change, from_item, load, word_at

CLAIM_LISTS = {"gets": GETS, "puts": PUTS, "users": USERS}  # by way
# A deque is a vector with one more word, which counts its changes. In an older heap it has none.
NEW_DEQUE, _CHANGES = NEW_VECTOR + 1, NEW_VECTOR & 255


def length_of(context: BaseContext, builder: IRBuilder, cell: Any, way: str = "") -> Any:
    """Emit the length of a list or a dict, or that of the resource's list that the way names."""
    if way in ("held", "users"):
        return builder.fptosi(field(builder, cell, ResourceCell, "level", DOUBLE), I64)
    if way in CLAIM_LISTS:
        gets = field(builder, cell, ResourceCell, "waiting_gets")
        waiting = field(builder, cell, ResourceCell, "waiting")
        return gets if way == "gets" else builder.sub(waiting, gets)
    length = field(builder, cell, VectorCell, "length")
    raise_if(context, builder, builder.icmp_signed("==", length, I64(MOVED)), TypeError, WAS_MOVED)
    return length


def claim_at(context: BaseContext, builder: IRBuilder, cell: Any, way: str, index: Any) -> Any:
    """Emit code that finds a claim in one of a resource's lists."""
    count = length_of(context, builder, cell, way)
    return call(context, builder, "claim_at", cell, CLAIM_LISTS[way], index, count)


@contextlib.contextmanager
def _counted_changes(builder: IRBuilder, deque: Any) -> Iterator[Any]:
    """The body runs with a deque's count of changes, if it has one."""
    size = builder.and_(field(builder, deque, VectorCell, "header"), I64(255))
    with builder.if_then(builder.icmp_signed(">", size, I64(_CHANGES)), likely=True):
        yield builder.load(word_at(builder, deque, _CHANGES))


def count_change(context: BaseContext, builder: IRBuilder, deque: Any) -> None:
    """Emit code that ends every loop over a deque."""
    with _counted_changes(builder, deque) as changes:
        change(context, builder, deque, [_CHANGES], [builder.add(changes, I64(1))])


def _require_unchanged(context: BaseContext, builder: IRBuilder, cursor: Any, way: str) -> None:
    with _counted_changes(builder, cursor.container) as changes:
        differs = builder.icmp_signed("!=", changes, cursor.changes)
        if way == "backward":  # Python does not look once this loop has had its last item.
            has_more = builder.icmp_signed(">=", builder.load(cursor.place), I64(0))
            differs = builder.and_(differs, has_more)
        raise_if(context, builder, differs, RuntimeError, "deque mutated during iteration")


def open_cursor(context: BaseContext, builder: IRBuilder, typ: Cursor, cell: Any) -> Any:
    """Emit a cursor at the first item."""
    cursor, first = context.make_helper(builder, typ), I64(0)
    if typ.way == "backward":
        first = builder.sub(length_of(context, builder, cell), I64(1))
    if isinstance(typ.container, DictType):
        cursor.changes = field(builder, cell, DictCell, "changes")
    if isinstance(typ.container, DequeType):
        with _counted_changes(builder, cell) as changes:
            cursor.changes = changes
    cursor.container, cursor.place = cell, cgutils.alloca_once_value(builder, first)
    return cursor._getvalue()


@lower_builtin("getiter", ContainerType)
@lower_builtin("getiter", View)
def _open(context: BaseContext, builder: IRBuilder, sig: Signature, values: Any) -> Any:
    return open_cursor(context, builder, sig.return_type, values[0])


@contextlib.contextmanager
def _next_entry(
    context: BaseContext, builder: IRBuilder, typ: Cursor, value: Any
) -> Iterator[list[Any]]:
    """The body runs if there is one, with those of its parts that the cursor gives."""
    cursor, parts = context.make_helper(builder, typ, value), typ.container.parts
    cell, place = cursor.container, builder.load(cursor.place)
    if isinstance(typ.container, DequeType):
        _require_unchanged(context, builder, cursor, typ.way)
    if isinstance(typ.container, ListType):
        is_there = builder.icmp_unsigned("<", place, length_of(context, builder, cell, typ.way))
    else:
        place = call(context, builder, "next_place", cell, place, cursor.changes)
        is_there = builder.icmp_signed(">=", place, I64(0))
    with builder.if_then(is_there):
        builder.store(builder.add(place, I64(-1 if typ.way == "backward" else 1)), cursor.place)
        if typ.way == "held":
            yield load(context, builder, parts, call(context, builder, "held_at", cell, place))
            return
        if typ.way in CLAIM_LISTS:
            yield [claim_at(context, builder, cell, typ.way, place)]
            return
        readers = {"keys": ["key_at"], "values": ["value_at"], "items": ["key_at", "value_at"]}
        yield [
            from_item(
                context,
                builder,
                parts[each == "value_at"],
                call(context, builder, each, cell, place),
            )
            for each in readers.get(typ.way, ["item"])
        ]


@lower_builtin("iternext", Cursor)
@iternext_impl(RefType.NEW)
def _next(
    context: BaseContext, builder: IRBuilder, sig: Signature, values: Any, result: Any
) -> None:
    (typ,) = sig.args
    result.set_exhausted()
    with _next_entry(context, builder, typ, values[0]) as parts:
        result.set_valid()
        is_pair = typ.way == "items"
        result.yield_(context.make_tuple(builder, typ.yield_type, parts) if is_pair else parts[0])


@contextlib.contextmanager
def each_entry(
    context: BaseContext, builder: IRBuilder, typ: ContainerType, cell: Any
) -> Iterator[list[Any]]:
    """Emit a loop, whose body borrows each item, or each key and value."""
    cursor_type = Cursor(typ, "forward" if isinstance(typ, ListType) else "items")
    cursor = open_cursor(context, builder, cursor_type, cell)
    with (
        cgutils.for_range(builder, length_of(context, builder, cell)),
        _next_entry(context, builder, cursor_type, cursor) as values,
    ):
        yield values
        for each in zip(typ.parts, values, strict=True):
            context.nrt.decref(builder, *each)
