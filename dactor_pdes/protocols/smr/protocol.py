from ..base import Order, Protocol, Reports, Setting
from .width import Width

_MOST_SAMPLES = 512


class SlowMessageRelaxation(Protocol):
    """Approximate: rounds far wider than the lookahead, in which late messages are delayed."""

    name = "smr"
    loop = "relaxed"
    is_exact = False

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.width = Width(setting)
        self.history: list[list[float]] = []  # of GVT and width, thinned as it grows
        self._rounds, self._stride = 0, 1

    def next_order(self, reports: Reports) -> Order:
        gvt = reports.floor[0]
        if self._rounds % self._stride == 0:
            self.history.append([gvt, self.width.value])
            if len(self.history) > _MOST_SAMPLES:
                self.history, self._stride = self.history[::2], 2 * self._stride
        self._rounds += 1
        return Order(max(self.safe_after(reports.floor), (gvt + self.width.value, 0)))

    def control(self) -> tuple[str, float]:
        return "Width of a round, R", self.width.value
