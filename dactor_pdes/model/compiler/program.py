"""Compiling a model into one C function, which the kernels call through a pointer."""

import itertools
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import callconv, cgutils, errors
from numba.core.compiler_lock import global_compiler_lock
from numba.core.ir import Loc
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from ...kernels.core.event import HEADER_BYTES
from ...kernels.core.frame import Frame
from ...kernels.native.structs import I64
from ..blueprint import Blueprint, Handler
from ..kinds import Kinds
from ..program import EVERY_LP, Program, read_only
from ..queues import QUEUES
from ..schema import Schema
from ..statistics import STATISTICS, dtype_of, to_array
from .diagnosis import compile_error, excerpt
from .lowering import place_of
from .numba_types.context_type import FRAME, ContextType, frame_field
from .numba_types.queue_type import QueueType
from .numba_types.self_type import Members, SelfType
from .numba_types.values import load_tuple, pack_params, params_type, tuple_type
from .porting import Porter
from .semantics import bindings
from .semantics.array_uses import ArrayUses
from .semantics.draw_calls import needs_running_frame, note_running_frame

_REMEMBERED_MODELS = 64
_remembered: OrderedDict[Any, "Executable"] = OrderedDict()
_entry_names = (f"dactor_pdes_model_{number}" for number in itertools.count())


@dataclass(frozen=True)
class Executable:
    """A compiled model."""

    entry: int
    context: ContextType
    # Keeps alive the dispatchers and machine code behind `entry`.
    parts: tuple[Any, ...]


class CompiledProgram(Program):
    """A model whose handlers are machine code, and whose LPs' states lie in rows."""

    def __init__(self, blueprint: Blueprint, frame: Frame, rows: list[np.ndarray]) -> None:
        super().__init__(blueprint, frame, rows)
        self._executable = compile_model(blueprint)
        self.entry = self._executable.entry
        self.events, self.records = (
            self._executable.context.events,
            self._executable.context.records,
        )
        self._params = read_only(blueprint.params)
        self._packed_params = pack_params(self._params)
        frame.params = self._packed_params.ctypes.data
        filled = [0] * len(rows)
        for schema, ids, initials in blueprint.groups:
            for name, initial in initials.items():
                kind, value = blueprint.schemas[schema].fields[name], initial.value
                if kind in STATISTICS:
                    value = to_array(kind, value if initial.per_lp else [value])
                if kind not in QUEUES:
                    rows[schema][name][filled[schema] : filled[schema] + len(ids)] = value
            filled[schema] += len(ids)
        for declared, own in zip(blueprint.schemas, rows, strict=True):
            for name, queue in _queue_types(declared).items() if len(own) else ():
                queue.open_stores(frame, own[name])

    def column(self, schema: int, field: str, places: slice = EVERY_LP) -> Any:
        values = self.rows[schema][field][places]
        queue = _queue_types(self.blueprint.schemas[schema]).get(field)
        return values if queue is None else list(map(queue.contents, values))

    def exception(self) -> tuple[BaseException, str]:
        """What the last handler raised, and the innermost line of the user's that it came from."""
        place = place_of(self.frame.failure_code)
        try:
            _raise_again(self.frame.exception)
        except BaseException as error:
            if str(error).startswith("unable to broadcast"):  # Numba goes on to name its own file.
                error = ValueError("operands could not be broadcast together")
            return error, excerpt(*place) if place else ""
        return StopIteration(), ""  # Numba signals this one by a code alone.


@global_compiler_lock
def compile_model(blueprint: Blueprint) -> Executable:
    """Compile a model, unless one that compiles alike is remembered."""
    porter, members = _port(blueprint)
    params = params_type(blueprint.params)
    items = tuple(tuple(_queue_types(schema).values()) for schema in blueprint.schemas)
    key = (*porter.fingerprint, items, params, blueprint.rows, blueprint.events, blueprint.handlers)
    layouts = dict.fromkeys(porter.assigned, "C")
    while key not in _remembered:
        try:
            _remembered[key] = _compile(blueprint, porter, members, params, layouts)
        except bindings.NeedsStrides as need:
            layouts[need.args[0]] = "A"
            porter, members = _port(blueprint)
    _remembered.move_to_end(key)
    if len(_remembered) > _REMEMBERED_MODELS:
        _remembered.popitem(last=False)
    return _remembered[key]


def _port(blueprint: Blueprint) -> tuple[Porter, list[Members]]:
    porter = Porter()
    return porter, [porter.members(schema.cls, schema.fields) for schema in blueprint.schemas]


def _compile(
    blueprint: Blueprint,
    porter: Porter,
    members: list[Members],
    params: Any,
    layouts: dict[str, str],
) -> Executable:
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
    library, entry = _link(handlers, closings)
    return Executable(entry, context, (library, porter, selves, closings))


def _compile_closing(this: SelfType, uses: ArrayUses) -> Any:
    try:
        return bindings.compile_closing(this, uses.changed_fields(this))
    except errors.TypingError as error:
        raise compile_error(error, str(this), Loc("", 0)) from None


def _queue_types(schema: Schema) -> dict[str, QueueType]:
    return {name: QueueType(schema.fields[name], item) for name, item in schema.items.items()}


def _part_types(schema: Schema, porter: Porter) -> dict[str, Any]:
    statistics = {
        name: SelfType(
            kind.__name__, dtype_of(kind), porter.members(kind, kind.__annotations__), {}, {}
        )
        for name, kind in schema.fields.items()
        if kind in STATISTICS
    }
    return {**statistics, **_queue_types(schema)}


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


def _link(handlers: list[Any], closings: dict[SelfType, Any]) -> tuple[Any, int]:
    """Build `entry(frame)`, which runs the frame's handler and gives 1 if it raised."""
    context, name = cpu_target.target_context, next(_entry_names)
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
        for each in filter(None, [handler, closing]):
            library.add_linking_library(each.library)
        if draws:
            note_running_frame(builder, frame)
        failed = _call_handler(context, builder, frame, handler, closing)
        if draws:
            note_running_frame(builder, I64(0))
        builder.ret(builder.zext(failed, I64))
    library.add_ir_module(module)
    return library, library.get_pointer_to_function(name)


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


@intrinsic
def _propagate(typing_context: Any, exception: Any) -> Any:
    def generate(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        with builder.if_then(builder.icmp_unsigned("!=", args[0], I64(0))):
            details = builder.inttoptr(args[0], callconv.excinfo_ptr_t)
            status = context.call_conv._get_return_status(
                builder, callconv.RETCODE_USEREXC, details
            )
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64), generate


@numba.njit
def _raise_again(exception: int) -> None:
    """Have Numba rebuild a handler's exception, with its class and message."""
    _propagate(exception)
