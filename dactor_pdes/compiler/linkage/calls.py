"""Calls from a model's code to the kernels, which are linked by name and not copied."""

import functools
import inspect
import typing
from typing import Any

from llvmlite import binding
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext

from ...kernels.core.frame import Frame
from ...kernels.heap.arrays import ArrayFrame
from ...kernels.heap.collector import CellHeap
from ...kernels.heap.dicts import ContainerHeap
from ...kernels.heap.labels import LabelFrame
from ...kernels.native.jit import Kernel
from ...kernels.native.structs import I64, compile_method, numba_type, pointer_to
from ...kernels.processes.resources import ResourceScheduler
from ...kernels.text.writing import TextFrame
from . import culprits
from .running_frame import running_frame

PREFIX = "dactor_pdes_kernel_"
_FOR_ALL_PROCESSES = "begin allocate timeout spawn wait finish next_frame"
_METHODS = {
    ResourceScheduler: "begin begin_without_processes timeout spawn wait finish next_frame succeed "
    "fail interrupt delegate open_condition add_part close_condition has_happened submit release "
    "withdraw_claim set_capacity held_at claim_at new_resource fill_container set_order",
    CellHeap: "allocate note save load",
    ContainerHeap: "item set_item append insert pop clear retire keep_text find put "
    "key_at value_at remove_at remove_all next_place",
    LabelFrame: "hash_text find_label emit_text",
    ArrayFrame: "keep_items place_of open_items",
    TextFrame: "write_text write_int write_float pad needs_escapes measure_draft take_draft "
    "print_draft flush_output",
}
# Which argument the error of each of these may name.
_NAMING = {"timeout": 1, "submit": 3, "set_capacity": 2, "new_resource": 2, "fill_container": 2}
_OWNERS: dict[str, Any] = {name: cls for cls, names in _METHODS.items() for name in names.split()}


def compiled(operation: str) -> Kernel:
    """One of those methods, compiled or loaded."""
    return compile_method(getattr(_OWNERS[operation], operation), (_OWNERS[operation],))


@functools.cache
def define(operation: str) -> str:
    """Give the symbol of one of those methods."""
    binding.add_symbol(PREFIX + operation, compiled(operation).address)
    return PREFIX + operation


def compile_scheduler() -> None:
    """Compile what all processes need."""
    for operation in _FOR_ALL_PROCESSES.split():
        compiled(operation)


def compile_resources() -> None:
    """Compile the rest, which a model otherwise compiles as it needs it."""
    for operation in _OWNERS:
        compiled(operation)


def frame_of(builder: IRBuilder) -> Any:
    """Emit code that gives the running frame. A function that has `ctx` has it at hand."""
    return getattr(builder, "frame", None) or running_frame(builder)


def heap_of(builder: IRBuilder) -> Any:
    """Emit code that gives the running LP's heap."""
    return field(builder, frame_of(builder), Frame, "heap")


def call(context: BaseContext, builder: IRBuilder, operation: str, *values: Any) -> Any:
    """Emit a call for the running LP, which passes on what it raises."""
    owner = _OWNERS[operation]
    function = getattr(owner, operation).function
    hints = typing.get_type_hints(function)
    parameters = [*inspect.signature(function).parameters][1:]
    kinds = [types.int64, *(numba_type(hints[each]) for each in parameters)]
    result = types.none if hints["return"] is type(None) else types.int64
    prototype = context.call_conv.get_function_type(result, kinds)
    callee = cgutils.get_or_insert_function(builder.module, prototype, define(operation))
    this = frame_of(builder) if issubclass(owner, Frame) else heap_of(builder)
    words = [this, *(I64(int(each)) if isinstance(each, int) else each for each in values)]
    status, value = context.call_conv.call_function(builder, callee, result, kinds, words)
    with builder.if_then(status.is_error, likely=False):
        if operation in _NAMING:
            culprits.note(builder, [words[_NAMING[operation]]])
        # A model's entry is a C function, and fails in its own way.
        getattr(builder, "fail", context.call_conv.return_status_propagate)(builder, status)
    return value


def field(builder: IRBuilder, cell: Any, struct: Any, name: str, item: Any = I64) -> Any:
    """Emit a load of a struct's field."""
    return builder.load(pointer_to(builder, cell, struct._offsets[name], item))


def raise_if(
    context: BaseContext, builder: IRBuilder, condition: Any, error: type, problem: str
) -> None:
    """Emit code that raises an exception if a condition holds."""
    with builder.if_then(condition, likely=False):
        context.call_conv.return_user_exc(builder, error, (problem,))
