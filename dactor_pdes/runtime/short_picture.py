"""The picture of a run that was over before anything could watch it."""

import math
from typing import Any

from .. import views
from ..model.groups import Metric
from ..state.blueprint import Blueprint

Sample = tuple[list[tuple[float, int]], int]  # the model's metrics, and the bytes in use
ALONE = "One processor does all the work, so its handlers and event list set the speed."


class ShortPicture:
    """Has the form of RunHistory's pictures, with just a first and a last sample."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._metrics = blueprint.metrics
        self._constant = {
            "name": blueprint.title,
            "about": views.describe(blueprint.schemas, blueprint.groups, blueprint.params),
            "status": "finished",
            "protocol": "sequential",
            "processors": 1,
            "control": None,
            "metrics": [metric.name for metric in blueprint.metrics],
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
        *samples: Sample,
    ) -> dict[str, Any]:
        seconds = max(seconds, 1e-9)
        history = {
            "seconds": [0.0, seconds],
            "gvt": [0.0, now],
            "events": [0, events],
            "undone": [0, 0],
            "control": [None, None],
            "memory": [size for _, size in samples],
            "metrics": [list(map(_value, self._metrics, parts)) for parts, _ in samples],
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


def _value(metric: Metric, part: tuple[float, int]) -> float | None:
    value = metric.combine([part])
    return value if math.isfinite(value) else None
