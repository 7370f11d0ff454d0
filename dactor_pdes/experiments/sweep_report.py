"""A sweep's intervals as one HTML page, which needs no network."""

from typing import TYPE_CHECKING, Any

from bokeh import models
from bokeh.embed import file_html
from bokeh.layouts import column
from bokeh.plotting import figure
from bokeh.resources import INLINE

from .. import views
from .design import Point
from .exports import rows_of
from .tabulation import Sweep

if TYPE_CHECKING:
    import pandas as pd

_MOST_METRICS, _MOST_POINTS, _MOST_ROWS = 24, 60, 500
_BLUE, _WIDTH, _ROW_HEIGHT, _COLUMNS = "#2b6cb0", 420, 22, 2
_FIGURES = 6  # columns, after those of the parameters


def render(sweep: Sweep, name: str, baseline: Point | None) -> str:
    """The page: for the means and any differences, a chart of each metric and then the table."""
    parts = [_text(f"<h2>{views.escape(name)}</h2><p>{sweep._headline()}</p>")]
    parts += _section("Means", sweep.summary, is_paired=False)
    if baseline is not None and len(sweep.differences):
        title = f"Paired differences from {_label(baseline)}"
        parts += _section(title, sweep.differences, is_paired=True)
    return str(file_html(column(*parts, margin=10), INLINE, "dactor-pdes sweep"))


def _section(title: str, table: "pd.DataFrame", is_paired: bool) -> list[Any]:
    rows, parameters = rows_of(table), list(table.columns[:-_FIGURES])
    varied = [name for name in parameters if len({str(row[name]) for row in rows}) > 1]
    by_metric: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        label = _label({name: row[name] for name in varied or parameters})
        by_metric.setdefault(row["metric"], []).append({**row, "label": label})
    charts = [
        _chart(metric, each[:_MOST_POINTS], is_paired)
        for metric, each in list(by_metric.items())[:_MOST_METRICS]
    ]
    is_cut = len(by_metric) > _MOST_METRICS or len(rows) > _MOST_ROWS
    is_cut |= any(len(each) > _MOST_POINTS for each in by_metric.values())
    note = "<p>Only the first are shown here. The CSV file has all.</p>" * is_cut
    cells = [["" if each is None else views.brief(each) for each in row.values()] for row in rows]
    return [
        _text(f"<h3>{views.escape(title)}</h3>{note}"),
        models.GridBox(
            children=[(each, *divmod(place, _COLUMNS)) for place, each in enumerate(charts)]
        ),
        _text(views.table("", [list(table.columns), *cells[:_MOST_ROWS]])),
    ]


def _chart(metric: str, rows: list[dict[str, Any]], is_paired: bool) -> Any:
    numbers = {
        key: [float("nan") if row[key] is None else row[key] for row in rows]
        for key in ("n", "mean", "low", "high")
    }
    labels, places = [row["label"] for row in rows], list(range(len(rows)))
    source = models.ColumnDataSource({"place": places, "label": labels, **numbers})
    source.name = f"{'difference' if is_paired else 'mean'} {metric}"
    height = 80 + _ROW_HEIGHT * len(rows)
    chart = figure(
        frame_width=_WIDTH,
        height=height,
        y_range=(len(rows) - 0.5, -0.5),
        toolbar_location=None,
        tools=[],
    )
    # Bokeh would read text between dollar signs as a formula.
    chart.title = models.Title(text=models.PlainText(metric))
    chart.yaxis.ticker = places
    chart.yaxis.major_label_overrides = dict(enumerate(map(models.PlainText, labels)))
    chart.segment("low", "place", "high", "place", source=source, color=_BLUE, line_width=2)
    dots = chart.scatter("mean", "place", source=source, color=_BLUE, size=7)
    if is_paired:
        chart.line([0, 0], [-0.5, len(rows) - 0.5], color="grey", line_dash="dashed")
    tips = [("", "@label"), *((key, f"@{key}") for key in numbers)]
    chart.add_tools(models.HoverTool(renderers=[dots], tooltips=tips))
    return chart


def _label(values: Point) -> str:
    return ", ".join(f"{name} = {views.brief(each)}" for name, each in values.items()) or "all runs"


def _text(html: str) -> Any:
    return models.Div(text=html, disable_math=True)
