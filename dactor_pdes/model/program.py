"""A model as one processor runs it: an entry point for the kernels, and its LPs' states."""

import abc
import copy
from typing import Any

import numpy as np

from ..kernels.frame import Frame
from .blueprint import Blueprint
from .kinds import Kinds
from .payloads import Boxes

Columns = dict[str, Any]


class Program(abc.ABC):
    """`blueprint.groups` are this processor's LPs; `rows` has them by schema, in order of id."""

    entry: int
    events: Kinds
    records: Kinds
    boxes: Boxes | None = None
    complaint: BaseException | None = None  # check mode's, about the last handler

    def __init__(self, blueprint: Blueprint, frame: Frame, rows: list[np.ndarray]) -> None:
        self.blueprint, self.frame, self.rows = blueprint, frame, rows

    def states(self, schema: int) -> Columns:
        """A copy of each field of this processor's LPs of one class."""
        fields = self.blueprint.schemas[schema].fields
        return {name: copy.deepcopy(self.column(schema, name)) for name in fields}

    @abc.abstractmethod
    def column(self, schema: int, field: str) -> Any:
        """One field of this processor's LPs of one class, not copied."""

    @abc.abstractmethod
    def state(self, lp: int) -> dict[str, Any]:
        """A copy of one LP's fields."""

    @abc.abstractmethod
    def exception(self) -> tuple[BaseException, str]:
        """What the last handler raised, and where in the user's code if that is known."""


def read_only(params: Any) -> Any:
    """Arrays come out of a pickle writable, and perhaps unaligned."""
    if params is None:
        return None
    values = []
    for value in params:
        if isinstance(value, np.ndarray):
            value = np.require(value, requirements=["C", "A"]).view()
            value.flags.writeable = False
        values.append(value)
    return params._make(values)
