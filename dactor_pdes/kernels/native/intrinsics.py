"""What kernels need from the processor and the C library."""

import mmap
import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import callconv, cgutils
from numba.extending import intrinsic

from .structs import I64, WORD, pointer_to

LINE_WORDS = 8  # of a cache line
_I32 = ir.IntType(32)
_BLOCK = ir.VectorType(I64, 4)
_BYTES = ir.IntType(8).as_pointer()


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    prototype = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), arguments)


def _operation(result: Any, *parameters: Any) -> Any:
    """Make `emit(builder, *arguments)` a function that kernels can call."""

    def define(emit: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value = emit(builder, *cgutils.unpack_tuple(builder, arguments[0]))
            return context.get_dummy_value() if result == types.none else value

        def typer(context: Any, *arguments: Any) -> Any:
            return result(types.StarArgTuple(parameters)), generate

        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return define


@_operation(types.int64, types.int64)
def calloc(builder: Any, size: Any) -> Any:
    """The address of this many zeroed bytes, or 0."""
    return builder.ptrtoint(_call(builder, "calloc", _BYTES, I64(1), size), I64)


@_operation(types.none, types.int64)
def free(builder: Any, address: Any) -> None:
    """Give back what `calloc` gave."""
    _call(builder, "free", ir.VoidType(), builder.inttoptr(address, _BYTES))


@_operation(types.none, types.int64, types.int64, types.int64)
def copy_bytes(builder: Any, target: Any, source: Any, size: Any) -> None:
    """Copy memory, which may overlap."""
    pointers = builder.inttoptr(target, _BYTES), builder.inttoptr(source, _BYTES)
    cgutils.raw_memmove(builder, *pointers, size, 1)


@_operation(types.none, types.int64, types.int64)
def zero_bytes(builder: Any, target: Any, size: Any) -> None:
    """Clear memory."""
    cgutils.memset(builder, builder.inttoptr(target, _BYTES), size, 0)


def _copy_word(builder: Any, target: Any, source: Any, index: Any) -> None:
    """The store is atomic, or LLVM would make a loop of these a slower memcpy call."""
    offset = builder.mul(index, I64(WORD))
    word = builder.load(pointer_to(builder, source, offset, I64))
    builder.store_atomic(word, pointer_to(builder, target, offset, I64), "monotonic", WORD)


@_operation(types.none, types.int64, types.int64, types.int64)
def copy_words(builder: Any, target: Any, source: Any, count: Any) -> None:
    """Copy a few words."""
    with cgutils.for_range(builder, count) as loop:
        _copy_word(builder, target, source, loop.index)


@_operation(types.none, types.int64, types.int64, types.int64)
def copy_event(builder: Any, target: Any, source: Any, count: Any) -> None:
    """Copy five words or more. Up to six take no loop."""
    last = builder.sub(count, I64(1))
    for index in (*map(I64, range(5)), last):
        _copy_word(builder, target, source, index)
    with cgutils.for_range(builder, last, start=I64(5)) as loop:
        _copy_word(builder, target, source, loop.index)


@_operation(types.none, types.int64, types.int64, types.int64)
def copy_blocks(builder: Any, target: Any, source: Any, count: Any) -> None:
    """Copy four words or more. It stalls on a source just written word by word."""

    def copy_block(word: Any) -> None:
        offset = builder.mul(word, I64(WORD))
        block = builder.load(pointer_to(builder, source, offset, _BLOCK), align=WORD)
        builder.store(block, pointer_to(builder, target, offset, _BLOCK), align=WORD)

    step = I64(_BLOCK.count)
    last = builder.sub(count, step)
    copy_block(I64(0))
    with (
        builder.if_then(builder.icmp_signed(">", last, step), likely=False),
        cgutils.for_range_slice(builder, step, last, step) as (word, _),
    ):
        copy_block(word)
    copy_block(last)


@_operation(types.boolean, types.int64, types.int64)
def lines_differ(builder: Any, one: Any, other: Any) -> Any:
    """Compare LINE_WORDS words at once."""
    line = ir.VectorType(I64, LINE_WORDS)
    sides = (builder.load(pointer_to(builder, at, 0, line), align=WORD) for at in (one, other))
    unequal = builder.bitcast(builder.icmp_unsigned("!=", *sides), ir.IntType(LINE_WORDS))
    return builder.icmp_unsigned("!=", unequal, unequal.type(0))


@_operation(types.none, types.int64, types.int64)
def use_huge_pages(builder: Any, address: Any, size: Any) -> None:
    """Ask for huge pages. It is only advice, and only Linux takes it."""
    if hasattr(mmap, "MADV_HUGEPAGE"):
        start = builder.inttoptr(builder.and_(address, I64(-mmap.PAGESIZE)), _BYTES)
        _call(builder, "madvise", _I32, start, size, _I32(mmap.MADV_HUGEPAGE))


@_operation(types.none, types.int64)
def prefetch(builder: Any, address: Any) -> None:
    """Begin to bring a cache line in, for writing."""
    for_writing, keep_close, is_data = _I32(1), _I32(3), _I32(1)
    pointer = builder.inttoptr(address, _BYTES)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, for_writing, keep_close, is_data)


@_operation(types.int64, types.int64)
def bit_length(builder: Any, value: Any) -> Any:
    """As `int.bit_length`."""
    return builder.sub(I64(64), builder.ctlz(value, cgutils.false_bit))


