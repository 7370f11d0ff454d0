"""Compiling a model's handlers, and linking them into one C function for the kernels to call."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils, errors
from numba.core.ir import Loc
from numba.core.registry import cpu_target

from ...kernels.core.event import HEADER_BYTES
from ...kernels.native.pipeline import without_collection
from ...kernels.native.structs import I64
from ..blueprint import Blueprint, Handler
from ..kinds import Kinds
from ..schema import Schema
from ..statistics import STATISTICS, dtype_of
from . import object_code
from .diagnosis import compile_error
from .numba_types.context_type import FRAME, ContextType, frame_field
from .numba_types.queue_type import queue_types
from .numba_types.self_type import Members, SelfType
from .numba_types.values import load_tuple, params_type, tuple_type
from .porting import Porter
from .semantics import bindings
from .semantics.array_uses import ArrayUses
from .semantics.draw_calls import needs_running_frame, note_running_frame


class Linked(NamedTuple):
    """A model that has just been compiled."""

    code: object_code.ObjectCode
    records: list[type]  # by kind
    events: list[type]  # by kind; it may send some that nothing handles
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
    porter = Porter()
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
    selves = [
        SelfType(schema.name, row, each, _part_types(schema, porter), layouts)
        for schema, row, each in zip(blueprint.schemas, blueprint.rows, members, strict=True)
    ]
    handlers = [
        _compile_handler(blueprint, handler, selves[handler.schema], context)
        for handler in blueprint.handlers
    ]
    uses = ArrayUses()
    for function in porter.compiled:
        uses.add(function.metadata["array_uses"])
    closings = {this: _compile_closing(this, uses) for this in selves if this.rebound}
    code, is_portable = _link(handlers, closings, porter.compiled, entry)
    records, events = ([each.cls for each in k.layouts] for k in (context.records, context.events))
    return Linked(code, records, events, is_portable and not porter.uses_extensions, porter)


def _compile_closing(this: SelfType, uses: ArrayUses) -> Any:
    try:
        return bindings.compile_closing(this, uses.changed_fields(this))
    except errors.TypingError as error:
        raise compile_error(error, str(this), Loc("", 0)) from None


def _part_types(schema: Schema, porter: Porter) -> dict[str, Any]:
    statistics = {
        name: SelfType(
            kind.__name__, dtype_of(kind), porter.members(kind, kind.__annotations__), {}, {}
        )
        for name, kind in schema.fields.items()
        if kind in STATISTICS
    }
    return {**statistics, **queue_types(schema)}


def _compile_handler(
    blueprint: Blueprint, handler: Handler, this: SelfType, context: ContextType
) -> Any:
    method = this.members.methods[handler.method]
    event = () if handler.kind is None else (tuple_type(blueprint.events[handler.kind]),)
    try:
        method.compile((this, context, *event))
    except errors.NumbaError as error:
        code = method.py_func.__code__
        definition = Loc(code.co_filename, code.co_firstlineno)
        raise compile_error(error, f"{this}.{handler.method}", definition) from None
    return method.overloads[this, context, *event]


def _link(
    handlers: list[Any], closings: dict[SelfType, Any], helpers: list[Any], name: str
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
    for index, handler in enumerate(handlers):
        builder.position_at_end(function.append_basic_block())
        switch.add_case(I64(index), builder.block)
        closing, draws = (
            closings.get(handler.signature.args[0]),
            needs_running_frame(handler.library),
        )
        if draws:
            note_running_frame(builder, frame)
        failed = _call_handler(context, builder, frame, handler, closing)
        if draws:
            note_running_frame(builder, I64(0))
        builder.ret(builder.zext(failed, I64))
    library.add_ir_module(module)
    return object_code.build(library, name, [*helpers, *filter(None, closings.values())])


def _call_handler(context: Any, builder: Any, frame: Any, handler: Any, closing: Any) -> Any:
    row = frame_field(context, builder, frame, "stream")
    arguments = [bindings.open_block(context, builder, handler.signature.args[0], row), frame]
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
    """Gives whether the function raised, and notes in the frame what and where."""
    status, _ = context.call_internal_no_propagate(
        builder, function.fndesc, function.signature, arguments
    )
    with builder.if_then(status.is_error, likely=False):
        exception = builder.select(
            status.is_user_exc, builder.ptrtoint(status.excinfoptr, I64), I64(0)
        )
        noted = {"exception": exception, "failure_code": builder.sext(status.code, I64)}
        for name, value in noted.items():
            context.get_setattr(name, types.none(FRAME, types.int64))(builder, [frame, value])
    return status.is_error
