"""The page at /pdes, for one browser."""

import json
from typing import Any

from bokeh import models
from bokeh.layouts import column

from .. import views
from .figures import Panel, shape_of
from .hub import HostedRun, Hub

_REFRESH_MILLISECONDS = 800
_MOST_OTHERS = 4


class Page:
    """One browser's view of the runs on a cluster, and of the last few that have ended."""

    def __init__(self, hub: Hub, document: Any) -> None:
        self._hub = hub
        self._view: Any = None
        self._shape: object = None
        self._shown = ""
        asked = document.session_context.request.arguments.get("run", [b""])[0]
        self._asked = asked.decode(errors="replace")
        self._choice = models.Select(value=self._asked, visible=False, width=320, name="choice")
        self._choice.on_change("value", lambda attr, old, new: self._draw())
        self._others = models.Div(text="", disable_math=True, name="others")
        self._chooser = models.Row(self._choice, self._others)
        self._body = column(sizing_mode="stretch_width")
        document.title = "Dask: dactor-pdes"
        document.add_root(column(self._chooser, self._body, sizing_mode="stretch_width"))
        document.add_periodic_callback(self._refresh, _REFRESH_MILLISECONDS)
        self._refresh()

    def _runs(self) -> dict[str, HostedRun]:
        runs = {**self._hub.ended, **self._hub.runs}
        return {key: run for key, run in runs.items() if run.picture}

    def _refresh(self) -> None:
        runs, known = self._runs(), {key for key, _ in self._choice.options}
        self._choice.options = [(key, f"{run.name} ({key})") for key, run in runs.items()]
        self._choice.visible = len(runs) > 1
        new = [key for key in runs if key not in known]
        if new and not self._asked and self._choice.value not in self._hub.runs:
            self._choice.value = new[-1]
        self._draw()

    def _draw(self) -> None:
        runs, chosen = self._runs(), self._choice.value
        lines = [
            f"Also running: {run.name}"
            for key, run in runs.items()
            if key != chosen and key in self._hub.runs
        ]
        self._others.text = "<br>".join(map(views.escape, lines[:_MOST_OTHERS]))
        self._chooser.visible = len(runs) != 1
        if chosen not in runs:
            self._others.text = "No simulation is running on this cluster."
        elif runs[chosen].picture != self._shown:
            self._shown = runs[chosen].picture
            self._show(chosen, json.loads(self._shown))

    def _show(self, key: str, picture: dict[str, Any]) -> None:
        is_sweep = picture.get("kind") == "sweep"
        shape = key, is_sweep or shape_of(picture)
        if shape == self._shape:
            self._view.update(picture)
            return
        if is_sweep:
            from .sweep_page import SweepView  # type: ignore[import-not-found,unused-ignore]

            self._view = SweepView(picture)
        else:
            self._view = Panel(picture)
        self._shape, self._body.children = shape, [self._view.layout]
