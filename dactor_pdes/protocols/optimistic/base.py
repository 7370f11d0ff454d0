"""What the optimistic protocols share: the oracle, flow control, and recovery from a stall."""

import abc
import math
from typing import ClassVar

from ...kernels.time_warp.orders import FREELY
from ..base import Moment, Order, Protocol, Reports, Setting
from .oracle import Oracle

_LEAST_EVENTS = 2


class Optimistic(Protocol):
    loop = "rollback"
    rule: ClassVar[int] = FREELY
    # A processor's event limit, as a multiple of what it does in an ideal superstep.
    factor: ClassVar[float]

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.oracle = Oracle(setting.processors)
        self.limits: list[int] = []
        self.stalls = 0

    @abc.abstractmethod
    def barrier(self, gvt: float) -> float:
        """No event after this time runs, so no producer outruns its consumer."""

    def release(self, barrier: float) -> float:
        """Under HOLDING_LATE, messages for a later time than this wait at their sender."""
        return math.inf

    def next_order(self, reports: Reports) -> Order:
        floor = reports.floor
        if reports.stalled:
            self.stalls += 1
            self.oracle.restrain(2)
        safe = min(self.safe_after(floor), reports.held)
        if self.oracle.observe(reports):
            if self.oracle.was_futile:
                return self._start_afresh(floor, safe)
            self.limits = self._limits()
        barrier = self.barrier(floor[0])
        until: Moment = max(safe, (math.nextafter(barrier, math.inf), 0))
        release = self.release(barrier)
        return Order(until, safe, floor, self.limits, self.rule, release, reports.stalled)

    def _start_afresh(self, floor: Moment, safe: Moment) -> Order:
        """Undo all speculation, and risk nothing for one superstep.

        A false chain of events can stay one hop ahead of its anti-messages for ever, and so hold
        GVT back. The pause lets them catch it.
        """
        self.oracle.restrain(4)
        self.limits = self._limits()
        self.restart()
        return Order(safe, safe, floor, self.limits, self.rule, math.inf, falls_back=True)

    def control(self) -> tuple[str, float]:
        return "Event limit of the busiest processor", max(self.limits, default=math.nan)

    def _limits(self) -> list[int]:
        return [max(_LEAST_EVENTS, math.ceil(self.factor * each)) for each in self.oracle.events]
