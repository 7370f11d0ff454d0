"""The columns that resources have in `states`, worked out from their numbers."""

import itertools
import math
import operator
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..kernels.processes.cells import ResourceCell
from ..model.processes.sharing import Shared

# The last words of a compiled resource. One in Python has them as attributes, each with a `_`.
NUMBERS = np.dtype(
    [*itertools.dropwhile(lambda each: each[0] != "capacity", ResourceCell.dtype().descr)]
)
ONLY_WITH_GETS = "mean_put_wait", "mean_get_wait"
_read_numbers = operator.attrgetter(*(f"_{name}" for name in NUMBERS.names or ()))


def numbers_of(resources: Iterable[Shared]) -> np.ndarray:
    """An array of NUMBERS, with a row for each resource."""
    return np.array([*map(_read_numbers, resources)], NUMBERS)


def figures_of(raw: np.ndarray, now: Any, has_gets: bool) -> dict[str, np.ndarray]:
    """The columns for an array of NUMBERS, at one time or at a time for each row."""
    capacity, level, waiting = raw["capacity"], raw["level"], raw["waiting"]
    rest = np.maximum(0.0, now - raw["counted"])
    span = raw["counted"] + rest - raw["warmup"]
    used = raw["level_area"] + rest * level
    room = raw["capacity_area"] + rest * np.where(rest > 0, np.maximum(capacity, level), 0.0)
    figures = {
        "capacity": capacity.copy(),
        "level": level.copy(),
        "queue": waiting.copy(),
        "utilisation": _ratio(used, np.where(room < math.inf, room, 0.0)),
        "mean_level": _ratio(used, span),
        "mean_queue": _ratio(raw["queue_area"] + rest * waiting, span),
        "max_queue": np.maximum(raw["longest_queue"], waiting * (now >= raw["warmup"])),
        "mean_wait": _ratio(raw["waited"], raw["served"]),
        "served": raw["served"].copy(),
        "abandoned": raw["abandoned"].copy(),
    }
    if has_gets:
        # A checkpoint of version 2 did not tell puts from gets.
        is_known = raw["puts_served"] + raw["gets_served"] >= raw["served"]
        for name, side in zip(ONLY_WITH_GETS, ("puts", "gets"), strict=True):
            figures[name] = _ratio(raw[f"{side}_waited"], raw[f"{side}_served"] * is_known)
    return figures


def peak_queue(raw: np.ndarray) -> np.ndarray:
    """The longest queue since `peak` was last set to `waiting`, for an array of NUMBERS."""
    return np.asarray(np.maximum(raw["peak"], raw["waiting"]))


def _ratio(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    return np.asarray(total / np.where(count > 0, count, math.nan))
