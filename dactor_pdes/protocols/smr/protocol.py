"""Slow message relaxation, as in US patent 7,590,519."""

from typing import Any

from ...kernels.core.orders import Order, Report, later
from ..base import Protocol, Setting
from .width import Width


class SlowMessageRelaxation(Protocol):
    """Approximate: rounds far wider than the lookahead, in which late messages are delayed."""

    name = "smr"
    loop = "smr"
    is_exact = False

    width: float  # The driver tunes it, since only the driver has the wall clock.

    @classmethod
    def initial_fields(cls, setting: Setting) -> dict[str, Any]:
        return super().initial_fields(setting) | {"width": Width(setting).value}

    def next_order(self, reports: Report, order: Order) -> None:
        order.until = later(self.safe_after(order.gvt), (order.gvt[0] + self.width, 0))

    @property
    def control(self) -> tuple[str, float]:
        return "Width of a round, R", self.width
