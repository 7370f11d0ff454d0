"""Protocols for models laid out in space, where few LPs have links to another processor's region.

A region runs ahead on what its neighbours expect to do. If that proves wrong, all regions go back
to their last common snapshot, and the next one is taken at the time of the event that was missed.
"""

import abc
import math
from typing import ClassVar

from ..base import BEGINNING, Moment, Order, Protocol, Reports, Setting

SYNCHRONOUSLY, ASYNCHRONOUSLY = range(2)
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
    loop = "zoned"
    rule: ClassVar[int]

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.events = _FIRST_EVENTS  # that a stride should hold, on the busiest processor
        self.stride, self._growth = 0.0, _GROWTH_UNTIL_MISS
        self._frontier = self._last_floor = 0.0
        self._took_whole_stride = False
        self._next_snapshot = BEGINNING
        self._since_miss = self._between_misses = 0

    @abc.abstractmethod
    def limit(self, reports: Reports) -> float:
        """No event from this time on runs."""

    def restart(self) -> None:
        self._next_snapshot, self._frontier, self._took_whole_stride = BEGINNING, 0.0, False

    def next_order(self, reports: Reports) -> Order:
        floor = reports.floor
        missed = min([(each.missed_time, each.missed_generation) for each in reports.each])
        if missed[0] < math.inf:
            setback = _SETBACK if self._growth == _GROWTH else _FIRST_SETBACK
            self.events, self._growth = max(1.0, setback * self.events), _GROWTH
            self._since_miss, self._between_misses = 0, self._since_miss
            self._next_snapshot, self._frontier, self._took_whole_stride = missed, 0.0, False
            return Order(BEGINNING, floor=floor, rule=self.rule, falls_back=True)
        self._adapt_stride(reports)
        self._since_miss += 1
        takes_snapshot = floor >= self._next_snapshot
        least: Moment = floor[0], floor[1] + 1  # Events of one moment cannot cause each other.
        if takes_snapshot:
            count = _SNAPSHOTS_PER_MISS if self._between_misses else _SNAPSHOTS_UNTIL_MISS
            strides = max(self._since_miss, self._between_misses) / count
            span = min(_MOST_STRIDES, max(_FEWEST_STRIDES, strides)) * self.stride
            self._next_snapshot = max(least, (floor[0] + span, 0))
        wanted = max(self._frontier, floor[0]) + self.stride
        lead, limit = floor[0] + _STRIDES_OF_LEAD * self.stride, self.limit(reports)
        time = min(wanted, lead, limit)
        if lead < min(wanted, limit):  # The border cannot keep up, and holds back ever more LPs.
            self.events, self.stride = max(1.0, _BRAKE * self.events), _BRAKE * self.stride
        until = min(max(least, (time, 0)), self._next_snapshot)
        self._frontier, self._took_whole_stride = until[0], until[0] == wanted
        safe = self.safe_after(floor)
        return Order(until, safe, floor, rule=self.rule, takes_snapshot=takes_snapshot)

    def control(self) -> tuple[str, float]:
        return "Longest stride, in simulated time", self.stride

    def _adapt_stride(self, reports: Reports) -> None:
        if self._took_whole_stride and self.stride:
            worked = max([each.worked for each in reports.each])
            self.stride *= math.sqrt(min(4.0, max(0.25, self.events / (worked + 0.5))))
            self.events = min(_MOST_EVENTS, self._growth * self.events)
        # The gap between two events sets the scale, at first and after a crowd at one time.
        if reports.floor[0] + self.stride == reports.floor[0]:
            self.stride = max(0.0, reports.floor[0] - self._last_floor)
        self._last_floor = reports.floor[0]


class BorderZone(BorderZoneProtocol):
    """Regions run freely, and a border event runs once the LPs across the border have caught up."""

    name = "border-zone"
    rule = ASYNCHRONOUSLY

    def limit(self, reports: Reports) -> float:
        return math.inf


class SynchronousBorderZone(BorderZoneProtocol):
    """All regions run up to the earliest border event of any, and through it."""

    name = "border-zone-sync"
    rule = SYNCHRONOUSLY

    def limit(self, reports: Reports) -> float:
        return math.nextafter(min([each.border_time for each in reports.each]), math.inf)
