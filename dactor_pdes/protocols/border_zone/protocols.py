"""Protocols for models laid out in space, where few LPs have links to another processor's region.

A region runs ahead on what its neighbours expect to do. If that proves wrong, all regions go back
to their last common snapshot, and the next one is taken at the time of the event that was missed.
They follow chapter 8 of Marín's thesis.
"""

import math
from typing import Any

from ...kernels.border_zone.kernel import ZoneOrder, ZoneReport
from ...kernels.core.orders import BEGINNING, earlier, later
from ...kernels.native.structs import Moment
from ..base import Protocol, Reach, Setting

# Between two snapshots: a twelfth of the strides between two misses, within these bounds.
_FEWEST_STRIDES, _MOST_STRIDES, _SNAPSHOTS_PER_MISS = 12, 128, 12
_SNAPSHOTS_UNTIL_MISS = 3  # Some models never miss.
_STRIDES_OF_LEAD = 6  # over GVT, which trails while events wait at the border
_FIRST_EVENTS, _MOST_EVENTS = 256.0, 65_536.0
# In balance, about one superstep in six hundred ends in a miss.
_GROWTH, _SETBACK = 1.0005, 0.75
_GROWTH_UNTIL_MISS, _FIRST_SETBACK = 1.03, 0.4
_BRAKE = 0.9


class BorderZoneProtocol(Protocol):
    """Base of the two. It tunes the stride by which regions run ahead, and times the snapshots."""

    loop = "border-zone"
    reach = Reach.INCOMING
    is_asynchronous = False

    events: float  # that a stride should hold, on the busiest processor
    stride: float
    growth: float
    frontier: float
    last_gvt: float
    took_whole_stride: int
    next_snapshot: Moment
    since_miss: int
    between_misses: int

    @classmethod
    def initial_fields(cls, setting: Setting) -> dict[str, Any]:
        own = {"events": _FIRST_EVENTS, "growth": _GROWTH_UNTIL_MISS}
        return super().initial_fields(setting) | own

    def limit(self, reports: ZoneReport) -> float:
        """No event from this time on runs."""
        return math.inf

    def next_order(self, reports: ZoneReport, order: ZoneOrder) -> None:
        gvt, order.is_asynchronous = order.gvt, self.is_asynchronous
        if order.is_fresh or order.sampled_to:  # No rollback may go back past a sample.
            self.next_snapshot, self.frontier, self.took_whole_stride = BEGINNING, 0.0, False
        if reports.missed[0] < math.inf:
            self.recover(reports.missed)
            order.restores_snapshot = True
            return
        self.adapt_stride(reports.worked, gvt[0])
        self.since_miss += 1
        least = gvt[0], gvt[1] + 1  # Events of one moment cannot cause each other.
        if gvt >= self.next_snapshot:
            count = _SNAPSHOTS_PER_MISS if self.between_misses else _SNAPSHOTS_UNTIL_MISS
            strides = max(self.since_miss, self.between_misses) / count
            span = min(_MOST_STRIDES, max(_FEWEST_STRIDES, strides)) * self.stride
            self.next_snapshot, order.takes_snapshot = later(least, (gvt[0] + span, 0)), True
        wanted = max(self.frontier, gvt[0]) + self.stride
        lead, limit = gvt[0] + _STRIDES_OF_LEAD * self.stride, self.limit(reports)
        if lead < min(wanted, limit):  # The border cannot keep up, and holds back ever more LPs.
            self.events, self.stride = max(1.0, _BRAKE * self.events), _BRAKE * self.stride
        order.until = earlier(later(least, (min(wanted, lead, limit), 0)), self.next_snapshot)
        order.safe = self.safe_after(gvt)
        self.frontier, self.took_whole_stride = order.until[0], order.until[0] == wanted

    def recover(self, missed: Moment) -> None:
        setback = _SETBACK if self.growth == _GROWTH else _FIRST_SETBACK
        self.events, self.growth = max(1.0, setback * self.events), _GROWTH
        self.since_miss, self.between_misses = 0, self.since_miss
        self.next_snapshot, self.frontier, self.took_whole_stride = missed, 0.0, False

    def adapt_stride(self, worked: int, gvt: float) -> None:
        if self.took_whole_stride and self.stride:
            self.stride *= math.sqrt(min(4.0, max(0.25, self.events / (worked + 0.5))))
            self.events = min(_MOST_EVENTS, self.growth * self.events)
        # The gap between two events sets the scale, at first and after a crowd at one time.
        if gvt + self.stride == gvt:
            self.stride = max(0.0, gvt - self.last_gvt)
        self.last_gvt = gvt

    @property
    def control(self) -> tuple[str, float]:
        return "Longest stride, in simulated time", self.stride


class BorderZone(BorderZoneProtocol):
    """Regions run freely, and a border event runs once the LPs across the border have caught up."""

    name = "border-zone"
    is_asynchronous = True


class SynchronousBorderZone(BorderZoneProtocol):
    """All regions run up to the earliest border event of any, and through it."""

    name = "border-zone-sync"

    def limit(self, reports: ZoneReport) -> float:
        return math.nextafter(reports.border_time, math.inf)
