"""The page at /pdes, for one browser."""

import json
from typing import Any

from bokeh import models
from bokeh.layouts import column

from .. import views
from .figures import Panel, shape_of
from .hub import HostedRun, Hub

_REFRESH_MILLISECONDS = 800
_REMEMBERED_RUNS = 4


class Page:
    """One browser's view of all runs, and of the last that ended while it was open."""

    def __init__(self, hub: Hub, document: Any) -> None:
        self._hub = hub
        self._ended: dict[str, HostedRun] = {}
        self._panel: Panel | None = None
        self._shown = self._drawn_run = ""
        self._choice = models.Select(visible=False, width=320, name="choice")
        self._choice.on_change("value", lambda attr, old, new: self._draw())
        self._others = models.Div(text="", disable_math=True, name="others")
        self._chooser = models.Row(self._choice, self._others)
        self._body = column(sizing_mode="stretch_width")
        document.title = "Dask: dactor-pdes"
        document.add_root(column(self._chooser, self._body, sizing_mode="stretch_width"))
        hub.watchers.add(self._remember)
        watchers, watcher = hub.watchers, self._remember
        document.on_session_destroyed(lambda session: watchers.discard(watcher))
        document.add_periodic_callback(self._refresh, _REFRESH_MILLISECONDS)
        self._refresh()

    def _remember(self, key: str, run: HostedRun) -> None:
        if run.picture:
            picture = json.loads(run.picture)
            if picture["status"] != "failed":
                run.picture = json.dumps({**picture, "status": "ended"})
            self._ended = dict([*self._ended.items(), (key, run)][-_REMEMBERED_RUNS:])

    def _runs(self) -> dict[str, HostedRun]:
        return {key: run for key, run in {**self._ended, **self._hub.runs}.items() if run.picture}

    def _refresh(self) -> None:
        runs, known = self._runs(), {key for key, _ in self._choice.options}
        self._choice.options = [(key, f"{run.name} ({key})") for key, run in runs.items()]
        self._choice.visible = len(runs) > 1
        new = [key for key in runs if key not in known]
        if new and self._choice.value not in self._hub.runs:
            self._choice.value = new[-1]
        elif runs and self._choice.value not in runs:
            self._choice.value = list(runs)[-1]
        self._draw()

    def _draw(self) -> None:
        runs, chosen = self._runs(), self._choice.value
        lines = [
            f"Also running: {run.name}, at {views.headline(json.loads(run.picture))}"
            for key, run in runs.items()
            if key != chosen and key in self._hub.runs
        ]
        self._others.text = "<br>".join(map(views.escape, lines[:_REMEMBERED_RUNS]))
        self._chooser.visible = len(runs) != 1
        if chosen not in runs:
            self._others.text = "No simulation is running on this cluster."
        elif runs[chosen].picture != self._shown:
            self._show(chosen, runs[chosen].picture)

    def _show(self, key: str, text: str) -> None:
        picture = json.loads(text)
        if not self._panel or self._panel.shape != shape_of(picture):
            self._panel = Panel(picture)
            self._body.children = [self._panel.layout]
        else:
            self._panel.update(picture, goes_on=key == self._drawn_run)
        self._shown, self._drawn_run = text, key
