"""The Bokeh figures of one run."""

from typing import Any

import numpy as np
from bokeh import models
from bokeh.layouts import column
from bokeh.palettes import Blues256
from bokeh.plotting import figure

from .. import views

_BLUE, _RED, _ORANGE, _PALE, _GREEN = "#2b6cb0", "#c62828", "#ed9b40", "#dde1e6", "#2e7d32"
_LIGHT_BLUE = "#9cc3ec"
_SITES = {"by_worker": "Load by worker", "by_host": "Load by host"}
_MOST_STREAMED = 400  # samples, after which the picture's thinned history replaces them
_HEIGHT, _COLUMNS, _MOST_TICKS = 225, 3, 8
_SHORT_NUMBER = """
const size = Math.abs(tick);
const [scale, unit] =
  size >= 1e9 ? [1e9, "G"] : size >= 1e6 ? [1e6, "M"] : size >= 1e4 ? [1e3, "k"] : [1, ""];
return String(Number((tick / scale).toPrecision(4))) + unit;
"""


class Panel:
    """A run's charts. `update` shows a picture, which must have the first one's `shape`."""

    def __init__(self, picture: dict[str, Any]) -> None:
        self.shape = shape_of(picture)
        self._header = models.Div(sizing_mode="stretch_width", disable_math=True, name="header")
        self._header.stylesheets = [".bk-clearfix { width: 100% }"]
        self._history = models.ColumnDataSource(name="history")
        self._rows = models.ColumnDataSource(name="rows")
        self._traffic = models.ColumnDataSource(name="traffic")
        self._sites = {key: models.ColumnDataSource(name=key) for key in _SITES}
        self._colours = models.LinearColorMapper(palette=Blues256[::-1], low=0, high=1)
        self.update(picture)
        rows = picture["rows"]
        rates = self._line("Events a second: committed (blue), rolled back (red)", "rate")
        rates.line("seconds", "undone_rate", source=self._history, color=_RED, line_width=2)
        charts = [self._line("GVT", "gvt"), rates]
        charts += [self._line(picture["control"], "control")] if picture["control"] else []
        charts += [self._load(rows)]
        charts += [self._site_load(key) for key in _SITES if picture.get(key)]
        charts += [self._leads(rows), self._heat(rows)] if len(rows) > 1 else []
        charts += [self._line("Memory of all processors, bytes", "memory")]
        for index, name in enumerate(picture["metrics"]):
            charts.append(self._line(name, f"metric {index}", _GREEN))
        grid = models.GridBox(
            children=[(each, *divmod(place, _COLUMNS)) for place, each in enumerate(charts)],
            cols=["minmax(0, 1fr)"] * _COLUMNS,
            spacing=8,
            sizing_mode="stretch_width",
        )
        self.layout = column(self._header, grid, sizing_mode="stretch_width")

    def update(self, picture: dict[str, Any]) -> None:
        """Show a later picture of the same run. The browser gets only the new samples."""
        self._header.text = views.of_run(picture)
        history = _history(picture)
        shown = self._history.data.get("seconds", [])
        if 0 < len(shown) < _MOST_STREAMED:
            if (new := history["seconds"] > shown[-1]).any():
                self._history.stream({key: values[new] for key, values in history.items()})
        else:
            self._history.data = history
        for key, source in self._sites.items():
            source.data = _site_columns(picture.get(key, []))
        working, exchanging = np.array(picture["working"]), np.array(picture["exchanging"])
        places = np.arange(len(working))
        self._rows.data = {
            "place": places,
            "processor": picture["rows"],
            "worker": picture["workers"],
            "working": working,
            "engaged": working + exchanging,
            "exchanging": exchanging,
            "lead": np.array(picture["leads"], float),
        }
        traffic = np.array(picture["traffic"], np.float32)
        self._traffic.data = {"image": [traffic]}
        self._colours.high = max(1.0, float(traffic.max()))

    def _line(self, title: str, key: str, colour: str = _BLUE) -> Any:
        chart = _chart(
            title, "wall seconds", [("seconds", "@seconds{0.0}"), ("value", f"@{{{key}}}")]
        )
        chart.line("seconds", key, source=self._history, color=colour, line_width=2)
        # An unseen point keeps zero in view.
        chart.scatter([0], [0], alpha=0)
        chart.hover.renderers, chart.hover.mode = chart.renderers[:1], "vline"
        return chart

    def _load(self, rows: list[str]) -> Any:
        tips = [("processor", "@processor"), ("worker", "@worker")]
        tips += [(name, f"@{name}{{0%}}") for name in ("working", "exchanging")]
        title = "Load: working (blue), exchanging (orange), waiting (grey)"
        chart = _chart(title, "processor", tips)
        for bottom, top, colour in (
            (0, 1, _PALE),
            (0, "working", _BLUE),
            ("working", "engaged", _ORANGE),
        ):
            chart.vbar(
                "place", 0.8, top, bottom, source=self._rows, fill_color=colour, line_color=None
            )
        chart.hover.renderers, chart.y_range = chart.renderers[:1], models.Range1d(0, 1)
        chart.yaxis.formatter = models.NumeralTickFormatter(format="0%")
        _label(chart.xaxis, rows)
        return chart

    def _site_load(self, key: str) -> Any:
        tips = [("host", "@host"), ("working", "@working{0%}"), ("events/s each", "@rate{0,0}")]
        chart, source = _chart(_SITES[key], "share of the time at work", tips), self._sites[key]
        for right, colour in ((1, _PALE), ("working", _LIGHT_BLUE)):
            chart.hbar("place", 0.8, right, source=source, fill_color=colour, line_color=None)
        chart.text(
            0.02, "place", "label", source=source, text_baseline="middle", text_font_size="11px"
        )
        chart.hover.renderers, chart.x_range = chart.renderers[:1], models.Range1d(0, 1)
        chart.xaxis.formatter = models.NumeralTickFormatter(format="0%")
        chart.yaxis.visible = chart.ygrid.visible = False
        chart.y_range.flipped, chart.min_border_left = True, 12
        return chart

    def _leads(self, rows: list[str]) -> Any:
        tips = [("processor", "@processor"), ("lead", "@lead")]
        chart = _chart("Lead over GVT, in simulated time", "processor", tips)
        chart.vbar("place", 0.8, "lead", source=self._rows, fill_color=_BLUE, line_color=None)
        chart.y_range.start = 0
        _label(chart.xaxis, rows)
        return chart

    def _heat(self, rows: list[str]) -> Any:
        chart = _chart("Traffic, events a second", "to processor", [("events/s", "@image{0,0}")])
        size = len(rows)
        chart.image(
            "image", -0.5, -0.5, size, size, source=self._traffic, color_mapper=self._colours
        )
        chart.x_range, chart.y_range = (models.Range1d(-0.5, size - 0.5) for _ in range(2))
        scale = models.ColorBar(color_mapper=self._colours, width=8, padding=4, formatter=_short())
        chart.add_layout(scale, "right")
        chart.yaxis.axis_label, chart.grid.visible = "from processor", False
        _label(chart.xaxis, rows)
        _label(chart.yaxis, rows)
        return chart


