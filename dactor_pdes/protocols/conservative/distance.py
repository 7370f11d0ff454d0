"""Safe times from the distance between LPs, as in the slides on the transient message problem.

Times and lookaheads are cut down to a grid on which their sums are exact, because a sum of
lookaheads that was rounded up could be later than the event that takes those links one by one.
"""

from __future__ import annotations

import math

from ...kernels.conservative.lbts import Lbts, LinkOrder
from ...kernels.core.event import EventList
from ...kernels.core.links import Instants
from ...kernels.core.lps import Instant
from ...kernels.core.orders import Report
from ...kernels.native.intrinsics import copy_bytes
from ...kernels.native.jit import inline
from ...kernels.native.structs import WORD, Array, Words
from .link_clocks import LinkProtocol

_GRID_STEPS = 2.0**52  # Floats hold every multiple of a grid up to this many.


class DistanceReport(Report):
    """A report with each processor's times: of its next event and its first message."""

    times: int  # how many; those that are not known here are infinite

    @classmethod
    def bytes_for(cls, processors: int) -> int:
        return cls.size_in_bytes + 2 * processors * WORD

    @inline
    def time(self, index: int) -> Instant:
        return Instant(self.address + self.size_in_bytes + index * WORD)

    def merge(self, other: DistanceReport) -> None:  # type: ignore[override]
        self.merge_common(other)
        for index in range(self.times):
            self.time(index).time = min(self.time(index).time, other.time(index).time)


class DistanceOrder(LinkOrder):
    """An order with the merged report's times."""

    grid: float

    @classmethod
    def bytes_for(cls, processors: int) -> int:
        return cls.size_in_bytes + 2 * processors * WORD

    @inline
    def time(self, index: int) -> Instant:
        return Instant(self.address + self.size_in_bytes + index * WORD)


class DistanceRule(Lbts):
    """Each LP's LBTS is the least of a processor's next event plus the shortest path from it.

    Feeders are the processors that have links to this one.
    """

    is_lazy = True

    order: DistanceOrder
    grid: float  # on which the paths were measured
    feeders: Words
    feeder_count: int
    paths: Array[Instant]  # by feeder, and by each of the order's times: from there to the feeder
    entries: Array[Instant]  # by feeder: the earliest that it can run an event
    reach: Array[Instant]  # by place and feeder: the shortest path from that feeder

    def set_up(self) -> None:
        engine, count = self.engine, self.engine.processors
        self.feeders = Words(self.allocate(count * WORD))
        for peer in range(count):
            if self.between[peer * count + engine.rank].time < math.inf:
                self.feeders[self.feeder_count] = peer
                self.feeder_count += 1
        self.paths = Instants(self.allocate(self.feeder_count * 2 * count * WORD))
        self.entries = Instants(self.allocate(self.feeder_count * WORD))
        self.reach = Instants(self.allocate(self.own_count * self.feeder_count * WORD))
        report = DistanceReport(engine.report.address)
        report.times = 2 * count
        for index in range(2 * count):
            report.time(index).time = math.inf

    def prepare(self) -> None:
        order, times = self.order, 2 * self.engine.processors
        if order.is_fresh:
            self.highest = 0.0
            return
        if order.grid != self.grid:
            self.grid = order.grid
            for feeder in range(self.feeder_count):
                self.measure_paths(feeder)
                self.measure_reach(feeder)
        self.highest = self.grid * _GRID_STEPS
        for feeder in range(self.feeder_count):
            entry = math.inf
            for index in range(times):
                path = self.paths[feeder * times + index].time
                entry = min(entry, self.on_grid(order.time(index).time) + path)
            self.entries[feeder].time = entry

    def refresh(self, place: int) -> None:
        least, first = self.highest, place * self.feeder_count
        for feeder in range(self.feeder_count):
            least = min(least, self.entries[feeder].time + self.reach[first + feeder].time)
        self.limits[place].time = least

    def announce(self, queue: EventList) -> None:
        engine, report = self.engine, DistanceReport(self.engine.report.address)
        report.time(engine.rank).time = report.next[0]
        report.time(engine.processors + engine.rank).time = report.transit[0]

    @inline
    def on_grid(self, time: float) -> float:
        return math.floor(min(time, self.grid * _GRID_STEPS) / self.grid) * self.grid

    def measure_paths(self, feeder: int) -> None:
        """Find the paths to a feeder from each processor, and from its messages."""
        count = self.engine.processors
        paths = Instants(self.paths[feeder * 2 * count].address)
        for source in range(count):
            paths[source].time = 0.0 if source == self.feeders[feeder] else math.inf
        has_changed = True
        while has_changed:
            has_changed = False
            for source in range(count):
                onward = math.inf
                for hop in range(count):
                    link = self.between[source * count + hop].time
                    if link < math.inf:
                        onward = min(onward, paths[hop].time)
                        if self.on_grid(link) + paths[hop].time < paths[source].time:
                            paths[source].time = self.on_grid(link) + paths[hop].time
                            has_changed = True
                paths[count + source].time = onward

    def measure_reach(self, feeder: int) -> None:
        self.fill_limits(math.inf)
        for index in range(self.inputs.count):
            crossing = self.inputs.each[index]
            if crossing.peer == self.feeders[feeder]:
                self.dijkstra.offer(self.limits, crossing.place, self.on_grid(crossing.lookahead))
        self.dijkstra.spread(self.limits, self.grid * _GRID_STEPS, self.grid, self.seen)
        for place in range(self.own_count):
            self.reach[place * self.feeder_count + feeder].time = self.limits[place].time


class Distance(LinkProtocol):
    """Run what no processor's next event can reach in time, by the shortest paths from each."""

    name = "distance"
    rule = DistanceRule

    def next_order(self, reports: DistanceReport, order: DistanceOrder) -> None:  # type: ignore[override]
        self.bound_lead(reports, order)
        exponent = math.frexp(order.gvt[0] + self.typical_link)[1]
        order.grid = math.ldexp(1.0, min(900, max(-900, exponent // 4 * 4 - 40)))
        copy_bytes(order.time(0).address, reports.time(0).address, reports.times * WORD)
