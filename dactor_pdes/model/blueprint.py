"""A model, checked and frozen for a run, in the form that travels to the processors."""

import bisect
import dataclasses
import enum
import inspect
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from ..kernels.core.event import HEADER_WORDS, KIND_MASK
from ..kernels.core.lps import Promise, Row
from ..usercode.source import Files, capture, texts_of
from .analysis.hazards import survey
from .analysis.reach import mentions
from .annotations import TupleLayout, layout_of, signature_of
from .compiler.diagnosis import refuse_declaration
from .fields import Initial
from .links import LinkBatch, LinkTable, tabulate
from .processes.agenda import Wake
from .processes.events import AWAITABLES
from .processes.machines import (
    Definition,
    find_generators,
    names_started_in,
    owners_of_process,
    source_of,
)
from .processes.resources import RESOURCES
from .rows import CompiledState, describe_state, is_compiled_dtype, row_dtype
from .schema import Schema
from .simpy_lps.lp import Channel, SimPyWake

MAX_EVENT_TYPES = 2048
_MOST_RESOURCE_CHARTS = 6
IN_SIMPY = "its SimPy environment"  # stands for the method that handles a SimPyWake
WAKING = "its processes"  # stands for the method that handles a Wake

assert MAX_EVENT_TYPES < KIND_MASK  # The kinds above it are for events that nothing handles.


Ids = range | np.ndarray  # in ascending order


class Group(NamedTuple):
    """The LPs of one call of `Model.add`."""

    schema: int
    ids: Any  # a range; in a processor's part of the model, perhaps an array
    initials: dict[str, Initial]


class Handler(NamedTuple):
    """A method, with the class and the kind of event that it serves."""

    schema: int
    method: str
    kind: int | None  # None for `start`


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


@dataclass(frozen=True)
class Blueprint:
    """A checked model, with the layout of its LPs' rows and of its events."""

    schemas: tuple[Schema, ...]
    groups: tuple[Group, ...]
    rows: tuple[np.dtype[Any], ...]  # by schema: the engine's Row, then the compiled fields
    events: tuple[TupleLayout, ...]  # by kind
    handlers: tuple[Handler, ...]
    lps: int
    links: LinkTable | None
    lookahead: float
    params: Any
    jit: bool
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

    @property
    def title(self) -> str:
        """What a run is called if it has no name."""
        return ", ".join(schema.name for schema in self.schemas[:3])

    @property
    def has_simpy(self) -> bool:
        return any(schema.is_simpy for schema in self.schemas)

    @property
    def payload_words(self) -> int:
        """Of the events that are only numbers. At least one, for the handle of an object."""
        return max([1, *(len(event.kinds) for event in self.events if event.is_scalar)])

    @property
    def event_words(self) -> int:
        return HEADER_WORDS + max(self.payload_words, self.state.payload_words)

    def schema_of(self, lp: int) -> int:
        return self.groups[bisect.bisect(self.groups, lp, key=_end_of)].schema

    def ids_of(self, schema: int) -> np.ndarray:
        parts = [group.ids for group in self.groups if group.schema == schema]
        arrays = (
            np.arange(ids.start, ids.stop) if isinstance(ids, range) else ids for ids in parts
        )
        return np.concatenate([np.empty(0, np.int64), *arrays])

    def keeping(self, ids: Ids) -> "Blueprint":
        """The same model, with only those groups and first values that `ids` need."""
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
        return dataclasses.replace(self, groups=tuple(groups))


def _end_of(group: Group) -> int:
    return int(group.ids.stop if isinstance(group.ids, range) else group.ids[-1] + 1)


