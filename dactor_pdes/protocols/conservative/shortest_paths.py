"""The shortest-paths protocol of chapter 7 of Marín's thesis."""

import math

from .link_clocks import LinkClocks, LinkProtocol


class ShortestPathRule(LinkClocks):
    """Carries the clocks from other processors through the local links, in one pass."""

    def compute_limits(self) -> None:
        self.fill_limits(math.inf)
        if self.engine.frame.has_promises:
            self.dijkstra.promises = self.engine
        for index in range(self.inputs.count):
            crossing = self.inputs.each[index]
            self.dijkstra.offer(self.limits, crossing.place, self.input_clock(crossing))
        self.dijkstra.spread(self.limits, math.inf, 0.0, self.seen)


class ShortestPaths(LinkProtocol):
    """Null messages between processors, and one shortest-paths pass within each."""

    name = "shortest-paths"
    rule = ShortestPathRule
