"""The distributions of NumPy's RandomState. It has frozen their values, but exports no code.

The order of each floating-point operation matters here.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.lowering import Lower

from ...types.scalars import DOUBLE
from .bits import from_numpy, swap_spare, unit
from .planning import emitting, planner


def _from_c(name: str) -> Any:
    """The planner of a function of C's, which gives infinity where Python's would raise."""

    def emit(lower: Lower, *values: Any) -> Any:
        prototype = ir.FunctionType(DOUBLE, [DOUBLE] * len(values))
        callee = cgutils.get_or_insert_function(lower.builder.module, prototype, name)
        result = lower.builder.call(callee, values)
        set.add(result.attributes, "nobuiltin")  # LLVM's short cuts can change the last bit.
        return result

    return planner(lambda _, *given: emitting(types.float64, [types.float64] * len(given), emit))


_exp, _log, _log1p, _pow = map(_from_c, ("exp", "log", "log1p", "pow"))
_count_trials = from_numpy("geometric_search", types.int64)


def exponential(bits: Any, scale: float) -> float:
    """By inversion."""
    return scale * -_log(1.0 - unit(bits))


def standard_normal(bits: Any) -> float:
    """Marsaglia's polar method, which makes two at a time."""
    spare = swap_spare(bits, math.nan)
    while spare != spare:
        x, y = 2.0 * unit(bits) - 1.0, 2.0 * unit(bits) - 1.0
        if 0.0 < (square := x * x + y * y) < 1.0:
            stretch = math.sqrt(-2.0 * _log(square) / square)
            swap_spare(bits, stretch * x)
            return stretch * y
    return spare


def normal(bits: Any, loc: float, scale: float) -> float:
    """A standard one, moved and scaled."""
    return loc + scale * standard_normal(bits)


def lognormal(bits: Any, mean: float, sigma: float) -> float:
    """The exponential of a normal one."""
    return _exp(mean + sigma * standard_normal(bits))


def weibull(bits: Any, shape: float) -> float:
    """A power of an exponential one."""
    return _pow(exponential(bits, 1.0), 1.0 / shape) if shape else 0.0


def pareto(bits: Any, shape: float) -> float:
    """Lomax's distribution, which begins at 0."""
    return _exp(exponential(bits, 1.0) / shape) - 1.0


def gamma(bits: Any, shape: float, scale: float) -> float:
    """By rejection: Marsaglia and Tsang's method for a shape above 1."""
    if shape == 0.0:
        return scale * 0.0
    if shape == 1.0:
        return exponential(bits, scale)
    while shape < 1.0:
        share, limit, excess = unit(bits), exponential(bits, 1.0), 0.0
        if share > 1.0 - shape:
            excess = -_log((1.0 - share) / shape)
            share = 1.0 - shape + shape * excess
        if (value := _pow(share, 1.0 / shape)) <= limit + excess:
            return scale * value
    if shape != shape:
        return shape
    centre = shape - 1.0 / 3.0
    spread = 1.0 / math.sqrt(9.0 * centre)
    while True:
        deviate = standard_normal(bits)
        if (root := 1.0 + spread * deviate) > 0.0:
            cube, share, square = root * root * root, unit(bits), deviate * deviate
            is_squeezed = share < 1.0 - 0.0331 * square * square
            if is_squeezed or _log(share) < 0.5 * square + centre * (1.0 - cube + _log(cube)):
                return scale * (centre * cube)


def beta(bits: Any, a: float, b: float) -> float:
    """Jöhnk's method if neither shape is above 1, and otherwise one gamma's share of two."""
    while a <= 1.0 and b <= 1.0:
        one, other = unit(bits), unit(bits)
        x, y = _pow(one, 1.0 / a), _pow(other, 1.0 / b)
        if x + y == 0.0:  # Both have underflowed.
            x, y = _log(one) / a, _log(other) / b
            x, y = x - max(x, y), y - max(x, y)
            return _exp(x - _log(_exp(x) + _exp(y)))
        if x + y <= 1.0:
            return x / (x + y)
    first = gamma(bits, a, 1.0)
    return first / (first + gamma(bits, b, 1.0))


def geometric(bits: Any, p: float) -> int:
    """By inversion, unless few trials are likely."""
    if p >= 1.0 / 3.0:
        return _count_trials(bits, p)
    return math.ceil(_log1p(-unit(bits)) / _log(1.0 - p))
