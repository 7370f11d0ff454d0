"""Showing a sweep on the dashboard, from the moment that there is a scheduler."""

import math
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from .design import FailedRun, Outcome, PlannedRun
from .tabulation import estimate

_POST_SECONDS = 1.0  # A sweep that is over sooner has no page, and pays for none.
_CLOSE_SECONDS = 30.0
_MOST_POINTS, _MOST_METRICS, _MOST_ERRORS = 40, 12, 5
_MOST_BUSY = 0.02  # the share of the time that making pictures may take


class Watch:
    """Posts pictures from a thread, since one run may keep the caller's busy for long.

    `find_client` gives None until there is a scheduler.
    """

    def __init__(
        self, name: str, labels: list[str], confidence: float, find_client: Callable[[], Any]
    ) -> None:
        self._name, self._labels, self._confidence = name, labels, confidence
        self._find_client = find_client
        self._values: dict[str, list[list[float]]] = {}  # by metric and point
        self._errors: dict[int, str] = {}  # by point
        self._done = self._failed = self._total = self._timed = 0
        self._first, self._latest = 0.0, 0.0  # when runs that were done in this call came
        self._status, self._may_grow, self._has_ended = "running", False, threading.Event()
        self._cause = ""  # of the whole sweep's failure
        self._thread = threading.Thread(target=self._post, daemon=True)

    def __enter__(self) -> "Watch":
        import scipy.special  # noqa: F401 (Two threads that import SciPy at once may fail.)

        self._thread.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        stopped = "failed" if isinstance(error, Exception) else "interrupted"
        self._status, self._may_grow = stopped if error else "finished", False
        self._cause = (
            f"{type(error).__name__}: {error}"[:500] if isinstance(error, Exception) else ""
        )
        self._has_ended.set()
        self._thread.join(_CLOSE_SECONDS)

    def expect(self, total: int, may_grow: bool) -> None:
        """Set the number of runs, which `precision` may raise later."""
        self._total, self._may_grow = total, may_grow

    def note(self, run: PlannedRun, outcome: Outcome, is_recalled: bool = False) -> None:
        """Count a run. One that is recalled from a journal says nothing of the time left."""
        if not is_recalled:
            self._latest = time.monotonic()
            self._first, self._timed = self._first or self._latest, self._timed + 1
        if isinstance(outcome, FailedRun):
            self._failed += 1
            self._errors.setdefault(run.point, outcome.error[:500])
            return
        self._done += 1
        for name, value in outcome.metrics.items() if run.point < _MOST_POINTS else ():
            if isinstance(value, int | float):
                if name not in self._values and len(self._values) < _MOST_METRICS:
                    self._values[name] = [[] for _ in self._labels[:_MOST_POINTS]]
                if name in self._values:
                    self._values[name][run.point].append(value)

    def _post(self) -> None:
        client, pause = None, _POST_SECONDS
        while not (client and self._total):
            if self._has_ended.wait(pause):
                return
            client = self._find_client()
        from ..dashboard.posting import Poster

        poster = Poster(client, self._name)
        try:
            poster.post(self._picture())
            if poster.link:
                print(f"Dashboard: {poster.link}", file=sys.stderr, flush=True)
            while not self._has_ended.wait(pause):
                began = time.thread_time()
                poster.post(self._picture())
                pause = max(_POST_SECONDS, (time.thread_time() - began) / _MOST_BUSY)
            poster.post(self._picture())
        finally:
            poster.close()

    def _picture(self) -> dict[str, Any]:
        """The other thread goes on adding, so each dict is copied before it is read."""
        about = f"Means with {100 * self._confidence:g}% confidence intervals"
        if len(self._labels) > _MOST_POINTS:
            about += f", for the first {_MOST_POINTS} of {len(self._labels):,} points"
        errors = list(self._errors.copy().items())[:_MOST_ERRORS]
        return {
            "kind": "sweep",
            "name": self._name,
            "status": self._status,
            "cause": self._cause,
            "done": self._done,
            "failed": self._failed,
            "total": self._total,
            "may_grow": self._may_grow,
            "seconds_left": self._seconds_left(),
            "about": about,
            "labels": self._labels[:_MOST_POINTS],
            "errors": [[self._labels[point], error] for point, error in errors],
            "intervals": {
                name: self._intervals(each) for name, each in self._values.copy().items()
            },
        }

    def _seconds_left(self) -> float | None:
        """The clock starts at the first outcome, which leaves out compiling."""
        if self._latest - self._first < _POST_SECONDS:
            return None
        each = (self._latest - self._first) / max(1, self._timed - 1)
        left = self._total - self._done - self._failed
        return max(0.0, left * each - min(each, time.monotonic() - self._latest))

    def _intervals(self, by_point: list[list[float]]) -> dict[str, list[float]]:
        rows = [estimate(each.copy(), self._confidence) for each in by_point]
        columns = zip(("n", "mean", "sd", "low", "high"), zip(*rows, strict=True), strict=True)
        return {key: [x if math.isfinite(x) else math.nan for x in each] for key, each in columns}
