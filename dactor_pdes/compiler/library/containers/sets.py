"""What compiled code does with a set in the heap, which lies as a dict whose values are None.

Its order is not Python's, so only what cannot tell the difference may go through its items.
"""

import operator
from typing import Any

from numba import types

from ...diagnosis import refusal
from ...types.stored_types import UNKNOWN, DictType, SetType, View, present
from ..draw_calls import DrawResolver
from ..primitives import Primitive, emitting, plain_python, viewing
from . import dicts, iterables, lists

_EMPTY = SetType(UNKNOWN, types.none)
_put = dicts.FUNCTIONS[operator.setitem]


@Primitive
def _in_any_order(resolver: DrawResolver, items: Any) -> Any:
    if not isinstance(items, SetType):
        return viewing(items, items)
    return viewing(View(DictType(*lists.known(items), is_declared=True), "keys"), items)


def not_ordered() -> Exception:
    """The refusal of any other loop."""
    return refusal(
        "a set's order is not Python's when it is compiled, so it cannot be looped over. Loop over "
        "sorted() of it, or keep a list or a dict."
    )


@Primitive
def _empty(resolver: DrawResolver) -> Any:
    return emitting(_EMPTY, [], lambda context, builder: lists.build(context, builder, _EMPTY, []))


@plain_python
def make(items: Any = None) -> Any:
    made = _empty()
    if items is not None:
        made.update(items)
    return made


@plain_python
def _add(items: Any, item: Any) -> None:
    _put(items, item, None)


@plain_python
def _discard(items: Any, item: Any) -> None:
    dicts.pop_or(items, item, None)


@plain_python
def _update(items: Any, others: Any) -> None:
    for item in _in_any_order(others):
        items.add(item)


@Primitive
def _update_first(resolver: DrawResolver, items: Any, others: Any) -> Any:
    if others == types.Tuple([]) or UNKNOWN in getattr(others, "parts", ()):
        return lists.nothing.plan(resolver, items, others)
    item = iterables.item_of(resolver, _in_any_order.plan(resolver, others).return_type)
    return _update.plan(resolver, lists.grown(resolver, items, item, types.none), others)


@plain_python
def _union(items: Any, others: Any) -> Any:
    made = make(items)
    made.update(others)
    return made


@plain_python
def _chosen(items: Any, others: Any, are_shared: bool) -> Any:
    made = lists.empty_like(items)
    for item in _in_any_order(items):
        if (item in others) == are_shared:
            made.add(item)
    return made


@plain_python
def _updated(items: Any, others: Any) -> Any:
    items.update(others)
    return items


@plain_python
def _reduced(items: Any, others: Any) -> Any:
    for item in list(_in_any_order(others)):
        items.discard(item)
    return items


_intersection = plain_python(lambda items, others: _chosen(items, others, True))
_difference = plain_python(lambda items, others: _chosen(items, others, False))
_is_subset = plain_python(lambda items, others: not _difference(items, others))
_is_same = plain_python(lambda items, others: len(items) == len(others) and items <= others)


def _of_sets(function: Primitive) -> Primitive:
    def plan(resolver: DrawResolver, items: Any, others: Any) -> Any:
        if not isinstance(present(others), SetType):
            raise refusal("this operator needs two sets. Make one with set().")
        return function.plan(resolver, items, present(others))

    return Primitive(plan)


def _without_order(function: Any) -> Primitive:
    """`sorted` and its like. With a key, equal items would show the order."""
    inner = plain_python(lambda items: function(_in_any_order(items)))
    backward = plain_python(lambda items, reverse: sorted(_in_any_order(items), reverse=reverse))

    def plan(resolver: DrawResolver, items: Any, *others: Any, **options: Any) -> Any:
        if function is sorted and [*options] == ["reverse"]:
            return backward.plan(resolver, items, **options)
        if others or options:
            raise not_ordered()
        return inner.plan(resolver, items)

    return Primitive(plan)


METHODS = {
    "add": Primitive(
        lambda resolver, items, item: _add.plan(
            resolver, lists.grown(resolver, items, item, types.none), item
        )
    ),
    "discard": _discard,
    "remove": dicts.METHODS["pop"],
    "clear": dicts.METHODS["clear"],
    "update": _update_first,
    "copy": plain_python(lambda items: make(items)),
    "union": _union,
    "intersection": _intersection,
    "difference": _difference,
    "issubset": _is_subset,
    "issuperset": plain_python(lambda items, others: make(others) <= items),
    "isdisjoint": plain_python(lambda items, others: not _intersection(items, others)),
}
FUNCTIONS: dict[Any, Any] = {
    operator.contains: dicts.FUNCTIONS[operator.contains],
    operator.or_: _of_sets(_union),
    operator.and_: _of_sets(_intersection),
    operator.sub: _of_sets(_difference),
    operator.ior: _of_sets(_updated),
    operator.isub: _of_sets(_reduced),
    operator.le: _of_sets(_is_subset),
    operator.ge: _of_sets(plain_python(lambda items, others: others <= items)),
    operator.eq: _of_sets(_is_same),
    operator.ne: _of_sets(plain_python(lambda items, others: not _is_same(items, others))),
    **{each: _without_order(each) for each in (sorted, min, max, sum, any, all)},
}
