"""A run's series over simulated time, as tables and as the data of charts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..actors.series.recorder import SampleSchedule
from .json_values import json_ready
from .samples import PEAK, ClassSamples, Harvest, Samples, join
from .tables import Table

METRICS = "pdes.Metrics"  # the name of their table, which no class can have
TIME, LP = "sample time", "lp id"  # No field can have these names.
_MOST_POINTS, _MOST_LINES, _MOST_RESOURCES, _MOST_ROWS = 512, 8, 24, 200
_STATISTICS = "capacity utilisation mean_queue max_queue mean_wait served abandoned".split()  # noqa: SIM905


class Series:
    """Samples that are worked out only when they are read. It never changes."""

    def __init__(
        self, parts: Sequence[Samples | Harvest] = (), schedule: SampleSchedule | None = None
    ) -> None:
        self.parts, self.schedule = tuple(parts), schedule

    @property
    def samples(self) -> Samples:
        """Those of the schedule as it stands at the last one, and that one."""
        if len(self.parts) != 1 or isinstance(self.parts[0], Harvest):
            whole = join([e.work_out() if isinstance(e, Harvest) else e for e in self.parts])
            self.parts = (whole.only(self._wanted(whole.times)),)
        assert isinstance(self.parts[0], Samples)
        return self.parts[0]

    def metrics(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The times and the metrics, at less cost than all samples."""
        if len(self.parts) == 1 and isinstance(only := self.parts[0], Harvest):
            return only.times, only.metrics()  # A short run's, which need no thinning.
        parts = [
            Samples(e.times, e.metrics(), {}) if isinstance(e, Harvest) else e for e in self.parts
        ]
        whole = join(parts)
        return whole.only(self._wanted(whole.times))[:2]

    def to_tables(self) -> dict[str, Table]:
        """The stored form, with a row for each time, or for each time and LP."""
        times, metrics, panels = self.samples
        tables = {METRICS: {TIME: times, **{f"metric {k}": v for k, v in metrics.items()}}}
        for name, (ids, columns) in panels.items():
            tables[name] = {TIME: times.repeat(len(ids)), LP: np.tile(ids, len(times))}
            tables[name] |= {column: values.ravel() for column, values in columns.items()}
        return tables if len(times) else {}

    @classmethod
    def from_tables(
        cls, tables: dict[str, Table], schedule: SampleSchedule | None = None
    ) -> "Series":
        if not tables:
            return cls((), schedule)
        times, panels = tables[METRICS][TIME], {}
        metrics = {k.removeprefix("metric "): v for k, v in tables[METRICS].items() if k != TIME}
        for name, table in tables.items():
            if name != METRICS:
                columns = {k: v.reshape(len(times), -1) for k, v in table.items() if k != TIME}
                panels[name] = ClassSamples(columns.pop(LP)[0], columns)
        return cls([Samples(times, metrics, panels)], schedule)

    def _wanted(self, times: np.ndarray) -> np.ndarray:
        if not self.schedule or len(times) < 2:
            return np.arange(len(times))
        is_wanted = np.isin(times, self.schedule.up_to(times[-1]))
        is_wanted[-1] = True
        return np.flatnonzero(is_wanted)


def chart_data(series: Series) -> dict[str, Any]:
    """What the charts of the model show, as JSON."""
    samples = series.samples
    step = -(-len(samples.times) // _MOST_POINTS) or 1
    times, metrics, panels = samples.only(np.arange(len(samples.times))[::-step][::-1])
    found = [
        (f"{cls}.{name}", name, panel)
        for cls, panel in panels.items()
        for name in (each.removesuffix(PEAK) for each in panel.columns if each.endswith(PEAK))
    ]
    resources = [
        {"name": title, "lps": len(panel.ids), "lines": _lines(name, panel)}
        for title, name, panel in found[:_MOST_RESOURCES]
    ]
    rows = [
        {"resource": title, **row} for title, name, panel in found for row in _rows(name, panel)
    ]
    return json_ready(
        {
            "times": times.tolist(),
            "metrics": {name: values.tolist() for name, values in metrics.items()},
            "resources": resources,
            "statistics": rows[:_MOST_ROWS],
        }
    )


def _lines(name: str, panel: ClassSamples) -> list[dict[str, Any]]:
    suffixes = {"queue": ".queue", "peak": PEAK, "in_use": ".level", "capacity": ".capacity"}
    columns = {key: panel.columns[name + suffix] for key, suffix in suffixes.items()}
    return [
        {"label": label, **{key: values.tolist() for key, values in own.items()}}
        for label, own in _by_lp(panel.ids, columns, greatest="peak")
    ]


def _rows(name: str, panel: ClassSamples) -> list[dict[str, Any]]:
    columns = {key: panel.columns[f"{name}.{key}"][-1:] for key in _STATISTICS}
    return [
        {"lp": label.removeprefix("LP "), **{key: values.item() for key, values in own.items()}}
        for label, own in _by_lp(panel.ids, columns, greatest="max_queue")
    ]


def _by_lp(ids: np.ndarray, columns: dict[str, np.ndarray], greatest: str) -> list[tuple[str, Any]]:
    """The values of each LP that has the resource; or if they are many, their mean."""
    places = np.flatnonzero(~np.isnan(columns[greatest]).all(0))
    if len(places) <= _MOST_LINES:
        return [(f"LP {ids[e]}", {k: v[:, e] for k, v in columns.items()}) for e in places]
    means = {key: np.ma.masked_invalid(v).mean(1).filled(np.nan) for key, v in columns.items()}
    return [
        (f"mean of {len(places):,} LPs", means | {greatest: np.fmax.reduce(columns[greatest], 1)})
    ]
