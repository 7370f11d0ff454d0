"""The model's series, for the page of a run that is under way."""

import time
from typing import Any

from ..output.pictures import model_part
from ..output.series import Series
from ..runtime.run_loop import RunLoop
from ..runtime.supervisor import Supervisor

_MOST_IN_A_ROW, _READINGS_A_SECOND = 20, 2


class LiveSeries:
    """The samples that the run has gathered; or where it stands still, all up to that time."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._standing: tuple[float, Series] | None = None
        self._drawn: tuple[Series, dict[str, Any]] | None = None
        self._allowance, self._counted = float(_MOST_IN_A_ROW), time.monotonic()

    def is_due(self, loop: RunLoop) -> bool:
        """Whether to `read`. A loop of short advances is not to be slowed by a reading for each."""
        now = time.monotonic()
        earned, self._counted = (now - self._counted) * _READINGS_A_SECOND, now
        self._allowance = min(_MOST_IN_A_ROW, self._allowance + earned)
        return self._allowance >= 1 and not (self._standing and self._standing[0] == loop.now)

    def read(self, loop: RunLoop) -> None:
        """At a consistent point: fetch the series up to it."""
        self._allowance -= 1
        self._standing = loop.now, self._supervisor.call(self._supervisor.sampling.so_far, loop.now)

    def forget(self) -> None:
        self._standing = None

    def model_part(self, loop: RunLoop) -> dict[str, Any]:
        standing = self._standing
        series = standing[1] if standing and standing[0] == loop.gvt else self._supervisor.series
        if not self._drawn or self._drawn[0] is not series:
            self._drawn = series, model_part(series)
        return self._drawn[1]
