"""What compiled code does with a deque, which lies as a list does."""

import operator
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core.base import BaseContext
from numba.core.lowering import Lower
from numba.core.typing import Signature

from ....kernels.heap.collector import NUMBER_SHIFT, Cell
from ....kernels.native.structs import I64
from ...diagnosis import refusal
from ...linkage.calls import call, field
from ...types.coercion import header_of
from ...types.cursors import count_change
from ...types.stored_types import UNKNOWN, DequeType
from ..draw_calls import DrawResolver
from ..numbers.operations import Plan
from ..primitives import Primitive, emitting, plain_python
from . import iterables, lists

_MOST_LIMIT = 2**31 - 2


@Primitive
def _limit(resolver: DrawResolver, queue: Any) -> Any:
    """Its `maxlen`, or -1."""

    def emit(context: BaseContext, builder: IRBuilder, cell: Any) -> Any:
        return builder.sub(
            builder.lshr(field(builder, cell, Cell, "header"), I64(NUMBER_SHIFT)), I64(1)
        )

    return emitting(types.int64, [queue], emit)


maxlen = plain_python(lambda queue: None if _limit(queue) < 0 else _limit(queue))


@Primitive
def _changed(resolver: DrawResolver, queue: Any) -> Any:
    """It is called where Python's deque counts a change, which assigning an item is not."""
    return emitting(types.none, [queue], count_change)


def _changing(function: Primitive) -> Primitive:
    """One of a list's operations, which then counts as a change."""

    def plan(resolver: DrawResolver, queue: Any, *others: Any) -> Any:
        inner = function.plan(resolver, queue, *others)

        def emit(lower: Lower, sig: Signature, values: Any) -> Any:
            result = inner.apply(lower, *values)
            count_change(lower.context, lower.builder, values[0])
            return result

        return Plan(inner.return_type, inner.args, emit)

    return Primitive(plan)


_append, _insert, _pop = (_changing(lists.METHODS[each]) for each in ("append", "insert", "pop"))


@Primitive
def _empty(resolver: DrawResolver, limit: Any) -> Any:
    def emit(context: BaseContext, builder: IRBuilder, limit: Any) -> Any:
        high = builder.shl(builder.add(limit, I64(1)), I64(NUMBER_SHIFT))
        return call(
            context, builder, "allocate", builder.or_(high, I64(header_of(DequeType(UNKNOWN))))
        )

    return emitting(DequeType(UNKNOWN), [types.int64], emit)


@plain_python
def make(iterable: Any = None, maxlen: Any = None) -> Any:
    if maxlen is not None and not 0 <= maxlen <= _MOST_LIMIT:
        raise ValueError("maxlen must be non-negative, and under 2**31")
    made = _empty(-1 if maxlen is None else maxlen)
    if iterable is not None:
        made.extend(iterable)
    return made


@plain_python
def _add_right(queue: Any, item: Any) -> None:
    _append(queue, item)
    if 0 <= _limit(queue) < len(queue):
        _pop(queue, 0)


@plain_python
def _add_left(queue: Any, item: Any) -> None:
    _insert(queue, 0, item)
    if 0 <= _limit(queue) < len(queue):
        _pop(queue)


@plain_python
def _add_within(queue: Any, index: int, item: Any) -> None:
    if len(queue) == _limit(queue):
        raise IndexError("deque already at its maximum size")
    _insert(queue, index, item)


@plain_python
def _take(queue: Any, index: int) -> Any:
    if not queue:
        raise IndexError("pop from an empty deque")
    return _pop(queue, index)


@plain_python
def _extend(queue: Any, items: Any) -> None:
    for item in list(items):
        queue.append(item)


@plain_python
def _extend_left(queue: Any, items: Any) -> None:
    for item in list(items):
        queue.appendleft(item)


@plain_python
def _rotate(queue: Any, steps: int = 1) -> None:
    count = steps % len(queue) if queue else 0
    if len(queue) > 1:
        _changed(queue)
    for _ in range(count if 2 * count <= len(queue) else 0):
        _insert(queue, 0, _pop(queue))
    for _ in range(len(queue) - count if 2 * count > len(queue) else 0):
        _append(queue, _pop(queue, 0))


def _taking_all(function: Primitive) -> Primitive:
    def plan(resolver: DrawResolver, queue: Any, items: Any) -> Any:
        if items == types.Tuple([]) or getattr(items, "item", None) == UNKNOWN:
            return lists.nothing.plan(resolver, queue, items)
        grown = lists.grown(resolver, queue, iterables.item_of(resolver, items))
        return function.plan(resolver, grown, items)

    return Primitive(plan)


def _by_index(function: Any) -> Primitive:
    def plan(resolver: DrawResolver, queue: Any, index: Any, *others: Any) -> Any:
        if isinstance(index, types.SliceType):
            raise refusal("a deque cannot be sliced. Slice list() of it.")
        return lists.FUNCTIONS[function].plan(resolver, queue, index, *others)

    return Primitive(plan)


METHODS = {
    **{name: lists.METHODS[name] for name in ("index", "count", "reverse")},
    **{name: _changing(lists.METHODS[name]) for name in ("clear", "remove")},
    "append": lists.taking(_add_right),
    "appendleft": lists.taking(_add_left),
    "insert": lists.taking(_add_within),
    "extend": _taking_all(_extend),
    "extendleft": _taking_all(_extend_left),
    "pop": plain_python(lambda queue: _take(queue, -1)),
    "popleft": plain_python(lambda queue: _take(queue, 0)),
    "rotate": _rotate,
    "copy": plain_python(lambda queue: make(queue, queue.maxlen)),
}
FUNCTIONS: dict[Any, Any] = {
    **{each: _by_index(each) for each in (operator.getitem, operator.setitem)},
    operator.delitem: _changing(_by_index(operator.delitem)),
    reversed: lists.FUNCTIONS[reversed],
}
