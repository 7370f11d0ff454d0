"""Compiling a model's handlers, and linking them into one C function for the kernels to call."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils, errors
from numba.core.ir import Loc
from numba.core.registry import cpu_target

from ...kernels.core.event import HEADER_BYTES
from ...kernels.native.disk_cache import short_hash
from ...kernels.native.pipeline import without_collection
from ...kernels.native.structs import I64
from ...kernels.processes.heap import NUMBER_SHIFT, Cell
from ..blueprint import WAKING, Blueprint, Handler
from ..kinds import Kinds
from ..processes.events import AWAITABLES
from ..processes.resources import RESOURCES
from ..schema import Schema
from ..statistics import STATISTICS, dtype_of
from ..streams import Stream
from . import object_code
from .diagnosis import compile_error
from .numba_types.context_type import FRAME, ContextType, frame_field
from .numba_types.queue_type import queue_types
from .numba_types.self_type import Members, SelfType
from .numba_types.stream_type import STREAM
from .numba_types.values import load_tuple, params_type, tuple_type
from .porting import Porter
from .processes import calls
from .processes.cell_types import EVENT, ResourceType
from .processes.methods import context_method, item_type
from .processes.steps import POINT_BITS
from .semantics import bindings
from .semantics.array_uses import ArrayUses
from .semantics.draw_calls import needs_running_frame, note_running_frame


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
    porter = Porter(blueprint.process_sources)
    return porter, [porter.members(schema.cls, schema.fields) for schema in blueprint.schemas]


def _compile(
    blueprint: Blueprint,
    porter: Porter,
    members: list[Members],
    layouts: dict[str, str],
    entry: str,
) -> Linked:
    params = params_type(blueprint.params)
    context = ContextType(params, Kinds(blueprint.events), Kinds(), blueprint.payload_words)
    context.process_method = context_method if blueprint.has_processes else None
    selves = [
        SelfType(schema.name, row, each, _part_types(schema, porter), layouts)
        for schema, row, each in zip(blueprint.schemas, blueprint.rows, members, strict=True)
    ]
    handlers = [
        _compile_handler(blueprint, handler, selves[handler.schema], context)
        for handler in blueprint.handlers
    ]
    machines = porter.machines.all
    # The list grows, as each step may start other processes.
    steps = [_compile_form(each.step, each.signature, each.step.__name__) for each in machines]
    uses = ArrayUses()
    for function in porter.compiled:
        uses.add(function.metadata["array_uses"])
    closings = {this: _compile_closing(this, uses) for this in selves if this.rebound}
    code, is_portable = _link(blueprint, handlers, steps, closings, porter.compiled, entry)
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
    held = {
        name: types.Optional(EVENT)
        if kind in AWAITABLES
        else ResourceType(kind, item_type(schema.items[name]) if name in schema.items else None)
        for name, kind in schema.fields.items()
        if kind in (*RESOURCES, *AWAITABLES)
    }
    streams = {name: STREAM for name, kind in schema.fields.items() if kind is Stream}
    return {**statistics, **queue_types(schema), **held, **streams}


def _compile_handler(
    blueprint: Blueprint, handler: Handler, this: SelfType, context: ContextType
) -> Any:
    """None for a Wake, which has no handler."""
    if handler.method == WAKING:
        return None
    event = () if handler.kind is None else (tuple_type(blueprint.events[handler.kind]),)
    method = this.members.methods[handler.method]
    return _compile_form(method, (this, context, *event), f"{this}.{handler.method}")


def _compile_form(function: Any, signature: tuple[Any, ...], name: str) -> Any:
    try:
        function.compile(signature)
    except errors.NumbaError as error:
        code = function.py_func.__code__
        raise compile_error(error, name, Loc(code.co_filename, code.co_firstlineno)) from None
    return function.overloads[signature]


def _link(
    blueprint: Blueprint,
    handlers: list[Any],
    steps: list[Any],
    closings: dict[SelfType, Any],
    helpers: list[Any],
    name: str,
) -> tuple[object_code.ObjectCode, bool]:
    """Build `entry(frame)`, which runs the frame's handler and gives 1 if it raised."""
    context = cpu_target.target_context
    library = context.codegen().create_library(name)
    module = library.create_ir_module(name)
    function = ir.Function(module, ir.FunctionType(I64, [I64]), name)
    (frame,) = function.args
    builder = ir.IRBuilder(function.append_basic_block())
    no_such_handler = function.append_basic_block()
    switch = builder.switch(frame_field(context, builder, frame, "handler"), no_such_handler)
    ir.IRBuilder(no_such_handler).ret(I64(0))  # The LP has left.
    draining = None
    if blueprint.has_processes:
        builder.position_at_end(draining := function.append_basic_block())
        _run_steps(context, builder, frame, steps, closings, wake_tag=len(blueprint.events) - 1)
    for index, handler in enumerate(handlers):
        builder.position_at_end(function.append_basic_block())
        switch.add_case(I64(index), builder.block)
        is_noted = bool(draining) or needs_running_frame(handler.library)
        if is_noted:
            note_running_frame(builder, frame)
        if draining:
            status, _ = calls.try_call(context, builder, frame, "begin", handler is None)
            _end_if(builder, _note_failure(context, builder, frame, status), 1)
        if handler:
            failed = _call_handler(context, builder, frame, handler, closings, frame)
            if draining:
                _end_if(builder, failed, 1)
        if draining:
            builder.branch(draining)
            continue
        if is_noted:
            note_running_frame(builder, I64(0))
        builder.ret(builder.zext(failed, I64))
    library.add_ir_module(module)
    return object_code.build(library, name, [*helpers, *filter(None, closings.values())])


