"""A model, checked and frozen for a run, in the form that travels to the processors."""

import bisect
import dataclasses
import inspect
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from ..kernels.core.event import HEADER_WORDS, KIND_MASK
from ..kernels.core.lps import Promise, Row
from ..kernels.core.queues import QueueHead
from ..kernels.native.structs import WORD
from ..kernels.random.streams import RandomStream
from .analysis.hazards import find_model_generators, model_references, survey
from .analysis.reach import mentions
from .annotations import TupleLayout, is_named_tuple, layout_of
from .compiler.diagnosis import refuse_declaration
from .fields import Initial
from .links import LinkBatch, LinkTable, tabulate
from .processes.agenda import Wake
from .processes.events import AWAITABLES
from .processes.machines import (
    Definition,
    names_started_in,
    owners_of_process,
    read_sources,
    require_source,
)
from .processes.resources import RESOURCES, FilterStore
from .queues import QUEUES
from .schema import Schema
from .statistics import STATISTICS, dtype_of
from .streams import Stream

MAX_EVENT_TYPES = 2048
_MOST_RESOURCE_CHARTS = 6
HEAP = "LP heap"  # in a compiled row. No field can have this name.
WAKING = "its processes"  # stands for the method that handles a Wake
_COMPILED_DTYPES = frozenset(["b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"])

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
    has_processes: bool
    process_sources: dict[str, str]  # of its generator functions

    @property
    def title(self) -> str:
        """What a run is called if it has no name."""
        return ", ".join(schema.name for schema in self.schemas[:3])

    @property
    def payload_words(self) -> int:
        """At least one, which can hold the handle of a Python object."""
        return max([1, *(len(event.kinds) for event in self.events if event.is_scalar)])

    @property
    def event_words(self) -> int:
        return HEADER_WORDS + self.payload_words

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
    has_cells = any(k in (*RESOURCES, *AWAITABLES) for s in schemas for k in s.fields.values())
    generators = _find_processes(schemas, params, jit, has_cells)
    has_processes = has_cells or bool(generators)
    if has_processes:
        handlers += [Handler(index, WAKING, len(events)) for index in range(len(schemas))]
        events.append(Wake)
    if jit:
        for event in events:
            require_scalars(layout_of(event))
    lps = groups[-1].ids.stop
    has_links = any(len(sources) for sources, _, _ in links)
    chance = survey(schemas, params, [group.initials for group in groups], jit)
    has_promises = any(mentions(schema.cls, "promise") for schema in schemas)
    header = Row.size_in_bytes + has_promises * Promise.size_in_bytes
    sources = read_sources(generators)
    for key in generators if jit else ():
        require_source(key, sources)
    return Blueprint(
        has_promises=has_promises,
        has_processes=has_processes,
        process_sources=sources,
        unrepeatable=chance.unrepeatable,
        has_module_draws=chance.has_module_draws,
        schemas=schemas,
        groups=groups,
        rows=tuple(
            _row_dtype(
                schema,
                [group for group in groups if group.schema == index],
                jit,
                header,
                has_processes,
            )
            for index, schema in enumerate(schemas)
        ),
        events=tuple(map(layout_of, events)),
        handlers=tuple(handlers),
        lps=lps,
        links=tabulate(links, lps, lookahead) if has_links else None,
        lookahead=lookahead,
        params=_freeze(params, jit),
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
    schemas: tuple[Schema, ...], params: Any, jit: bool, is_sure: bool
) -> dict[str, Definition]:
    """The generator functions that may be processes. Others yield for a loop."""
    if not (found := find_model_generators(schemas, params)):
        return {}
    values = (each.value for each, _ in model_references(schemas, params, ()))
    codes = {each.__code__ for each in values if inspect.isfunction(each)}
    # A model of handlers may well call `process` on an object of its own.
    methods = [getattr(s.cls, name) for s in schemas for name in ("start", *s.handlers.values())]
    contexts = {[*inspect.signature(each).parameters][1].lstrip("_") for each in methods}
    if not (is_sure or any(owners_of_process(each) & {"ctx", *contexts} for each in codes)):
        return {}
    started = set().union(*map(names_started_in, codes))
    return {key: each for key, each in found.items() if not jit or each[0].co_name in started}


def require_scalars(layout: TupleLayout) -> None:
    """Refuse an event or a record that compiled code cannot carry."""
    for name, kind in zip(layout.cls._fields, layout.kinds, strict=True):
        if kind is None:
            refuse_declaration(layout.cls, name, "is not annotated as int, float or bool")


def _row_dtype(
    schema: Schema, groups: list[Group], jit: bool, header: int, has_processes: bool
) -> np.dtype[Any]:
    names, formats, offsets, size = list[str](), list[Any](), list[int](), header
    held = [name for name, kind in schema.fields.items() if kind in (*RESOURCES, *AWAITABLES)]
    if jit and has_processes:
        # The LP's heap, and then the roots of its cells: the agenda, and each field that is one.
        names, formats = (
            [HEAP, *held],
            [np.dtype((np.int64, 2 + len(held))), *[np.dtype(np.int64)] * len(held)],
        )
        offsets = [header, *range(header + 2 * WORD, header + (2 + len(held)) * WORD, WORD)]
        size += formats[0].itemsize
    for name, kind in schema.fields.items() if jit else ():
        if name in held:
            _check_held(schema, name)
            continue
        if kind in (int, float, bool):
            dtype = np.dtype(kind)
        elif kind is np.ndarray:
            dtype = _array_dtype(schema, name, [group.initials[name] for group in groups])
        elif kind in STATISTICS:
            dtype = dtype_of(kind)
        elif kind is Stream:
            dtype = RandomStream.dtype()
        elif kind in QUEUES:
            dtype = QueueHead.dtype()
            _check_item(schema, name)
        else:
            refuse_declaration(schema.cls, name, "is not an int, a float, a bool or an np.ndarray")
        names.append(name)
        formats.append(dtype)
        offsets.append(size)
        size += -(-dtype.itemsize // WORD) * WORD
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})


def _check_held(schema: Schema, name: str) -> None:
    if schema.fields[name] is FilterStore:
        refuse_declaration(schema.cls, name, "is a FilterStore, which cannot be compiled yet")
    if name in schema.items:
        _check_item(schema, name)


def _check_item(schema: Schema, name: str) -> None:
    if is_named_tuple(item := schema.items[name]):
        require_scalars(layout_of(item))
    elif item not in (int, float, bool):
        problem = (
            f"must say what it holds, as in {schema.fields[name].__name__}[float] or a NamedTuple"
        )
        refuse_declaration(schema.cls, name, problem)


def _array_dtype(schema: Schema, name: str, initials: list[Initial]) -> np.dtype[Any]:
    forms = {(each.value.dtype, each.value.shape[each.per_lp :]) for each in initials}
    if len(forms) > 1:
        refuse_declaration(schema.cls, name, "has more than one shape or type")
    item, shape = forms.pop()
    if not _is_compiled(item):
        refuse_declaration(schema.cls, name, f"is an array of {item.name}, not of numbers")
    return np.dtype((item, shape))


def _is_compiled(dtype: np.dtype[Any]) -> bool:
    return dtype.isnative and dtype.str[1:] in _COMPILED_DTYPES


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
            refuse_declaration(type(params), name, "is not a 64-bit number or an array of numbers")
        values.append(value)
    return params._make(values)


def _fits_compiled_params(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return _is_compiled(value.dtype)
    return isinstance(value, float) or (isinstance(value, int) and -(2**63) <= value < 2**63)
