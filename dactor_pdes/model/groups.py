"""The parts of a model that `Model.add` and `Model.metric` make."""

import math
from typing import Any, NamedTuple

from .fields import Initial


class Group(NamedTuple):
    """The LPs of one call of `Model.add`."""

    schema: int
    ids: Any  # a range; in a processor's part of the model, perhaps an array
    initials: dict[str, Initial]


class Metric(NamedTuple):
    """A chart of one field over a class's LPs."""

    name: str
    schema: int
    field: str
    how: str

    def combine(self, parts: list[tuple[float, int]]) -> float:
        """Its value, from each processor's sum, least or greatest, and count of LPs."""
        values, counts = zip(*([each for each in parts if each[1]] or [(math.nan, 1)]), strict=True)
        reduce: Any = {"min": min, "max": max}.get(self.how, sum)
        return float(reduce(values) / (sum(counts) if self.how == "mean" else 1))
