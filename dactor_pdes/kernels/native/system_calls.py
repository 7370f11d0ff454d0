"""What kernels need from the operating system."""

import functools
import mmap
import sys
import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .intrinsics import BYTES, I32, call_c, operation
from .structs import I64

_FAILED = I64(-1)  # On Windows no connection has a socket: see HAS_DIRECT_SOCKETS.
_MADV_HUGEPAGE = I32(14)  # A Python that was built on an old Linux lacks the name.


@operation(types.none, types.int64, types.int64)
def use_huge_pages(builder: Any, address: Any, size: Any) -> None:
    """Ask for huge pages. It is only advice, and only Linux takes it."""
    if sys.platform == "linux":
        start = builder.inttoptr(builder.and_(address, I64(-mmap.PAGESIZE)), BYTES)
        call_c(builder, "madvise", I32, start, size, _MADV_HUGEPAGE)


def _query(builder: Any, name: str) -> Any:
    word = cgutils.alloca_once(builder, I64)
    call_c(builder, name, I32, builder.bitcast(word, BYTES))
    return builder.sitofp(builder.load(word), ir.DoubleType())


def emit_clock(builder: Any) -> Any:
    """Seconds on a clock that never goes back."""
    if sys.platform == "win32":
        ticks, rate = map(
            functools.partial(_query, builder),
            ("QueryPerformanceCounter", "QueryPerformanceFrequency"),
        )
        return builder.fdiv(ticks, rate)
    timespec = cgutils.alloca_once(builder, I64, size=2)
    pointer = builder.bitcast(timespec, BYTES)
    call_c(builder, "clock_gettime", I32, I32(time.CLOCK_MONOTONIC), pointer)
    seconds, nanoseconds = (
        builder.sitofp(builder.load(builder.gep(timespec, [I64(part)])), ir.DoubleType())
        for part in range(2)
    )
    return builder.fadd(seconds, builder.fmul(nanoseconds, ir.DoubleType()(1e-9)))


clock = operation(types.float64)(emit_clock)


@operation(types.none)
def yield_core(builder: Any) -> None:
    """Let another thread have this core."""
    call_c(builder, "SwitchToThread" if sys.platform == "win32" else "sched_yield", I32)


@operation(types.none, types.int32)
def sleep_microseconds(builder: Any, duration: Any) -> None:
    """Sleep for at least this long."""
    if sys.platform == "win32":
        call_c(
            builder, "Sleep", ir.VoidType(), builder.add(builder.udiv(duration, I32(1000)), I32(1))
        )
    else:
        call_c(builder, "usleep", I32, duration)


def _transfer(builder: Any, name: str, descriptor: Any, address: Any, size: Any) -> Any:
    if sys.platform == "win32":
        return _FAILED
    pointer = builder.inttoptr(address, BYTES)
    return call_c(builder, name, I64, builder.trunc(descriptor, I32), pointer, size, I32(0))


@operation(types.int64, types.int64, types.int64, types.int64)
def socket_send(builder: Any, descriptor: Any, address: Any, size: Any) -> Any:
    """The bytes that a socket has taken; negative if it has no room, or is broken."""
    return _transfer(builder, "send", descriptor, address, size)


@operation(types.int64, types.int64, types.int64, types.int64)
def socket_receive(builder: Any, descriptor: Any, address: Any, size: Any) -> Any:
    """The bytes that a socket has given; negative if none has come, and 0 at its end."""
    return _transfer(builder, "recv", descriptor, address, size)


@operation(types.int64, types.int64, types.int64, types.int32)
def poll(builder: Any, requests: Any, count: Any, milliseconds: Any) -> Any:
    """Wait for some of `count` pollfds to be ready, and say how many are."""
    if sys.platform == "win32":
        return _FAILED
    pointer = builder.inttoptr(requests, BYTES)
    return builder.sext(call_c(builder, "poll", I32, pointer, count, milliseconds), I64)
