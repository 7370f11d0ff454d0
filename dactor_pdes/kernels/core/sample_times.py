"""The simulated times at which a run is sampled."""

from __future__ import annotations

import math

from ..native.structs import Struct

_WIDEST = 1e300


class SampleTimes(Struct):
    """The multiples of `span / parts`. The step doubles whenever `most` of them have passed."""

    span: float  # 0 if the run is not sampled
    parts: float
    most: float

    def after(self, time: float) -> float:
        """The first of them that is later than `time`."""
        while self.most * self.span / self.parts <= time:
            if self.span > _WIDEST:
                return math.inf
            self.span *= 2
        index = max(0, int(time / self.span * self.parts) - 1)
        while index * self.span / self.parts <= time:
            index += 1
        return index * self.span / self.parts
