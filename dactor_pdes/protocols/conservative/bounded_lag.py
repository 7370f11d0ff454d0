from ...kernels.conservative.lbts import BOUNDED_LAG
from ..base import Order, Reports
from .link_clocks import Linked

_LAG_IN_LINKS = 2.0


class BoundedLag(Linked):
    """Within a lag above GVT, run what no other LP's next event can reach in time."""

    name = "bounded-lag"
    rule = BOUNDED_LAG

    def complete(self, order: Order, reports: Reports) -> Order:
        return order._replace(release=self.control()[1])

    def control(self) -> tuple[str, float]:
        typical = self.setting.topology.typical if self.setting.topology else 0.0
        return "Lag, in simulated time", self.setting.lag or _LAG_IN_LINKS * typical
