"""Adding a run's series to its picture, which has only what the engine did."""

from typing import Any

import numpy as np

from .json_values import json_ready
from .series import Series, chart_data

_MOST_ROWS = 512


def model_part(series: Series) -> dict[str, Any]:
    """What a picture has under "model"."""
    data = chart_data(series)
    # The metric that a resource gets by default would repeat its own chart, with the LPs summed.
    for resource in data["resources"]:
        data["metrics"].pop(f"Waiting for {resource['name']}", None)
    return data


def for_manifest(picture: dict[str, Any] | None, series: Series) -> dict[str, Any] | None:
    """A picture as it is saved: its history has a row of the metrics for each of its "times"."""
    times, metrics = series.metrics()
    if not (picture and metrics):
        return picture
    rows = np.column_stack(list(metrics.values()))
    step = -(-len(times) // _MOST_ROWS) or 1
    saved = json_ready({"times": times[::-step][::-1], "metrics": rows[::-step][::-1]})
    return picture | {"metrics": list(metrics), "history": picture["history"] | saved}
