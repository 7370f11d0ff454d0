"""Parallel selection: the time of the n-th earliest event in all processors' lists.

In each round every processor ranks one pivot in its own list. No event leaves its processor.
"""

import math

from ...kernels.native.structs import Struct, Words
from ...kernels.time_warp.ranking import RankReport

_GUESSES = 6  # After these, every other round bisects, which bounds the rounds on any input.


class Selection(Struct):
    """A search whose answer lies from `low` to `high`. No event is before `earliest`."""

    low: float  # The first three fields are also read as integers, to bisect their bits.
    high: float
    pivot: float
    earliest: float
    wanted: int  # 0 while there is no search
    below_low: int
    up_to_high: int
    rounds: int

    def begin(self, wanted: int, earliest: float, guess: float) -> None:
        self.wanted, self.pivot = wanted, guess
        self.low, self.high, self.earliest = earliest, math.inf, earliest
        self.below_low = self.up_to_high = self.rounds = 0

    def narrow(self, ranks: RankReport) -> bool:
        """Take the pivot's ranks. True if `high` is now the answer, else there is a new pivot."""
        self.rounds += 1
        if ranks.ranked < self.wanted and ranks.next_ranked < math.inf:
            self.low, self.below_low = ranks.next_ranked, ranks.ranked
        else:
            self.high, self.up_to_high = ranks.last_ranked, ranks.ranked
            if ranks.ranked <= self.wanted:
                return True
        if self.low >= self.high:
            return True
        self.guess()
        self.pivot = max(self.low, min(self.pivot, math.nextafter(self.high, 0.0)))
        return False

    def guess(self) -> None:
        missing, bits = self.wanted - self.below_low - 1, Words(self.address)
        if self.rounds > _GUESSES and self.rounds % 2:
            bits[2] = bits[0] + (bits[1] - bits[0]) // 2
        elif self.high == math.inf:
            self.pivot = self.low + (self.low - self.earliest) * missing / max(1, self.below_low)
        else:
            between = max(1, self.up_to_high - self.below_low - 1)
            self.pivot = self.low + (self.high - self.low) * missing / between
