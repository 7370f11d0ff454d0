"""The runs of a sweep: its points, their replications, and the seed of each."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from .. import checks, views
from ..errors import unknown

MAX_RUNS = 1_000_000
NAME = "scenario"  # the column of the scenarios' names
_SEED_BYTES = 6  # A spreadsheet keeps 15 digits, and 2**48 has 15.

Point = dict[str, Any]


class PlannedRun(NamedTuple):
    """One replication at one point."""

    point: int  # an index into the sweep's points
    replication: int
    seed: int


class MetricSeries(NamedTuple):
    """The model's metrics over one run's simulated time."""

    times: np.ndarray
    values: dict[str, np.ndarray]


class Success(NamedTuple):
    """A finished run."""

    digest: str
    seconds: float
    metrics: dict[str, Any]  # numbers, truths, text and None
    series: MetricSeries | None = None


class FailedRun(NamedTuple):
    """A run that raised, or lost its worker."""

    error: str
    is_in_set_up: bool = False
    is_stuck: bool = False  # It still takes a core of its worker.


Outcome = Success | FailedRun


class Design(NamedTuple):
    """A sweep's points, and how its tables show them."""

    points: list[Point]  # as `build` is given them
    rows: list[Point]  # with the same keys in each: any name, then every parameter
    name_column: str | None = None

    def labels(self) -> list[str]:
        """Each point's name, or else the values that tell it from the others."""
        if self.name_column:
            return [row[self.name_column] for row in self.rows]
        first = self.rows[0]
        varied = [name for name in first if len({str(row[name]) for row in self.rows}) > 1]
        return [
            ", ".join(f"{name} = {views.brief(cell_of(row[name]))}" for name in varied or first)
            or "all runs"
            for row in self.rows
        ]

    def find(self, values: Mapping[str, Any] | str) -> int:
        """The first point that has this name, or at which these parameters have these values."""
        if isinstance(values, str) and self.name_column:
            return self.labels().index(checks.choice("baseline", values, self.labels()))
        if not isinstance(values, Mapping):
            raise TypeError(
                f"baseline must be a dict of parameters' values, or the name of a scenario that "
                f"has one, not {values!r}."
            )
        for name in values.keys() - self.rows[0].keys():
            raise ValueError(unknown("parameter in baseline:", name, self.rows[0]))
        wanted = key_of(dict(values))
        for index, row in enumerate(self.rows):
            if key_of({name: row[name] for name in values}) == wanted:
                return index
        raise ValueError(f"The baseline {wanted} is not one of the sweep's points.")


def cell_of(value: Any) -> Any:
    """A parameter's value as a table holds it."""
    return value if isinstance(value, int | float | str | None) else str(value)


def require_room(runs: int) -> None:
    """Refuse a sweep of too many runs."""
    if runs > MAX_RUNS:
        raise ValueError(
            f"The sweep has {runs:,} runs or more, and the limit is {MAX_RUNS:,}. "
            "Take fewer values or replications, or split it."
        )


def list_points(parameters: Mapping[str, Iterable[Any]], replications: int) -> list[Point]:
    """Every combination, with the last parameter changing fastest."""
    axes = {name: _axis(name, values) for name, values in parameters.items()}
    require_room(replications * math.prod(map(len, axes.values())))
    return [dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())]


class Seeds:
    """Plans runs. With `are_common`, a replication has one seed at all points."""

    def __init__(self, points: list[Point], seed: int, are_common: bool) -> None:
        self._seed = checks.whole_number("seed", seed, 0, 2**64 - 1)
        self._keys = [key_of({} if are_common else each) for each in points]

    def plan(self, point: int, replications: range) -> list[PlannedRun]:
        key = self._keys[point]
        return [
            PlannedRun(point, each, _derive_seed(self._seed, key, each)) for each in replications
        ]


def key_of(point: Point) -> str:
    """A point as text: the same in whatever order its parameters were given."""
    return json.dumps(spelt(point), sort_keys=True, separators=(",", ":"))


def spelt(point: Point) -> dict[str, Any]:
    """A point as JSON can hold it, with one spelling for 1 and 1.0."""
    return {name: _spell(name, value) for name, value in point.items()}


def _derive_seed(seed: int, key: str, replication: int) -> int:
    digest = hashlib.sha256(f"{seed} {key} {replication}".encode()).digest()
    return int.from_bytes(digest[:_SEED_BYTES], "big")


def _axis(name: str, values: Any) -> list[Any]:
    if not isinstance(name, str):
        raise TypeError(f"A parameter's name must be text, not {name!r}.")
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise TypeError(f"{name} needs a list of values. For just one, give [{values!r}].")
    given = itertools.islice(values, MAX_RUNS + 1)  # They may have no end.
    axis = [value.item() if isinstance(value, np.generic) else value for value in given]
    if not axis:
        raise ValueError(f"{name} has no values. Give it at least one, or leave it out.")
    if len(axis) <= MAX_RUNS and len({key_of({name: each}) for each in axis}) < len(axis):
        raise ValueError(f"{name} has a value twice. For more runs of it, raise replications.")
    return axis


def _spell(name: str, value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_spell(name, item) for item in value]
    if isinstance(value, Mapping):  # JSON's keys are text.
        return {str(_spell(name, key)): _spell(name, item) for key, item in value.items()}
    if isinstance(value, float):
        if not math.isfinite(value):
            return str(value)
        return int(value) if value.is_integer() else value
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, int | str | None):
        return value
    raise TypeError(
        f"A value of {name} is a {type(value).__name__}, and a sweep takes numbers, text, paths, "
        "None, and lists and dicts of them. Sweep over names, and look the objects up in build."
    )
