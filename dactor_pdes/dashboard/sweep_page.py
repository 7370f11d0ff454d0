"""A sweep's page: its progress, its failures, and its intervals as they narrow."""

import datetime
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from bokeh import models

from .. import views
from . import charts
from .charts import BLUE, GREY, RED

_FIGURES = ("n", "mean", "low", "high")
_LABEL_COLUMNS, _LABEL_LINES, _LINE_HEIGHT = 22, 4, 15


class SweepView:
    """The view of one sweep. `update` shows a later picture of it."""

    def __init__(self, picture: dict[str, Any]) -> None:
        self._header, self._cards = charts.text(name="header"), charts.grid([], columns=3)
        self._sources: dict[str, Any] = {}
        self.layout = models.Column(self._header, self._cards, sizing_mode="stretch_width")
        self.update(picture)

    def update(self, picture: dict[str, Any]) -> None:
        self._header.text = _describe(picture)
        for metric, figures in picture["intervals"].items():
            if metric not in self._sources:
                self._sources[metric] = source = models.ColumnDataSource(name=f"mean {metric}")
                chart = interval_chart(picture["labels"], source)
                self._cards.children = [*self._cards.children, charts.card(metric, chart)]
            self._sources[metric].data = interval_columns(picture["labels"], figures)


def interval_columns(labels: Sequence[str], figures: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The data of an `interval_chart`. `figures` has n, mean, low and high for each label."""
    numbers = {key: list(figures[key]) for key in _FIGURES}
    return {"place": list(range(len(labels))), "label": list(labels), **numbers}


def interval_chart(labels: Sequence[str], source: Any) -> Any:
    """A row for each label, with a dot for its mean and a line for its interval."""
    wrapped = [textwrap.wrap(each, _LABEL_COLUMNS, max_lines=_LABEL_LINES) for each in labels]
    row_height = 8 + _LINE_HEIGHT * max(1, *map(len, wrapped))
    chart = charts.chart("", [("", "@label"), *((key, f"@{key}") for key in _FIGURES)])
    chart.height, chart.y_range = (
        40 + row_height * len(labels),
        models.Range1d(len(labels) - 0.5, -0.5),
    )
    chart.yaxis.ticker = list(range(len(labels)))
    # Bokeh would read text between dollar signs as a formula.
    chart.yaxis.major_label_overrides = {
        place: models.PlainText("\n".join(lines)) for place, lines in enumerate(wrapped)
    }
    chart.segment("low", "place", "high", "place", source=source, color=BLUE, line_width=2)
    chart.hover.renderers = [chart.scatter("mean", "place", source=source, color=BLUE, size=7)]
    return chart


def _describe(picture: dict[str, Any]) -> str:
    done, failed, total = picture["done"], picture["failed"], picture["total"]
    at_least = "at least " * picture["may_grow"]
    facts = f"{done:,} of {at_least}{total:,} runs done, {failed:,} failed"
    if picture["status"] == "running" and picture["seconds_left"] is not None:
        left = datetime.timedelta(seconds=round(picture["seconds_left"]))
        # A page that has lost contact sets the CSS variables, to take back what it cannot know.
        guess = f"; {at_least or 'about '}{left} left"
        facts += f'<span style="display:var(--pdes-rate,inline)">{guess}</span>'
    status = views.escape(picture["status"].capitalize())
    parts = (BLUE, done / total), (RED, failed / total)
    bar = "".join(f'<div style="background:{c};width:{share:.1%}"></div>' for c, share in parts)
    errors = "".join(
        f'<div style="color:{RED}"><b>{views.escape(label)}</b>: {views.escape(error)}</div>'
        for label, error in picture["errors"]
    )
    return (
        '<div style="font:14px/1.5 Helvetica,Arial,sans-serif;overflow-wrap:anywhere">'
        f'<b style="font-size:18px">Sweep of {views.escape(picture["name"])}</b> '
        f'<b style="margin:0 8px;display:var(--pdes-status,inline)">{status}</b> {facts}'
        f'<div style="display:flex;background:#ddd;height:6px;margin:6px 0">{bar}</div>{errors}'
        f'<div style="color:{RED}">{views.escape(picture.get("cause", ""))}</div>'
        f'<div style="color:{GREY};margin-bottom:8px">{views.escape(picture["about"])}</div></div>'
    )
