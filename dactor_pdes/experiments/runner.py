"""Doing a sweep's runs, in the caller's process or on a worker."""

import datetime
import json
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sized
from typing import Any, SupportsFloat, SupportsIndex

import numpy as np

from ..actors.series.recorder import SampleSchedule
from ..model.model import Model
from ..output.json_values import json_ready
from ..output.result import Result
from ..runtime.auto.head_start import begin
from ..runtime.planning import ASKED_FOR
from ..simulation import Simulation
from .design import FailedRun, MetricSeries, Outcome, Point, Success, key_of
from .job import MOST_SAMPLES, Terms
from .sources import unpack
from .workloads import Workload

# Long enough to make a task's cost small, and short enough that an interrupt loses little.
_TASK_SECONDS = 0.25
_GRACE_SECONDS = 1.0  # past its timeout, in which a run can still end by itself
_SETUP_SECONDS = 600.0  # A run's timeout leaves out compiling, which may include the engine.


class Runner:
    """Does runs one after another. Those of one point share a model, and so a processor."""

    def __init__(self, workload: Workload, terms: Terms) -> None:
        self._workload = workload
        self._until, self._timeout, every = terms
        self._every = every
        self._is_sampled = every != math.inf
        self._schedule = (
            SampleSchedule(every, 1, MOST_SAMPLES) if every and self._is_sampled else None
        )
        self._times = np.empty(0)
        self._latest: tuple[Point, Model] | None = None

    @classmethod
    def unpacking(cls, packed: bytes, *terms: Any) -> "Runner":
        return cls(unpack(packed), Terms(*terms))

    def run_some(self, runs: list[tuple[Point, int]]) -> list[Outcome]:
        """The outcomes of the first of these points and seeds, and of more while there is time."""
        outcomes, deadline = [], time.monotonic() + _TASK_SECONDS
        for point, seed in runs:
            is_timed = self._timeout < math.inf
            outcomes.append(self._run_watched(point, seed) if is_timed else self.run(point, seed))
            if time.monotonic() > deadline:
                break
        return outcomes

    def run(self, point: Point, seed: int, tend: Callable[[], object] = lambda: None) -> Outcome:
        """`tend` is called once the model is set up, and then several times a second."""
        is_in_set_up = True
        try:
            model = self._model_at(point)
            if controls := self._workload.controls(model):
                is_in_set_up = False
                result = self._steer(model, seed, tend, controls)
            else:
                head_start = begin(model, seed, self._is_sampled, self._schedule)
                is_in_set_up = False
                tend()
                while not head_start.advance(self._until):
                    tend()
                result = head_start.finish(self._until, ASKED_FOR)
            summary = {"events": result.events, **self._workload.summarize(model, result)}
            series = self._series_of(result)
            return Success(result.digest, result.wall_seconds, dict(_flatten(summary)), series)
        except (Exception, SystemExit) as error:
            return FailedRun(f"{type(error).__name__}: {error}", is_in_set_up)

    def _steer(self, model: Model, seed: int, tend: Callable[[], object], controls: Any) -> Result:
        """A run whose workload has a stop condition, which needs a whole Simulation."""

        def stop(simulation: Simulation) -> bool:
            tend()
            return bool(controls["stop"](simulation))

        options: Any = {"protocol": "sequential", "progress": False, "sample_every": self._every}
        with Simulation(model, seed=seed, **options) as simulation:
            simulation.advance(self._until, **controls | {"stop": stop})
            return simulation.result()

    def _run_watched(self, point: Point, seed: int) -> Outcome:
        """In a thread of its own, since a handler that never returns cannot be stopped."""
        outcomes: list[Outcome] = []
        began: list[float] = []
        message = f"The run took longer than its timeout of {self._timeout:g} s."

        def tend() -> None:
            began[:] = began or [time.monotonic()]
            if time.monotonic() > began[0] + self._timeout:
                raise TimeoutError(message)

        thread = threading.Thread(
            target=lambda: outcomes.append(self.run(point, seed, tend)), daemon=True
        )
        thread.start()
        limit = time.monotonic() + self._timeout + _SETUP_SECONDS
        while thread.is_alive() and time.monotonic() < limit:
            thread.join(_TASK_SECONDS)
            limit = began[0] + self._timeout + _GRACE_SECONDS if began else limit
        return outcomes[0] if outcomes else FailedRun(f"TimeoutError: {message}", is_stuck=True)

    def _series_of(self, result: Result) -> MetricSeries | None:
        times, values = result._metric_series()
        if not np.array_equal(times, self._times):  # Most runs can share one array.
            self._times = times
        own = {name: np.array(each, float) for name, each in values.items()}
        return MetricSeries(self._times, own) if own else None

    def _model_at(self, point: Point) -> Model:
        latest = self._latest
        if latest is None or (latest[0] is not point and key_of(latest[0]) != key_of(point)):
            latest = point, self._workload.build(point)
        self._latest = point, latest[1]
        return latest[1]


def _flatten(summary: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in summary.items():
        if type(value) in (int, float, np.float64):
            yield f"{prefix}{name}", value if type(value) is int else float(value)
        elif isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", _scalar(value)


def _scalar(value: Any) -> Any:
    """A metric as a number if it is one, of whatever class, and else as text."""
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind != "m":
        value = value.tolist()
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "s"))
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, bool | None):
        return value
    if type(value).__name__ in ("NAType", "NaTType"):  # pandas' missing values
        return None
    if isinstance(value, SupportsIndex):
        return int(value)
    if isinstance(value, SupportsFloat) and not isinstance(value, Sized):
        return float(value)
    return json.dumps(json_ready(value)) if isinstance(value, list | tuple) else str(value)
