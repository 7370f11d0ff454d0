"""PCG64 in machine code, and calls of NumPy's C functions over it.

*Bits* are the address of a generator's words, laid out as in a Generator's cell. NumPy's
module-level draws have theirs on the stack, and follow the older algorithms of RandomState.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.lowering import Lower

from ....kernels.heap.collector import CellHeap
from ....kernels.native.structs import I64, WORD, Address
from ...linkage import calls, numpy_random
from ...linkage.served_draws import CHUNK_BITS
from ...types.scalars import DOUBLE
from ...types.words import word_at
from ..numbers.operations import Plan
from .planning import emitting, planner

_STATE, _INCREMENT, _HAS_HALF, _HALF, _SPARE = 1, 3, 5, 6, 7  # places of words
_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_I32, _I128 = ir.IntType(32), ir.IntType(128)
_BINOMIAL_WORDS = 32  # more than NumPy's binomial_t has


class BitsType(Address):
    """Numba's type of such an address."""


BitsType.register()
BITS, LEGACY_BITS = BitsType("bits"), BitsType("legacy bits")


def on_stack(builder: ir.IRBuilder, low: Any, high: Any) -> Any:
    """Emit new bits from two draws, as `model.draws` seeds its RandomState."""
    bits = builder.ptrtoint(cgutils.alloca_once(builder, I64, size=_SPARE + 1), I64)
    state = builder.or_(low, builder.shl(high, I64(CHUNK_BITS)))
    words = [state, builder.lshr(high, I64(64 - CHUNK_BITS)), I64(1), I64(0), I64(0), I64(0)]
    for place, word in enumerate([*words, builder.bitcast(DOUBLE(float("nan")), I64)], _STATE):
        builder.store(word, word_at(builder, bits, place))
    return bits


def in_cell(lower: Lower, cell: Any) -> Any:
    """Emit the bits of a Generator, whose changes can then be rolled back."""
    builder = lower.builder
    is_logged = calls.field(builder, calls.heap_of(builder), CellHeap, "is_logged")
    with builder.if_then(cgutils.is_not_null(builder, is_logged)):
        calls.call(lower.context, builder, "note", builder.add(cell, I64(_STATE * WORD)), _HALF)
    return cell


def _load_wide(builder: ir.IRBuilder, bits: Any, place: int) -> Any:
    low, high = (builder.load(word_at(builder, bits, place + half)) for half in (0, 1))
    return builder.or_(builder.zext(low, _I128), builder.shl(builder.zext(high, _I128), _I128(64)))


def _next_word(builder: ir.IRBuilder, bits: Any) -> Any:
    """One step of the congruential generator, and its output by XSL-RR (O'Neill, 2014)."""
    product = builder.mul(_load_wide(builder, bits, _STATE), _I128(_MULTIPLIER))
    state = builder.add(product, _load_wide(builder, bits, _INCREMENT))
    low, high = builder.trunc(state, I64), builder.trunc(builder.lshr(state, _I128(64)), I64)
    builder.store(low, word_at(builder, bits, _STATE))
    builder.store(high, word_at(builder, bits, _STATE + 1))
    folded, turn = builder.xor(low, high), builder.lshr(high, I64(58))
    back = builder.and_(builder.neg(turn), I64(63))
    return builder.or_(builder.lshr(folded, turn), builder.shl(folded, back))


def _next_half(builder: ir.IRBuilder, bits: Any) -> Any:
    has_half, half = word_at(builder, bits, _HAS_HALF), word_at(builder, bits, _HALF)
    with builder.if_then(cgutils.is_not_null(builder, builder.load(has_half))):
        builder.store(I64(0), has_half)
        builder.ret(builder.trunc(builder.load(half), _I32))
    word = _next_word(builder, bits)
    builder.store(I64(1), has_half)
    builder.store(builder.lshr(word, I64(32)), half)
    return builder.trunc(word, _I32)


