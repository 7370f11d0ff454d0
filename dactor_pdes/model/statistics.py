"""Statistics as LP state. The same code is compiled, or run as it is."""

import functools
import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

Columns = dict[str, np.ndarray]


MOST_QUANTILES = 8
# A histogram's bins are under 1.9% wide, and those of each sign span a factor of 2**40.
_BINS_IN_OCTAVE, _BINS, _FULL_BIN = 40, 1600, 2**32 - 1
_LOWEST_BIN = -1075 * _BINS_IN_OCTAVE  # No float lies below it.


@dataclass(init=False)
class Tally:
    """The count, mean, spread and range of some values, and optionally their quantiles.

    As an LP's field `name`, it has the columns `name.count`, `.mean`, `.sd`, `.min` and `.max` in
    `states`.

    Args:
        warmup: Values that are added before this time are ignored.
        quantiles: Up to 8 numbers from 0 to 1, given in the field's default. Each adds a column,
            such as `name.p95` for 0.95, that is within 1% of the exact quantile. They take 13 kB
            for each LP, however many values there are.

    Example:
        ```python
        class Desk(pdes.LP):
            waits: pdes.Tally = pdes.Tally(warmup=100.0, quantiles=(0.5, 0.95))

            def on_served(self, ctx, served: Served):
                self.waits.add(ctx.now, ctx.now - served.arrived)
        ```
    """

    warmup: float = 0.0
    count: int = field(default=0, init=False)
    min: float = field(default=math.inf, init=False)
    max: float = field(default=-math.inf, init=False)
    # Sums are taken about the first value, which keeps the variance accurate with no division.
    _origin: float = field(default=0.0, init=False, repr=False)
    _sum: float = field(default=0.0, init=False, repr=False)
    _squares: float = field(default=0.0, init=False, repr=False)

    def __new__(cls, warmup: Any = 0.0, quantiles: Any = None, *_: Any, **__: Any) -> Self:
        has_quantiles = cls is Tally and quantiles is not None
        return object.__new__(QuantileTally if has_quantiles else cls)  # type: ignore[return-value]

    def __init__(self, warmup: float = 0.0, quantiles: Iterable[float] | None = None) -> None:
        self.warmup = warmup

    def add(self, now: float, value: float) -> None:
        """Count a value, unless `now` is before the warm-up's end."""
        if now >= self.warmup:
            value = float(value)
            if self.count == 0:
                self._origin = value
            self.count += 1
            self.min, self.max = min(self.min, value), max(self.max, value)
            self._sum += value - self._origin
            self._squares += (value - self._origin) * (value - self._origin)

    @property
    def mean(self) -> float:
        return self._origin + self._sum / self.count if self.count else math.nan

    @staticmethod
    def _columns(raw: Columns, now: float) -> Columns:
        count = np.where(raw["count"] > 0, raw["count"], math.nan)
        spread = np.maximum(0.0, raw["_squares"] - raw["_sum"] ** 2 / count)
        return {
            "count": raw["count"],
            "mean": raw["_origin"] + raw["_sum"] / count,
            "sd": np.sqrt(spread / np.where(count > 1, count - 1, math.nan)),
            "min": np.where(count > 0, raw["min"], math.nan),
            "max": np.where(count > 0, raw["max"], math.nan),
        }


class QuantileTally(Tally):
    """A Tally that also counts its values in bins, whose widths grow with their magnitudes.

    It is the DDSketch of Masson, Rim and Lee. Each sign has a ring of bins, which ends at the
    greatest magnitude so far. The lowest bin also counts all that lie below it.
    """

    _levels: np.ndarray  # the quantiles, and then NaN
    _tops: np.ndarray  # of the positive values and of the negative: the number of the highest bin
    _bins: np.ndarray
    _unbinned: np.ndarray  # the counts of -inf, 0 and inf

    def __init__(self, warmup: float = 0.0, quantiles: Iterable[float] | None = ()) -> None:
        super().__init__(warmup)
        levels = _check_quantiles(quantiles)
        self._levels = np.array(levels + [math.nan] * (MOST_QUANTILES - len(levels)))
        self._tops, self._bins = np.full(2, _LOWEST_BIN), np.zeros((2, _BINS), np.uint32)
        self._unbinned = np.zeros(3, np.int64)

    def add(self, now: float, value: float) -> None:
        """Count a value, unless `now` is before the warm-up's end."""
        super().add(now, value)
        if now >= self.warmup:
            number = float(value)
            if 0 < abs(number) < math.inf:
                self._count_in(int(number < 0), _bin_of(abs(number)))
            elif not math.isnan(number):
                self._unbinned[1 + int(number > 0) - int(number < 0)] += 1

    def _count_in(self, side: int, number: int) -> None:
        top = int(self._tops[side])
        if number > top:
            fallen = 0
            for each in range(top + 1, min(number, top + _BINS) + 1):
                fallen += int(self._bins[side, each % _BINS])
                self._bins[side, each % _BINS] = 0
            self._tops[side] = top = number
            self._raise_bin(side, top + 1, fallen)
        self._raise_bin(side, max(number, top + 1 - _BINS), 1)

    def _raise_bin(self, side: int, number: int, count: int) -> None:
        count += int(self._bins[side, number % _BINS])
        if count > _FULL_BIN:
            raise OverflowError("a Tally's quantiles can count 2**32 - 1 nearly equal values")
        self._bins[side, number % _BINS] = count

    @staticmethod
    def _columns(raw: Columns, now: float) -> Columns:
        levels = raw["_levels"][:1].ravel()
        levels = levels[levels >= 0]
        found = np.empty((len(levels), len(raw["count"])))
        for place in range(found.shape[1]):
            found[:, place] = _quantiles_of({e: raw[e][place] for e in _SKETCH}, levels)
        return Tally._columns(raw, now) | dict(zip(map(_column_of, levels), found, strict=True))