def _run_steps(
    context: Any,
    builder: Any,
    frame: Any,
    steps: list[Any],
    closings: dict[SelfType, Any],
    wake_tag: int,
) -> None:
    """Emit the loop that runs the LP's processes until none has more to do now."""
    again = builder.block
    status, cell = calls.try_call(context, builder, frame, "next_frame", wake_tag)
    _end_if(builder, _note_failure(context, builder, frame, status), 1)
    _end_if(builder, cgutils.is_null(builder, cell), 0)
    number = builder.lshr(
        calls.field(builder, cell, Cell, "header"), I64(NUMBER_SHIFT + POINT_BITS)
    )
    switch = builder.switch(number, again)
    for index, step in enumerate(steps):
        builder.position_at_end(builder.append_basic_block())
        switch.add_case(I64(index), builder.block)
        _end_if(builder, _call_handler(context, builder, frame, step, closings, cell), 1)
        builder.branch(again)


def _end_if(builder: Any, condition: Any, outcome: int) -> None:
    with builder.if_then(condition):
        note_running_frame(builder, I64(0))
        builder.ret(I64(outcome))


def _call_handler(
    context: Any, builder: Any, frame: Any, handler: Any, closings: dict[SelfType, Any], second: Any
) -> Any:
    """Of a handler, whose `second` argument is the frame, or of a step, whose is its cell."""
    this, row = handler.signature.args[0], frame_field(context, builder, frame, "stream")
    is_method, closing = isinstance(this, SelfType), closings.get(this)
    arguments = [
        bindings.open_block(context, builder, this, row)
        if is_method
        else context.get_dummy_value(),
        second,
    ]
    for event_type in handler.signature.args[2:]:
        event = frame_field(context, builder, frame, "event")
        arguments.append(load_tuple(context, builder, event_type, event, HEADER_BYTES))
    failed = _call(context, builder, frame, handler, arguments)
    if closing:
        outcome = cgutils.alloca_once_value(builder, failed)
        with builder.if_then(builder.not_(failed), likely=True):
            builder.store(_call(context, builder, frame, closing, arguments[:1]), outcome)
        failed = builder.load(outcome)
    return failed


def _call(context: Any, builder: Any, frame: Any, function: Any, arguments: list[Any]) -> Any:
    status, _ = context.call_internal_no_propagate(
        builder, function.fndesc, function.signature, arguments
    )
    return _note_failure(context, builder, frame, status)


def _note_failure(context: Any, builder: Any, frame: Any, status: Any) -> Any:
    """Gives whether a call has raised, and notes in the frame what and where."""
    with builder.if_then(status.is_error, likely=False):
        exception = builder.select(
            status.is_user_exc, builder.ptrtoint(status.excinfoptr, I64), I64(0)
        )
        noted = {"exception": exception, "failure_code": builder.sext(status.code, I64)}
        for name, value in noted.items():
            context.get_setattr(name, types.none(FRAME, types.int64))(builder, [frame, value])
    return status.is_error
