"""Times and lookaheads are cut down to a grid on which their sums are exact, because a sum of
lookaheads that was rounded up could be later than the event that takes those links one by one.
"""

import math

import numpy as np

from ...kernels.conservative.lbts import DISTANCE
from ..base import Order, Reports
from .link_clocks import Linked


def ceiling_of(grid: float) -> float:
    """Below it, floats hold every multiple of the grid."""
    return grid * 2.0**52


class Distance(Linked):
    """Run what no processor's next event can reach in time, by the shortest paths from each."""

    name = "distance"
    rule = DISTANCE
    _grid = 0.0

    def complete(self, order: Order, reports: Reports) -> Order:
        assert self.setting.topology
        exponent = math.frexp(order.floor[0] + self.setting.topology.typical)[1]
        grid = math.ldexp(1.0, min(900, max(-900, exponent // 4 * 4 - 40)))
        if grid != self._grid:
            self._grid, self._paths = grid, self._shortest_paths(grid)
        times = [report.next_time for report in reports.each]
        times += [report.transit_time for report in reports.each]
        on_grid = np.floor(np.minimum(times, ceiling_of(grid)) / grid) * grid
        entries = (on_grid[:, None] + self._paths).min(axis=0)
        return order._replace(limits=entries, release=grid)

    def _shortest_paths(self, grid: float) -> np.ndarray:
        """To each processor from each, and then from wherever each one's messages can be."""
        assert self.setting.topology
        between = self.setting.topology.between
        paths = np.floor(np.minimum(between, ceiling_of(grid)) / grid) * grid
        np.fill_diagonal(paths, 0.0)
        for middle in range(len(paths)):
            np.minimum(paths, paths[:, [middle]] + paths[middle], out=paths)
        onward = [paths[row < math.inf].min(axis=0, initial=math.inf) for row in between]
        return np.vstack([paths, *onward])