def draw_blueprint(
    schemas: tuple[Schema, ...],
    groups: tuple[Group, ...],
    links: list[LinkBatch],
    lookahead: float,
    params: Any,
    jit: bool,
    expected_events: int,
    shortest_timeout: float,
    metrics: tuple[Metric, ...],
    channels: dict[Hashable, Channel],
) -> Blueprint:
    """Check a model's parts, warn of its hazards, and freeze them."""
    events = list(dict.fromkeys(event for schema in schemas for event in schema.handlers))
    if len(events) > MAX_EVENT_TYPES:
        raise ModelError(f"A model has at most {MAX_EVENT_TYPES:,} event types.")
    handlers = []
    for index, schema in enumerate(schemas):
        handlers += [Handler(index, "start", None)] if schema.has_start else []
        handlers += [
            Handler(index, name, events.index(cls)) for cls, name in schema.handlers.items()
        ]
    native, guests = (
        [each for each in schemas if each.is_simpy == is_simpy] for is_simpy in (False, True)
    )
    initials = [
        [g.initials for g in groups if schemas[g.schema].is_simpy == each] for each in (False, True)
    ]
    chance = survey(native, params, initials[False], jit)
    surveys = [chance]
    if guests:
        surveys.append(survey(guests, params, initials[True], jit, has_own_modules=True))
        handlers += [Handler(schemas.index(each), IN_SIMPY, len(events)) for each in guests]
        events.append(SimPyWake)
    has_cells = any(k in (*RESOURCES, *AWAITABLES) for s in schemas for k in s.fields.values())
    generators = _find_processes(schemas, chance.reached, jit, has_cells)
    has_processes = has_cells or bool(generators)
    if has_processes:
        handlers += [
            Handler(index, WAKING, len(events))
            for index, each in enumerate(schemas)
            if not each.is_simpy
        ]
        events.append(Wake)
    params, state = _freeze(params, jit), CompiledState()
    if jit:
        by_schema = [(schemas[group.schema], group.initials) for group in groups]
        state = describe_state(by_schema, events, params, chance.reached, has_processes)
    lps = groups[-1].ids.stop
    has_links = any(len(sources) for sources, _, _ in links)
    has_promises = any(mentions(schema.cls, "promise") for schema in schemas)
    header = Row.size_in_bytes + has_promises * Promise.size_in_bytes
    sources = {
        key: source_of(key, code).text
        for key, (code, _) in generators.items()
        if jit or capture(code)
    }
    functions = filter(inspect.isfunction, chance.reached)
    return Blueprint(
        has_promises=has_promises,
        has_processes=has_processes,
        process_sources=sources,
        files=texts_of(
            {each.__code__.co_filename for each in functions} if jit or generators else ()
        ),
        unrepeatable=tuple(name for each in surveys for name in each.unrepeatable),
        follows_modules=any(each.has_module_draws for each in surveys),
        seeds_itself=any(each.seeds_itself for each in surveys),
        has_module_draws=chance.has_module_draws,
        schemas=schemas,
        groups=groups,
        rows=tuple(
            row_dtype(schema, [g.initials for g in groups if g.schema == index], header, state)
            if jit
            else np.dtype({"names": [], "formats": [], "offsets": [], "itemsize": header})
            for index, schema in enumerate(schemas)
        ),
        events=tuple(map(layout_of, events)),
        handlers=tuple(handlers),
        lps=lps,
        links=tabulate(links, lps, lookahead) if has_links else None,
        lookahead=lookahead,
        params=params,
        state=state,
        channels=channels,
        jit=jit,
        expected_events=expected_events,
        shortest_timeout=shortest_timeout,
        metrics=metrics or _resource_metrics(schemas),
    )


def _resource_metrics(schemas: tuple[Schema, ...]) -> tuple[Metric, ...]:
    """For a model with no charts of its own: the queue of each of its first resources."""
    charts = [
        Metric(f"Waiting for {schema.name}.{name}", index, name, "sum")
        for index, schema in enumerate(schemas)
        for name, kind in schema.fields.items()
        if kind in RESOURCES
    ]
    return tuple(charts[:_MOST_RESOURCE_CHARTS])


def _find_processes(
    schemas: tuple[Schema, ...], reached: list[Any], jit: bool, is_sure: bool
) -> dict[str, Definition]:
    """The generator functions that may be processes. Others yield for a loop."""
    if not (found := find_generators(reached)):
        return {}
    codes = {each.__code__ for each in reached if inspect.isfunction(each)}
    # A model of handlers may well call `process` on an object of its own.
    methods = [getattr(s.cls, name) for s in schemas for name in ("start", *s.handlers.values())]
    contexts = {[*signature_of(each).parameters][1].lstrip("_") for each in methods}
    if not (is_sure or any(owners_of_process(each) & {"ctx", *contexts} for each in codes)):
        return {}
    started = set().union(*map(names_started_in, codes))
    return {key: each for key, each in found.items() if not jit or each[0].co_name in started}


def _freeze(params: Any, jit: bool) -> Any:
    """Copy the arrays, and give scalars the types that they have in compiled code."""
    if params is None:
        return None
    values = []
    for name, kind, value in zip(
        params._fields, layout_of(params.__class__).kinds, params, strict=True
    ):
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, np.ndarray):
            value = np.array(value, order="C")
        elif kind is float and isinstance(value, int):
            value = float(value)
        if jit and not _fits_compiled_params(value):
            refuse_declaration(
                type(params), name, "is not a 64-bit number, a str, an enum or an array of numbers"
            )
        values.append(value)
    return params._make(values)


def _fits_compiled_params(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return is_compiled_dtype(value.dtype)
    return isinstance(value, float | str | enum.Enum) or (
        isinstance(value, int) and -(2**63) <= value < 2**63
    )
