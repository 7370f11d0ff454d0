"""What a sweep gives: its runs as tables, with means and confidence intervals."""

import functools
import math
import os
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..errors import unknown
from ..paths import locate
from .design import Design, FailedRun, MetricSeries, Outcome, PlannedRun, Success, cell_of
from .exports import save_table
from .selection import screen
from .series import align, find_warmup, series_of

if TYPE_CHECKING:
    import pandas as pd

TABLES = ("summary", "runs", "failures", "differences", "series")
_SUMMARY = ("metric", "n", "mean", "sd", "low", "high")
_RUNS = ("replication", "seed", "digest", "seconds")
_FAILURES = ("replication", "seed", "error")
_SERIES = ("metric", "time", *_SUMMARY[1:])
_WARMUP = ("metric", "warmup", "verdict")

Samples = dict[tuple[int, str], dict[int, float]]  # by point and metric, then by replication


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep:
    """What `sweep` gives: tables of its runs and their means, and the decisions that they support.

    Each table is a DataFrame that begins with `scenario`, if the scenarios have names, and a
    column for each parameter.

    Example:
        waits = pdes.sweep("mm1", {"arrival_rate": [0.5, 0.8]}, until=1000, replications=10)
        print(waits.summary.query("metric == 'mean_wait'"))
    """

    summary: "pd.DataFrame"
    """For each point and numeric metric: n, mean, sd, and the interval from low to high."""
    runs: "pd.DataFrame"
    """For each finished run: replication, seed, digest, seconds, and the metrics."""
    failures: "pd.DataFrame"
    """For each other run: replication, seed and error."""
    differences: "pd.DataFrame"
    """With common seeds, as `summary`: each other point's runs less the baseline's."""
    confidence: float
    """The confidence level of the intervals, and of `best`."""
    _design: Design
    _baseline: int | None  # None without common seeds
    _samples: Samples  # in the order of `summary`
    _series: dict[tuple[int, str], list[MetricSeries]]

    @functools.cached_property
    def series(self) -> "pd.DataFrame":
        """The metrics that `Model.metric` declares over simulated time, across replications.

        It has a row for each point, `metric` and `time`, with `n`, `mean`, `sd`, and the interval
        from `low` to `high`. Each interval holds for its own time, and not for all at once.

        Example:
            queue = sweep.series.query("metric == 'queue'")
            queue.pivot(index="time", columns="scenario", values="mean").plot()
        """
        import pandas as pd

        bands = [align(runs, key[1]).band(self.confidence) for key, runs in self._series.items()]
        if not bands:
            return _table(self._design, [], _SERIES)
        keys = _table(self._design, list(self._series), ["metric"], also_taken=_SERIES)
        keys = keys.loc[keys.index.repeat([len(each["time"]) for each in bands])]
        figures = {name: np.concatenate([each[name] for each in bands]) for name in bands[0]}
        return pd.concat([keys.reset_index(drop=True), pd.DataFrame(figures)], axis=1)

    def best(self, metric: str, goal: str = "min") -> "pd.DataFrame":
        """The rows of `summary` for the points that cannot be told from the best, best mean first.

        The point whose true mean is best is among them with a chance of at least `confidence`,
        however many points there are. One row is a clear winner; several mean that more
        replications are needed, or that the choice matters little. With `common_seeds` the
        comparisons are paired, which usually leaves fewer. A point that has no value of the metric
        is left out, with a warning.

        Args:
            metric: A numeric metric of `summary`.
            goal: "min" if less is better, or "max".

        Example:
            sweep.best("in_four_hours", goal="max")[["scenario", "mean", "low", "high"]]
        """
        checks.choice("goal", goal, ("min", "max"))
        checks.choice("numeric metric", metric, dict.fromkeys(name for _, name in self._samples))
        known = self._values_of(metric)
        if missing := [each for at, each in enumerate(self._design.labels()) if at not in known]:
            warnings.warn(
                f"best leaves out what has no value of {metric}: {'; '.join(missing):.300}.",
                RuntimeWarning,
                stacklevel=2,
            )
        rows = {key: row for row, key in enumerate(self._samples)}
        return self.summary.take([rows[point, metric] for point in self._screen(metric, goal)])

    def warmup(self, metric: str) -> "pd.DataFrame":
        """For each point, the simulated time at which the mean of a metric's series settles.

        The rule is MSER-5. The column `warmup` has the time, and `verdict` says it in words. If the
        series has not settled within the first half of the run, `warmup` is NaN, and `verdict` says
        so. Nothing is cut: give the time to your model, as in `Tally(warmup)`, and sweep again.

        Args:
            metric: A name that the model gave to `Model.metric`.

        Example:
            longest = sweep.warmup("queue").warmup.max(skipna=False)
        """
        names = dict.fromkeys(name for _, name in self._series)
        if not isinstance(metric, str) or metric not in names:
            raise ValueError(
                f"{unknown('series', metric, names)} A series comes from Model.metric, in runs "
                "that were sampled, and not from summarize."
            )
        keys = [(point, metric) for point in range(len(self._design.points))]
        rows = [(*key, *find_warmup(self._series.get(key, []), metric)) for key in keys]
        return _table(self._design, rows, _WARMUP)

    def save(self, path: str | os.PathLike[str], table: str = "summary") -> None:
        """Write one of the tables to a file. In CSV, text stays text for a spreadsheet.

        Args:
            path: A file whose name ends in .csv or .parquet.
            table: "summary", "runs", "failures", "differences" or "series".

        Example:
            sweep.save("runs.parquet", "runs")
        """
        chosen = getattr(self, checks.choice("table", table, TABLES))
        save_table(chosen, locate("path", path))

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self.summary}"

    def _repr_html_(self) -> str:
        return f"<p>{self._headline()}</p>{self.summary.to_html(index=False, max_rows=60)}"

    def _table_names(self) -> tuple[str, ...]:
        """`differences` and `series` only if there are any."""
        return (*TABLES[:3], *(name for name in TABLES[3:] if len(getattr(self, name))))

    def _headline(self) -> str:
        return (
            f"{len(self.runs):,} runs finished and {len(self.failures):,} failed; "
            f"{100 * self.confidence:g}% confidence intervals"
        )

    def _values_of(self, metric: str) -> dict[int, dict[int, float]]:
        """By point and replication, without NaN, and without the points that have no other."""
        known = {
            point: {run: value for run, value in values.items() if not math.isnan(value)}
            for (point, name), values in self._samples.items()
            if name == metric
        }
        return {point: values for point, values in known.items() if values}

    def _screen(self, metric: str, goal: str) -> list[int]:
        sign = 1 if goal == "min" else -1
        signed = {
            point: {run: sign * value for run, value in values.items()}
            for point, values in self._values_of(metric).items()
        }
        return screen(signed, self.confidence, self._baseline is not None) if signed else []