def _next_double(builder: ir.IRBuilder, bits: Any) -> Any:
    upper = builder.lshr(_next_word(builder, bits), I64(11))
    return builder.fmul(builder.sitofp(upper, DOUBLE), DOUBLE(2.0**-53))


def _callback(module: ir.Module, emit: Callable[..., Any], result: ir.Type) -> Any:
    prototype = ir.FunctionType(result, [I64])
    made = cgutils.get_or_insert_function(module, prototype, f"dactor_pdes_pcg64{emit.__name__}")
    if made.is_declaration:
        made.linkage, builder = "linkonce_odr", ir.IRBuilder(made.append_basic_block())
        builder.ret(emit(builder, made.args[0]))
    return made


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, bits: Any, *values: Any) -> Any:
    """Emit a call of one of NumPy's functions, with a `bitgen_t` for these bits."""
    steps = (_next_word, I64), (_next_half, _I32), (_next_double, DOUBLE), (_next_word, I64)
    members = [bits, *(_callback(builder.module, *each) for each in steps)]
    source = cgutils.alloca_once_value(builder, cgutils.make_anonymous_struct(builder, members))
    return numpy_random.call(builder, f"random_{name}", result, [source, *values])


def from_numpy(name: str, result: Any = types.float64) -> Any:
    """The planner of NumPy's C function `random_<name>`, for its own types of arguments."""

    def plan(resolver: Any, *given: Any) -> Plan:
        def emit(lower: Lower, *values: Any) -> Any:
            return _call(lower.builder, name, lower.context.get_value_type(result), *values)

        return emitting(result, [*map(types.unliteral, given)], emit)

    return planner(plan)


def either(modern: Any, legacy: Any) -> Any:
    """The planner that calls one function for a Generator, and another for a module-level draw."""
    return planner(
        lambda resolver, bits, *given: resolver.plan_call(
            modern if bits == BITS else legacy, [bits, *given], {}
        )
    )


@planner
def unit(resolver: Any, bits: Any) -> Plan:
    """`unit(bits)` is uniform on [0, 1)."""
    return emitting(types.float64, [bits], lambda lower, at: _next_double(lower.builder, at))


@planner
def between(resolver: Any, bits: Any, low: Any, last: Any) -> Plan:
    """`between(bits, low, last)` is an int, which may be `last`."""

    def emit(lower: Lower, at: Any, low: Any, last: Any) -> Any:
        builder, span = lower.builder, lower.builder.sub(last, low)
        if bits == LEGACY_BITS:
            return builder.add(low, _call(builder, "interval", I64, at, span))
        return _call(builder, "bounded_uint64", I64, at, low, span, I64(0), I64(0))  # with no mask

    return emitting(types.int64, [bits, types.int64, types.int64], emit)


@planner
def successes(resolver: Any, bits: Any, n: Any, p: Any) -> Plan:
    """`successes(bits, n, p)` is binomial."""

    def emit(lower: Lower, at: Any, n: Any, p: Any) -> Any:
        workspace = cgutils.alloca_once(lower.builder, I64, size=_BINOMIAL_WORDS)
        lower.builder.store(I64(0), workspace)  # Nothing in it is set up yet.
        return _call(lower.builder, "binomial", I64, at, p, n, workspace)

    return emitting(types.int64, [bits, types.int64, types.float64], emit)


@planner
def swap_spare(resolver: Any, bits: Any, value: Any) -> Plan:
    """`swap_spare(bits, value)` keeps a float with legacy bits, and gives the last one, or NaN."""

    def emit(lower: Lower, at: Any, value: Any) -> Any:
        place = lower.builder.bitcast(word_at(lower.builder, at, _SPARE), DOUBLE.as_pointer())
        kept = lower.builder.load(place)
        lower.builder.store(value, place)
        return kept

    return emitting(types.float64, [LEGACY_BITS, types.float64], emit)
