"""Sampling a run, within bounds however long it lasts."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from .. import views
from ..actors.inspection import Sample
from ..kernels.native.structs import WORD
from ..model.blueprint import Blueprint
from ..output.json_values import json_ready
from ..protocols.optimistic.base import Optimistic
from ..runtime.run_loop import RunLoop
from ..runtime.supervisor import Supervisor
from .bottleneck import name_bottleneck

MOST_SAMPLES = 200
_MOST_ROWS = 64  # Beyond it, neighbouring processors share a row.
_LONGEST_INTERVAL, _SHORTEST_INTERVAL = 0.5, 0.05
_RECENT_SAMPLES = 4
_UNMEASURED = "The processors have just started, so their loads are not known yet."


class _Loads(NamedTuple):
    """Totals since the start, for each processor."""

    seconds: float
    working: np.ndarray
    exchanging: np.ndarray
    traffic: np.ndarray  # by sender and receiver
    events: int
    undone: int
    supersteps: int


class RunHistory:
    def __init__(self, blueprint: Blueprint, supervisor: Supervisor, name: str | None) -> None:
        self._blueprint, self._supervisor = blueprint, supervisor
        self.name = name or ", ".join(schema.name for schema in blueprint.schemas[:3])
        self.until = math.inf
        self._about = views.describe(blueprint.schemas, blueprint.groups, blueprint.params)
        self._samples: list[dict[str, Any]] = []
        self._began = self._sampled = self._spacing = 0.0
        self._lay_out()

    def _lay_out(self) -> None:
        """Anew for new processors, whose loads start where the first sample finds them."""
        self._launched = self._supervisor.launched
        count, self._workers = len(self._launched.workers), self._launched.workers
        self._rows = np.unique(np.arange(_MOST_ROWS) * count // _MOST_ROWS)
        self._sizes = np.diff([*self._rows, count])
        zeros, square = np.zeros(len(self._rows)), np.zeros((len(self._rows),) * 2)
        self._start = _Loads(0.0, zeros, zeros, square, 0, 0, 0)
        self._recent, self._leads = [self._start], zeros

    def is_due(self) -> bool:
        now = time.monotonic()
        interval = min(_LONGEST_INTERVAL, max(_SHORTEST_INTERVAL, (now - self._began) / 10))
        is_due = now >= self._sampled + interval
        # A batch that brings the gauges along saves a round trip.
        self._supervisor.launched.driver.wants_gauges = (
            is_due or now >= self._sampled + interval - 0.15
        )
        return is_due

    def sample(self, conductor: RunLoop) -> None:
        seconds = conductor.wall_seconds
        self._sampled = time.monotonic()
        self._began = self._began or self._sampled
        if self._samples and seconds == self._samples[-1]["seconds"]:
            return
        gauges, course = self._supervisor.gauges(), self._supervisor.course
        reports, is_first = course.reports.each, not self._samples
        if self._launched is not self._supervisor.launched:
            self._lay_out()
            is_first = True
        undone = sum(report.undone for report in reports)
        control = course.protocol.control()
        sample = {
            "seconds": seconds,
            "gvt": conductor.gvt if conductor.gvt < math.inf else max(r.reached for r in reports),
            "events": course.committed,
            "undone": undone,
            "control": control[1] if control else math.nan,
            "memory": sum(gauge.memory_bytes for gauge in gauges),
            "metrics": self._metrics(gauges),
        }
        # The newest sample always stands; the one before it stays only if it is well spaced.
        if (
            self._samples[1:]
            and self._samples[-1]["seconds"] < self._samples[-2]["seconds"] + self._spacing
        ):
            self._samples.pop()
        self._samples.append(sample)
        if len(self._samples) > MOST_SAMPLES:
            self._samples, self._spacing = self._samples[::2], 2 * seconds / MOST_SAMPLES
        traffic = np.array([gauge.received_bytes for gauge in gauges]).T
        traffic = np.add.reduceat(np.add.reduceat(traffic, self._rows, 0), self._rows, 1)
        working = self._by_row([report.busy_seconds for report in reports])
        exchanging = self._by_row([gauge.exchanging_seconds for gauge in gauges])
        counts = course.committed, undone, course.supersteps
        loads = _Loads(seconds, working, exchanging, traffic, *counts)
        if is_first:
            self._start, self._recent = loads, []
        self._recent = [*self._recent[-_RECENT_SAMPLES:], loads]
        gvt = course.reports.floor[0]
        self._leads = self._by_row(
            [
                (r.next_time if r.next_time < math.inf else gvt) - gvt if gvt < math.inf else 0.0
                for r in reports
            ]
        )

    def picture(
        self, status: str, is_whole: bool = False, now: float | None = None
    ) -> dict[str, Any]:
        """The loads are those of the last few samples, or of the whole run."""
        protocol, samples = self._supervisor.course.protocol, self._samples
        first, last = self._start if is_whole else self._recent[0], self._recent[-1]
        span = _Loads(*(after - before for before, after in zip(first, last, strict=True)))  # type: ignore[operator]
        seconds = max(span.seconds, 1e-9)
        # Processors that take turns are shown as if they had run side by side.
        takes_turns = len(self._rows) > 1 and not self._supervisor.launched.driver.is_concurrent
        elapsed = max(1e-9, *(span.working + span.exchanging)) if takes_turns else seconds
        working = np.minimum(span.working / elapsed, 1.0)
        exchanging = np.minimum(span.exchanging / elapsed, 1.0 - working)
        labels = [
            str(row) if size == 1 else f"{row}-{row + size - 1}"
            for row, size in zip(self._rows, self._sizes, strict=True)
        ]
        event_bytes = (self._blueprint.event_words + isinstance(protocol, Optimistic)) * WORD
        control = protocol.control()
        picture = {
            "name": self.name,
            "about": self._about,
            "status": status,
            "protocol": protocol.name,
            "processors": protocol.setting.processors,
            "is_concurrent": self._supervisor.launched.driver.is_concurrent,
            "now": (samples[-1]["gvt"] if samples else 0.0) if now in (None, math.inf) else now,
            "until": self.until,
            "rate": span.events / seconds,
            "undone_rate": span.undone / seconds,
            "superstep_rate": span.supersteps / seconds,
            "control": control[0] if control else None,
            "metrics": [metric.name for metric in self._blueprint.metrics],
            "history": {
                key: [each[key] for each in samples] for key in (samples[0] if samples else ())
            },
            "rows": labels,
            "workers": [self._workers[row] for row in self._rows],
            "working": working.tolist(),
            "exchanging": exchanging.tolist(),
            "leads": self._leads.tolist(),
            "traffic": (span.traffic / event_bytes / seconds).round(1).tolist(),
        }
        bottleneck = name_bottleneck(picture) if span.seconds else _UNMEASURED
        return json_ready({**picture, "bottleneck": bottleneck})

    def _by_row(self, values: list[float]) -> np.ndarray:
        means: np.ndarray = np.add.reduceat(values, self._rows) / self._sizes
        return means

    def _metrics(self, gauges: list[Sample]) -> list[float]:
        values = []
        for index, metric in enumerate(self._blueprint.metrics):
            parts = [gauge.metrics[index] for gauge in gauges if gauge.metrics[index][1]]
            reduce: Any = {"min": min, "max": max}.get(metric.how, sum)
            count = sum(size for _, size in parts) if metric.how == "mean" else 1
            values.append(reduce(value for value, _ in parts) / count if parts else math.nan)
        return values
