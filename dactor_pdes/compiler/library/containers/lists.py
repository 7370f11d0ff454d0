"""What compiled code does with a list."""

import heapq
import operator
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core.base import BaseContext

from ...diagnosis import describe, refusal
from ...linkage.calls import call
from ...types.coercion import (
    add_entry,
    fitted,
    header_of,
    require_fit,
    require_keepable,
    shared_part,
)
from ...types.cursors import length_of, open_cursor
from ...types.declarations import key_problem
from ...types.stored_types import (
    UNKNOWN,
    ContainerType,
    Cursor,
    DictType,
    ListType,
    View,
    present,
    settled,
)
from ...types.values import require_lossless
from ...types.words import from_item, load, to_item
from ..draw_calls import DrawResolver
from ..primitives import Primitive, emitting, plain_python
from . import iterables
from .comparisons import same


def grown(resolver: DrawResolver, container: Any, *given: Any) -> Any:
    """The type of a list or a dict once it has taken such an item, or such a key and value."""
    if container.origin:
        for each in given:
            require_keepable(settled(each), f"a {container.NAME}")
        return container.origin.inferred.grow(container, *given)
    if container.is_declared:
        for each in zip(given, container.parts, strict=True):
            require_fit(*each, f"An item of this {container.NAME}")
        return _with_valid_keys(container)
    parts = []
    for old, new in zip(container.parts, given, strict=True):
        if (
            part := shared_part(old, new if new == UNKNOWN else settled(new), resolver.unify_pairs)
        ) is None:
            raise refusal(
                f"this {container.NAME} would hold {describe(old)} and {describe(new)}. "
                "Give its items one type."
            )
        if part != UNKNOWN:
            require_keepable(part, f"a {container.NAME}")
        parts.append(part)
    return _with_valid_keys(container.with_parts(*parts))


def _with_valid_keys(container: Any) -> Any:
    if isinstance(container, DictType) and (problem := key_problem(container.parts[0])):
        raise refusal(f"{problem}.")
    return container


def known(container: Any) -> Any:
    """The types of its parts, which something must have told by now."""
    if UNKNOWN in container.parts:
        raise refusal(
            f"the type of this {container.NAME}'s items is unknown. Put something into it in the "
            "function that makes it, or keep it in a field."
        )
    return container.parts


def build(context: BaseContext, builder: IRBuilder, typ: ContainerType, entries: Any) -> Any:
    """Emit a new list or dict. Each entry is its parts' types and their values."""
    cell = call(context, builder, "allocate", header_of(typ))
    for kinds, values in entries:
        if len(kinds) < len(typ.parts):  # A set's values are None.
            kinds, values = [*kinds, types.none], [*values, context.get_dummy_value()]
        add_entry(context, builder, typ, cell, kinds, values)
    return cell


@Primitive
def empty_like(resolver: DrawResolver, container: Any) -> Any:
    made = container.with_parts(*container.parts)
    return emitting(
        made, [container], lambda context, builder, _: build(context, builder, made, [])
    )


@Primitive
def length(resolver: DrawResolver, container: Any) -> Any:
    way = getattr(container, "way", "")
    return emitting(
        types.int64,
        [container],
        lambda context, builder, cell: length_of(context, builder, cell, way),
    )


def _require_index(index: Any) -> None:
    require_lossless(types.unliteral(present(index)), types.int64, "An index")


@Primitive
def _item(resolver: DrawResolver, items: Any, index: Any) -> Any:
    if isinstance(index, types.SliceType):
        return _slice.plan(resolver, items, index)
    _require_index(index)
    (item,) = known(getattr(items, "container", items))

    def emit(context: BaseContext, builder: IRBuilder, cell: Any, place: Any) -> Any:
        if isinstance(items, View):
            return load(context, builder, [item], call(context, builder, "held_at", cell, place))[0]
        return from_item(context, builder, item, call(context, builder, "item", cell, place))

    return emitting(item, [items, types.int64], emit)


def _putting(operation: str) -> Primitive:
    def plan(resolver: DrawResolver, items: Any, *given: Any) -> Any:
        if len(given) != 1 + (operation != "append"):
            raise refusal(f"{operation}() of a list has the wrong number of arguments.")
        *index, value = given
        if index and isinstance(index[0], types.SliceType):
            items = grown(resolver, items, iterables.item_of(resolver, value))
            return _set_slice.plan(resolver, items, *given)
        for each in index:
            _require_index(each)
        items = grown(resolver, items, value)

        def emit(context: BaseContext, builder: IRBuilder, cell: Any, *values: Any) -> None:
            item = fitted(context, builder, values[-1], value, items.item, "An item of this list")
            call(
                context,
                builder,
                operation,
                cell,
                *values[:-1],
                to_item(context, builder, items.item, item),
            )

        return emitting(types.none, [items, *[types.int64] * len(index), value], emit)

    return Primitive(plan)


@Primitive
def _pop(resolver: DrawResolver, items: Any, *index: Any) -> Any:
    (item,) = known(items)
    _require_index(index[0] if len(index) == 1 else types.none if index else types.int64)

    def emit(context: BaseContext, builder: IRBuilder, cell: Any, place: Any = -1) -> Any:
        return from_item(context, builder, item, call(context, builder, "pop", cell, place))

    return emitting(item, [items, *[types.int64] * len(index)], emit)


def clearing(operation: str) -> Primitive:
    """`clear`, by one of the heap's methods."""
    return Primitive(
        lambda resolver, container: emitting(
            types.none,
            [container],
            lambda context, builder, cell: call(context, builder, operation, cell),
        )
    )