def samples_of(outcomes: dict[PlannedRun, Outcome]) -> Samples:
    """By point and numeric metric, in order: each replication's value."""
    samples: Samples = {}
    for run, each in sorted(outcomes.items()):
        for name, value in each.metrics.items() if isinstance(each, Success) else ():
            if isinstance(value, int | float):
                samples.setdefault((run.point, name), {})[run.replication] = value
    return samples


def differences_of(samples: Samples, baseline: int | None) -> dict[tuple[int, str], list[float]]:
    """By other point and metric: each replication's value less that of the `baseline` point."""
    differences = {}
    for (point, name), values in samples.items():
        if baseline is not None and point != baseline:
            base = samples.get((baseline, name), {})
            differences[point, name] = [values[run] - base[run] for run in values if run in base]
    return differences


def tabulate(
    design: Design,
    outcomes: dict[PlannedRun, Outcome],
    confidence: float,
    baseline: int | None,
) -> Sweep:
    """Make the tables from the runs' outcomes. Those of a `baseline` point have common seeds."""
    ordered, samples = sorted(outcomes.items()), samples_of(outcomes)
    successes = [(run, each) for run, each in ordered if isinstance(each, Success)]
    metrics = dict.fromkeys(name for _, each in successes for name in each.metrics)
    metric_columns = _columns(metrics, "metric.", {*_RUNS, *_parameter_columns(design, ())})
    runs = [
        (*run, each.digest, each.seconds, *map(each.metrics.get, metrics))
        for run, each in successes
    ]
    summary = [(*key, *estimate(list(each.values()), confidence)) for key, each in samples.items()]
    paired = differences_of(samples, baseline)
    differences = [(*key, *estimate(each, confidence)) for key, each in paired.items()]
    failures = [(*run, each.error) for run, each in ordered if isinstance(each, FailedRun)]
    return Sweep(
        summary=_table(design, summary, _SUMMARY),
        runs=_table(design, runs, [*_RUNS, *metric_columns]),
        failures=_table(design, failures, _FAILURES),
        differences=_table(design, differences, _SUMMARY),
        confidence=confidence,
        _design=design,
        _baseline=baseline,
        _samples=samples,
        _series=series_of(outcomes),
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


def _parameter_columns(design: Design, taken: Collection[str]) -> list[str]:
    return _columns(design.rows[0], "parameter.", {*_SUMMARY, *_RUNS, *_FAILURES, *taken})


def _table(
    design: Design, rows: list[Any], columns: Collection[str], also_taken: Collection[str] = ()
) -> "pd.DataFrame":
    """Each row begins with a point's index, which gives way to its name and parameters."""
    import pandas as pd

    cells = [list(map(cell_of, each.values())) for each in design.rows]
    names = [*_parameter_columns(design, {*columns, *also_taken}), *columns]
    return pd.DataFrame([[*cells[point], *rest] for point, *rest in rows], columns=names)
