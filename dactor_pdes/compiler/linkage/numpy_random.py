"""The C functions of NumPy's distributions, which it exports for use by other compiled code."""

import ctypes
import functools
import struct
from typing import Any

import numpy as np
from llvmlite import ir

from ...kernels.native.structs import I64, pointer_to
from . import symbols

_FIRST_BYTE = bytes.__basicsize__ - 1  # of the contents, within the object


@functools.cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL(np.random._generator.__file__)


def is_exported() -> bool:
    """Whether this build of NumPy lets us call them."""
    return hasattr(_library(), "random_interval")


class _FunctionPointer(bytes):
    """A function's address. It is pickled by name, so another process finds the function anew."""

    name: str

    def __new__(cls, name: str) -> "_FunctionPointer":
        address = ctypes.cast(_library()[name], ctypes.c_void_p).value
        made = super().__new__(cls, struct.pack("P", address))
        made.name = name
        return made

    def __reduce__(self) -> tuple[Any, ...]:
        return _FunctionPointer, (self.name,)


def call(builder: ir.IRBuilder, name: str, result: ir.Type, values: list[Any]) -> Any:
    """Emit a call of one of them."""
    holder = symbols.address_of(builder, symbols.symbol_for(_FunctionPointer(name)))
    address = builder.load(pointer_to(builder, builder.ptrtoint(holder, I64), _FIRST_BYTE, I64))
    prototype = ir.FunctionType(result, [each.type for each in values])
    return builder.call(builder.inttoptr(address, prototype.as_pointer()), values)
