"""The processors' lists as one parallel priority queue, after chapter 3 of Marín's thesis.

Messages are its bulk insertion. Extraction takes some supersteps of selection, in which no event
runs, and one in which the chosen events do.
"""

import math

from ...kernels.native.structs import Embedded
from ...kernels.time_warp.ranking import RankOrder, RankReport
from .base import LEAST_EVENTS, Optimistic
from .selection import Selection


class GlobalQueue(Optimistic):
    """Run the n earliest events of the whole system, and undo those that ran too early."""

    name = "global-queue"
    loop = "global-queue"
    placement = "random"  # Then any n events are spread evenly.
    factor = 0.7

    selection: Embedded[Selection]
    size: int  # n
    # Of the latest extraction:
    last_time: float
    width: float

    def restart(self) -> None:
        self.selection.wanted = 0

    def next_order(self, reports: RankReport, order: RankOrder) -> None:  # type: ignore[override]
        gvt, selection = order.gvt[0], self.selection
        if order.is_fresh:
            self.restart()
        if not selection.wanted:
            if reports.is_stalled:
                self.order_speculation(reports, order)
                return
            self.size = self.wanted(reports)
            selection.begin(self.size, gvt, gvt + self.width)
        elif selection.narrow(reports):
            selection.wanted = 0
            self.order_extraction(reports, order, selection.high)
            return
        order.wanted, order.pivot = selection.wanted, selection.pivot

    def wanted(self, reports: RankReport) -> int:
        """How many events the oracle would have in one extraction."""
        return math.ceil(max(LEAST_EVENTS, self.event_limit) * max(1.0, reports.shares))

    def order_extraction(self, reports: RankReport, order: RankOrder, last_time: float) -> None:
        self.last_time, self.width = last_time, max(0.0, last_time - order.gvt[0])
        self.order_speculation(reports, order)
        # What the chosen events send for a time among them runs too, or it would straggle.
        order.least_events = order.most_events = 2 * self.size

    def time_limit(self, gvt: float) -> float:
        return self.last_time

    @property
    def control(self) -> tuple[str, float]:
        return "Events in one extraction", self.size or math.nan
