"""A model, checked and frozen for a run, in the form that travels to the processors."""

import bisect
import dataclasses
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..kernels.core.event import HEADER_WORDS
from ..model.groups import Group, Metric
from ..model.lazy import LazyLinks
from ..model.links import LinkBatch
from ..model.schema import Schema
from ..model.simpy_lp import Channel
from ..source_files import Files
from ..type_hints import TupleLayout
from .link_table import Ids, LinkTable, as_array
from .rows import CompiledState

IN_SIMPY = "its SimPy environment"  # stands for the method that handles a SimPyWake
WAKING = "its processes"  # stands for the method that handles a Wake


class Handler(NamedTuple):
    """A method, with the class and the kind of event that it serves."""

    schema: int
    method: str
    kind: int | None  # None for `start`


@dataclass(frozen=True)
class Blueprint:
    """A checked model, with the layout of its LPs' rows and of its events."""

    schemas: tuple[Schema, ...]
    groups: tuple[Group, ...]
    rows: tuple[np.dtype[Any], ...]  # by schema: the engine's Row, then the compiled fields
    events: tuple[TupleLayout, ...]  # by kind
    handlers: tuple[Handler, ...]
    lps: int
    links: LinkTable | None  # On a processor, those that leave its LPs.
    # In their place if Dask is to read any, until a processor has its part.
    lazy_links: tuple[LazyLinks | LinkBatch, ...]
    lookahead: float
    params: Any
    jit: bool
    keeps_visits: bool
    expected_events: int
    shortest_timeout: float
    metrics: tuple[Metric, ...]
    has_promises: bool
    unrepeatable: tuple[str, ...]  # the sources of chance that it uses and the seed does not fix
    has_module_draws: bool
    follows_modules: bool  # Its LPs, SimPy's too, may call `random` or `numpy.random`.
    seeds_itself: bool  # They may call those modules' `seed`.
    has_processes: bool
    process_sources: dict[str, str]  # of its generator functions
    files: Files  # the source of its functions, since workers may lack it
    channels: dict[Hashable, Channel]
    state: CompiledState  # It is empty with `jit=False`.
    sends_to_neighbours: bool
    other_links: LinkTable | None = None  # On a processor, the others that its protocol needs.

    @property
    def has_links(self) -> bool:
        return self.links is not None or bool(self.lazy_links)

    @property
    def is_lazy(self) -> bool:
        """Whether Dask is to read any part of it."""
        initials = (each for group in self.groups for each in group.initials.values())
        return bool(self.lazy_links) or any(each.lazy for each in initials)

    @property
    def title(self) -> str:
        """What a run is called if it has no name."""
        return ", ".join(schema.name for schema in self.schemas[:3])

    @property
    def has_simpy(self) -> bool:
        return any(schema.is_simpy for schema in self.schemas)

    @property
    def payload_words(self) -> int:
        """The size of the longest event of numbers alone. At least 1, for an object's handle."""
        return max([1, *(len(event.kinds) for event in self.events if event.is_scalar)])

    @property
    def event_words(self) -> int:
        return HEADER_WORDS + max(self.payload_words, self.state.payload_words)

    def schema_of(self, lp: int) -> int:
        return self.groups[bisect.bisect(self.groups, lp, key=_end_of)].schema

    def ids_of(self, schema: int) -> np.ndarray:
        parts = [group.ids for group in self.groups if group.schema == schema]
        return np.concatenate([np.empty(0, np.int64), *map(as_array, parts)])

    def keeping(self, ids: Ids) -> "Blueprint":
        """A copy with no links, and only the groups and first values that `ids` need."""
        groups = []
        for schema, group_ids, initials in self.groups:
            first, end = group_ids.start, group_ids.stop
            kept = ids[bisect.bisect_left(ids, first) : bisect.bisect_left(ids, end)]
            if len(kept):
                if isinstance(kept, range):
                    places: Any = slice(kept.start - first, kept.stop - first)
                else:
                    places = kept - first
                parts = {name: initial.part(places) for name, initial in initials.items()}
                groups.append(Group(schema, kept, parts))
        return dataclasses.replace(self, groups=tuple(groups), links=None, lazy_links=())


def _end_of(group: Group) -> int:
    return int(group.ids.stop if isinstance(group.ids, range) else group.ids[-1] + 1)
