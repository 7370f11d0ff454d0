"""A sweep's answer, failures, intervals and series as one HTML page, which needs no network."""

import collections
import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from bokeh import models
from bokeh.embed import components
from bokeh.palettes import Category10_10
from bokeh.resources import Resources

from .. import views
from ..dashboard import charts
from ..dashboard.sweep_page import interval_chart, interval_columns
from .design import FailedRun, Outcome, PlannedRun
from .exports import rows_of
from .series import align
from .tabulation import Sweep, differences_of
from .verdicts import rank_metrics, state_verdict

if TYPE_CHECKING:
    import pandas as pd

_MOST_METRICS, _MOST_POINTS, _MOST_ROWS, _MOST_ERRORS = 24, 60, 500, 3
_CUT = "<p>Only the first are shown here. The CSV file has all.</p>"
_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>dactor-pdes sweep</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body {{ font: 14px/1.5 Helvetica, Arial, sans-serif; margin: 12px auto; padding: 0 12px;
       max-width: 1300px; overflow-wrap: anywhere }}
#answer {{ font-size: 17px }}
.charts {{ display: grid; gap: 16px;
          grid-template-columns: repeat(auto-fit, minmax(min(100%, 480px), 1fr)) }}
figure {{ margin: 0; min-width: 0 }}
.facts, figcaption {{ color: #555 }}
.failed {{ color: #c62828; white-space: pre-wrap }}
.table {{ overflow-x: auto; white-space: nowrap }}
</style>{library}</head><body>{body}{script}</body></html>"""


def render(
    sweep: Sweep, name: str, about: str, chosen: Sequence[str], outcomes: dict[PlannedRun, Outcome]
) -> str:
    """The page. It opens with the first of the `chosen` metrics, if there are any."""
    page, metrics = _Page(sweep), rank_metrics(sweep, chosen)
    answer = state_verdict(sweep, metrics[0]) if metrics else "No run finished."
    if failed := len(sweep.failures):
        answer += f" The figures leave out {failed:,} failed run{'s' * (failed > 1)}."
    page.parts += [
        f'<h2>Sweep of {escape(name)}</h2><p id="answer">{escape(answer)}</p>',
        f'<p class="facts">{sweep._headline()}; {escape(about)}</p>',
    ]
    page.add_failures(outcomes)
    page.add_intervals("Means", sweep.summary, list(sweep._samples), metrics, is_paired=False)
    if sweep._baseline is not None:
        title = f"Paired differences from {page.labels[sweep._baseline]}"
        keys = list(differences_of(sweep._samples, sweep._baseline))
        page.add_intervals(title, sweep.differences, keys, metrics, is_paired=True)
    page.add_series()
    return page.render()


class _Page:
    """The parts of the page so far. A number among them stands for that chart."""

    def __init__(self, sweep: Sweep) -> None:
        self._sweep, self.labels = sweep, sweep._design.labels()
        self.parts: list[str | int] = []
        self._charts: list[Any] = []

    def render(self) -> str:
        script, places = components(self._charts) if self._charts else ("", ())
        body = "".join(each if isinstance(each, str) else places[each] for each in self.parts)
        library = Resources("inline", components=["bokeh"]).render() if self._charts else ""
        return _PAGE.format(library=library, body=body, script=script)

    def add_failures(self, outcomes: dict[PlannedRun, Outcome]) -> None:
        """Each point that has any, with its errors and a seed that gives each."""
        totals = collections.Counter(run.point for run in outcomes)
        seeds: dict[int, dict[str, list[int]]] = {}
        for run, each in sorted(outcomes.items()):
            if isinstance(each, FailedRun):
                seeds.setdefault(run.point, {}).setdefault(each.error, []).append(run.seed)
        self.parts += ["<h3>Failures</h3>" * bool(seeds), _CUT * (len(seeds) > _MOST_ROWS)]
        for point, errors in list(seeds.items())[:_MOST_ROWS]:
            failed = sum(map(len, errors.values()))
            lines = [f"With seed {each[0]}: {error:.1000}" for error, each in errors.items()]
            if more := lines[_MOST_ERRORS:]:
                lines[_MOST_ERRORS:] = [f"failures.csv has {len(more):,} more."]
            self.parts += [
                f"<p><b>{escape(self.labels[point])}</b>: {failed:,} of {totals[point]:,} failed",
                *(f'<br><span class="failed">{escape(line)}</span>' for line in lines),
                "</p>",
            ]

    def add_intervals(
        self,
        title: str,
        table: "pd.DataFrame",
        keys: list[tuple[int, str]],
        metrics: list[str],
        is_paired: bool,
    ) -> None:
        """A chart of each metric, and then the table, whose rows have these points and metrics."""
        if not keys:
            return
        figures = []
        for metric in metrics[:_MOST_METRICS]:
            rows = [row for row, key in enumerate(keys) if key[1] == metric][:_MOST_POINTS]
            if not rows:
                continue
            labels = [self.labels[keys[row][0]] for row in rows]
            shown = table.take(rows).replace([math.inf, -math.inf], math.nan)
            source = models.ColumnDataSource(interval_columns(labels, dict(shown)))
            source.name = f"{'difference' if is_paired else 'mean'} {metric}"
            chart = interval_chart(labels, source)
            if is_paired:
                chart.line([0, 0], [-0.5, len(rows) - 0.5], color="grey", line_dash="dashed")
            is_judged = not is_paired and len(self.labels) <= _MOST_POINTS
            caption = escape(state_verdict(self._sweep, metric)) if is_judged else ""
            figures.append((metric, chart, caption))
        is_cut = len(metrics) > _MOST_METRICS or len(self.labels) > _MOST_POINTS
        self._add_charts(title, _CUT * (is_cut or len(keys) > _MOST_ROWS), figures)
        cells = [
            ["" if each is None else views.brief(each) for each in row.values()]
            for row in rows_of(table.head(_MOST_ROWS))
        ]
        self.parts.append(f'<div class="table">{views.table("", [list(table), *cells])}</div>')

    def add_series(self) -> None:
        """A chart of each of the model's metrics, with a band and a warm-up for each point."""
        series = self._sweep._series
        points = list(dict.fromkeys(point for point, _ in series))
        colours = dict(zip(points, Category10_10, strict=False))
        figures = []
        for metric in list(dict.fromkeys(name for _, name in series))[:_MOST_METRICS]:
            tips = [(key, f"@{key}") for key in ("time", "n", "mean", "low", "high")]
            chart, legend, lines = charts.chart("simulated time", tips), [], []
            for point in (each for each in colours if (each, metric) in series):
                paths, colour = align(series[point, metric], metric), colours[point]
                source = models.ColumnDataSource(paths.band(self._sweep.confidence))
                source.name, warmup = f"series {point} {metric}", paths.warmup()
                chart.varea("time", "low", "high", source=source, color=colour, alpha=0.2)
                lines.append(
                    chart.line("time", "mean", source=source, color=colour, line_width=1.5)
                )
                if warmup.time > 0:
                    style = {"line_color": colour, "line_dash": "dashed", "dimension": "height"}
                    chart.add_layout(models.Span(location=warmup.time, **style))
                text = escape(f"“{self.labels[point]}” {warmup.verdict}.")
                legend.append(f'<span style="color:{colour}">■</span> {text}')
            chart.height, chart.hover.renderers = 260, lines
            figures.append((metric, chart, "<br>".join(legend)))
        if figures:
            note = "<p>Means with their intervals. A dashed line ends the warm-up, by MSER-5.</p>"
            self._add_charts("Over time", note + _CUT * (len(points) > len(colours)), figures)

    def _add_charts(self, title: str, note: str, figures: Iterable[tuple[str, Any, str]]) -> None:
        self.parts.append(f'<h3>{escape(title)}</h3>{note}<div class="charts">')
        for metric, chart, caption in figures:
            self.parts += [f"<figure><b>{escape(metric)}</b>", len(self._charts)]
            self.parts.append(f"<figcaption>{caption}</figcaption></figure>")
            self._charts.append(chart)
        self.parts.append("</div>")
