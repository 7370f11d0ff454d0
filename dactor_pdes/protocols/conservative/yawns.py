from ..base import Order, Protocol, Reports


class Yawns(Protocol):
    """Run everything below the earliest time that any LP's promise lets it send for."""

    name = "yawns"
    loop = "promised"
    is_conservative = True
    _is_fresh = True
    _width = 0.0

    def restart(self) -> None:
        self._is_fresh = True

    def next_order(self, reports: Reports) -> Order:
        promised = 0.0 if self._is_fresh else min([each.promised_time for each in reports.each])
        until = max(self.safe_after(reports.floor), (promised, 0))
        self._is_fresh, self._width = False, until[0] - reports.floor[0]
        return Order(until)

    def control(self) -> tuple[str, float]:
        return "Window, in simulated time", self._width
