"""The forms of NumPy's distributions, for both a Generator and the module's own functions."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.lowering import Lower

from ....kernels.native.structs import I64
from ...linkage.calls import raise_if
from ...types.scalars import as_numpy
from ..numbers.operations import Plan
from . import legacy
from .bits import between, either, from_numpy, successes, unit
from .planning import Flag, Real, Size, Whole, WholeOrNone, emitting, planner

_MOST_POISSON = 2**63 - 1 - 10 * math.sqrt(2**63 - 1)
_uniform, _triangular = from_numpy("uniform"), from_numpy("triangular")
_poisson = from_numpy("poisson", types.int64)
_geometric = either(from_numpy("geometric", types.int64), legacy.geometric)
_exponential = either(from_numpy("exponential"), legacy.exponential)
_standard_normal = either(from_numpy("standard_normal"), legacy.standard_normal)
_normal = either(from_numpy("normal"), legacy.normal)
_lognormal = either(from_numpy("lognormal"), legacy.lognormal)
_gamma = either(from_numpy("gamma"), legacy.gamma)
_beta = either(from_numpy("beta"), legacy.beta)
_weibull = either(from_numpy("weibull"), legacy.weibull)
_pareto = either(from_numpy("pareto"), legacy.pareto)


def _empty_floats(size: Any) -> Any:
    return np.empty(size, np.float64)


def _empty_ints(size: Any) -> Any:
    return np.empty(size, np.int64)


@planner
def repeat(resolver: Any, size: Any, draw: Any, *given: Any) -> Plan:
    """`repeat(size, draw, *arguments)` is one draw if `size` is None, and else an array of them."""
    one = resolver.plan_call(draw.function, given, {})
    if size == types.none:
        return emitting(
            one.return_type,
            [size, draw, *one.args],
            lambda lower, _, __, *values: one.apply(lower, *values),
        )
    is_float = types.unliteral(one.return_type) == types.float64
    empty = resolver.plan_call(_empty_floats if is_float else _empty_ints, [size], {})

    def emit(lower: Lower, shape: Any, _: Any, *values: Any) -> Any:
        context, builder, made = lower.context, lower.builder, empty.apply(lower, shape)
        array = context.make_array(empty.return_type)(context, builder, made)
        with cgutils.for_range(builder, array.nitems) as loop:
            drawn = one.apply(lower, *values)
            item = context.cast(builder, drawn, one.return_type, empty.return_type.dtype)
            builder.store(item, builder.gep(array.data, [loop.index]))
        return made

    return emitting(empty.return_type, [*empty.args, draw, *one.args], emit)


@planner
def _not_negative(resolver: Any, value: Any, name: Any) -> Plan:
    """`_not_negative(value, "name")` gives the value. NumPy lets NaN pass, but not -0.0."""

    def emit(lower: Lower, number: Any, _: Any) -> Any:
        builder = lower.builder
        has_sign = builder.icmp_signed("<", builder.bitcast(number, I64), I64(0))
        is_negative = builder.and_(has_sign, builder.fcmp_ordered("==", number, number))
        raise_if(lower.context, builder, is_negative, ValueError, f"{name.literal_value} < 0")
        return number

    return emitting(types.float64, [types.float64, name], emit)


@planner
def _numpy_between(resolver: Any, *given: Any) -> Plan:
    plan = between(resolver, *given)
    return Plan(as_numpy(types.int64), plan.args, plan.emit)


# Each of these is documented by NumPy, under the same name.
def random(bits: Any, size: Size = None) -> Any:
    return repeat(size, unit, bits)


def rand(bits: Any, count: Whole, /) -> Any:
    return repeat(count, unit, bits)


def randn(bits: Any, count: Whole, /) -> Any:
    return repeat(count, _standard_normal, bits)


def legacy_uniform(bits: Any, low: Real = 0.0, high: Real = 1.0, size: Size = None) -> Any:
    if not abs(high - low) < math.inf:
        raise OverflowError("Range exceeds valid bounds")
    return repeat(size, _uniform, bits, low, high - low)


def uniform(bits: Any, low: Real = 0.0, high: Real = 1.0, size: Size = None) -> Any:
    if not abs(high - low) < math.inf:
        raise OverflowError("high - low range exceeds valid bounds")
    return repeat(size, _uniform, bits, low, _not_negative(high - low, "high - low"))


def _is_empty(size: Any) -> bool:
    return size is not None and _empty_ints(size).size == 0


def randint(bits: Any, low: Whole, high: WholeOrNone = None, size: Size = None) -> Any:
    first, end = (0, low) if high is None else (low, high)
    if first >= end and not _is_empty(size):
        raise ValueError("low >= high")
    return repeat(size, between, bits, first, end - 1)


def integers(
    bits: Any, low: Whole, high: WholeOrNone = None, size: Size = None, *, endpoint: Flag = False
) -> Any:
    first, end = (0, low) if high is None else (low, high)
    if (first > end if endpoint else first >= end) and not _is_empty(size):
        raise ValueError("low >= high")
    return repeat(size, _numpy_between, bits, first, end if endpoint else end - 1)


def exponential(bits: Any, scale: Real = 1.0, size: Size = None) -> Any:
    return repeat(size, _exponential, bits, _not_negative(scale, "scale"))


def standard_exponential(bits: Any, size: Size = None) -> Any:
    return repeat(size, _exponential, bits, 1.0)


def normal(bits: Any, loc: Real = 0.0, scale: Real = 1.0, size: Size = None) -> Any:
    return repeat(size, _normal, bits, loc, _not_negative(scale, "scale"))


def standard_normal(bits: Any, size: Size = None) -> Any:
    return repeat(size, _standard_normal, bits)


def lognormal(bits: Any, mean: Real = 0.0, sigma: Real = 1.0, size: Size = None) -> Any:
    return repeat(size, _lognormal, bits, mean, _not_negative(sigma, "sigma"))


def gamma(bits: Any, shape: Real, scale: Real = 1.0, size: Size = None) -> Any:
    return repeat(size, _gamma, bits, _not_negative(shape, "shape"), _not_negative(scale, "scale"))


def standard_gamma(bits: Any, shape: Real, size: Size = None) -> Any:
    return repeat(size, _gamma, bits, _not_negative(shape, "shape"), 1.0)


def beta(bits: Any, a: Real, b: Real, size: Size = None) -> Any:
    if a <= 0.0:
        raise ValueError("a <= 0")
    if b <= 0.0:
        raise ValueError("b <= 0")
    return repeat(size, _beta, bits, a, b)


def weibull(bits: Any, a: Real, size: Size = None) -> Any:
    return repeat(size, _weibull, bits, _not_negative(a, "a"))


def pareto(bits: Any, a: Real, size: Size = None) -> Any:
    if a <= 0.0:
        raise ValueError("a <= 0")
    return repeat(size, _pareto, bits, a)


def triangular(bits: Any, left: Real, mode: Real, right: Real, size: Size = None) -> Any:
    if left > mode:
        raise ValueError("left > mode")
    if mode > right:
        raise ValueError("mode > right")
    if left == right:
        raise ValueError("left == right")
    return repeat(size, _triangular, bits, left, mode, right)


def geometric(bits: Any, p: Real, size: Size = None) -> Any:
    if not 0.0 < p <= 1.0:
        raise ValueError("p <= 0, p > 1 or p contains NaNs")
    return repeat(size, _geometric, bits, p)


def poisson(bits: Any, lam: Real = 1.0, size: Size = None) -> Any:
    if not lam >= 0.0:
        raise ValueError("lam < 0 or lam is NaN")
    if lam > _MOST_POISSON:
        raise ValueError("lam value too large")
    return repeat(size, _poisson, bits, lam)


def binomial(bits: Any, n: Whole, p: Real, size: Size = None) -> Any:
    if not 0.0 <= p <= 1.0:
        raise ValueError("p < 0, p > 1 or p is NaN")
    if n < 0:
        raise ValueError("n < 0")
    return repeat(size, successes, bits, n, p)
