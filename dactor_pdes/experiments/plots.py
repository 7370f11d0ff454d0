"""A plot of lines as one HTML page, which needs no network."""

import html
import itertools
from collections.abc import Mapping, Sequence

from bokeh import models
from bokeh.embed import file_html
from bokeh.layouts import column
from bokeh.palettes import Category10_10
from bokeh.plotting import figure
from bokeh.resources import INLINE

from ..paths import Location

_MOST_TICKS = 12


def save_lines(
    path: Location,
    lines: Mapping[str, Sequence[tuple[float, float]]],
    *,
    title: str,
    x_label: str,
    y_label: str,
    notes: Sequence[str] = (),
) -> None:
    """Plot lines, each a name and its (x, y) points. Titles may hold users' text."""
    plot = figure(x_axis_label=x_label, y_axis_label=y_label, width=900, height=480)
    plot.toolbar.logo, plot.y_range.start = None, 0
    styles = itertools.product(("solid", "dashed"), Category10_10)
    entries, dots = [], []
    for (name, points), (dash, colour) in zip(lines.items(), itertools.cycle(styles)):
        xs, ys = [x for x, _ in points], [y for _, y in points]
        source = models.ColumnDataSource({"x": xs, "y": ys, "line": [name] * len(xs)})
        line = plot.line("x", "y", source=source, color=colour, line_dash=dash, line_width=2)
        dots.append(plot.scatter("x", "y", source=source, color=colour, size=8))
        entries.append(models.LegendItem(label={"value": name}, renderers=[line, dots[-1]]))
    plot.add_layout(models.Legend(items=entries, click_policy="hide"), "right")
    tips = [("", "@line"), (x_label, "@x"), (y_label, "@y")]
    plot.add_tools(models.HoverTool(renderers=dots, tooltips=tips))
    ticks = sorted({x for points in lines.values() for x, _ in points})
    if len(ticks) <= _MOST_TICKS:
        plot.xaxis.ticker = ticks
    layout = column(_text("h3", title), plot, *(_text("p", note) for note in notes), margin=10)
    path.write_bytes(file_html(layout, INLINE, "dactor-pdes plot").encode(errors="replace"))


def _text(tag: str, text: str) -> models.Div:
    return models.Div(text=f"<{tag}>{html.escape(text)}</{tag}>", disable_math=True, width=900)
