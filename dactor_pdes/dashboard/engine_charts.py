"""What the engine did: its progress over wall seconds, and its processors' loads."""

from typing import Any

import numpy as np
from bokeh import models
from bokeh.palettes import Blues256

from .. import views
from . import charts
from .charts import BLUE, ORANGE, PALE, RED

_LIGHT_BLUE = "#9cc3ec"
_SITES = {"by_worker": "Load by worker", "by_host": "Load by host"}
_MOST_STREAMED = 400  # samples, after which the picture's thinned history replaces them
_MOST_TICKS = 6


class EngineCharts:
    """The engine's part of a Panel."""

    def __init__(self, picture: dict[str, Any]) -> None:
        self._history = models.ColumnDataSource(name="history")
        self._rows = models.ColumnDataSource(name="rows")
        self._traffic = models.ColumnDataSource(name="traffic")
        self._sites = {key: models.ColumnDataSource(name=key) for key in _SITES}
        self._colours = models.LinearColorMapper(palette=Blues256[::-1], low=0, high=1)
        self._rewinds = 0
        self.update(picture)
        rows, control, sites, is_blank = self.shape_of(picture)
        is_parallel = len(rows) > 1
        cards = [self._line("Simulated time reached (GVT)", "gvt"), self._rates(is_parallel)]
        if is_parallel:
            cards += [self._line(control, "control")] if control else []
            cards += [self._load(rows), *map(self._site_load, sites)]
            cards += [self._leads(rows), self._heat(rows)]
        cards += [self._line("Memory in use, bytes", "memory")]
        self.parts = [] if is_blank else [charts.heading("The engine"), charts.grid(cards, 3)]

    @staticmethod
    def shape_of(picture: dict[str, Any]) -> tuple[Any, ...]:
        """The processors, the protocol's control, the sites, and if no chart says anything."""
        rows, samples = picture["rows"], len(picture["history"].get("seconds", []))
        is_blank = len(rows) == 1 and samples <= 2 and picture["status"] in views.ENDS
        return rows, picture["control"], [key for key in _SITES if picture.get(key)], is_blank

    def update(self, picture: dict[str, Any]) -> None:
        """The browser gets only the new samples, unless the run was rewound."""
        history, rewinds = _history(picture), picture.get("rewinds", 0)
        shown = self._history.data.get("seconds", [])
        if 0 < len(shown) < _MOST_STREAMED and rewinds == self._rewinds:
            if (new := history["seconds"] > shown[-1]).any():
                self._history.stream({key: values[new] for key, values in history.items()})
        else:
            self._history.data, self._rewinds = history, rewinds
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

    def _line(self, title: str, key: str) -> Any:
        return charts.card(title, self._over_seconds(key))

    def _rates(self, is_parallel: bool) -> Any:
        if not is_parallel:
            return self._line("Events a second", "rate")
        chart = self._over_seconds("rate")
        chart.line("seconds", "undone_rate", source=self._history, color=RED, line_width=2)
        legend = ("committed", BLUE, "line"), ("rolled back", RED, "line")
        return charts.card("Events a second", chart, legend)

    def _over_seconds(self, key: str) -> Any:
        tips = [("seconds", "@seconds{0.0}"), ("value", f"@{key}{{0,0.[000]}}")]
        chart = charts.chart("wall seconds", tips)
        chart.line("seconds", key, source=self._history, color=BLUE, line_width=2)
        # An unseen point keeps zero in view.
        chart.scatter([0], [0], alpha=0)
        chart.hover.renderers, chart.hover.mode = chart.renderers[:1], "vline"
        return chart

    def _load(self, rows: list[str]) -> Any:
        tips = [("processor", "@processor"), ("worker", "@worker")]
        tips += [(name, f"@{name}{{0%}}") for name in ("working", "exchanging")]
        chart = charts.chart("processor", tips)
        for bottom, top, colour in (
            (0, 1, PALE),
            (0, "working", BLUE),
            ("working", "engaged", ORANGE),
        ):
            chart.vbar(
                "place", 0.8, top, bottom, source=self._rows, fill_color=colour, line_color=None
            )
        chart.hover.renderers, chart.y_range = chart.renderers[:1], models.Range1d(0, 1)
        chart.yaxis.formatter = models.NumeralTickFormatter(format="0%")
        _label(chart.xaxis, rows)
        legend = ("working", BLUE), ("exchanging", ORANGE), ("waiting", PALE)
        return charts.card("Load", chart, [(*each, "area") for each in legend])

    def _site_load(self, key: str) -> Any:
        tips = [("host", "@host"), ("working", "@working{0%}"), ("events/s each", "@rate{0,0}")]
        chart, source = charts.chart("share of the time at work", tips), self._sites[key]
        for right, colour in ((1, PALE), ("working", _LIGHT_BLUE)):
            chart.hbar("place", 0.8, right, source=source, fill_color=colour, line_color=None)
        chart.text(
            0.02, "place", "label", source=source, text_baseline="middle", text_font_size="11px"
        )
        chart.hover.renderers, chart.x_range = chart.renderers[:1], models.Range1d(0, 1)
        chart.xaxis.formatter = models.NumeralTickFormatter(format="0%")
        chart.yaxis.visible = chart.ygrid.visible = False
        chart.y_range.flipped, chart.min_border_left = True, 18
        return charts.card(_SITES[key], chart)

    def _leads(self, rows: list[str]) -> Any:
        tips = [("processor", "@processor"), ("lead", "@lead")]
        chart = charts.chart("processor", tips)
        chart.vbar("place", 0.8, "lead", source=self._rows, fill_color=BLUE, line_color=None)
        chart.y_range.start = 0
        _label(chart.xaxis, rows)
        return charts.card("Lead over GVT, in simulated time", chart)

    def _heat(self, rows: list[str]) -> Any:
        chart = charts.chart("to processor", [("events/s", "@image{0,0}")])
        size = len(rows)
        chart.image(
            "image", -0.5, -0.5, size, size, source=self._traffic, color_mapper=self._colours
        )
        chart.x_range, chart.y_range = (models.Range1d(-0.5, size - 0.5) for _ in range(2))
        scale = models.ColorBar(color_mapper=self._colours, width=8, padding=4)
        scale.formatter = charts.short_numbers()
        chart.add_layout(scale, "right")
        chart.yaxis.axis_label, chart.grid.visible = "from processor", False
        _label(chart.xaxis, rows)
        _label(chart.yaxis, rows)
        return charts.card("Traffic, events a second", chart)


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
    return data


def _label(axis: Any, rows: list[str]) -> None:
    places = range(0, len(rows), -(-len(rows) // _MOST_TICKS))
    axis.ticker = list(places)
    axis.major_label_overrides = {place: rows[place] for place in places}
