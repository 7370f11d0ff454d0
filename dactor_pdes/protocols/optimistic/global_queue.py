"""The processors' lists as one parallel priority queue.

Messages are its bulk insertion. Extraction takes some supersteps of selection, in which no event
runs, and one in which the chosen events do.
"""

import math

from ..base import BEGINNING, Order, Reports, Setting
from .base import Optimistic
from .selection import Rank, Selection


class GlobalQueue(Optimistic):
    """Run the n earliest events of the whole system, and undo those that ran too early."""

    name = "global-queue"
    loop = "ranking"
    placement = "random"  # Then any n events are spread evenly.
    factor = 0.7

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._selection: Selection | None = None
        self._last = self._width = 0.0  # of the latest extraction

    def restart(self) -> None:
        self._selection = None

    def next_order(self, reports: Reports) -> Order:
        floor, selection = reports.floor, self._selection
        if selection is None:
            if reports.stalled:
                return super().next_order(reports)
            self._selection = selection = Selection(self.size, floor[0], floor[0] + self._width)
        elif selection.narrow([Rank(r.ranked, r.last_ranked, r.next_ranked) for r in reports.each]):
            self._selection, self._last = None, selection.high
            self._width = max(0.0, selection.high - floor[0])
            # What the chosen events send for a time among them runs too, or it would straggle.
            return super().next_order(reports)._replace(limits=[2 * self.size] * len(reports.each))
        limits = [selection.wanted] * len(reports.each)
        return Order(BEGINNING, floor=floor, limits=limits, pivot=selection.pivot)

    @property
    def size(self) -> int:
        return max(self.setting.processors, sum(self.limits))

    def barrier(self, gvt: float) -> float:
        return self._last

    def control(self) -> tuple[str, float]:
        return "Events in one extraction", self.size if self.limits else math.nan
