"""Compiling a model's handlers, and its processes' steps."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

from numba.core import errors
from numba.core.ir import Loc

from ...kernels.core.event import HEADER_WORDS
from ...kernels.native.disk_cache import short_hash
from ...kernels.native.pipeline import without_collection
from ...model.processes.resources import RESOURCES
from ...model.schema import Schema
from ...model.statistics import STATISTICS, dtype_of
from ...model.streams import Stream
from ...state.blueprint import WAKING, Blueprint, Handler
from ...state.kinds import Kinds
from ..diagnosis import compile_error, describe_refusals
from ..library.array_uses import ArrayUses
from ..library.numbers import bindings
from ..library.processes.methods import context_method
from ..library.processes.steps import Machine
from ..library.self_type import Members, SelfType
from ..types.cell_types import ResourceType
from ..types.context_type import ContextType
from ..types.queue_type import queue_types
from ..types.stream_type import STREAM
from ..types.values import params_type, tuple_type
from . import object_code
from .cloning import FunctionCloner
from .entry import link_entry


class Linked(NamedTuple):
    """A model that has just been compiled."""

    code: object_code.ObjectCode
    records: list[type]  # by kind
    events: list[type]  # by kind; it may send some that nothing handles
    machines: list[tuple[str, str, list[int]]]
    frame_layout: str
    is_portable: bool
    cloner: FunctionCloner  # If it is not, this keeps alive what the code points at.


def link_model(blueprint: Blueprint, assigned: Collection[str], entry: str) -> Linked:
    """Compile a model into a function of this name. Its code binds the `assigned` attributes."""
    cloner, members = _port(blueprint)
    layouts = dict.fromkeys(assigned, "C")
    with without_collection():
        while True:
            try:
                return _compile(blueprint, cloner, members, layouts, entry)
            except bindings.NeedsStrides as need:
                layouts[need.args[0]] = "A"
                cloner, members = _port(blueprint)


def _port(blueprint: Blueprint) -> tuple[FunctionCloner, list[Members]]:
    cloner = FunctionCloner(blueprint.process_sources, blueprint.state)
    return cloner, [cloner.members(schema.cls, schema.fields) for schema in blueprint.schemas]


def _compile(
    blueprint: Blueprint,
    cloner: FunctionCloner,
    members: list[Members],
    layouts: dict[str, str],
    entry: str,
) -> Linked:
    params = params_type(blueprint.params)
    room = blueprint.event_words - HEADER_WORDS
    context = ContextType(params, Kinds(blueprint.events), Kinds(), room, cloner.declarations)
    context.process_method = context_method if blueprint.has_processes else None
    selves = [
        SelfType(
            schema.name, row, each, _part_types(schema, cloner), layouts, declared=schema.declared
        )
        for schema, row, each in zip(blueprint.schemas, blueprint.rows, members, strict=True)
    ]
    refusals: dict[Any, str] = {}
    handlers = [
        _compile_handler(blueprint, handler, selves[handler.schema], context, refusals)
        for handler in blueprint.handlers
    ]
    machines = cloner.machines.all
    steps: dict[Machine, Any] = {}
    # Each step may start other processes. After a refusal, those that it has only planned count.
    while waiting := [
        each for each in machines if each not in steps and _is_needed(each, machines, refusals)
    ]:
        for each in waiting:
            name = "a store's filter" if each.is_filter else each.step.__name__
            steps[each] = _compile_form(each.step, each.signature, name, refusals)
    if refusals:
        raise compile_error(refusals.values())
    uses = ArrayUses()
    for function in cloner.compiled:
        uses.add(function.metadata["array_uses"])
    closings = {this: _compile_closing(this, uses) for this in selves if this.rebound}
    code, is_portable = link_entry(blueprint, handlers, steps, closings, cloner.compiled, entry)
    records, events = ([each.cls for each in k.layouts] for k in (context.records, context.events))
    frames = [(each.step.__name__, *map(str, each.arguments), each.layouts) for each in machines]
    # The type of a function, such as a store's filter, is named by its address.
    layout = short_hash(re.sub(r" at 0x\w+", "", ascii(frames)).encode())
    return Linked(
        code,
        records,
        events,
        [each.description for each in machines],
        layout,
        is_portable and not cloner.uses_extensions,
        cloner,
    )


def _is_needed(machine: Machine, machines: list[Machine], refusals: dict[Any, str]) -> bool:
    """A function's earlier machines may have been planned for types that were then refined."""
    same = [each for each in machines if each.step is machine.step]
    is_only_planned = machine is same[-1] and not any(each.is_started for each in same)
    return machine.is_started or (bool(refusals) and is_only_planned)


def _compile_closing(this: SelfType, uses: ArrayUses) -> Any:
    try:
        return bindings.compile_closing(this, uses.changed_fields(this))
    except errors.TypingError as error:
        raise compile_error(describe_refusals(error, str(this), Loc("", 0)).values()) from None


def _part_types(schema: Schema, cloner: FunctionCloner) -> dict[str, Any]:
    statistics = {
        name: SelfType(
            kind.__name__,
            dtype_of(kind),
            cloner.members(kind, kind.__annotations__),
            {},
            {},
            is_lp=False,
        )
        for name, kind in schema.fields.items()
        if kind in STATISTICS
    }
    type_of = cloner.declarations.type_of
    held = {name: type_of(each) for name, each in schema.declared.items()} | {
        name: ResourceType(
            kind, name in schema.items and type_of(schema.items[name]), cloner.machines
        )
        for name, kind in schema.fields.items()
        if kind in RESOURCES
    }
    streams = {name: STREAM for name, kind in schema.fields.items() if kind is Stream}
    return {**statistics, **queue_types(schema), **held, **streams}


def _compile_handler(
    blueprint: Blueprint,
    handler: Handler,
    this: SelfType,
    context: ContextType,
    refusals: dict[Any, str],
) -> Any:
    """None for a Wake, which has no handler."""
    if handler.method == WAKING:
        return None
    layouts = [] if handler.kind is None else [blueprint.events[handler.kind]]
    type_of = context.declarations.type_of
    event = [tuple_type(each) if each.is_scalar else type_of(each.cls) for each in layouts]
    method = this.members.methods[handler.method]
    return _compile_form(method, (this, context, *event), f"{this}.{handler.method}", refusals)


def _compile_form(
    function: Any, signature: tuple[Any, ...], name: str, refusals: dict[Any, str]
) -> Any:
    """None if it is refused, for causes that are added to `refusals`."""
    try:
        function.compile(signature)
    except errors.NumbaError as error:
        code = function.py_func.__code__
        for key, text in describe_refusals(
            error, name, Loc(code.co_filename, code.co_firstlineno)
        ).items():
            refusals.setdefault(key, text)
        return None
    return function.overloads[signature]
