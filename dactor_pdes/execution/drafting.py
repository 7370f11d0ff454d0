"""Checking a model, and freezing it as a blueprint."""

import enum
import inspect
from typing import Any

import numpy as np

from ..compiler.diagnosis import refuse_declaration
from ..compiler.types.rows import describe_state, row_dtype
from ..errors import ModelError
from ..kernels.core.event import KIND_MASK
from ..kernels.core.lps import Promise, Row
from ..model.groups import Metric
from ..model.lazy import LazyLinks
from ..model.links import LinkBatch
from ..model.model import Model
from ..model.processes.agenda import Wake
from ..model.processes.events import AWAITABLES
from ..model.processes.resources import RESOURCES
from ..model.schema import Schema
from ..model.simpy_lp import SimPyWake
from ..source_files import texts_of
from ..state.blueprint import IN_SIMPY, WAKING, Blueprint, Handler
from ..state.link_table import describe_stray, find_stray, tabulate
from ..state.rows import CompiledState, is_compiled_dtype
from ..type_hints import layout_of, signature_of
from ..usercode.generators import (
    Definition,
    find_generators,
    names_given_to_process,
    names_started_in,
    owners_of_process,
    source_of,
)
from ..usercode.hazards import survey
from ..usercode.reach import mentions
from ..usercode.source import capture
from ..usercode.walk import global_names

MAX_EVENT_TYPES = 2048
_MOST_RESOURCE_CHARTS = 6
assert MAX_EVENT_TYPES < KIND_MASK  # The kinds above it are for events that nothing handles.


def draw_blueprint(model: Model) -> Blueprint:
    """Check a model's parts, warn of its hazards, and freeze them."""
    if not model.lps:
        raise ValueError("The model has no LPs. Add some with Model.add.")
    schemas, groups, links = tuple(model._schemas.values()), tuple(model._groups), model._links
    lookahead, params, jit = model.lookahead, model.params, model.jit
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
    params, state = freeze_params(params, jit), CompiledState()
    if jit:
        by_schema = [(schemas[group.schema], group.initials) for group in groups]
        state = describe_state(by_schema, events, params, chance.reached, has_processes)
    is_lazy = any(isinstance(each, LazyLinks) for each in links)
    held = [each for each in links if isinstance(each, LinkBatch) and len(each.sources)]
    for batch in held:
        if (stray := find_stray(batch, model.lps)) is not None:
            raise ValueError(describe_stray(batch, stray, model.lps))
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
        lps=model.lps,
        links=tabulate(held, range(model.lps), lookahead) if held and not is_lazy else None,
        lazy_links=tuple(links) if is_lazy else (),
        sends_to_neighbours=bool(links)
        and any(mentions(e.cls, "send_neighbours") for e in schemas),
        lookahead=lookahead,
        params=params,
        state=state,
        channels=dict(model._channels),
        jit=jit,
        keeps_visits=False,
        expected_events=model._expected_events,
        shortest_timeout=model._shortest_timeout,
        metrics=tuple(model._metrics) or _resource_metrics(schemas),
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
    has_timeouts = any("timeout" in global_names(each) for each in codes)
    names = {each[0].co_name for each in found.values() if has_timeouts}
    if not is_sure and not any(
        owners_of_process(each) & {"ctx", "env", *contexts} or names & names_given_to_process(each)
        for each in codes
    ):
        return {}
    started = set().union(*map(names_started_in, codes))
    return {key: each for key, each in found.items() if not jit or each[0].co_name in started}


def freeze_params(params: Any, jit: bool) -> Any:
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
