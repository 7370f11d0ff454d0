"""Reading the items of what a draw chooses from, without copying it."""

from typing import Any

import numpy as np
from numba import types

from ...diagnosis import describe, refusal
from ...types.scalars import as_numpy, kinds_of, plain
from ...types.stored_types import ContainerType, present
from .planning import emitting, planner


def _indexed(items: Any, place: int) -> Any:
    return items[place]


def _in_range(items: Any, place: int) -> int:
    return items.start + place * items.step


def _itself(count: int, place: Any) -> Any:
    return place


def _length(items: Any) -> int:
    return len(items)


@planner
def item_at(resolver: Any, items: Any, place: Any) -> Any:
    """`item_at(items, place)` is `items[place]`, for a range too."""
    read = _in_range if isinstance(items, types.RangeType) else _indexed
    return resolver.plan_call(read, [items, types.int64], {})


@planner
def count_of(resolver: Any, items: Any) -> Any:
    """`count_of(items)` is their length. To NumPy, an int stands for a range."""
    if kinds_of(items):
        return emitting(types.int64, [types.int64], lambda lower, count: count)
    return resolver.plan_call(_length, [items], {})


def _require_one_dimension(item: Any) -> None:
    """Refuse the items of which NumPy would make rows, or other values."""
    typ = present(item)
    cls = getattr(typ, "instance_class", None) or getattr(typ, "cls", object)
    is_row = isinstance(typ, types.BaseTuple | types.Array | types.List | ContainerType)
    is_row = is_row or (hasattr(cls, "__len__") and hasattr(cls, "__getitem__"))
    if is_row or issubclass(cls, int | float) or (typ != item and kinds_of(typ)):
        raise refusal(
            f"NumPy would convert each item here, which is {describe(item)}. Draw an index, or "
            "use random.choice."
        )


@planner
def take(resolver: Any, items: Any, places: Any) -> Any:
    """`take(items, places)` is `np.asarray(items)[places]`, but a list unless they are numbers."""
    if kinds_of(items):
        return resolver.plan_call(_itself, [items, places], {})
    one = item_at(resolver, items, types.int64)
    _require_one_dimension(item := one.return_type)
    if not kinds_of(item):
        if getattr(places, "ndim", 1) > 1:
            raise refusal(f"an array cannot hold {describe(item)}. Give the size as one int.")
        return one if kinds_of(places) else resolver.plan_call(listed, [items, places], {})
    machine = types.unliteral(plain(item))
    if not kinds_of(places):
        plan = resolver.plan_call(_gathered, [items, places, types.NumberClass(machine)], {})
        return emitting(
            plan.return_type,
            plan.args[:2],
            lambda lower, *values: plan.apply(lower, *values, lower.context.get_dummy_value()),
        )
    return emitting(
        as_numpy(machine),
        one.args,
        lambda lower, *values: lower.context.cast(
            lower.builder, one.apply(lower, *values), item, machine
        ),
    )


def listed(items: Any, places: Any) -> Any:
    """A list of the items at these places."""
    return [item_at(items, place) for place in places]


def flat(array: Any) -> Any:
    """A new array's items, as a view with one dimension."""
    return array if array.ndim == 1 else array.ravel()


def _gathered(items: Any, places: Any, dtype: Any) -> Any:
    made = np.empty(places.shape, dtype)
    target = flat(made)
    for index, place in enumerate(flat(places)):
        target[index] = item_at(items, place)
    return made


def counting(count: int) -> Any:
    """`np.arange(count)`, which takes longer to compile."""
    made = np.empty(max(count, 0), np.int64)
    for place in range(count):
        made[place] = place
    return made


def first_above(sums: Any, point: Any, end: int) -> int:
    """`bisect.bisect(sums, point, 0, end)`."""
    start = 0
    while start < end:
        middle = (start + end) >> 1
        if point < item_at(sums, middle):
            end = middle
        else:
            start = middle + 1
    return start


def empty_set(most: int) -> Any:
    """A hash table for up to so many places. Each is kept plus 1, so that 0 is a free slot."""
    return np.zeros(2 * most + 1, np.int64)


def add_if_new(table: Any, place: int) -> bool:
    """Put a place into such a table; False if it was there."""
    slot = place % len(table)
    while table[slot] and table[slot] != place + 1:
        slot = (slot + 1) % len(table)
    is_new = bool(table[slot] == 0)
    table[slot] = place + 1
    return is_new
