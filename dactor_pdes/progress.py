"""The progress bar."""

import math
import sys
import time
from typing import Self

from .protocols.course import Course

_REFRESH_SECONDS = 0.1
_BOUNDED = "{percentage:3.0f}%|{bar}| {desc}, {remaining} left"


class Progress:
    """Shows nothing unless it is wanted and standard error is a terminal."""

    def __init__(self, wanted: bool, course: Course, start: float, until: float) -> None:
        self._bar = None
        self._start, self._until = start, until
        self._began = self._shown = time.monotonic()
        self._events_before = course.committed
        if wanted and sys.stderr.isatty():
            from tqdm import tqdm

            tqdm.monitor_interval = 0
            layout = _BOUNDED if start < until < math.inf else "{desc}"
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, dynamic_ncols=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, course: Course) -> None:
        if self._bar is None or time.monotonic() < self._shown + _REFRESH_SECONDS:
            return
        self._shown = time.monotonic()
        reached = min(course.reports.floor[0], self._until)
        rate = (course.committed - self._events_before) / (self._shown - self._began)
        goal = f" of {self._until:,.6g}" if self._until < math.inf else ""
        self._bar.set_description_str(f"time {reached:,.6g}{goal}, {rate:,.0f} events/s", False)
        if self._start < self._until < math.inf:
            self._bar.n = (reached - self._start) / (self._until - self._start)
        self._bar.refresh()
