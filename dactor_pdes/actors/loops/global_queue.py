"""The rollback loop, which also ranks a pivot among its pending events, for `global-queue`."""

import math

import numpy as np

from ...kernels.native.memory import view
from ...kernels.native.structs import bind, entry_point
from ...kernels.time_warp.kernel import TimeWarpKernel
from ...model.program import Program
from ...protocols.base import Order
from ...protocols.optimistic.selection import rank_in
from ..layout import Layout
from .base import Loop
from .time_warp import TimeWarpLoop

_SLACK = 16


class GlobalQueueLoop(TimeWarpLoop):
    title = "the parallel priority queue"

    def __init__(
        self, layout: Layout, event_list: str, program: Program, former: Loop | None
    ) -> None:
        super().__init__(layout, event_list, program, former)
        self._status, self._processors = layout.engine.status, layout.engine.processors
        self._listing = layout.buffer()
        self._list = bind(TimeWarpKernel.list_earliest, self._optimist, self.queue, self._listing)
        self._times: np.ndarray | None = None  # as the list stood when the selection began
        self._asked = 0

    @staticmethod
    def compile(queue: type) -> None:
        TimeWarpLoop.compile(queue)
        entry_point(TimeWarpKernel.list_earliest, (TimeWarpKernel, queue, None))

    def run(self, step: int, order: Order, deadline: float, batch_end: float) -> None:
        super().run(step, order, deadline, batch_end)
        if order.pivot == math.inf:
            self._times = None
            return
        wanted = order.limits[0]
        if self._times is None:
            self._times = self._earliest(2 * wanted // self._processors + _SLACK)
        while len(self._times) == self._asked <= wanted and self._times[-1] <= order.pivot:
            self._times = self._earliest(2 * self._asked)
        status = self._status
        status.ranked, status.last_ranked, status.next_ranked = rank_in(self._times, order.pivot)

    def _earliest(self, count: int) -> np.ndarray:
        self._asked = count
        self._list(count)
        return np.frombuffer(view(self._listing.start, self._listing.size), np.float64)
