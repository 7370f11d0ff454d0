"""The frame of the LP that this thread is running, for code that was not given `ctx`."""

from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils

from ...kernels.native.fragments import modules_of
from ...kernels.native.structs import I64
from . import served_draws, symbols

_GET_FRAME = "PyThread_tss_get"
_FRAME_KEY = "dactor_pdes_frame_key"
binding.add_symbol(_FRAME_KEY, served_draws.FRAME_KEY)


def _frame_key(builder: ir.IRBuilder) -> Any:
    return builder.ptrtoint(symbols.address_of(builder, _FRAME_KEY), I64)


def running_frame(builder: ir.IRBuilder) -> Any:
    """Emit code that gives this thread's running frame."""
    getter = cgutils.get_or_insert_function(builder.module, ir.FunctionType(I64, [I64]), _GET_FRAME)
    # It is the same throughout a handler, so LLVM may ask once for a whole loop. It moves no such
    # call above the setter's, which for all it knows may never return.
    getter.attributes.add("readnone")
    getter.attributes.add("nounwind")
    return builder.call(getter, [_frame_key(builder)])


def note_running_frame(builder: ir.IRBuilder, frame: Any) -> None:
    """Emit code that makes a frame this thread's running one; 0 for none."""
    prototype = ir.FunctionType(cgutils.int32_t, [I64, I64])
    setter = cgutils.get_or_insert_function(builder.module, prototype, "PyThread_tss_set")
    builder.call(setter, [_frame_key(builder), frame])


def needs_running_frame(library: Any) -> bool:
    """Whether compiled code makes module-level draws."""
    modules = modules_of([library])
    return any(each.name == _GET_FRAME for module in modules for each in module.functions)