def shape_of(picture: dict[str, Any]) -> tuple[Any, ...]:
    """What two pictures must share to be shown by one Panel."""
    return picture["rows"], picture["control"], picture["metrics"], bool(picture.get("by_host"))


def _site_columns(sites: list[dict[str, Any]]) -> dict[str, Any]:
    labels = []
    for each in sites:
        trip = each["round_trip"] and f", round trip {views.microseconds(each['round_trip'])}"
        way = "" if each["transport"] == "none" else f": {each['transport']}{trip or ''}"
        labels.append(each["name"] + way)
    columns = {key: [each[key] for each in sites] for key in ("host", "working", "rate")}
    return {"place": list(range(len(sites))), "label": labels, **columns}


def _history(picture: dict[str, Any]) -> dict[str, Any]:
    history = picture["history"]

    def series(key: str) -> np.ndarray:
        return np.array(history.get(key, []), float)

    data = {key: series(key) for key in ("seconds", "gvt", "control", "memory")}
    for key, total in (("rate", "events"), ("undone_rate", "undone")):
        rates = np.diff(series(total)).clip(0) / np.diff(data["seconds"])
        data[key] = np.concatenate([rates[:1] if len(rates) else 0 * data["seconds"], rates])
    for index in range(len(picture["metrics"])):
        data[f"metric {index}"] = np.array(
            [row[index] for row in history.get("metrics", [])], float
        )
    return data


def _chart(title: str, x_label: str, tips: list[tuple[str, str]]) -> Any:
    chart: Any = figure(
        height=_HEIGHT, sizing_mode="stretch_width", toolbar_location=None, tools=[]
    )
    # Bokeh would read a title between dollar signs as a formula.
    chart.title = models.Title(text=models.PlainText(title), text_font_size="12px")
    chart.add_tools(models.HoverTool(tooltips=tips))
    chart.xaxis.axis_label, chart.axis.axis_label_text_font_style = x_label, "normal"
    chart.axis.axis_label_text_font_size = "11px"
    chart.axis.minor_tick_line_color = chart.xgrid.grid_line_color = None
    chart.yaxis.formatter, chart.min_border_left, chart.min_border_right = _short(), 52, 12
    return chart


def _short() -> Any:
    return models.CustomJSTickFormatter(code=_SHORT_NUMBER)


def _label(axis: Any, rows: list[str]) -> None:
    places = range(0, len(rows), -(-len(rows) // _MOST_TICKS))
    axis.ticker = list(places)
    axis.major_label_overrides = {place: rows[place] for place in places}
