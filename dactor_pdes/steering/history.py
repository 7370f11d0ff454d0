"""Sampling a run, within bounds however long it lasts."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from .. import views
from ..actors.driver import Driver
from ..output.json_values import json_ready
from ..runtime.run_loop import RunLoop
from ..runtime.supervisor import Supervisor
from .bottleneck import name_bottleneck
from .sites import by_site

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
    handled: np.ndarray  # events, whether committed or undone
    traffic: np.ndarray  # by the sender's and the receiver's row
    events: int
    undone: int
    supersteps: int
    gvt: float


class RunHistory:
    """Samples a run, and makes of the samples the picture that charts and progress bars show."""

    def __init__(self, supervisor: Supervisor, name: str | None) -> None:
        blueprint = supervisor.launcher.blueprint
        self._supervisor = supervisor
        self.name = name or blueprint.title
        self._about = views.describe(blueprint.schemas, blueprint.groups, blueprint.params)
        self._samples: list[dict[str, Any]] = []
        self._began = self._sampled = self._spacing = 0.0
        self._shift = 0.0  # the seconds that a pace has held the run, less those that were rewound
        self._mark: tuple[float, float] | None = None  # the clock, and the run's own seconds then
        self._rewinds = 0
        self._lay_out()

    def _lay_out(self) -> None:
        """Anew for new processors, whose loads start where the first sample finds them."""
        self._driver = self._supervisor.driver
        count = self._driver.placement.processors
        self._rows = np.unique(np.arange(_MOST_ROWS) * count // _MOST_ROWS)
        self._sizes = np.diff([*self._rows, count])
        zeros, square = np.zeros(count), np.zeros((len(self._rows),) * 2)
        self._start = _Loads(0.0, zeros, zeros, zeros, square, 0, 0, 0, 0.0)
        self._recent, self._leads = [self._start], np.zeros(len(self._rows))
        self._round_trips: list[float | None] = [None] * count

    def is_due(self) -> bool:
        now = time.monotonic()
        interval = min(_LONGEST_INTERVAL, max(_SHORTEST_INTERVAL, (now - self._began) / 10))
        is_due = now >= self._sampled + interval
        # A batch that brings the samples along saves a round trip.
        self._supervisor.driver.wants_samples = now >= self._sampled + interval - 0.15
        return is_due

    def keep_time(self, loop: RunLoop) -> None:
        """Count a paced run's waits, which its `wall_seconds` leave out and its rates must not."""
        before, is_paced = self._mark, loop.pacer.pace and loop.status == "running"
        self._mark = now = (time.perf_counter(), loop.wall_seconds) if is_paced else None
        if before and now:
            self._shift += max(0.0, (now[0] - before[0]) - (now[1] - before[1]))

    def rewind(self, loop: RunLoop) -> None:
        """Forget the samples from `loop.now` on, and the seconds that they took."""
        times, seconds = ([each[key] for each in self._samples] for key in ("gvt", "seconds"))
        self._shift = float(np.interp(loop.now, times, seconds)) - loop.wall_seconds
        self._samples = [each for each in self._samples if each["gvt"] < loop.now]
        self._rewinds += 1

    def sample(self, loop: RunLoop) -> None:
        seconds = loop.wall_seconds + self._shift
        self._sampled = time.monotonic()
        self._began = self._began or self._sampled
        if self._samples and seconds <= self._samples[-1]["seconds"]:
            return
        parts, driver = self._supervisor.call(Driver.samples), self._supervisor.driver
        counters, is_first = driver.counters, not self._samples or self._driver is not driver
        if self._driver is not driver:
            self._lay_out()
        undone, control = int(counters["undone"].sum()), driver.sync.protocol.control
        sample: dict[str, Any] = {
            "seconds": seconds,
            "gvt": loop.gvt if loop.gvt < math.inf else counters["reached"].max(),
            "events": driver.committed,
            "undone": undone,
            "control": control[1] if control else math.nan,
            "memory": sum(part.memory_bytes for part in parts),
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
        traffic = np.array([part.received_events for part in parts]).T
        traffic = np.add.reduceat(np.add.reduceat(traffic, self._rows, 0), self._rows, 1)
        working, exchanging = counters["busy_seconds"].copy(), counters["exchanging_seconds"].copy()
        handled = counters["committed"] + counters["undone"]
        self._round_trips = [part.round_trip for part in parts]
        counts = driver.committed, undone, driver.progress.supersteps, sample["gvt"]
        loads = _Loads(seconds, working, exchanging, handled, traffic, *counts)
        if is_first:
            self._start, self._recent = loads, []
        self._recent = [*self._recent[-_RECENT_SAMPLES:], loads]
        times = driver.reports["next"]["time"]
        self._leads = self._by_row([t - driver.gvt if t < math.inf else 0.0 for t in times])

    def picture(self, loop: RunLoop, status: str, is_whole: bool = False) -> dict[str, Any]:
        """The run as JSON, with the loads of the last few samples or of the whole run."""
        driver, samples = self._driver, self._samples
        first, last = self._start if is_whole else self._recent[0], self._recent[-1]
        span = _Loads(*(after - before for before, after in zip(first, last, strict=True)))  # type: ignore[operator]
        seconds = max(span.seconds, 1e-9)
        # Processors that take turns are shown as if they had run side by side.
        takes_turns = len(self._rows) > 1 and not driver.backend.is_concurrent
        elapsed = max(1e-9, *(span.working + span.exchanging)) if takes_turns else seconds
        working = np.minimum(span.working / elapsed, 1.0)
        exchanging = np.minimum(span.exchanging / elapsed, 1.0 - working)
        labels = [
            str(row) if size == 1 else f"{row}-{row + size - 1}"
            for row, size in zip(self._rows, self._sizes, strict=True)
        ]
        control, last_seen = driver.sync.protocol.control, samples[-1]["gvt"] if samples else 0.0
        picture = {
            "name": self.name,
            "about": self._about,
            "status": status,
            "protocol": driver.sync.requested.name,
            "processors": driver.placement.processors,
            "is_concurrent": driver.backend.is_concurrent,
            "now": loop.gvt if loop.gvt < math.inf else last_seen,
            "until": loop.until,
            "seed": self._supervisor.launcher.options.seed,
            "events": self._supervisor.driver.committed,
            "rewinds": self._rewinds,
            "pace": loop.pacer.pace,
            "time_rate": span.gvt / seconds,
            "rate": span.events / seconds,
            "undone_rate": span.undone / seconds,
            "superstep_rate": span.supersteps / seconds,
            "control": control[0] if control else None,
            "history": {
                key: [each[key] for each in samples] for key in (samples[0] if samples else ())
            },
            "rows": labels,
            "workers": [driver.backend.workers[row] for row in self._rows],
            "working": self._by_row(working).tolist(),
            "exchanging": self._by_row(exchanging).tolist(),
            "exchange": driver.backend.exchange,
            "barrier_seconds": driver.backend.barrier_seconds,
            **by_site(driver.backend, working, span.handled / seconds, self._round_trips),
            "leads": self._leads.tolist(),
            "traffic": (span.traffic / seconds).round(1).tolist(),
        }
        bottleneck = name_bottleneck(picture) if span.seconds else _UNMEASURED
        return json_ready({**picture, "bottleneck": bottleneck})

    def _by_row(self, values: Any) -> np.ndarray:
        means: np.ndarray = np.add.reduceat(values, self._rows) / self._sizes
        return means
