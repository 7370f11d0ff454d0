"""The machine code of each operation on numbers, and the operands that it leaves to Python.

A rule emits the usual case. It calls `defer_if` for the operands on which the machine and Python
would disagree, or on which Python would raise or warn.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature
from numba.cpython.numbers import real_divmod

from ....kernels.native.structs import I64
from ...types.scalars import DOUBLE, is_float

_EXACT = 2**53  # Every int up to this size is also a float.
I128 = ir.IntType(128)
COMPARISONS = {
    operator.lt: "<",
    operator.le: "<=",
    operator.gt: ">",
    operator.ge: ">=",
    operator.eq: "==",
    operator.ne: "!=",
}
_RING: dict[Any, str] = {operator.add: "add", operator.sub: "sub", operator.mul: "mul"}
_RING |= {np.add: "add", np.subtract: "sub", np.multiply: "mul"}
_BITWISE = {operator.and_: "and_", operator.or_: "or_", operator.xor: "xor"}
_ROUNDING = {int: "trunc", math.trunc: "trunc", math.floor: "floor", math.ceil: "ceil"}
# CPython takes these from the C library too, or agrees with it to the last bit.
_NATIVE_MATH = {
    1: "acos acosh asin asinh atan atanh cos cosh degrees erf erfc exp exp2 expm1 fabs log log10 "
    "log1p log2 radians sin sinh sqrt tan tanh isfinite isinf isnan",
    2: "atan2 copysign hypot nextafter pow",
}


def is_outside(builder: ir.IRBuilder, value: Any, least: int, most: int) -> Any:
    """Emit a test of whether an integer is outside a closed range."""
    shifted = builder.sub(value, value.type(least))
    return builder.icmp_unsigned(">", shifted, value.type(most - least))


class Operand(NamedTuple):
    """A number whose machine type is known. `is_numpy` may be known only at run time."""

    machine: Any
    value: Any
    is_numpy: Any


@dataclass
class Case:
    """One operation on operands of known machine types, while its code is emitted."""

    context: Any
    builder: ir.IRBuilder
    function: Any
    result: Any  # its machine type
    defer_if: Callable[[Any], None]

    def cast(self, operand: Operand, machine: Any) -> Any:
        """The operand as another machine type, converted as C would."""
        return self.context.cast(self.builder, operand.value, operand.machine, machine)

    def exact(self, operand: Operand) -> Any:
        """An integer in a width that holds both int64 and uint64."""
        is_signed = getattr(operand.machine, "signed", False)
        return (self.builder.sext if is_signed else self.builder.zext)(operand.value, I128)

    def promote(self, operand: Operand, machine: Any = None) -> Any:
        """The operand in the result's type. NumPy refuses a Python int that does not fit."""
        machine = machine or self.result
        # A Python int past 2**63, such as the constant of a hash function, wraps.
        may_wrap = machine == types.int64 and self.function in RULES
        if isinstance(machine, types.Integer) and machine != operand.machine and not may_wrap:
            misfit = is_outside(self.builder, self.exact(operand), machine.minval, machine.maxval)
            self.defer_if(self.builder.and_(misfit, self.builder.not_(operand.is_numpy)))
        if machine == types.float32 and not is_float(operand.machine):
            operand = Operand(types.float64, self.cast(operand, types.float64), operand.is_numpy)
        return self.cast(operand, machine)

    def intrinsic(self, name: str, *values: Any) -> Any:
        """Call one of LLVM's functions of floats."""
        callee = self.builder.module.declare_intrinsic(
            f"llvm.{name}",
            [values[0].type],
            ir.FunctionType(values[0].type, [v.type for v in values]),
        )
        return self.builder.call(callee, values)

    def numbas(self, function: Any, result: Any, machine: Any, *values: Any) -> Any:
        """Call Numba's version of a function, on values of one machine type."""
        callee = self.context.typing_context.resolve_value_type(function)
        wanted = signature(result, *[machine] * len(values))
        callee.get_call_type(self.context.typing_context, wanted.args, {})
        return self.context.get_function(callee, wanted)(self.builder, values)

    def finite(self, value: Any, first: Any) -> Any:
        """Defer unless the value is finite, or is an infinite first operand passed on."""
        size, builder = self.intrinsic("fabs", value), self.builder
        with builder.if_then(builder.fcmp_unordered("==", size, size.type(math.inf)), likely=False):
            self.defer_if(builder.fcmp_unordered("!=", value, first))
        return value


def _ring(case: Case, *operands: Operand) -> Any:
    builder, name, (left, right) = case.builder, _RING[case.function], map(case.promote, operands)
    if is_float(case.result):
        return getattr(builder, "f" + name)(left, right)
    if case.result == types.boolean:
        return builder.or_(left, right) if name == "add" else builder.and_(left, right)
    if case.result.bitwidth < 64:
        # NumPy wraps too, and warns. Once is enough, and keeps a hash function fast.
        checked = getattr(builder, f"{'us'[case.result.signed]}{name}_with_overflow")(left, right)
        warned = cgutils.add_global_variable(builder.module, cgutils.bool_t, "warned")
        warned.linkage, warned.initializer = "internal", cgutils.false_bit
        with builder.if_then(builder.extract_value(checked, 1), likely=False):
            is_first = builder.not_(builder.load(warned))
            builder.store(cgutils.true_bit, warned)
            case.defer_if(is_first)
    return getattr(builder, name)(left, right)


