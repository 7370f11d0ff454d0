"""The forms of the `random` module's draws, which take from the LP's stream what CPython's do.

The order of each floating-point operation matters here.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils

from ....kernels.native.structs import I64
from ...diagnosis import refusal
from ...linkage.served_draws import CHUNK_BITS, stream
from .planning import ItemsOrText, Number, NumberOrNone, Weights, Whole, by_last, emitting, planner
from .sequences import add_if_new, counting, empty_set, first_above, item_at, listed

_LOG_4, _CHENG_BOUND = math.log(4.0), 1.0 + math.log(4.5)
_SMALL_SET = 21  # CPython keeps a set of the places drawn, unless a list of all would be smaller.


def _unsigned(result: Any, emit: Callable[..., Any]) -> Any:
    """The planner of an operation on ints with no sign. A range may be wider than 2**63."""
    return planner(
        lambda _, *given: emitting(
            result, [types.int64] * len(given), lambda lower, *values: emit(lower.builder, *values)
        )
    )


_quotient = _unsigned(types.int64, IRBuilder.udiv)
_is_less = _unsigned(types.boolean, lambda builder, *pair: builder.icmp_unsigned("<", *pair))
_bit_length = _unsigned(
    types.int64, lambda builder, word: builder.sub(I64(64), builder.ctlz(word, cgutils.false_bit))
)


def _below(count: int) -> int:
    """By rejection, from as many bits as the count has."""
    length = _bit_length(count)
    while True:
        drawn = stream().randrange(1 << min(length, CHUNK_BITS))
        if length > CHUNK_BITS:
            drawn |= stream().randrange(1 << length - CHUNK_BITS) << CHUNK_BITS
        if _is_less(drawn, count):
            return drawn


def randrange(start: Whole, stop: Whole, step: Whole = 1) -> int:
    """One of the ints of a range."""
    if step == 0:
        raise ValueError("zero step for randrange()")
    low, high = (start, stop) if step > 0 else (stop, start)
    if low >= high:
        raise ValueError("empty range for randrange()")
    return start + step * _below(_quotient(high - low - 1, abs(step)) + 1)


def triangular(low: Number = 0.0, high: Number = 1.0, mode: NumberOrNone = None) -> float:
    """By inversion."""
    share = stream().random()
    if mode is not None and low == high:
        return float(low)
    peak = 0.5 if mode is None else (mode - low) / (high - low)
    if share > peak:
        return float(high + (low - high) * math.sqrt((1.0 - share) * (1.0 - peak)))
    return float(low + (high - low) * math.sqrt(share * peak))


def paretovariate(alpha: Number) -> float:
    """By inversion."""
    return float((1.0 - stream().random()) ** (-1.0 / alpha))


def weibullvariate(alpha: Number, beta: Number) -> float:
    """By inversion. `alpha` is the scale."""
    return float(alpha * (-math.log(1.0 - stream().random())) ** (1.0 / beta))


def betavariate(alpha: Number, beta: Number) -> float:
    """One gamma variate's share of two."""
    first = _gamma(alpha)
    return float(first / (first + _gamma(beta))) if first else 0.0


def _gamma(shape: Any) -> Any:
    """Cheng's method for a shape above 1, and Ahrens and Dieter's for one below."""
    if not shape > 0.0:
        raise ValueError("gammavariate: alpha and beta must be > 0.0")
    if shape == 1.0:
        return -math.log(1.0 - stream().random())
    while shape < 1.0:
        width = (math.e + shape) / math.e
        point = width * stream().random()
        if point <= 1.0:
            value = point ** (1.0 / shape)
            if stream().random() <= math.exp(-value):
                return value
        else:
            value = -math.log((width - point) / shape)
            if stream().random() <= value ** (shape - 1.0):
                return value
    root = math.sqrt(2.0 * shape - 1.0)
    while True:
        if 1e-7 < (share := stream().random()) < 0.9999999:
            height = share * share * (1.0 - stream().random())
            logit = math.log(share / (1.0 - share)) / root
            value = shape * math.exp(logit)
            bound = shape - _LOG_4 + (shape + root) * logit - value
            if bound + _CHENG_BOUND - 4.5 * height >= 0.0 or bound >= math.log(height):
                return value


def choice(seq: ItemsOrText) -> Any:
    """As its short form, which can index neither a range nor a tuple of several types."""
    if len(seq) == 0:
        raise IndexError("Cannot choose from an empty sequence")
    return item_at(seq, stream().randrange(len(seq)))


def choices(
    population: ItemsOrText, weights: Weights = None, *, cum_weights: Weights = None, k: Whole = 1
) -> Any:
    """A list of k items, drawn with replacement."""
    return _choose(population, k, weights, cum_weights)


def _evenly(population: Any, k: int) -> Any:
    if len(population) == 0 and k > 0:
        raise IndexError("Cannot choose from an empty sequence")
    count = float(len(population))
    return [item_at(population, int(stream().random() * count)) for _ in range(k)]


def _by_weights(population: Any, k: int, weights: Any) -> Any:
    sums, total = np.empty(len(weights), np.float64), 0
    for place in range(len(weights)):
        total = total + item_at(weights, place)
        sums[place] = total
    return _by_sums(population, k, sums, total + 0.0)


def _by_cum_weights(population: Any, k: int, sums: Any) -> Any:
    total = item_at(sums, len(sums) - 1) + 0.0 if len(sums) else 0.0
    return _by_sums(population, k, sums, total)


def _by_sums(population: Any, k: int, sums: Any, total: Any) -> Any:
    if len(sums) != len(population):
        raise ValueError("The number of weights does not match the population")
    if len(sums) == 0:
        raise IndexError("Cannot choose from an empty sequence")
    if not 0.0 < total < math.inf:
        raise ValueError("Total of weights must be finite and greater than zero")
    return [
        item_at(population, first_above(sums, stream().random() * total, len(sums) - 1))
        for _ in range(k)
    ]


@planner
def _only_cum_weights(resolver: Any, population: Any, k: Any, weights: Any, sums: Any) -> Any:
    if weights != types.none:
        raise refusal("random.choices cannot take both weights and cum_weights. Give it one.")
    plan = resolver.plan_call(_by_cum_weights, [population, k, sums], {})
    return emitting(
        plan.return_type,
        [*plan.args[:2], weights, plan.args[2]],
        lambda lower, items, count, _, values: plan.apply(lower, items, count, values),
    )


_choose = by_last(by_last(_evenly, _by_weights), _only_cum_weights)


def sample(population: ItemsOrText, k: Whole) -> Any:
    """A list of k items, drawn without replacement."""
    if not 0 <= k <= len(population):
        raise ValueError("Sample larger than population or is negative")
    return listed(population, _distinct(len(population), k))


def _distinct(count: int, wanted: int) -> Any:
    places, table = np.empty(wanted, np.int64), 16 if wanted > 5 else 0
    while 0 < table < 3 * wanted:
        table *= 4
    if count <= _SMALL_SET + table:
        left = counting(count)
        for done in range(wanted):
            index = _below(count - done)
            places[done], left[index] = left[index], left[count - done - 1]
        return places
    taken, done = empty_set(wanted), 0
    while done < wanted:
        if add_if_new(taken, place := _below(count)):
            places[done] = place
            done += 1
    return places
