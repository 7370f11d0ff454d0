"""A metric's sum, least or greatest over a processor's LPs, in a form that no order can change."""

from __future__ import annotations

import math

from ..core.event import LARGEST, LOW_HALF
from ..core.lps import Instant
from ..native.intrinsics import int8_at
from ..native.jit import inline, nogil
from ..native.structs import WORD, Array, Struct, Words

SUM, LEAST, GREATEST = range(3)
WHOLE, REAL, TRUTH, POINTED = range(4)  # A pointed value is a whole number in the row's cell.
LIMBS = 66  # of 32 bits each, from the least float on
_FRACTION_BITS, _NOT_FINITE = 52, 0x7FF
_TILE_ROWS = 256  # Every gauge reads these while they are in the cache.


class Total(Struct):
    """Some values, reduced. A sum of floats is followed by its limbs."""

    wholes: int  # how many
    reals: int
    low: int  # the sum of the whole numbers' low halves; or their least or greatest
    high: int
    value: float  # the sum of the floats that are not finite; or the least or greatest of all

    @inline
    def add(self, bits: int) -> None:
        """Add a float to the limbs, with no rounding."""
        exponent = bits >> _FRACTION_BITS & _NOT_FINITE
        fraction = bits & (1 << _FRACTION_BITS) - 1 | min(exponent, 1) << _FRACTION_BITS
        shift, sign = max(exponent, 1) - 1, bits >> 63 | 1
        limbs = Words(self.address + _TOTAL_BYTES + (shift >> 5) * WORD)
        low, high = (fraction & LOW_HALF) << (shift & 31), fraction >> 32 << (shift & 31)
        limbs[0] += sign * (low & LOW_HALF)
        limbs[1] += sign * ((low >> 32) + (high & LOW_HALF))
        limbs[2] += sign * (high >> 32)


_TOTAL_BYTES = Total.size_in_bytes


class Gauge(Struct):
    """Values at even steps in memory, and the Total to which they go."""

    start: int
    count: int
    stride: int
    kind: int
    within: int  # the word of the cell, for a pointed value
    how: int
    total: int  # in bytes from the first Total

    @inline
    def whole_at(self, address: int) -> int:
        if self.kind == TRUTH:
            return int8_at(address, 0)
        return Words(Words(address)[0])[self.within] if self.kind == POINTED else Words(address)[0]

    @inline
    def read_wholes(self, total: Total, first: int, end: int) -> None:
        addresses = range(
            self.start + first * self.stride, self.start + end * self.stride, self.stride
        )
        if self.how == SUM:
            low = high = 0
            for address in addresses:
                value = self.whole_at(address)
                low, high = low + (value & LOW_HALF), high + (value >> 32)
            total.low, total.high = total.low + low, total.high + high
        else:
            flip = 0 if self.how == LEAST else -1  # The greatest has the least complement.
            least = total.low ^ flip if total.wholes else LARGEST
            for address in addresses:
                least = min(least, self.whole_at(address) ^ flip)
            total.low = least ^ flip
        total.wholes += end - first

    @inline
    def read_reals(self, total: Total, first: int, end: int) -> None:
        for address in range(
            self.start + first * self.stride, self.start + end * self.stride, self.stride
        ):
            value = Instant(address).time + 0.0
            if self.how != SUM:
                is_better = value < total.value if self.how == LEAST else value > total.value
                if is_better or not total.reals or math.isnan(value):
                    total.value = value
            elif math.isfinite(value):
                total.add(Words(address)[0])
            else:
                total.value += value
            total.reals += 1


class Gauges(Struct):
    """All that are read together."""

    each: Array[Gauge]
    count: int
    most_values: int

    @nogil
    def read(self, totals: int) -> None:
        """Add the values to the Totals that lie from this address on."""
        for first in range(0, self.most_values, _TILE_ROWS):
            for index in range(self.count):
                gauge = self.each[index]
                end = min(first + _TILE_ROWS, gauge.count)
                if first < end and gauge.kind == REAL:
                    gauge.read_reals(Total(totals + gauge.total), first, end)
                elif first < end:
                    gauge.read_wholes(Total(totals + gauge.total), first, end)
