"""A model as one processor runs it: an entry point for the kernels, and its LPs' states."""

import abc
import bisect
from typing import Any

import numpy as np

from ..kernels.core.frame import Frame
from ..model.processes.events import AWAITABLES
from ..model.processes.resources import RESOURCES
from ..model.queues import QUEUES
from ..model.statistics import STATISTICS
from ..model.streams import Stream, seed_streams
from ..state.blueprint import Blueprint
from ..state.kinds import Kinds
from ..state.payloads import Boxes
from ..state.resource_figures import figures_of, numbers_of
from ..type_hints import is_named_tuple
from .copying import copy_column
from .nested_resources import resource_columns, resources_within

Columns = dict[str, Any]
_NO_HOLDERS = *AWAITABLES, *QUEUES  # `states` looks for no resources in them.
WAITING = "processes.waiting"  # the column that tells where they wait
COUNT = "LP count"  # beside columns that another processor may lack
EVERY_LP = slice(None)


class Program(abc.ABC):
    """Runs the LPs of `blueprint.groups`, which `rows` has by schema, in order of id."""

    entry: int
    events: Kinds
    records: Kinds
    boxes: Boxes | None = None
    simpy: Any = None  # the SimPyHost, if the model has SimPy LPs
    declared: Any = None  # a compiled one's DeclaredValues
    complaint: BaseException | None = None  # check mode's, about the last handler

    def __init__(self, blueprint: Blueprint, frame: Frame, rows: list[np.ndarray]) -> None:
        self.blueprint, self.frame, self.rows = blueprint, frame, rows

    def states(self, schema: int, now: float, places: slice = EVERY_LP) -> Columns:
        """A copy of each field of this processor's LPs of one class, or of some of them."""
        columns: Columns = {}
        for name, kind in self.blueprint.schemas[schema].fields.items():
            if kind in (*AWAITABLES, Stream):
                continue
            values = self.column(schema, name, places)
            if kind in STATISTICS:
                columns |= {f"{name}.{k}": v.copy() for k, v in kind._columns(values, now).items()}
            elif kind in RESOURCES:
                figures = figures_of(numbers_of(values), now, kind._has_gets)
                columns |= {f"{name}.{key}": each for key, each in figures.items()}
            elif kind in QUEUES:
                columns[name] = copy_column([list(map(_plain, items)) for items in values])
            else:
                columns[name] = self._own_copy(schema, name, values)
                if self.blueprint.has_processes and name in self.blueprint.schemas[schema].declared:
                    columns |= {COUNT: len(values)} | resource_columns(name, columns[name], now)
        if self.blueprint.has_processes and not self.blueprint.schemas[schema].is_simpy:
            columns[WAITING] = self.list_waiting(schema, places)
        return columns

    def _own_copy(self, schema: int, field: str, values: Any) -> Any:
        """What `column` has given, sharing nothing with the LPs."""
        return copy_column(values)

    def flush_output(self) -> None:  # noqa: B027
        """Pass on what the handlers have printed."""

    def state(self, lp: int, now: float) -> dict[str, Any]:
        schema = self.blueprint.schema_of(lp)
        same = [group.ids for group in self.blueprint.groups if group.schema == schema]
        place = sum(bisect.bisect_left(ids, lp) for ids in same)
        columns = self.states(schema, now, slice(place, place + 1))
        return {
            name: values.item() if getattr(values, "ndim", 0) == 1 else values[0]
            for name, values in columns.items()
            if name != COUNT
        }

    def resource_paths(self) -> dict[tuple[int, int], str]:
        """What `states` calls each resource that has had a visit, by its LP and its label."""
        paths: dict[tuple[int, int], str] = {}
        for index, schema in enumerate(self.blueprint.schemas):
            own = [name for name, kind in schema.fields.items() if kind in RESOURCES]
            others = [name for name in schema.declared if schema.fields[name] not in _NO_HOLDERS]
            ids = self.blueprint.ids_of(index).tolist()
            for name in own + others if self.blueprint.has_processes else ():
                for lp, value in zip(ids, self.column(index, name), strict=True):
                    for path, resource in resources_within(name, value):
                        paths.setdefault((lp, resource._label), path)
        return paths

    def own_digest(self) -> int:
        """What the events that the engine does not see add to the digest."""
        return int(self.simpy.digest()) if self.simpy else 0

    def own_pending(self) -> int:
        """And to the count of pending events."""
        return int(self.simpy.count_pending()) if self.simpy else 0

    def undeclared(self) -> set[str]:
        """The public attributes that LPs have been given, and that are not fields."""
        return set()

    @abc.abstractmethod
    def column(self, schema: int, field: str, places: slice = EVERY_LP) -> Any:
        """One field, perhaps not copied. Statistics come as records, and queues as lists."""

    def seed_streams(self, seed: int) -> None:
        """Begin each LP's Streams."""
        for index, schema in enumerate(self.blueprint.schemas):
            for name in (name for name, kind in schema.fields.items() if kind is Stream):
                ids, streams = self.blueprint.ids_of(index).tolist(), self.column(index, name)
                if self.blueprint.jit:
                    places = streams.ctypes.data + streams.strides[0] * np.arange(len(ids))
                    seed_streams(name, seed, ids, places.tolist())
                else:
                    seed_streams(name, seed, ids, [each._address for each in streams])

    @abc.abstractmethod
    def list_waiting(self, schema: int, places: slice) -> list[dict[str, int]]:
        """For each LP: how many of its processes wait at each line."""

    @abc.abstractmethod
    def process_names(self) -> list[str]:
        """The names that the steps of visits give by number."""

    @abc.abstractmethod
    def exception(self) -> tuple[BaseException, str]:
        """What the last handler raised, and where in the user's code if that is known."""


def _plain(item: Any) -> Any:
    return item._asdict() if is_named_tuple(type(item)) else item


def read_only(params: Any) -> Any:
    """`params` with aligned arrays that cannot be written, which a pickle does not give."""
    if params is None:
        return None
    values = []
    for value in params:
        if isinstance(value, np.ndarray):
            value = np.require(value, requirements=["C", "A"]).view()
            value.flags.writeable = False
        values.append(value)
    return params._make(values)
