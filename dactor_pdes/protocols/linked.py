"""What the protocols share that give each LP a safe time of its own, from its links."""

import math
from typing import ClassVar

from .base import Order, Protocol, Reports, Setting

_EVENTS_OF_LEAD = 1 << 16  # for each processor


class Linked(Protocol):
    """A model without links is fully linked, and there every rule comes to the same window."""

    rule: ClassVar[int]
    is_conservative = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.loop = "linked" if setting.topology else "safe"
        self.lead = 0.0
        self._is_fresh = True
        self._origin = math.inf, 0.0  # a time, and each processor's events by then

    def restart(self) -> None:
        self._is_fresh = True

    def next_order(self, reports: Reports) -> Order:
        floor, topology = reports.floor, self.setting.topology
        safe = self.safe_after(floor)
        if topology is None:
            return Order(safe)
        # An LP that hears from nobody is safe for ever, and would fill the others' memory.
        each = sum(report.committed for report in reports.each) / len(reports.each)
        self._origin = min(self._origin, (floor[0], each))
        pace = (floor[0] - self._origin[0]) / max(1.0, each - self._origin[1])
        self.lead = max(topology.typical, _EVENTS_OF_LEAD * pace)
        until = max(safe, (floor[0] + self.lead, 0))
        is_fresh, self._is_fresh = self._is_fresh, False
        return self.complete(Order(until, safe, floor, (), self.rule, math.inf, is_fresh), reports)

    def complete(self, order: Order, reports: Reports) -> Order:
        """Add what only this rule needs, as the order's `limits` and `release`."""
        return order
