"""Compiling a model's handlers, and its processes' steps."""

from typing import Any, NamedTuple

from numba.core import errors
from numba.core.ir import Loc

from ...kernels.core.event import HEADER_WORDS
from ...kernels.native.disk_cache import short_hash
from ...kernels.native.pipeline import without_collection
from ..blueprint import WAKING, Blueprint, Handler
from ..kinds import Kinds
from ..processes.resources import RESOURCES
from ..schema import Schema
from ..statistics import STATISTICS, dtype_of
from ..streams import Stream
from . import object_code
from .diagnosis import compile_error
from .entry import link_entry
from .numba_types.context_type import ContextType
from .numba_types.queue_type import queue_types
from .numba_types.self_type import Members, SelfType
from .numba_types.stream_type import STREAM
from .numba_types.values import params_type, tuple_type
from .porting import Porter
from .processes.cell_types import ResourceType
from .processes.methods import context_method
from .processes.steps import Machine
from .semantics import bindings
from .semantics.array_uses import ArrayUses


class Linked(NamedTuple):
    """A model that has just been compiled."""

    code: object_code.ObjectCode
    records: list[type]  # by kind
    events: list[type]  # by kind; it may send some that nothing handles
    machines: list[tuple[str, str, list[int]]]
    frame_layout: str
    is_portable: bool
    porter: Porter  # If it is not, this keeps alive what the code points at.


def link_model(blueprint: Blueprint, entry: str) -> Linked:
    """Compile a model into a function of this name."""
    porter, members = _port(blueprint)
    layouts = dict.fromkeys(porter.assigned, "C")
    with without_collection():
        while True:
            try:
                return _compile(blueprint, porter, members, layouts, entry)
            except bindings.NeedsStrides as need:
                layouts[need.args[0]] = "A"
                porter, members = _port(blueprint)


def _port(blueprint: Blueprint) -> tuple[Porter, list[Members]]:
    porter = Porter(blueprint.process_sources, blueprint.state)
    return porter, [porter.members(schema.cls, schema.fields) for schema in blueprint.schemas]


def _compile(
    blueprint: Blueprint,
    porter: Porter,
    members: list[Members],
    layouts: dict[str, str],
    entry: str,
) -> Linked:
    params = params_type(blueprint.params)
    room = blueprint.event_words - HEADER_WORDS
    context = ContextType(params, Kinds(blueprint.events), Kinds(), room, porter.declarations)
    context.process_method = context_method if blueprint.has_processes else None
    selves = [
        SelfType(
            schema.name, row, each, _part_types(schema, porter), layouts, declared=schema.declared
        )
        for schema, row, each in zip(blueprint.schemas, blueprint.rows, members, strict=True)
    ]
    handlers = [
        _compile_handler(blueprint, handler, selves[handler.schema], context)
        for handler in blueprint.handlers
    ]
    machines = porter.machines.all
    steps: dict[Machine, Any] = {}
    # Each step may start other processes.
    while waiting := [each for each in machines if each.is_started and each not in steps]:
        for each in waiting:
            name = "a store's filter" if each.is_filter else each.step.__name__
            steps[each] = _compile_form(each.step, each.signature, name)
    uses = ArrayUses()
    for function in porter.compiled:
        uses.add(function.metadata["array_uses"])
    closings = {this: _compile_closing(this, uses) for this in selves if this.rebound}
    code, is_portable = link_entry(blueprint, handlers, steps, closings, porter.compiled, entry)
    records, events = ([each.cls for each in k.layouts] for k in (context.records, context.events))
    layout = short_hash(
        ascii(
            [(each.step.__name__, *map(str, each.arguments), each.layouts) for each in machines]
        ).encode()
    )
    return Linked(
        code,
        records,
        events,
        [each.description for each in machines],
        layout,
        is_portable and not porter.uses_extensions,
        porter,
    )


def _compile_closing(this: SelfType, uses: ArrayUses) -> Any:
    try:
        return bindings.compile_closing(this, uses.changed_fields(this))
    except errors.TypingError as error:
        raise compile_error(error, str(this), Loc("", 0)) from None


def _part_types(schema: Schema, porter: Porter) -> dict[str, Any]:
    statistics = {
        name: SelfType(
            kind.__name__,
            dtype_of(kind),
            porter.members(kind, kind.__annotations__),
            {},
            {},
            is_lp=False,
        )
        for name, kind in schema.fields.items()
        if kind in STATISTICS
    }
    type_of = porter.declarations.type_of
    held = {name: type_of(each) for name, each in schema.declared.items()} | {
        name: ResourceType(
            kind, name in schema.items and type_of(schema.items[name]), porter.machines
        )
        for name, kind in schema.fields.items()
        if kind in RESOURCES
    }
    streams = {name: STREAM for name, kind in schema.fields.items() if kind is Stream}
    return {**statistics, **queue_types(schema), **held, **streams}


def _compile_handler(
    blueprint: Blueprint, handler: Handler, this: SelfType, context: ContextType
) -> Any:
    """None for a Wake, which has no handler."""
    if handler.method == WAKING:
        return None
    layouts = [] if handler.kind is None else [blueprint.events[handler.kind]]
    type_of = context.declarations.type_of
    event = [tuple_type(each) if each.is_scalar else type_of(each.cls) for each in layouts]
    method = this.members.methods[handler.method]
    return _compile_form(method, (this, context, *event), f"{this}.{handler.method}")


def _compile_form(function: Any, signature: tuple[Any, ...], name: str) -> Any:
    try:
        function.compile(signature)
    except errors.NumbaError as error:
        code = function.py_func.__code__
        raise compile_error(error, name, Loc(code.co_filename, code.co_firstlineno)) from None
    return function.overloads[signature]
