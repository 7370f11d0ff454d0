"""Statistics as LP state. The same code is compiled, or run as it is."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Columns = dict[str, np.ndarray]


@dataclass
class Tally:
    """The count, mean, spread and range of the values added from the time `warmup` on."""

    warmup: float = 0.0
    count: int = field(default=0, init=False)
    min: float = field(default=math.inf, init=False)
    max: float = field(default=-math.inf, init=False)
    # Sums are taken about the first value, which keeps the variance accurate with no division.
    _origin: float = field(default=0.0, init=False, repr=False)
    _sum: float = field(default=0.0, init=False, repr=False)
    _squares: float = field(default=0.0, init=False, repr=False)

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


@dataclass
class TimeAverage:
    """The mean, from `warmup` on, of a value that starts at 0 and holds between changes."""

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


STATISTICS: tuple[Any, ...] = (Tally, TimeAverage)


def dtype_of(cls: type) -> np.dtype[Any]:
    """How a statistic lies in a row."""
    return np.dtype(list(cls.__annotations__.items()))


def to_array(cls: type, values: list[Any]) -> np.ndarray:
    """Statistics as an array of that layout."""
    dtype = dtype_of(cls)
    return np.array(
        [tuple(getattr(each, n) for n in cls.__annotations__) for each in values], dtype
    )
