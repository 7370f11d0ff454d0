from ...kernels.time_warp.orders import TO_HORIZON
from ..base import BEGINNING, Reports, Setting
from .base import Optimistic
from .oracle import Oracle


class _HorizonOracle(Oracle):
    """The SYNC oracle: an ideal superstep reaches from one event horizon to the next."""

    _horizons = 0
    _last = BEGINNING

    def count(self, reports: Reports) -> int:
        return self._horizons

    def observe(self, reports: Reports) -> bool:
        if self._last < reports.floor == reports.held:
            self._horizons += 1
        self._last = reports.floor
        return super().observe(reports)


class BreathingBuckets(Optimistic):
    """Run to the event horizon. Only safe events' messages leave, so none is ever cancelled."""

    name = "breathing-buckets"
    rule = TO_HORIZON
    factor = 3.0  # Horizons vary widely about their mean.

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.oracle = _HorizonOracle(setting.processors)

    def barrier(self, gvt: float) -> float:
        return gvt + 2 * self.factor * self.oracle.span