@_operation(types.uint64, types.uint64, types.uint64)
def multiply_high(builder: Any, left: Any, right: Any) -> Any:
    """The high 64 bits of a product."""
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(left, wide), builder.zext(right, wide))
    return builder.trunc(builder.lshr(product, wide(64)), I64)


@_operation(types.int64, types.int64, types.int64)
def load_bytes(builder: Any, address: Any, size: Any) -> Any:
    """The unsigned integer in up to seven bytes."""
    word = cgutils.alloca_once_value(builder, I64(0))
    cgutils.raw_memcpy(builder, word, builder.inttoptr(address, _BYTES), size, 1)
    return builder.load(word)


@_operation(types.int64, types.int64)
def load_acquire(builder: Any, address: Any) -> Any:
    """Read a word that another thread or process has published."""
    return builder.load_atomic(pointer_to(builder, address, 0, I64), "acquire", WORD)


@_operation(types.none, types.int64, types.int64)
def store_release(builder: Any, address: Any, value: Any) -> None:
    """Publish a word, and all that was written before it."""
    builder.store_atomic(value, pointer_to(builder, address, 0, I64), "release", WORD)


@_operation(types.float64)
def clock(builder: Any) -> Any:
    """Seconds on the clock of `time.clock_gettime(time.CLOCK_MONOTONIC)`."""
    timespec = cgutils.alloca_once(builder, I64, size=2)
    pointer = builder.bitcast(timespec, _BYTES)
    _call(builder, "clock_gettime", _I32, _I32(time.CLOCK_MONOTONIC), pointer)
    seconds, nanoseconds = (
        builder.sitofp(builder.load(builder.gep(timespec, [I64(part)])), ir.DoubleType())
        for part in range(2)
    )
    return builder.fadd(seconds, builder.fmul(nanoseconds, ir.DoubleType()(1e-9)))


@_operation(types.none)
def yield_core(builder: Any) -> None:
    """Let another thread have this core."""
    _call(builder, "sched_yield", _I32)


@_operation(types.none, types.int32)
def sleep_microseconds(builder: Any, duration: Any) -> None:
    """Sleep for at least this long."""
    _call(builder, "usleep", _I32, duration)


def _transfer(builder: Any, name: str, descriptor: Any, address: Any, size: Any) -> Any:
    pointer = builder.inttoptr(address, _BYTES)
    return _call(builder, name, I64, builder.trunc(descriptor, _I32), pointer, size, _I32(0))


@_operation(types.int64, types.int64, types.int64, types.int64)
def socket_send(builder: Any, descriptor: Any, address: Any, size: Any) -> Any:
    """The bytes that a socket has taken; negative if it has no room, or is broken."""
    return _transfer(builder, "send", descriptor, address, size)


@_operation(types.int64, types.int64, types.int64, types.int64)
def socket_receive(builder: Any, descriptor: Any, address: Any, size: Any) -> Any:
    """The bytes that a socket has given; negative if none has come, and 0 at its end."""
    return _transfer(builder, "recv", descriptor, address, size)


@_operation(types.int64, types.int64, types.int64, types.int32)
def poll(builder: Any, requests: Any, count: Any, milliseconds: Any) -> Any:
    """Wait for some of `count` pollfds to be ready, and say how many are."""
    pointer = builder.inttoptr(requests, _BYTES)
    return builder.sext(_call(builder, "poll", _I32, pointer, count, milliseconds), I64)


@_operation(types.int64, types.int64, types.int64)
def call_address(builder: Any, function: Any, argument: Any) -> Any:
    """Call a C function from int64 to int64."""
    prototype = ir.FunctionType(I64, [I64])
    return builder.call(builder.inttoptr(function, prototype.as_pointer()), [argument])


@_operation(types.int64, *[types.int64] * 4)
def call_python(builder: Any, function: Any, *arguments: Any) -> Any:
    """Call a C function of three int64s."""
    prototype = ir.FunctionType(I64, [I64] * len(arguments))
    return builder.call(builder.inttoptr(function, prototype.as_pointer()), arguments)


@intrinsic
def call_kernel(typing_context: Any, *arguments: Any) -> Any:
    """Call a compiled method by its address, with words as arguments, and pass on what it raises.

    As in C, arguments that it does not take are ignored.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function, *words = cgutils.unpack_tuple(builder, values[0])
        convention, kinds = context.call_conv, [types.int64] * len(words)
        prototype = convention.get_function_type(types.int64, kinds)
        callee = builder.inttoptr(function, prototype.as_pointer())
        result = cgutils.alloca_once_value(builder, I64(0))
        exception = cgutils.alloca_once(builder, prototype.args[1].pointee)
        code = builder.call(callee, [result, exception, *words])
        status = convention._get_return_status(builder, code, builder.load(exception))
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return builder.load(result)

    return types.int64(types.StarArgTuple([types.int64] * len(arguments))), generate


@intrinsic
def raise_again(typing_context: Any, exception: Any, code: Any) -> Any:
    """Raise what compiled code has raised, given the address of its details and its return code."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        details = builder.inttoptr(values[0], callconv.excinfo_ptr_t)
        status = context.call_conv._get_return_status(
            builder, builder.trunc(values[1], _I32), details
        )
        with builder.if_then(status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), generate


@_operation(types.int64, types.uint64)
def signed(builder: Any, bits: Any) -> Any:
    """The same bits as an int64. Numba's `int` would leave them unsigned."""
    return bits
