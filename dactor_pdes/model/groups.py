"""The parts of a model that `Model.add` and `Model.metric` make."""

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
