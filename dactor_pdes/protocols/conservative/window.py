from ..base import Order, Protocol, Reports, Standing


class Window(Protocol):
    """Run everything below the earliest time at which a new message could arrive."""

    name = "window"
    is_conservative = True

    def next_order(self, reports: Reports) -> Order:
        return Order(self.safe_after(reports.floor))

    def standing(self) -> Standing:
        return Standing()

    def control(self) -> tuple[str, float]:
        return "Window, in simulated time", self.setting.lookahead