def _bitwise(case: Case, *operands: Operand) -> Any:
    return getattr(case.builder, _BITWISE[case.function])(*map(case.promote, operands))


def _shift(case: Case, *operands: Operand) -> Any:
    builder, (value, count) = case.builder, map(case.promote, operands)
    case.defer_if(builder.icmp_signed("<", case.cast(operands[1], types.int64), I64(0)))
    last = count.type(case.result.bitwidth - 1)
    is_past = builder.icmp_unsigned(">", count, last)
    if case.function is operator.rshift and case.result.signed:
        return builder.ashr(value, builder.select(is_past, last, count))
    shift = builder.lshr if case.function is operator.rshift else builder.shl
    return builder.select(is_past, value.type(0), shift(value, count))


def _divide(case: Case, *operands: Operand) -> Any:
    left, right = map(case.promote, operands)
    case.defer_if(cgutils.is_scalar_zero(case.builder, right))
    if not any(is_float(operand.machine) for operand in operands):
        for operand in operands:
            case.defer_if(is_outside(case.builder, case.exact(operand), -_EXACT, _EXACT))
    return case.builder.fdiv(left, right)


def _floor_divide(case: Case, *operands: Operand) -> Any:
    builder, (left, right) = case.builder, map(case.promote, operands)
    wants_remainder = case.function is operator.mod
    case.defer_if(cgutils.is_scalar_zero(builder, right))
    if is_float(case.result):
        return case.finite(
            real_divmod(case.context, builder, left, right)[wants_remainder], left.type(0)
        )
    if not case.result.signed:
        return (builder.urem if wants_remainder else builder.udiv)(left, right)
    for operand in operands:
        case.defer_if(
            is_outside(case.builder, case.exact(operand), case.result.minval + 1, 2**63 - 1)
        )
    remainder, zero = builder.srem(left, right), left.type(0)
    signs_differ = builder.icmp_signed("<", builder.xor(remainder, right), zero)
    is_rounded_up = builder.and_(signs_differ, builder.icmp_signed("!=", remainder, zero))
    if wants_remainder:
        return builder.add(remainder, builder.select(is_rounded_up, right, zero))
    return builder.sub(builder.sdiv(left, right), builder.zext(is_rounded_up, left.type))


def _power(case: Case, *operands: Operand) -> Any:
    builder, (base, exponent) = case.builder, map(case.promote, operands)
    if is_float(case.result):
        return case.finite(case.intrinsic("pow", base, exponent), base)
    base, exponent = (case.cast(operand, types.int64) for operand in operands)
    case.defer_if(builder.icmp_signed("<", exponent, I64(0)))
    result, square, rest = (cgutils.alloca_once_value(builder, v) for v in (I64(1), base, exponent))
    with cgutils.for_range(
        builder, builder.sub(I64(64), builder.ctlz(exponent, cgutils.false_bit))
    ):
        factor, bits = builder.load(square), builder.load(rest)
        used = builder.select(builder.trunc(bits, cgutils.bool_t), factor, I64(1))
        builder.store(builder.mul(builder.load(result), used), result)
        builder.store(builder.mul(factor, factor), square)
        builder.store(builder.lshr(bits, I64(1)), rest)
    return case.context.cast(builder, builder.load(result), types.int64, case.result)


def _compare(case: Case, *operands: Operand) -> Any:
    builder, sign = case.builder, COMPARISONS[case.function]
    machines = {operand.machine for operand in operands}
    if not any(map(is_float, machines)):
        return builder.icmp_signed(sign, *map(case.exact, operands))
    left, right = (case.cast(operand, types.float64) for operand in operands)
    # Rounding keeps the order of two numbers, so only a tie that it made can be wrong.
    if types.float32 in machines and len(machines) > 1:
        rounded = (builder.fptrunc(value, ir.FloatType()) for value in (left, right))
        differ = builder.fcmp_ordered("!=", left, right)
        case.defer_if(builder.and_(builder.fcmp_ordered("==", *rounded), differ))
    for operand in operands:
        if not is_float(operand.machine):
            with builder.if_then(
                is_outside(case.builder, case.exact(operand), -_EXACT, _EXACT), likely=False
            ):
                case.defer_if(builder.fcmp_ordered("==", left, right))
    return (builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered)(sign, left, right)


