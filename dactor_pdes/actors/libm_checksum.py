"""Telling maths libraries apart.

`exp`, `log` and their kind are not rounded exactly, so their last bit can depend on the C library
and on the CPU. One such bit in a delay changes a run's digest.
"""

import functools
import math
import zlib

import numpy as np

# glibc's variants with and without fused multiply-add differ in about one value of a thousand.
_SAMPLES = 10_000
_FUNCTIONS = "exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tan", "tanh"

Checksums = dict[str, int]


@functools.cache
def libm_checksums(jit: bool) -> Checksums:
    """A checksum of each function's values. Only `jit=False` models can reach NumPy's own."""
    points = np.arange(1, _SAMPLES + 1) * (9.7 / _SAMPLES)
    plain, values = points.tolist(), {}
    for name in _FUNCTIONS:
        values[name] = np.fromiter(map(getattr(math, name), plain), float)
        if not jit:
            values[f"numpy.{name}"] = getattr(np, name)(points)
    values["pow"] = np.fromiter(map(math.pow, plain, reversed(plain)), float)
    return {name: zlib.crc32(each.tobytes()) for name, each in values.items()}


def differences(one: Checksums, other: Checksums) -> str:
    """The names of the functions that differ. Empty if none does."""
    return ", ".join(name for name in one if one[name] != other.get(name, one[name]))


def describe_change(whose: str, other: str, names: str) -> str:
    """A warning that a run goes on with another maths library."""
    return (
        f"{whose} maths library gives other values than that of {other}, for {names}. A model "
        "that uses them may get another digest."
    )
