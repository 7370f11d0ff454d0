"""Draws from a user's own data, as methods of `ctx`. The same code is compiled, or run as it is."""

import math
from typing import Any


def choice(ctx: Any, /, items: Any, weights: Any = None) -> Any:
    """One of the items: each as likely as any other, or in proportion to its weight."""
    if len(items) == 0:
        raise IndexError("choice(items) needs at least one item")
    if weights is None:
        return items[ctx.randrange(len(items))]
    if len(weights) != len(items):
        raise ValueError("choice(items, weights) needs a weight for each item")
    total, chosen = 0.0, 0
    for place in range(len(weights)):
        total += float(weights[place]) if weights[place] >= 0 else math.nan
    if not 0 < total < math.inf:
        raise ValueError("choice needs finite weights of 0 or more, with one above 0")
    left = ctx.random() * total
    for place in range(len(weights)):
        if weights[place] > 0:  # Rounding must not lead to an item with no weight.
            chosen, left = place, left - float(weights[place])
            if left < 0:
                break
    return items[chosen]


def shuffle(ctx: Any, /, items: Any) -> None:
    """Put a list's items, or an array's rows, in a random order."""
    order, before = list(range(len(items))), items.copy()  # Rows are views, and cannot be swapped.
    for last in range(len(items) - 1, -1, -1):
        other = ctx.randrange(last + 1)
        items[last], order[other] = before[order[other]], order[last]


def empirical(ctx: Any, /, values: Any, shares: Any = None) -> float:
    """Continuous, and uniform between each two of some rising values, such as a sorted sample.

    `shares` rise from 0 to 1: the chance of a draw below each value. By default they rise evenly.
    """
    if len(values) < 2:
        raise ValueError("empirical(values) needs at least two values")
    low, high, draw = 0, len(values) - 1, ctx.random()
    if shares is None:
        low = int(draw * high)
        part = draw * high - low
    else:
        if len(shares) != len(values) or shares[0] != 0 or not abs(shares[high] - 1.0) < 1e-9:
            raise ValueError("empirical needs a share for each value, from 0 to 1")
        draw *= float(shares[high])
        while high - low > 1:
            middle = (low + high) // 2
            if not shares[low] <= shares[middle] <= shares[high]:
                raise ValueError("empirical needs shares that rise")
            low, high = (middle, high) if float(shares[middle]) <= draw else (low, middle)
        part = (draw - float(shares[low])) / (float(shares[high]) - float(shares[low]))
    below, above = float(values[low]), float(values[low + 1])
    if not -math.inf < below <= above < math.inf:
        raise ValueError("empirical needs finite values that rise. Sort them")
    return below + part * (above - below)
