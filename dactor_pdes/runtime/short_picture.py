"""The picture of a run that was over before anything could watch it."""

import math
from typing import Any

from .. import views
from ..state.blueprint import Blueprint

ALONE = "One processor does all the work, so its handlers and event list set the speed."


class ShortPicture:
    """Has the form of RunHistory's pictures, with just a first and a last sample."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._constant = {
            "name": blueprint.title,
            "about": views.describe(blueprint.schemas, blueprint.groups, blueprint.params),
            "status": "finished",
            "protocol": "sequential",
            "processors": 1,
            "control": None,
            "rows": ["0"],
            "workers": ["this process"],
            "working": [1.0],
            "exchanging": [0.0],
            "leads": [0.0],
            "traffic": [[0.0]],
            "bottleneck": ALONE,
        }

    def draw(
        self,
        label: str | None,
        seed: int,
        now: float,
        until: float,
        seconds: float,
        events: int,
        *memory: int,
    ) -> dict[str, Any]:
        seconds = max(seconds, 1e-9)
        history = {
            "seconds": [0.0, seconds],
            "gvt": [0.0, now],
            "events": [0, events],
            "undone": [0, 0],
            "control": [None, None],
            "memory": list(memory),
        }
        return self._constant | {
            "name": label or self._constant["name"],
            "seed": seed,
            "events": events,
            "now": now,
            "until": until if until < math.inf else None,
            "rate": events / seconds,
            "history": history,
        }
