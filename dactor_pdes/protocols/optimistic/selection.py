"""Parallel selection: the time of the n-th earliest event in all processors' lists.

In each round every processor ranks one pivot in its own list. No event leaves its processor.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_GUESSES = 6  # After these, every other round bisects, which bounds the rounds on any input.


class Rank(NamedTuple):
    """Where a pivot falls in one list."""

    events: int  # up to and at the pivot
    last: float  # the time of the last of them
    following: float  # the time of the next, or infinity


def rank_in(times: np.ndarray, pivot: float) -> Rank:
    place = int(times.searchsorted(pivot, "right"))
    last = float(times[place - 1]) if place else 0.0
    return Rank(place, last, float(times[place]) if place < len(times) else math.inf)


class Selection:
    """The answer lies from `low` to `high`. No event is before `floor`."""

    def __init__(self, wanted: int, floor: float, guess: float) -> None:
        self.wanted, self.pivot = wanted, guess
        self.low, self.high, self._floor = floor, math.inf, floor
        self._below_low = self._up_to_high = self._rounds = 0

    def narrow(self, ranks: Sequence[Rank]) -> bool:
        """Take the pivot's ranks. True if `high` is now the answer, else there is a new pivot."""
        count, self._rounds = sum(rank.events for rank in ranks), self._rounds + 1
        following = min(rank.following for rank in ranks)
        if count < self.wanted and following < math.inf:
            self.low, self._below_low = following, count
        else:
            self.high, self._up_to_high = max(rank.last for rank in ranks), count
            if count <= self.wanted:
                return True
        if self.low >= self.high:
            return True
        self.pivot = max(self.low, min(self._guess(), math.nextafter(self.high, 0.0)))
        return False

    def _guess(self) -> float:
        if self._rounds > _GUESSES and self._rounds % 2:
            low, high = np.array([self.low, self.high]).view(np.int64).tolist()
            return float(np.int64((low + high) // 2).view(np.float64))
        missing = self.wanted - self._below_low - 1
        if self.high == math.inf:
            return self.low + (self.low - self._floor) * missing / max(1, self._below_low)
        between = self._up_to_high - self._below_low - 1
        return self.low + (self.high - self.low) * missing / max(1, between)
