"""The built-in functions that loop, for what Numba's own cannot loop over."""

import operator
from typing import Any

from numba import types

from ...diagnosis import refusal
from ..draw_calls import DrawResolver
from ..primitives import Primitive, plain_python
from .comparisons import same


def item_of(resolver: DrawResolver, iterable: Any) -> Any:
    """The type of what a loop gives."""
    return resolver.resolve_function_type("getiter", (iterable,), {}).return_type.yield_type


@plain_python
def listed(items: Any) -> Any:
    return [each for each in items]  # noqa: C416


@plain_python
def _sum(items: Any, start: Any = 0) -> Any:
    for item in items:
        start = start + item
    return start


@plain_python
def _any(items: Any) -> bool:
    for item in items:
        if item:
            return True
    return False


@plain_python
def _all(items: Any) -> bool:
    for item in items:
        if not item:
            return False
    return True


@plain_python
def contains(items: Any, item: Any) -> bool:
    for each in items:
        if same(each, item):
            return True
    return False


@Primitive
def _rank(resolver: DrawResolver, key: Any, item: Any) -> Any:
    return (_itself if key == types.none else _keyed).plan(resolver, key, item)


_itself, _keyed = plain_python(lambda key, item: item), plain_python(lambda key, item: key(item))


@plain_python
def _extreme(items: Any, key: Any, is_greatest: bool) -> Any:
    if not items:
        raise ValueError("min() and max() need at least one item")
    best, record = 0, _rank(key, items[0])
    for place in range(1, len(items)):
        rank = _rank(key, items[place])
        if record < rank if is_greatest else rank < record:
            best, record = place, rank
    return items[best]


def _choosing(is_greatest: bool) -> Primitive:
    @plain_python
    def extreme(items: Any, key: Any = None) -> Any:
        return _extreme(list(items), key, is_greatest)

    @plain_python
    def extreme_or(items: Any, default: Any, key: Any = None) -> Any:
        found = list(items)
        return _extreme(found, key, is_greatest) if found else default

    @plain_python
    def of_two(one: Any, other: Any, key: Any = None) -> Any:
        return _extreme([one, other], key, is_greatest)

    def plan(resolver: DrawResolver, *arguments: Any, **keywords: Any) -> Any:
        if len(arguments) > 2:
            raise refusal("min() and max() of more than two such values need them in a list.")
        form = of_two if len(arguments) == 2 else extreme_or if "default" in keywords else extreme
        return form.plan(resolver, *arguments, **keywords)

    return Primitive(plan)


@plain_python
def in_order(items: Any, key: Any = None, reverse: bool = False) -> Any:
    """A merge sort, which keeps equal items in their order."""
    found = list(items)
    ranks, count, width = [_rank(key, each) for each in found], len(found), 1
    order, merged = list(range(count)), list(range(count))
    while width < count:
        for start in range(0, count, 2 * width):
            left, right = start, min(start + width, count)
            middle, end = right, min(start + 2 * width, count)
            for place in range(start, end):
                takes_right = left == middle
                if left < middle and right < end:
                    one, other = ranks[order[left]], ranks[order[right]]
                    takes_right = bool(one < other if reverse else other < one)
                merged[place] = order[right if takes_right else left]
                left, right = left + (not takes_right), right + takes_right
        order, merged, width = merged, order, 2 * width
    return [found[place] for place in order]


FUNCTIONS: dict[Any, Primitive] = {
    list: listed,
    sum: _sum,
    any: _any,
    all: _all,
    min: _choosing(is_greatest=False),
    max: _choosing(is_greatest=True),
    sorted: in_order,
    operator.contains: contains,
}