def _unary(case: Case, operand: Operand) -> Any:
    builder, value = case.builder, case.cast(operand, case.result)
    if case.function is operator.invert:
        return builder.not_(value)
    if case.function is operator.neg:
        return builder.fneg(value) if is_float(case.result) else builder.neg(value)
    if case.function is abs and is_float(case.result):
        return case.intrinsic("fabs", value)
    if case.function is abs and getattr(case.result, "signed", False):
        is_negative = builder.icmp_signed("<", value, value.type(0))
        return builder.select(is_negative, builder.neg(value), value)
    return builder.not_(value) if case.function is operator.not_ else value


def convert(case: Case, operand: Operand) -> Any:
    """The rule of `int`, `float`, `round(x)`, `math.floor` and NumPy's scalar classes."""
    builder, result = case.builder, case.result
    if not isinstance(result, types.Integer):
        return case.promote(operand)
    if not is_float(operand.machine):
        if case.function in (math.floor, math.ceil):  # They take a NumPy integer as a float.
            is_large = is_outside(case.builder, case.exact(operand), -_EXACT, _EXACT)
            case.defer_if(builder.and_(is_large, operand.is_numpy))
        return case.promote(operand)
    value = case.cast(operand, types.float64)
    name = "rint" if case.function is round else _ROUNDING.get(case.function, "trunc")
    value = value if name == "trunc" else case.intrinsic(name, value)
    if result == types.int64:
        case.defer_if(builder.fcmp_unordered(">=", case.intrinsic("fabs", value), DOUBLE(2.0**63)))
    else:
        case.defer_if(builder.fcmp_unordered("<", value, DOUBLE(result.minval)))
        case.defer_if(builder.fcmp_unordered(">=", value, DOUBLE(result.maxval + 1)))
    return case.context.cast(builder, value, types.float64, result)


def store(case: Case, operand: Operand) -> Any:
    """The rule of storing a number in an array, where even a NumPy integer may have to fit."""
    if isinstance(case.result, types.Integer) and not is_float(operand.machine):
        return case.promote(operand._replace(is_numpy=cgutils.false_bit))
    return convert(case, operand)


def _round(case: Case, operand: Operand, digits: Operand | None = None) -> Any:
    if digits is None:
        return convert(case, operand)
    if operand.machine != types.float64:
        return None
    builder, count = case.builder, case.cast(digits, types.int64)
    powers = ir.ArrayType(DOUBLE, 23)([10.0**power for power in range(23)])  # All are exact.
    case.defer_if(is_outside(case.builder, count, 0, 22))
    table = cgutils.global_constant(builder, "powers_of_ten", powers)
    scale = builder.load(builder.gep(table, [I64(0), count]))
    scaled = builder.fmul(operand.value, scale)
    whole = case.intrinsic("rint", scaled)
    # Scaling can round onto a tie, but not across one.
    error = case.intrinsic("fabs", builder.fsub(scaled, whole))
    case.defer_if(builder.fcmp_unordered(">=", error, DOUBLE(0.5)))
    case.defer_if(builder.fcmp_unordered(">=", case.intrinsic("fabs", whole), DOUBLE(2.0**51)))
    return builder.fdiv(whole, scale)


def math_function(case: Case, *operands: Operand) -> Any:
    """The rule of the `math` module. None if only Python has the function."""
    name, float64 = case.function.__name__, types.float64
    values = [case.cast(operand, float64) for operand in operands]
    if name == "gcd" and len(operands) == 2:
        for operand in operands:
            case.defer_if(is_outside(case.builder, case.exact(operand), 1 - 2**63, 2**63 - 1))
        return case.numbas(math.gcd, types.int64, types.int64, *map(case.promote, operands))
    if name == "log" and len(operands) == 2:
        logs = [case.finite(case.numbas(math.log, float64, float64, v), v) for v in values]
        return case.finite(case.builder.fdiv(*logs), DOUBLE(0))
    if name == "ldexp":
        case.defer_if(is_outside(case.builder, case.exact(operands[1]), -1022, 1023))
        exponent = case.builder.add(case.cast(operands[1], types.int64), I64(1023))
        scale = case.builder.bitcast(case.builder.shl(exponent, I64(52)), DOUBLE)
        return case.finite(case.builder.fmul(values[0], scale), values[0])
    if name not in _NATIVE_MATH.get(len(operands), "").split():
        return None
    value = case.numbas(case.function, case.result, float64, *values)
    return case.finite(value, values[0]) if is_float(case.result) else value


RULES: dict[Any, Any] = {
    **dict.fromkeys(_RING, _ring),
    **dict.fromkeys(_BITWISE, _bitwise),
    **dict.fromkeys(COMPARISONS, _compare),
    **dict.fromkeys([*_ROUNDING, float], convert),
    **dict.fromkeys(
        [operator.neg, operator.pos, operator.invert, operator.not_, abs, bool], _unary
    ),
    **dict.fromkeys([operator.lshift, operator.rshift], _shift),
    **dict.fromkeys([operator.floordiv, operator.mod], _floor_divide),
    operator.truediv: _divide,
    operator.pow: _power,
    round: _round,
}
# Those that make an int of two Python ints.
WHOLE = frozenset([*_RING, operator.floordiv, operator.mod, operator.pow])
