"""What the model did: its metrics and resources, over simulated time."""

import html
import itertools
from typing import Any

import numpy as np
from bokeh import models

from .. import views
from . import charts

_COLOURS = (
    charts.BLUE,
    "#e07b00",
    "#2e7d32",
    "#c2185b",
    "#6a4fb3",
    "#00838f",
    "#795548",
    "#9e9d24",
)
_MOST_RESOURCES = 12
_VALUE = "{0,0.[000]}"
# Where the table would not fit, each of its rows becomes a list that wraps.
_TABLE_CSS = """
.bk-clearfix { container-type: inline-size; overflow-x: auto }
table { width: 100%; margin-bottom: 8px; border-collapse: collapse; background: white;
  border: 1px solid #e4e7eb; font-size: 12px; font-variant-numeric: tabular-nums }
th, td { padding: 4px 8px; text-align: right; overflow-wrap: normal }
tr > :first-child { text-align: left; font-weight: bold; overflow-wrap: anywhere }
tr + tr { border-top: 1px solid #eef0f3 }
@container (width < 640px) {
  tr { display: flex; flex-wrap: wrap; padding: 4px 0 }
  tr:first-child { display: none }
  td { padding: 1px 10px }
  td:first-child { width: 100% }
  td[title]::before { content: attr(title) " "; color: #666 }
}
"""


class ModelCharts:
    """The model's part of a Panel."""

    def __init__(self, picture: dict[str, Any]) -> None:
        metrics, resources, has_statistics = self.shape_of(picture)
        self._source = models.ColumnDataSource(name="model")
        self._table = charts.text(css=_TABLE_CSS, name="statistics")
        self._shown: dict[str, Any] | None = None
        self.update(picture)
        self.parts = [charts.heading("The model")] if metrics or resources else []
        if metrics:
            self.parts.append(charts.grid(list(map(self._metric, itertools.count(), metrics)), 3))
        for index, (name, labels) in enumerate(resources[:_MOST_RESOURCES]):
            keys = [f"{index} {line}" for line in range(len(labels))]
            pair = [self._queue(name, labels, keys), self._use(name, labels, keys)]
            self.parts.append(charts.grid(pair, 2))
        if (more := len(resources) - _MOST_RESOURCES) > 0:
            self.parts.append(charts.text(f"{more:,} more have no charts. See result.series()."))
        if has_statistics:
            self.parts += [charts.heading("Statistics of the resources"), self._table]

    @staticmethod
    def shape_of(picture: dict[str, Any]) -> tuple[Any, ...]:
        """The names of the metrics, the resources and their lines, and if there is a table."""
        model = _model(picture)
        resources = [
            (each["name"], [line["label"] for line in each["lines"]]) for each in model["resources"]
        ]
        return list(model["metrics"]), resources, bool(model["statistics"])

    def update(self, picture: dict[str, Any]) -> None:
        if (model := _model(picture)) == self._shown:
            return
        columns = {f"metric {index}": each for index, each in enumerate(model["metrics"].values())}
        for index, resource in enumerate(model["resources"][:_MOST_RESOURCES]):
            for number, line in enumerate(resource["lines"]):
                for key in ("queue", "peak", "in_use", "capacity"):
                    columns[f"{key} {index} {number}"] = line[key]
        columns["time"] = model["times"]
        self._source.data = {key: np.array(values, float) for key, values in columns.items()}
        self._table.text, self._shown = _tables(model["statistics"]), model

    def _metric(self, index: int, name: str) -> Any:
        chart = self._chart([("value", f"@{{metric {index}}}{_VALUE}")])
        self._line(chart, f"metric {index}", charts.BLUE)
        return charts.card(name, chart)

    def _queue(self, name: str, labels: list[str], keys: list[str]) -> Any:
        tips = [f"@{{queue {key}}}{_VALUE}, peak @{{peak {key}}}{_VALUE}" for key in keys]
        chart = self._chart(list(zip(labels, tips, strict=True)))
        for key, colour in zip(keys, itertools.cycle(_COLOURS)):
            fill = {"fill_color": colour, "fill_alpha": 0.25, "level": "underlay"}
            chart.varea_step(
                "time", 0, f"peak {key}", source=self._source, step_mode="before", **fill
            )
            self._line(chart, f"queue {key}", colour)
        chart.y_range.start = 0
        whose = " at any LP" * any(label.startswith("mean") for label in labels)
        peak = f"peak{whose} since the sample before", "#c4c9d0", "area"
        return charts.card(f"{name}: queue", chart, [*_legend(labels), peak])

    def _use(self, name: str, labels: list[str], keys: list[str]) -> Any:
        tips = [f"@{{in_use {key}}}{_VALUE} of @{{capacity {key}}}{_VALUE}" for key in keys]
        chart = self._chart(list(zip(labels, tips, strict=True)))
        for key, colour in zip(keys, itertools.cycle(_COLOURS)):
            self._line(chart, f"in_use {key}", colour, width=1.0 if keys[1:] else 1.5)
            chart.line(
                "time", f"capacity {key}", source=self._source, color=colour, line_dash="4 4"
            )
        chart.y_range.start = 0
        capacity = "capacity", charts.GREY, "dashes"
        return charts.card(f"{name}: in use", chart, [*_legend(labels), capacity])

    def _chart(self, tips: list[tuple[str, str]]) -> Any:
        chart = charts.chart("simulated time", [("time", f"@time{_VALUE}"), *tips])
        chart.hover.mode, chart.hover.renderers, chart.x_range.range_padding = "vline", [], 0
        return chart

    def _line(self, chart: Any, key: str, colour: str, width: float = 1.5) -> None:
        line = chart.line("time", key, source=self._source, color=colour, line_width=width)
        chart.hover[0].renderers = chart.hover[0].renderers or [line]


def _model(picture: dict[str, Any]) -> dict[str, Any]:
    """A result of an earlier release has no series, but its metrics as seen with each GVT."""
    if picture.get("model", {}).get("times"):
        return picture["model"]
    history, names = picture["history"], picture.get("metrics", [])
    metrics = {name: [row[i] for row in history["metrics"]] for i, name in enumerate(names)}
    times = history.get("times") or history.get("gvt", [])
    return {"times": times, "metrics": metrics, "resources": [], "statistics": []}


def _legend(labels: list[str]) -> list[charts.Key]:
    return [(label, colour, "line") for label, colour in zip(labels, itertools.cycle(_COLOURS))]


def _tables(statistics: list[dict[str, Any]]) -> str:
    """A table for each kind of resource, since a store's statistics are not a resource's."""
    kinds: dict[tuple[str, ...], list[str]] = {}
    for row in statistics:
        values = {key: value for key, value in row.items() if key not in ("resource", "lp")}
        lp = f"LP {row['lp']}" if str(row["lp"]).isdecimal() else row["lp"]
        cells = "".join(
            f'<td title="{html.escape(key)}">{_figure(value)}</td>' for key, value in values.items()
        )
        name = views.escape(f"{row['resource']}, {lp}")
        kinds.setdefault(tuple(values), []).append(f"<tr><td>{name}</td>{cells}</tr>")
    return "".join(
        f"<table><tr><th>resource</th>{''.join(f'<th>{views.escape(key)}</th>' for key in keys)}"
        f"</tr>{''.join(rows)}</table>"
        for keys, rows in kinds.items()
    )


def _figure(value: float | None) -> str:
    return "\N{EN DASH}" if value is None else views.number(value, 4)
