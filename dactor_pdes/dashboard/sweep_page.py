"""A sweep's page: its progress, its failures, and its intervals as they narrow."""

import datetime
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from bokeh import models
from bokeh.layouts import column
from bokeh.plotting import figure

from .. import views

_BLUE, _RED = "#2b6cb0", "#c62828"
_FIGURES = ("n", "mean", "low", "high")
_LABEL_COLUMNS, _LABEL_LINES, _LINE_HEIGHT = 22, 4, 15


class SweepView:
    """The view of one sweep. `update` shows a later picture of it."""

    def __init__(self, picture: dict[str, Any]) -> None:
        self._header = models.Div(sizing_mode="stretch_width", disable_math=True, name="header")
        self._header.stylesheets = [".bk-clearfix { width: 100% }"]
        columns = "repeat(auto-fill, minmax(min(100%, 400px), 1fr))"
        self._charts = models.Row(sizing_mode="stretch_width")
        self._charts.styles = {"display": "grid", "grid-template-columns": columns}
        self._sources: dict[str, Any] = {}
        self.layout = column(self._header, self._charts, sizing_mode="stretch_width")
        self.update(picture)

    def update(self, picture: dict[str, Any]) -> None:
        self._header.text = _describe(picture)
        for metric, figures in picture["intervals"].items():
            if metric not in self._sources:
                self._sources[metric] = source = models.ColumnDataSource(name=f"mean {metric}")
                chart = interval_chart(metric, picture["labels"], source)
                self._charts.children = [*self._charts.children, chart]
            self._sources[metric].data = interval_columns(picture["labels"], figures)


def interval_columns(labels: Sequence[str], figures: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The data of an `interval_chart`. `figures` has n, mean, low and high for each label."""
    numbers = {key: list(figures[key]) for key in _FIGURES}
    return {"place": list(range(len(labels))), "label": list(labels), **numbers}


def interval_chart(metric: str, labels: Sequence[str], source: Any) -> Any:
    """A row for each label, with a dot for its mean and a line for its interval."""
    wrapped = [textwrap.wrap(each, _LABEL_COLUMNS, max_lines=_LABEL_LINES) for each in labels]
    row_height = 8 + _LINE_HEIGHT * max(1, *map(len, wrapped))
    chart = plain_chart(metric, 70 + row_height * len(labels), y_range=(len(labels) - 0.5, -0.5))
    chart.yaxis.ticker = list(range(len(labels)))
    chart.yaxis.major_label_overrides = {
        place: models.PlainText("\n".join(lines)) for place, lines in enumerate(wrapped)
    }
    chart.segment("low", "place", "high", "place", source=source, color=_BLUE, line_width=2)
    dots = chart.scatter("mean", "place", source=source, color=_BLUE, size=7)
    tips = [("", "@label"), *((key, f"@{key}") for key in _FIGURES)]
    chart.add_tools(models.HoverTool(renderers=[dots], tooltips=tips))
    return chart


def plain_chart(title: str, height: int, **options: Any) -> Any:
    """An empty chart that fills the width it is given."""
    chart = figure(
        height=height, sizing_mode="stretch_width", toolbar_location=None, tools=[], **options
    )
    # Bokeh would read text between dollar signs as a formula.
    chart.title = models.Title(text=models.PlainText(title))
    chart.xaxis.ticker.desired_num_ticks = 4
    chart.min_border_right = 24
    return chart


def _describe(picture: dict[str, Any]) -> str:
    done, failed, total = picture["done"], picture["failed"], picture["total"]
    at_least = "at least " * picture["may_grow"]
    facts = f"{done:,} of {at_least}{total:,} runs done, {failed:,} failed"
    if picture["status"] == "running" and picture["seconds_left"] is not None:
        left = datetime.timedelta(seconds=round(picture["seconds_left"]))
        facts += f"; {at_least or 'about '}{left} left"
    parts = (_BLUE, done / total), (_RED, failed / total)
    bar = "".join(f'<div style="background:{c};width:{share:.1%}"></div>' for c, share in parts)
    errors = "".join(
        f'<div style="color:{_RED}"><b>{views.escape(label)}</b>: {views.escape(error)}</div>'
        for label, error in picture["errors"]
    )
    return (
        '<div style="font:14px/1.5 Helvetica,Arial,sans-serif;overflow-wrap:anywhere">'
        f'<b style="font-size:18px">Sweep of {views.escape(picture["name"])}</b> '
        f'<b style="margin:0 8px">{views.escape(picture["status"])}</b> {facts}'
        f'<div style="display:flex;background:#ddd;height:6px;margin:6px 0">{bar}</div>{errors}'
        f'<div style="color:#777">{views.escape(picture["about"])}</div></div>'
    )
