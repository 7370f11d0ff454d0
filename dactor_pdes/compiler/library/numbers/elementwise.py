"""The operators on arrays for which Numba's values are not NumPy's."""

import operator
from typing import Any

import numba
import numpy as np


@numba.vectorize
def _wrapped_power(base: Any, exponent: Any) -> Any:
    result, square, bits = np.uint64(1), np.uint64(base), np.uint64(exponent)
    while bits:
        result *= square if bits & np.uint64(1) else np.uint64(1)
        square, bits = square * square, bits >> np.uint64(1)
    return result


def _whole_power(base: Any, exponent: Any, dtype: Any) -> Any:
    """Numba's goes by way of a float, and so gets other low bits."""
    if np.any(np.asarray(exponent) < 0):
        raise ValueError("Integers to negative integer powers are not allowed.")
    return np.ascontiguousarray(_wrapped_power(base, exponent)).astype(dtype)


@numba.vectorize
def _floored_quotient(left: Any, right: Any) -> Any:
    if right == 0 or right != right:
        return left / right
    return left // right if np.isfinite(left) else left - left


def _float_quotient(left: Any, right: Any, dtype: Any) -> Any:
    """Numba's floors the rounded quotient, so that 1 // 0.1 is 10."""
    return np.ascontiguousarray(_floored_quotient(left, right)).astype(dtype)


@numba.vectorize
def _wrapped_quotient(left: Any, right: Any) -> Any:
    return -left if right == -1 else left // right if right else 0


def _whole_quotient(left: Any, right: Any, dtype: Any) -> Any:
    """Numba's makes 0 of the least integer over -1."""
    return np.ascontiguousarray(_wrapped_quotient(left, right)).astype(dtype)


@numba.vectorize
def _safe_remainder(left: Any, right: Any) -> Any:
    return left % right if right else 0


def _whole_remainder(left: Any, right: Any, dtype: Any) -> Any:
    """Numba's kills the process on the least integer modulo -1."""
    return np.ascontiguousarray(_safe_remainder(left, right)).astype(dtype)


@numba.vectorize
def _signed_remainder(left: Any, right: Any) -> Any:
    return left % right if right else np.nan


def _float_remainder(left: Any, right: Any, dtype: Any) -> Any:
    """Numba's gives a zero the sign of the left operand."""
    return np.ascontiguousarray(_signed_remainder(left, right)).astype(dtype)


def _shift_left(value: Any, count: Any, dtype: Any) -> Any:
    """Numba's is undefined for a count past the width."""
    return np.ascontiguousarray(_shifted_left(value, count)).astype(dtype)


@numba.vectorize
def _shifted_left(value: Any, count: Any) -> Any:
    return np.int64(value) << np.int64(count) if 0 <= count < 64 else 0


def _shift_right(value: Any, count: Any, dtype: Any) -> Any:
    return np.ascontiguousarray(_shifted_right(value, count)).astype(dtype)


@numba.vectorize
def _shifted_right(value: Any, count: Any) -> Any:
    return np.int64(value >> count) if 0 <= count < 64 else -np.int64(value < 0)


# By the operator or ufunc, and the kind of the dtype in which it works.
REPLACEMENTS = {
    (function, kind): replacement
    for functions, kinds, replacement in [
        ((operator.pow, np.power), "iu", _whole_power),
        ((operator.lshift, np.left_shift), "iu", _shift_left),
        ((operator.rshift, np.right_shift), "iu", _shift_right),
        ((operator.floordiv, np.floor_divide), "f", _float_quotient),
        ((operator.floordiv, np.floor_divide), "i", _whole_quotient),
        ((operator.mod, np.remainder), "i", _whole_remainder),
        ((operator.mod, np.remainder), "f", _float_remainder),
    ]
    for function in functions
    for kind in kinds
}
