"""What a worker does in a sweep."""

import datetime
import json
import time
from collections.abc import Iterator, Mapping, Sized
from typing import Any, SupportsFloat, SupportsIndex

import numpy as np

from ..model.model import Model
from ..output.json_values import json_ready
from ..simulation import Simulation, run_to_end
from .design import FailedRun, Outcome, Point, Success, key_of
from .sources import unpack

# Long enough to make a task's cost small, and short enough that an interrupt loses little.
_TASK_SECONDS = 0.25


class Runner:
    """Does a sweep's runs on one worker, where its classes are compiled once."""

    def __init__(self, packed: bytes, until: float) -> None:
        self._workload, self._until = unpack(packed), until
        self._latest: tuple[str, Model] | None = None

    def run_some(self, runs: list[tuple[Point, int]]) -> list[Outcome]:
        """The outcomes of the first of these points and seeds, and of more while there is time."""
        outcomes, deadline = [], time.monotonic() + _TASK_SECONDS
        for point, seed in runs:
            outcomes.append(self._run(point, seed))
            if time.monotonic() > deadline:
                break
        return outcomes

    def _run(self, point: Point, seed: int) -> Outcome:
        is_in_set_up = True
        try:
            model = self._model_at(point)
            with set_up(model, seed) as simulation:
                is_in_set_up = False
                result = run_to_end(simulation, self._until)
            summary = {"events": result.events, **self._workload.summarize(model, result)}
            return Success(result.digest, result.wall_seconds, dict(_flatten(summary)))
        except (Exception, SystemExit) as error:
            return FailedRun(f"{type(error).__name__}: {error}", is_in_set_up)

    def _model_at(self, point: Point) -> Model:
        key, latest = key_of(point), self._latest
        if latest is None or latest[0] != key:
            latest = self._latest = key, self._workload.build(point)
        return latest[1]


def set_up(model: Model, seed: int) -> Simulation:
    """A quiet sequential simulation."""
    return Simulation(model, protocol="sequential", seed=seed, progress=False)


def _flatten(summary: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in summary.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", _scalar(value)


def _scalar(value: Any) -> Any:
    """A metric as a number if it is one, of whatever class, and else as text."""
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind != "m":
        value = value.tolist()
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return (
            float(value / np.timedelta64(1, "s"))
            if isinstance(value, np.generic)
            else value.total_seconds()
        )
    if isinstance(value, bool | None):
        return value
    if type(value).__name__ in ("NAType", "NaTType"):  # pandas' missing values
        return None
    if isinstance(value, SupportsIndex):
        return int(value)
    if isinstance(value, SupportsFloat) and not isinstance(value, Sized):
        return float(value)
    return json.dumps(json_ready(value)) if isinstance(value, list | tuple) else str(value)