@Primitive
def _reversed(resolver: DrawResolver, items: Any) -> Any:
    known(items)
    cursor = Cursor(items, "backward")
    return emitting(
        cursor, [items], lambda context, builder, cell: open_cursor(context, builder, cursor, cell)
    )


@plain_python
def _slice(items: Any, part: slice) -> Any:
    made = []
    for place in range(*part.indices(len(items))):
        made.append(items[place])
    return made


@plain_python
def _set_slice(items: Any, part: slice, others: Any) -> None:
    new, (start, stop, step) = list(others), part.indices(len(items))
    if step == 1:
        rest = items[max(start, stop) :]
        del items[start:]
        items.extend(new)
        items.extend(rest)
        return
    if len(new) != len(range(start, stop, step)):
        raise ValueError("an extended slice must be assigned as many items as it has")
    for place, item in enumerate(new):
        items[start + place * step] = item


@plain_python
def _delete_slice(items: Any, part: slice) -> None:
    start, stop, step = part.indices(len(items))
    count = len(range(start, stop, step))
    if not count:
        return
    start, step = min(start, start + (count - 1) * step), abs(step)
    is_at_front = start == 0 and step == 1
    kept = start
    for place in range(start, 0 if is_at_front else len(items)):
        if (place - start) % step or place >= start + count * step:
            items[kept], kept = items[place], kept + 1
    for _ in range(count):
        items.pop(0 if is_at_front else -1)


@Primitive
def _delete(resolver: DrawResolver, items: Any, index: Any) -> Any:
    return (_delete_slice if isinstance(index, types.SliceType) else _drop).plan(
        resolver, items, index
    )


@plain_python
def _drop(items: Any, index: int) -> None:
    _pop(items, index)


@plain_python
def _extend(items: Any, others: Any) -> Any:
    for item in list(others):
        items.append(item)
    return items


@plain_python
def _extend_method(items: Any, others: Any) -> None:
    _extend(items, others)


def taking(function: Primitive) -> Primitive:
    """A function whose last argument becomes an item of its first."""

    def plan(resolver: DrawResolver, items: Any, *given: Any) -> Any:
        return function.plan(
            resolver, grown(resolver, items, *given[-1:]) if given else items, *given
        )

    return Primitive(plan)


def _extending(function: Primitive) -> Primitive:
    def plan(resolver: DrawResolver, items: Any, others: Any) -> Any:
        if getattr(others, "item", None) == UNKNOWN:
            return (_same if function is _extend else nothing).plan(resolver, items, others)
        return function.plan(
            resolver, grown(resolver, items, iterables.item_of(resolver, others)), others
        )

    return Primitive(plan)


_same, nothing = (
    plain_python(lambda items, others: items),
    plain_python(lambda items, others: None),
)


@plain_python
def _joined(items: Any, others: Any) -> Any:
    made = []
    made.extend(items)
    made.extend(others)
    return made


@Primitive
def _add(resolver: DrawResolver, items: Any, others: Any) -> Any:
    if not isinstance(others, ListType):
        raise refusal(f"a list can be added only to a list, and not to {describe(others)}.")
    return _joined.plan(resolver, items, others)


@plain_python
def repeated(items: Any, times: int) -> Any:
    made = empty_like(items)
    for _ in range(times):
        made.extend(items)
    return made


@plain_python
def _repeat(items: Any, times: int) -> Any:
    items[:] = repeated(items, times)
    return items


@plain_python
def _index(items: Any, item: Any) -> int:
    for place, each in enumerate(items):
        if same(each, item):
            return place
    raise ValueError("the item is not in the list")


@plain_python
def _remove(items: Any, item: Any) -> None:
    _pop(items, items.index(item))


@plain_python
def _count(items: Any, item: Any) -> int:
    return sum(1 for each in items if same(each, item))


@plain_python
def _reverse(items: Any) -> None:
    for place in range(len(items) // 2):
        items[place], items[-1 - place] = items[-1 - place], items[place]


@plain_python
def _sort(items: Any, key: Any = None, reverse: bool = False) -> None:
    for place, item in enumerate(iterables.in_order(items, key, reverse)):
        items[place] = item


@plain_python
def _rise(heap: Any, place: int, item: Any) -> None:
    while place and item < heap[place - 1 >> 1]:
        heap[place], place = heap[place - 1 >> 1], place - 1 >> 1
    heap[place] = item


@plain_python
def _heappush(heap: Any, item: Any) -> None:
    heap.append(item)
    _rise(heap, len(heap) - 1, heap[-1])


@plain_python
def _heappop(heap: Any) -> Any:
    """The hole sinks to a leaf before the last item rises, as in `heapq`, so ties fall alike."""
    last, place = heap.pop(), 0
    if not heap:
        return last
    least = heap[0]
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        child += child + 1 < len(heap) and not heap[child] < heap[child + 1]
        heap[place], place = heap[child], child
    _rise(heap, place, last)
    return least


_copy = plain_python(lambda items: _extend(empty_like(items), items))
# Numba's own lists get these too, where its comparison of their items is not Python's.
SEARCHES = {"remove": _remove, "index": _index, "count": _count}
METHODS = {
    **SEARCHES,
    "append": _putting("append"),
    "insert": _putting("insert"),
    "extend": _extending(_extend_method),
    "pop": _pop,
    "clear": clearing("clear"),
    "copy": _copy,
    "reverse": _reverse,
    "sort": _sort,
}
FUNCTIONS: dict[Any, Primitive] = {
    operator.getitem: _item,
    operator.setitem: _putting("set_item"),
    operator.delitem: _delete,
    operator.add: _add,
    operator.iadd: _extending(_extend),
    operator.mul: repeated,
    operator.imul: _repeat,
    reversed: _reversed,
    heapq.heappush: taking(_heappush),
    heapq.heappop: _heappop,
}
