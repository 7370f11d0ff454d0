"""What the protocols share that give each LP a safe time of its own, from its links."""

import math
from typing import ClassVar

from ..base import Order, Protocol, Reports, Setting, Standing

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
        self._last_floor = math.inf

    def restart(self) -> None:
        self._is_fresh = True

    def next_order(self, reports: Reports) -> Order:
        floor, topology = reports.floor, self.setting.topology
        safe = self.safe_after(floor)
        if topology is None:
            return Order(safe)
        self._adapt_lead(reports, topology.typical)
        until = max(safe, (floor[0] + self.lead, 0))
        is_fresh, self._is_fresh = self._is_fresh, False
        return self.complete(Order(until, safe, floor, (), self.rule, math.inf, is_fresh), reports)

    def standing(self) -> Standing | None:
        return None if self.setting.topology else Standing()

    def _adapt_lead(self, reports: Reports, least: float) -> None:
        """An LP that hears from nobody is safe for ever, and would fill the others' memory."""
        advance, self._last_floor = max(0.0, reports.floor[0] - self._last_floor), reports.floor[0]
        events = max([report.worked for report in reports.each])
        wanted = _EVENTS_OF_LEAD * advance / max(1, events)
        # One superstep says little, least of all a leap over an idle stretch.
        lowest = 0.9 * self.lead if events < _EVENTS_OF_LEAD else 0.0
        self.lead = max(least, lowest, min(wanted, 2 * self.lead))

    def complete(self, order: Order, reports: Reports) -> Order:
        """Add what only this rule needs, as the order's `limits` and `release`."""
        return order
