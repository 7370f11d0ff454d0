"""Calls through a pointer, so that the superstep is compiled once for all protocols and loops."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable
from typing import Any

from .intrinsics import call_kernel, call_python
from .jit import inline
from .structs import Struct, compile_method, fill

_PYTHON, _FAILED = -1, -(2**63)
_Callback = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)
_pending = threading.local()


class CallbackError(Exception):
    """Unwinds a kernel whose call into Python raised. `raised_in_callback` gives the real error."""


class Call(Struct):
    """A compiled method or a Python function, with its first arguments."""

    function: int
    bound: int  # how many of `first` and `second` a method takes; _PYTHON for a function
    first: int
    second: int

    @inline
    def run(self) -> int:
        return self.apply(0, 0)

    def apply(self, one: int, other: int) -> int:
        if self.bound == 2:
            return call_kernel(self.function, self.first, self.second, one, other)
        if self.bound == 1:
            return call_kernel(self.function, self.first, one, other)
        if self.bound == 0:
            return call_kernel(self.function, one, other)
        result = call_python(self.function, self.first, one, other)
        if result == _FAILED:
            raise CallbackError
        return result


def point_at_method(call: Call, method: Any, *bound: Struct, kinds: tuple[type, ...] = ()) -> None:
    """Have `call` run a method. `kinds` are the classes of the arguments after the bound ones."""
    function = compile_method(method, (*map(type, bound), *kinds)).address
    first, second = (*bound, 0, 0)[:2]
    fill(call, function=function, bound=len(bound), first=first, second=second)


class Callback:
    """A Python function of three integers, which Calls can run for as long as this object lives."""

    def __init__(self, function: Callable[[int, int, int], int | None]) -> None:
        def guarded(first: int, one: int, other: int) -> int:
            try:
                return function(first, one, other) or 0
            except CallbackError:  # An inner one has noted its error.
                return _FAILED
            except BaseException as error:  # Nothing can be raised through C.
                _pending.error = error
                return _FAILED

        self._pointer = _Callback(guarded)

    def serve(self, call: Call, first: int = 0) -> None:
        address = ctypes.cast(self._pointer, ctypes.c_void_p).value
        fill(call, function=address, bound=_PYTHON, first=first)


def raised_in_callback() -> BaseException:
    """The error behind this thread's latest CallbackError."""
    error: BaseException = vars(_pending).pop("error")
    return error
