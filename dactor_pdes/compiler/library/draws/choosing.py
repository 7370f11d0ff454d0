"""The forms of NumPy's `choice`, `shuffle` and `permutation`."""

from typing import Any

import numpy as np
from numba import types

from .bits import between, either, from_numpy, unit
from .distributions import repeat
from .planning import Flag, Items, ItemsOrCount, Size, Weights, by_last, ignoring_last, planner
from .sequences import add_if_new, count_of, counting, empty_set, first_above, flat, item_at, take

_masked = from_numpy("interval", types.int64)
_TOLERANCE, _FLOAT32_TOLERANCE = 2.0**-26, 2.0**-11.5  # the square roots of their precisions
# A Generator shuffles all the places, if it needs over a 50th of more than so many.
_FEW, _SHARE = 10_000, 50


def shuffle(bits: Any, x: Items) -> None:
    """Fisher and Yates's, from the last item down."""
    for last in range(len(x) - 1, 0, -1):
        other = _masked(bits, last)
        x[last], x[other] = x[other], x[last]


def permutation(bits: Any, x: ItemsOrCount) -> Any:
    """A shuffled copy."""
    order = counting(count_of(x))
    shuffle(bits, order)
    return take(x, order)


def choice(
    bits: Any, a: ItemsOrCount, size: Size = None, replace: Flag = True, p: Weights = None
) -> Any:
    """One item, or several. Only `p` and `replace=False` can make it read all of them."""
    return take(a, _places(bits, count_of(a), size, p, replace))


@planner
def _places(resolver: Any, *given: Any) -> Any:
    """Unless `replace` is given, the code for drawing without replacement is not compiled."""
    *others, replace = given
    if getattr(replace, "literal_value", False) is not True:
        return resolver.plan_call(_replacing_or_not, given, {})
    return ignoring_last(resolver.plan_call(_replacing, others, {}), replace)


def _evenly(bits: Any, count: int, size: Any) -> Any:
    if count <= 0 and (size is None or np.empty(size, np.int64).size):
        raise ValueError("a cannot be empty, or below 1, unless no samples are taken")
    return repeat(size, between, bits, 0, count - 1)


def _by_chance(bits: Any, count: int, size: Any, p: Any) -> Any:
    sums = _chances(p, count)
    _accumulate(sums, sums)
    return repeat(size, _weighted, bits, sums)


def _chances(p: Any, count: int) -> Any:
    """A checked copy of the probabilities."""
    if len(p) != count:
        raise ValueError("a and p must have same size")
    made, total, tolerance = np.empty(count, np.float64), 0.0, _TOLERANCE
    for place in range(count):
        chance = item_at(p, place)
        if not chance >= 0:
            raise ValueError("probabilities are not non-negative, or contain NaN")
        if isinstance(chance, np.float32):
            tolerance = _FLOAT32_TOLERANCE
        made[place] = chance
        total += float(chance)
    if abs(total - 1.0) > tolerance:
        raise ValueError("probabilities do not sum to 1")
    return made


def _accumulate(chances: Any, sums: Any) -> None:
    """Fill `sums` with the running sums, scaled to end at 1."""
    total = 0.0
    for place in range(len(chances)):
        total += float(chances[place])
        sums[place] = total
    for place in range(len(sums)):
        sums[place] = float(sums[place]) / total


def _weighted(bits: Any, sums: Any) -> int:
    return first_above(sums, unit(bits), len(sums))


def _replacing_or_not(bits: Any, count: int, size: Any, p: Any, replace: bool) -> Any:
    if replace:
        return _replacing(bits, count, size, p)
    places = np.empty(1 if size is None else size, np.int64)
    if places.size > max(count, 0):
        raise ValueError("Cannot take a larger sample than population when replace is False")
    _fill_distinct(bits, flat(places), count, p)
    return int(places[0]) if size is None else places


def _fill_by_chance(bits: Any, places: Any, count: int, p: Any) -> None:
    """Each round draws as many as are missing, and keeps those that are new."""
    chances = _chances(p, count)
    if sum(1 for chance in chances if chance > 0.0) < len(places):
        raise ValueError("Fewer non-zero entries in p than size")
    found, sums = 0, np.empty(len(chances), np.float64)
    while found < len(places):
        _accumulate(chances, sums)
        for _ in range(len(places) - found):
            place = _weighted(bits, sums)
            if chances[place] > 0.0:
                places[found], chances[place] = place, 0.0
                found += 1


def _fill_from_shuffle(bits: Any, places: Any, count: int) -> None:
    order = counting(count)
    shuffle(bits, order)
    for index in range(len(places)):
        places[index] = order[index]


def _shuffle_tail(bits: Any, places: Any, first: int) -> None:
    for last in range(len(places) - 1, max(first, 1) - 1, -1):
        other = between(bits, 0, last)
        places[last], places[other] = places[other], places[last]


def _fill_by_floyd(bits: Any, places: Any, count: int) -> None:
    """Floyd's algorithm, which takes time only for the places that it draws."""
    first = count - len(places)
    if count > _FEW and len(places) > count // _SHARE:
        order = counting(count)
        _shuffle_tail(bits, order, first)
        for index in range(len(places)):
            places[index] = order[first + index]
        return
    taken = empty_set(len(places))
    for last in range(first, count):
        place = between(bits, 0, last)
        if not add_if_new(taken, place):
            add_if_new(taken, place := last)
        places[last - first] = place
    _shuffle_tail(bits, places, 0)


_replacing = by_last(_evenly, _by_chance)
_fill_distinct = by_last(either(_fill_by_floyd, _fill_from_shuffle), _fill_by_chance)
