"""What a sweep gives: its runs as tables, with means and confidence intervals."""

import math
import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..paths import locate
from .design import FailedRun, Outcome, PlannedRun, Point, Success
from .exports import save_table

if TYPE_CHECKING:
    import pandas as pd

TABLES = ("summary", "runs", "failures", "differences")
_SUMMARY = ("metric", "n", "mean", "sd", "low", "high")
_RUNS = ("replication", "seed", "digest", "seconds")
_FAILURES = ("replication", "seed", "error")


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep:
    """A sweep's tables, each of which begins with a column for each parameter."""

    summary: "pd.DataFrame"
    """For each point and numeric metric: n, mean, sd, and the interval from low to high."""
    runs: "pd.DataFrame"
    """For each finished run: replication, seed, digest, seconds, and the metrics."""
    failures: "pd.DataFrame"
    """For each other run: replication, seed and error."""
    differences: "pd.DataFrame"
    """With common seeds, as `summary`: each other point's runs less the baseline's."""
    confidence: float

    def save(self, path: str | os.PathLike[str], table: str = "summary") -> None:
        """Write one of the tables, by name, to a .csv or .parquet file."""
        chosen = getattr(self, checks.choice("table", table, TABLES))
        save_table(chosen, locate("path", path))

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.summary}"

    def _repr_html_(self) -> str:
        return f"<p>{self._headline()}</p>{self.summary.to_html(index=False, max_rows=60)}"

    def _table_names(self) -> tuple[str, ...]:
        """`differences` only if there are any."""
        return TABLES if len(self.differences) else TABLES[:-1]

    def _headline(self) -> str:
        return (
            f"{len(self.runs):,} runs finished and {len(self.failures):,} failed; "
            f"{100 * self.confidence:g}% confidence intervals"
        )


def samples_of(outcomes: dict[PlannedRun, Outcome]) -> dict[tuple[int, str], dict[int, float]]:
    """By point and numeric metric, in order: each replication's value."""
    samples: dict[tuple[int, str], dict[int, float]] = {}
    for run, each in sorted(outcomes.items()):
        for name, value in each.metrics.items() if isinstance(each, Success) else ():
            if isinstance(value, int | float):
                samples.setdefault((run.point, name), {})[run.replication] = value
    return samples


def differences_of(
    samples: dict[tuple[int, str], dict[int, float]], baseline: int | None
) -> dict[tuple[int, str], list[float]]:
    """By other point and metric: each replication's value less that of the `baseline` point."""
    differences = {}
    for (point, name), values in samples.items():
        if baseline is not None and point != baseline:
            base = samples.get((baseline, name), {})
            differences[point, name] = [values[run] - base[run] for run in values if run in base]
    return differences


def tabulate(
    points: list[Point],
    outcomes: dict[PlannedRun, Outcome],
    confidence: float,
    baseline: int | None,
) -> Sweep:
    """Make the tables from the runs' outcomes. Those of a `baseline` point have common seeds."""
    import pandas as pd

    ordered = sorted(outcomes.items())
    successes = [(run, each) for run, each in ordered if isinstance(each, Success)]
    metrics = dict.fromkeys(name for _, each in successes for name in each.metrics)
    own = {*_SUMMARY, *_RUNS, *_FAILURES}
    parameters = _columns(points[0], "parameter.", own)
    metric_columns = _columns(metrics, "metric.", {*_RUNS, *parameters})
    labels = [[_label(value) for value in point.values()] for point in points]

    runs, samples = [], samples_of(outcomes)
    for run, each in successes:
        figures = run.replication, run.seed, each.digest, each.seconds
        runs.append([*labels[run.point], *figures, *map(each.metrics.get, metrics)])
    summary, differences = [], []
    for (point, name), values in samples.items():
        summary.append([*labels[point], name, *estimate(list(values.values()), confidence)])
    for (point, name), paired in differences_of(samples, baseline).items():
        differences.append([*labels[point], name, *estimate(paired, confidence)])
    failures = [
        [*labels[run.point], run.replication, run.seed, each.error]
        for run, each in ordered
        if isinstance(each, FailedRun)
    ]
    return Sweep(
        summary=pd.DataFrame(summary, columns=[*parameters, *_SUMMARY]),
        runs=pd.DataFrame(runs, columns=[*parameters, *_RUNS, *metric_columns]),
        failures=pd.DataFrame(failures, columns=[*parameters, *_FAILURES]),
        differences=pd.DataFrame(differences, columns=[*parameters, *_SUMMARY]),
        confidence=confidence,
    )


def estimate(values: list[float], confidence: float) -> tuple[int, float, float, float, float]:
    """The n, mean and sd of the values that are not NaN, and Student's interval for the mean."""
    from scipy.special import stdtrit

    sample = np.array(values, float)
    sample = sample[~np.isnan(sample)]
    n = len(sample)
    with np.errstate(invalid="ignore", over="ignore"):  # An infinite value leaves no interval.
        mean = float(sample.mean()) if n else math.nan
        sd = float(sample.std(ddof=1)) if n > 1 else math.nan
    if n > 1 and math.isfinite(mean) and sample.min() == sample.max():
        mean, sd = float(sample[0]), 0.0  # Rounding would give a constant some spread.
    half = float(stdtrit(n - 1, (1 + confidence) / 2)) * sd / math.sqrt(n) if n > 1 else math.nan
    return n, mean, sd, mean - half, mean + half


def _columns(names: Collection[str], prefix: str, taken: Collection[str]) -> list[str]:
    """A name that is taken gets the prefix."""
    columns, used = [], {*taken, *names}
    for name in names:
        if name in taken:
            while name in used:
                name = prefix + name
            used.add(name)
        columns.append(name)
    return columns


def _label(value: Any) -> Any:
    return str(value) if isinstance(value, PurePath | list | tuple | np.ndarray) else value
