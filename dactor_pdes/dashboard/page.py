"""The page at /pdes, for one browser."""

import asyncio
import json
import time
from typing import Any

from bokeh import models

from .. import views
from . import charts
from .contact import Contact
from .figures import Panel, shape_of
from .hub import HostedRun, Hub

_REFRESH_MILLISECONDS = 800
_MOST_OTHERS = 4


class Page:
    """One browser's view of the runs on a cluster, and of the last few that have ended."""

    def __init__(self, hub: Hub, document: Any) -> None:
        self._hub, self._document, self._contact = hub, document, Contact(document)
        self._view: Any = None
        self._shape: object = None
        self._shown: tuple[str, str, bool] | None = None  # a run, its picture, and if it is live
        self._state, self._drawn_at = "none", 0  # the beat that followed the latest drawing
        asked = document.session_context.request.arguments.get("run", [b""])[0]
        self._asked = asked.decode(errors="replace")
        self._choice = models.Select(value=self._asked, width=300, margin=0, name="choice")
        self._choice.on_change("value", lambda attr, old, new: self._draw())
        self._others = charts.text(name="others", margin=(4, 0))
        self._body = models.Column(sizing_mode="stretch_width")
        parts = self._choice, self._others, self._body, *self._contact.models
        document.title = "Dask: dactor-pdes"
        document.add_root(models.Column(*parts, sizing_mode="stretch_width"))
        hub.watchers.add(self._catch_up)
        watchers, watcher = hub.watchers, self._catch_up
        document.on_session_destroyed(lambda session: watchers.discard(watcher))
        document.add_periodic_callback(self._refresh, _REFRESH_MILLISECONDS)
        self._refresh()

    async def _catch_up(self) -> None:
        """Draw now, and wait until the browser has it: the scheduler may be about to close."""
        if not self._contact.is_connected:
            return
        drawn = asyncio.Event()

        def draw() -> None:
            self._refresh(is_urgent=True)
            drawn.set()

        self._document.add_next_tick_callback(draw)
        await drawn.wait()
        contact = self._contact
        while contact.is_connected and not (
            contact.has_answered(self._drawn_at) or contact.is_asleep
        ):
            await asyncio.sleep(0.01)

    def _runs(self) -> dict[str, HostedRun]:
        runs = {**self._hub.ended, **self._hub.runs}
        return {key: run for key, run in runs.items() if run.picture}

    def _refresh(self, is_urgent: bool = False) -> None:
        runs, known = self._runs(), {key for key, _ in self._choice.options}
        self._choice.options = [(key, f"{run.name} ({key})") for key, run in runs.items()]
        new = [key for key in runs if key not in known]
        if new and not self._asked and self._choice.value not in self._hub.runs:
            self._choice.value = new[-1]
        # A slow browser gets fewer pictures, or it would fall ever further behind.
        self._draw(may_skip=not (is_urgent or self._contact.has_answered(self._drawn_at)))

    def _draw(self, may_skip: bool = False) -> None:
        runs, chosen = self._runs(), self._choice.value
        others = [key for key in runs if key != chosen]
        links = [
            f'Also running: <a href="?run={key}">{views.escape(runs[key].name)}</a>'
            for key in others
            if key in self._hub.runs
        ]
        lines = [*self._explain_absence(chosen), *links[:_MOST_OTHERS]]
        self._others.text, self._others.visible = "<br>".join(lines), bool(lines)
        self._choice.visible = bool(others)
        if not (run := runs.get(chosen)):
            self._contact.beat("none")
            return
        latest = chosen, run.picture, chosen in self._hub.runs
        is_drawn = latest != self._shown and not may_skip
        if is_drawn:
            self._shown = latest
            self._show(*latest)
        now = time.monotonic()
        beat = self._contact.beat(self._state, now - run.changed, now - run.heard)
        self._drawn_at = beat if is_drawn else self._drawn_at

    def _explain_absence(self, key: str) -> list[str]:
        if run := self._hub.runs.get(key) or self._hub.ended.get(key):
            return [] if run.picture else [f"{views.escape(run.name)} has no figures yet."]
        if key:
            return [
                "This run is not on the cluster, which keeps only the last few that have ended."
            ]
        return ["No simulation is running on this cluster."]

    def _show(self, key: str, text: str, is_live: bool) -> None:
        picture = json.loads(text)
        self._state = "live" if is_live else "over" if picture["status"] in views.ENDS else "lost"
        if self._state == "lost":
            picture |= {"status": "lost", "cause": "Its driver went away before the run had ended."}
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