_SKETCH = "count", "min", "max", "_tops", "_bins", "_unbinned"


def _check_quantiles(quantiles: Any) -> list[float]:
    levels: list[Any] = list(quantiles) if isinstance(quantiles, Iterable) else [None]
    if not all(isinstance(each, numbers.Real) and 0 <= float(each) <= 1 for each in levels):
        raise ValueError(
            f"quantiles must be numbers from 0 to 1, as in (0.5, 0.95), not {quantiles!r:.80}."
        )
    if len({*map(_column_of, levels)}) < len(levels) or len(levels) > MOST_QUANTILES:
        raise ValueError(
            f"quantiles must be at most {MOST_QUANTILES} different numbers, not {quantiles!r:.80}."
        )
    return list(map(float, levels))


def _column_of(level: Any) -> str:
    return f"p{100 * float(level):.10g}"


def _bin_of(magnitude: float) -> int:
    """A parabola stands for the logarithm within an octave, so that all machines agree."""
    fraction, exponent = math.frexp(magnitude)
    above = 2 * fraction - 1
    return (exponent - 1) * _BINS_IN_OCTAVE + int(above * (4 - above) / 3 * _BINS_IN_OCTAVE)


def _middle_of(bins: np.ndarray) -> np.ndarray:
    """The value whose relative error is the same at both ends of each bin."""
    octaves, steps = np.divmod(bins, _BINS_IN_OCTAVE)
    low, high = (3 - np.sqrt(4 - 3 * (steps + each) / _BINS_IN_OCTAVE) for each in (0, 1))
    return np.asarray(np.ldexp(2 * low * high / (low + high), octaves))


def _quantiles_of(sketch: Columns, levels: np.ndarray) -> np.ndarray:
    """Between the two nearest ranks, as `np.quantile` is. NaN if any value was, or none came."""
    positive, negative = sketch["_tops"][:, None] + np.arange(1 - _BINS, 1)
    negative, (lowest, zeros, highest) = negative[::-1], sketch["_unbinned"][:, None]
    below, above = sketch["_bins"][1, negative % _BINS], sketch["_bins"][0, positive % _BINS]
    ends = np.cumsum(np.concatenate([lowest, below, zeros, above, highest]))
    if not 0 < ends[-1] == sketch["count"]:
        return np.full(len(levels), math.nan)
    ranks = levels * (ends[-1] - 1)
    nearest = np.array([np.floor(ranks), np.ceil(ranks)])
    places = np.searchsorted(ends, nearest, "right")
    middles = _middle_of(np.concatenate([[0], negative, [0], positive, [0]])[places])
    values = np.clip(np.sign(places - _BINS - 1) * middles, sketch["min"], sketch["max"])
    values[(nearest == 0) | (places == 0)] = sketch["min"]
    values[(nearest == ends[-1] - 1) | (places == len(ends) - 1)] = sketch["max"]
    (low, high), share = values, ranks - nearest[0]
    with np.errstate(invalid="ignore"):
        return np.where(low == high, low, low * (1 - share) + high * share)


@dataclass
class TimeAverage:
    """The mean over time of a value that starts at 0 and holds between changes.

    As an LP's field `name`, it has the columns `name.mean` and `name.value` in `states`.

    Args:
        warmup: The time from which the mean is taken.

    Example:
        ```python
        class Depot(pdes.LP):
            stock: pdes.TimeAverage = pdes.TimeAverage(warmup=100.0)

            def on_delivery(self, ctx, delivery: Delivery):
                self.stock.set(ctx.now, self.stock.value + delivery.amount)
        ```
    """

    warmup: float = 0.0
    value: float = field(default=0.0, init=False)
    _changed: float = field(default=0.0, init=False, repr=False)
    _area: float = field(default=0.0, init=False, repr=False)

    def set(self, now: float, value: float) -> None:
        """Change the value, at the time `now`."""
        if now < self._changed:
            raise ValueError("set(now, value) was given a time before the last one")
        self._area += self.value * max(0.0, now - max(self._changed, self.warmup))
        self.value, self._changed = float(value), now

    def mean(self, now: float) -> float:
        area = self._area + self.value * (now - max(self._changed, self.warmup))
        return area / (now - self.warmup) if now > self.warmup else math.nan

    @staticmethod
    def _columns(raw: Columns, now: float) -> Columns:
        # A checkpoint need not say when its last event was.
        end = np.maximum(raw["_changed"], now)
        area = raw["_area"] + raw["value"] * (end - np.maximum(raw["_changed"], raw["warmup"]))
        span = np.where(end > raw["warmup"], end - raw["warmup"], math.nan)
        return {"mean": area / span, "value": raw["value"]}


STATISTICS: tuple[Any, ...] = (Tally, QuantileTally, TimeAverage)


@functools.cache
def dtype_of(cls: type) -> np.dtype[Any]:
    """How a statistic lies in a row."""
    blank = cls()
    names = (name for each in cls.__mro__[-2::-1] for name in each.__annotations__)
    values = {name: np.asarray(getattr(blank, name)) for name in names}
    return np.dtype([(name, each.dtype, each.shape) for name, each in values.items()])


def to_array(cls: type, values: list[Any]) -> np.ndarray:
    """Statistics as an array of that layout."""
    dtype = dtype_of(cls)
    return np.array([tuple(getattr(each, n) for n in dtype.names or ()) for each in values], dtype)


def quantile_columns(tally: Any) -> list[str]:
    """The names of a Tally's columns of quantiles."""
    return [_column_of(each) for each in getattr(tally, "_levels", ()) if each >= 0]
