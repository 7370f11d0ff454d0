"""Calls from a model's code to the compiled scheduler, which is linked by name and not copied."""

import functools
import inspect
import typing
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import cgutils

from ....kernels.native.structs import I64, compile_method, numba_type, pointer_to
from ....kernels.processes.heap import CellHeap
from ....kernels.processes.resources import ResourceScheduler

PREFIX = "dactor_pdes_scheduler_"
BASIC_OPERATIONS = (
    "begin",
    "allocate",
    "timeout",
    "spawn",
    "wait",
    "finish",
    "resumed_with",
    "next_frame",
)
OTHER_OPERATIONS = (
    *("succeed", "interrupt", "delegate"),
    *("open_condition", "add_part", "close_condition", "count_happened"),
    *("submit", "release", "withdraw_claim", "set_capacity", "held_at"),
)


@functools.cache
def define(operation: str) -> str:
    """Compile or load one of the scheduler's methods, and give its symbol."""
    compiled = compile_method(getattr(ResourceScheduler, operation), (ResourceScheduler,))
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    binding.add_symbol(PREFIX + operation, address)
    return PREFIX + operation


def compile_scheduler() -> None:
    """Compile what all processes need."""
    for operation in BASIC_OPERATIONS:
        define(operation)
    compile_method(CellHeap.allocate, (CellHeap,))


def compile_resources() -> None:
    """Compile the rest, which a model otherwise compiles as it needs it."""
    for operation in OTHER_OPERATIONS:
        define(operation)
    for method in (CellHeap.save, CellHeap.load):
        compile_method(method, (CellHeap,))


def try_call(
    context: Any, builder: Any, frame: Any, operation: str, *values: Any
) -> tuple[Any, Any]:
    """Emit a call. Gives its status and its result."""
    function = getattr(ResourceScheduler, operation).function
    hints = typing.get_type_hints(function)
    kinds = [
        types.int64,
        *(numba_type(hints[each]) for each in [*inspect.signature(function).parameters][1:]),
    ]
    result = types.int64 if hints["return"] is int else types.none
    prototype = context.call_conv.get_function_type(result, kinds)
    callee = cgutils.get_or_insert_function(builder.module, prototype, define(operation))
    words = [I64(int(each)) if isinstance(each, int) else each for each in values]
    outcome: tuple[Any, Any] = context.call_conv.call_function(
        builder, callee, result, kinds, [frame, *words]
    )
    return outcome


def call(context: Any, builder: Any, operation: str, *values: Any) -> Any:
    """Emit a call for the running LP, which passes on what it raises."""
    from ..semantics.draw_calls import running_frame

    status, result = try_call(context, builder, running_frame(builder), operation, *values)
    with builder.if_then(status.is_error, likely=False):
        context.call_conv.return_status_propagate(builder, status)
    return result


def field(builder: Any, cell: Any, struct: Any, name: str, item: Any = I64) -> Any:
    """Emit a load of a cell's field."""
    return builder.load(pointer_to(builder, cell, struct._offsets[name], item))
