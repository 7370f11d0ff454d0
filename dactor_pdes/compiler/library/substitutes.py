"""Plain functions that are compiled in place of those of Numba's that differ from Python's."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types

from ..types.cell_types import NUMBER_OR_NONE
from ..types.constant_lists import ConstantListType
from ..types.scalars import kinds_of
from ..types.stored_types import ListType
from .numbers.arrays import is_numeric
from .primitives import plain_python


def _sum(items: Any, start: Any = 0) -> Any:
    """Numba's widens the items of an array."""
    for item in items:
        start = start + item
    return start


def _sorted(items: Any, key: Any, reverse: bool = False) -> Any:
    """Numba's does not keep equal items in their order."""
    listed, step = list(items), -1 if reverse else 1
    ranks = [(key(item), step * place) for place, item in enumerate(listed)]
    ranks.sort()
    return [listed[step * place] for _, place in ranks[::step]]


def _sort(items: Any, key: Any, reverse: bool = False) -> None:
    items[:] = sorted(items, key=key, reverse=reverse)


def _fill(array: Any, value: Any) -> None:
    """Numba's does not ask whether the value fits."""
    array[...] = value


def store_items(target: Any, index: Any, items: Any) -> None:
    """Numba's does not ask whether the items fit."""
    row = np.empty(len(items), target.dtype)
    for place, item in enumerate(items):
        row[place] = item
    target[index] = row


def _copy(array: Any) -> Any:
    return array.copy()


def _stack_rows(rows: Any) -> Any:
    """Numba's `array` takes no list of the heap's lists."""
    first = np.array(rows[0])
    made = np.empty((len(rows), *first.shape), first.dtype)
    for place, row in enumerate(rows):
        if (items := np.array(row)).shape != first.shape:
            raise ValueError("the rows of an array must have one length")
        made[place] = items
    return made


def _by_key(is_greatest: bool) -> Any:
    """Numba's `min` and `max` take no key."""

    def extreme(items: Any, key: Any) -> Any:
        found = list(items)
        if not found:
            raise ValueError("min() and max() need at least one item")
        best, record = 0, key(found[0])
        for place in range(1, len(found)):
            rank = key(found[place])
            if rank > record if is_greatest else rank < record:
                best, record = place, rank
        return found[best]

    return extreme


_min, _max = _by_key(is_greatest=False), _by_key(is_greatest=True)
_FOR_VALUES: dict[Any, Any] = {  # by operator, and the place of an event's value, which may be None
    (operator.eq, 0): lambda value, other: value is not None and +value == other,
    (operator.eq, 1): lambda other, value: value is not None and +value == other,
    (operator.ne, 0): lambda value, other: value is None or +value != other,
    (operator.ne, 1): lambda other, value: value is None or +value != other,
}


def _on_array(function: Any) -> Any:
    """Numba's takes no list."""

    def on_array(items: Any) -> Any:
        return function(np.array(items))

    return on_array


@plain_python
def _block_sum(items: Any) -> Any:
    total, done = 0.0, len(items) - len(items) % 8
    if done:
        sums = items[:8].copy()
        for place in range(8, done):
            sums[place % 8] += items[place]
        total = float(
            sums[0] + sums[1] + (sums[2] + sums[3]) + (sums[4] + sums[5] + (sums[6] + sums[7]))
        )
    for place in range(done, len(items)):
        total += float(items[place])
    return total


@plain_python
def _sum_of(items: Any) -> Any:
    """By halves, in NumPy's order, so that the last bit is NumPy's too."""
    spans, sums = [(0, len(items))], [0.0]
    while spans:
        start, count = spans.pop()
        if count < 0:  # Both halves have been summed.
            sums.append(sums.pop() + sums.pop())
        elif count > _PAIRWISE_BLOCK:
            half = count // 2 - count // 2 % 8
            spans.extend([(0, -1), (start + half, count - half), (start, half)])
        else:
            sums.append(_block_sum(items[start : start + count]))
    return sums[-1]


def _mean(items: Any) -> Any:
    return np.float64(_sum_of(np.array(items).astype(np.float64))) / len(items)


def _variance(items: Any) -> Any:
    gaps = np.array(items) - np.mean(items)
    return np.float64(_sum_of(gaps * gaps)) / len(items)


_PAIRWISE_BLOCK = 128
_OF_ARRAYS: dict[Any, Any] = {
    **{
        each: _on_array(each)
        for each in (
            np.median,
            np.min,
            np.max,
            np.sum,
            np.prod,
            np.argmin,
            np.argmax,
            np.cumsum,
            np.sort,
            np.argsort,
        )
    },
    np.mean: _mean,
    np.average: _mean,
    np.var: _variance,
    np.std: lambda items: np.sqrt(np.var(items)),
}


def substitute(function: Any, arguments: Sequence[Any], keywords: dict[str, Any]) -> Any:
    """The function to compile for a call, if any. A method's first argument is its object."""
    first = arguments[0] if arguments else None
    name = str(getattr(function, "__name__", function)).rpartition(".")[2]
    if function is sum and is_numeric(first) and arguments[0].ndim == 1:
        return _sum
    if keywords.get("key", types.none) != types.none:
        is_lists = name == "sort" and isinstance(first, types.List)
        if function in (min, max) and len(arguments) == len(keywords) == 1:
            return _min if function is min else _max
        return _sorted if function is sorted else _sort if is_lists else None
    if NUMBER_OR_NONE in arguments and len(arguments) == 2 and any(map(kinds_of, arguments)):
        return _FOR_VALUES.get((function, arguments.index(NUMBER_OR_NONE)))
    if name == "fill" and is_numeric(first) and kinds_of(arguments[-1]):
        return _fill
    if function is operator.setitem and is_numeric(first):
        is_listed = isinstance(arguments[2], types.List | types.UniTuple)
        is_whole = isinstance(arguments[0].dtype, types.Integer)
        return store_items if is_listed and is_whole and kinds_of(arguments[2].dtype) else None
    if function in _OF_ARRAYS and isinstance(first, ListType | types.List) and len(arguments) == 1:
        return None if keywords else _OF_ARRAYS[function]
    if function is np.array and len(arguments) == 1 and not keywords:
        if isinstance(first, ListType) and isinstance(first.item, ListType):
            return _stack_rows
        return _copy if isinstance(first, ConstantListType) else None
    return None
