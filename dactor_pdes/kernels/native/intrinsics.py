"""What kernels need from the processor and the C library."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import callconv, cgutils
from numba.extending import intrinsic

from .structs import I64, WORD, pointer_to

LINE_WORDS = 8  # of a cache line
I32 = ir.IntType(32)
_BLOCK = ir.VectorType(I64, 4)
BYTES = ir.IntType(8).as_pointer()


def call_c(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Emit a call of a C function."""
    prototype = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), arguments)


def operation(result: Any, *parameters: Any) -> Any:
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


@operation(types.int64, types.int64)
def calloc(builder: Any, size: Any) -> Any:
    """The address of this many zeroed bytes, or 0."""
    return builder.ptrtoint(call_c(builder, "calloc", BYTES, I64(1), size), I64)


@operation(types.none, types.int64)
def free(builder: Any, address: Any) -> None:
    """Give back what `calloc` gave."""
    call_c(builder, "free", ir.VoidType(), builder.inttoptr(address, BYTES))


@operation(types.none, types.int64, types.int64, types.int64)
def copy_bytes(builder: Any, target: Any, source: Any, size: Any) -> None:
    """Copy memory, which may overlap."""
    pointers = builder.inttoptr(target, BYTES), builder.inttoptr(source, BYTES)
    cgutils.raw_memmove(builder, *pointers, size, 1)


@operation(types.none, types.int64, types.int64)
def zero_bytes(builder: Any, target: Any, size: Any) -> None:
    """Clear memory."""
    cgutils.memset(builder, builder.inttoptr(target, BYTES), size, 0)


def _copy_word(builder: Any, target: Any, source: Any, index: Any) -> None:
    """The store is atomic, or LLVM would make a loop of these a slower memcpy call."""
    offset = builder.mul(index, I64(WORD))
    word = builder.load(pointer_to(builder, source, offset, I64))
    builder.store_atomic(word, pointer_to(builder, target, offset, I64), "monotonic", WORD)


@operation(types.none, types.int64, types.int64, types.int64)
def copy_words(builder: Any, target: Any, source: Any, count: Any) -> None:
    """Copy a few words."""
    with cgutils.for_range(builder, count) as loop:
        _copy_word(builder, target, source, loop.index)


@operation(types.none, types.int64, types.int64)
def zero_words(builder: Any, target: Any, count: Any) -> None:
    """Clear a few words, for which a call of memset would be slow."""
    with cgutils.for_range(builder, count) as loop:
        pointer = pointer_to(builder, target, builder.mul(loop.index, I64(WORD)), I64)
        builder.store_atomic(I64(0), pointer, "monotonic", WORD)


@operation(types.boolean, types.boolean)
def seldom(builder: Any, condition: Any) -> Any:
    """The condition, with the hint that it is false on the path worth making quick."""
    return call_c(builder, "llvm.expect.i1", condition.type, condition, cgutils.false_bit)


@operation(types.none, types.int64, types.int64, types.int64)
def copy_event(builder: Any, target: Any, source: Any, count: Any) -> None:
    """Copy five words or more. Up to six take no loop."""
    last = builder.sub(count, I64(1))
    for index in (*map(I64, range(5)), last):
        _copy_word(builder, target, source, index)
    with (
        builder.if_then(builder.icmp_signed(">", count, I64(6)), likely=False),
        cgutils.for_range(builder, last, start=I64(5)) as loop,
    ):
        _copy_word(builder, target, source, loop.index)


@operation(types.none, types.int64, types.int64, types.int64)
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


@operation(types.int64, types.int64, types.int64)
def unequal_words(builder: Any, one: Any, other: Any) -> Any:
    """Compare LINE_WORDS words at once, and give a bit for each that differs."""
    line = ir.VectorType(I64, LINE_WORDS)
    sides = (builder.load(pointer_to(builder, at, 0, line), align=WORD) for at in (one, other))
    unequal = builder.bitcast(builder.icmp_unsigned("!=", *sides), ir.IntType(LINE_WORDS))
    return builder.zext(unequal, I64)


@operation(types.int64, types.int64)
def lowest_bit(builder: Any, value: Any) -> Any:
    """The place of the lowest bit that is set."""
    return builder.cttz(value, cgutils.true_bit)


@operation(types.int64, types.int64)
def count_bits(builder: Any, value: Any) -> Any:
    """As `int.bit_count`."""
    return builder.ctpop(value)


def _item(builder: Any, address: Any, index: Any, kind: Any, size: int) -> Any:
    return builder.load(pointer_to(builder, address, builder.mul(index, I64(size)), kind))


@operation(types.int64, types.int64, types.int64)
def int8_at(builder: Any, address: Any, index: Any) -> Any:
    """An item of an array of bytes."""
    return builder.sext(_item(builder, address, index, ir.IntType(8), 1), I64)


@operation(types.int64, types.int64, types.int64)
def int16_at(builder: Any, address: Any, index: Any) -> Any:
    """An item of an array of int16."""
    return builder.sext(_item(builder, address, index, ir.IntType(16), 2), I64)


@operation(types.int64, types.int64, types.int64)
def int32_at(builder: Any, address: Any, index: Any) -> Any:
    """An item of an array of int32."""
    return builder.sext(_item(builder, address, index, I32, 4), I64)


@operation(types.float64, types.int64, types.int64)
def float32_at(builder: Any, address: Any, index: Any) -> Any:
    """An item of an array of float32."""
    return builder.fpext(_item(builder, address, index, ir.FloatType(), 4), ir.DoubleType())


@operation(types.none, types.int64)
def prefetch(builder: Any, address: Any) -> None:
    """Begin to bring a cache line in, for writing."""
    for_writing, keep_close, is_data = I32(1), I32(3), I32(1)
    pointer = builder.inttoptr(address, BYTES)
    call_c(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, for_writing, keep_close, is_data)


@operation(types.int64, types.int64)
def bit_length(builder: Any, value: Any) -> Any:
    """As `int.bit_length`."""
    return builder.sub(I64(64), builder.ctlz(value, cgutils.false_bit))


@operation(types.uint64, types.uint64, types.uint64)
def multiply_high(builder: Any, left: Any, right: Any) -> Any:
    """The high 64 bits of a product."""
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(left, wide), builder.zext(right, wide))
    return builder.trunc(builder.lshr(product, wide(64)), I64)


@operation(types.int64, types.int64)
def load_acquire(builder: Any, address: Any) -> Any:
    """Read a word that another thread or process has published."""
    return builder.load_atomic(pointer_to(builder, address, 0, I64), "acquire", WORD)


@operation(types.none, types.int64, types.int64)
def store_release(builder: Any, address: Any, value: Any) -> None:
    """Publish a word, and all that was written before it."""
    builder.store_atomic(value, pointer_to(builder, address, 0, I64), "release", WORD)


@operation(types.int64, types.int64, types.int64)
def call_address(builder: Any, function: Any, argument: Any) -> Any:
    """Call a C function from int64 to int64."""
    prototype = ir.FunctionType(I64, [I64])
    return builder.call(builder.inttoptr(function, prototype.as_pointer()), [argument])


@operation(types.int64, *[types.int64] * 4)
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
            builder, builder.trunc(values[1], I32), details
        )
        with builder.if_then(status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), generate


@operation(types.int64, types.uint64)
def signed(builder: Any, bits: Any) -> Any:
    """Read these bits as an int64. Numba's `int` would leave them unsigned."""
    return bits
