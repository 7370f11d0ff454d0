"""The decimal digits of a float, exactly.

A fraction is held as two limbs of 56 bits, from which each multiplication by ten gives a digit.
Python serves what they cannot hold: sizes past 2**53 or under 2**-50, and a few ties.
"""

from __future__ import annotations

import math

import numpy as np

from ..native.intrinsics import bit_length, call_python, signed
from ..native.jit import inline, kernel, outline
from ..native.structs import Bits, Struct, Words

SHORTEST, DECIMALS, SIGNIFICANT = range(3)  # what a precision counts
MOST_PRECISION = 100
MOST_DIGITS = 309 + MOST_PRECISION + 2
_LIMB = 56
_ONE = 1 << _LIMB
_SCALE, _HALF, _MASK = float(_ONE), _ONE >> 1, _ONE - 1
_LEAST, _MOST, _MOST_WITH_FRACTION = 2.0**-50, 2.0**53, 2.0**43
TEN = Bits(10)
_POWERS = np.array([10**power for power in range(20)], Bits)


@kernel
def count_digits(whole: Bits) -> int:
    """How many decimal digits a number has. 0 has none."""
    fewest: int = bit_length(signed(whole)) * 1233 >> 12  # That is about log10(2).
    return fewest + int(whole >= _POWERS[fewest])


class Digits(Struct):
    """A number, 0 or more: `0.` and then `count` digits, times 10 to the power of `point`."""

    number: float
    count: int
    point: int
    digits: Words
    ask_python: int  # a function of the mode and the precision, which fills in the rest

    @inline
    def at(self, place: int) -> int:
        return self.digits[place] if 0 <= place < self.count else 0

    @inline
    def add(self, digit: int) -> None:
        if digit or self.count:
            self.digits[self.count] = digit
            self.count += 1
        else:
            self.point -= 1

    @outline
    def begin_with(self, whole: int) -> None:
        count = self.count = self.point = count_digits(Bits(whole))
        digits, rest = self.digits, Bits(whole)
        for place in range(count - 1, -1, -1):
            digits[place], rest = signed(rest % TEN), rest // TEN

    @outline
    def find(self, number: float, mode: int, precision: int) -> None:
        """For a finite number. No zero is left at the end."""
        self.number = number
        if not (_LEAST <= number < _MOST or number == 0) or not self.work_out(mode, precision):
            call_python(self.ask_python, mode, precision, 0)
        while self.count and not self.digits[self.count - 1]:
            self.count -= 1
        if not self.count:
            self.point = 1

    @inline
    def work_out(self, mode: int, precision: int) -> bool:
        whole = int(self.number)
        scaled = (self.number - whole) * _SCALE
        high = int(scaled)
        low = int((scaled - high) * _SCALE)
        self.begin_with(whole)
        if mode == SHORTEST:
            return not (high or low) or self.add_shortest(high, low)
        if mode == SIGNIFICANT and self.count > precision:
            self.count, rest = precision, high | low
            for place in range(precision + 1, self.point):
                rest |= self.digits[place]
            self.round(2 * self.digits[precision] + (rest != 0) - 10)
            return True
        while (high or low) and self.count - self.point * (mode == DECIMALS) < precision:
            low *= 10
            high, low = high * 10 + (low >> _LIMB), low & _MASK
            self.add(high >> _LIMB)
            high &= _MASK
        self.round(2 * (high - _HALF) + (low != 0))
        return True

    @inline
    def add_shortest(self, high: int, low: int) -> bool:
        """Add digits until no other float is nearer to them (Steele and White, 1990)."""
        mantissa, exponent = math.frexp(self.number)
        # Below a power of two the floats lie closer together, which matters only for long ones.
        if self.number >= _MOST_WITH_FRACTION or (mantissa == 0.5 and exponent < -10):
            return False
        bit = 2 * _LIMB + exponent - 54  # of half the gap to the next float
        gap_high = 1 << bit - _LIMB if bit >= _LIMB else 0
        gap_low = 0 if bit >= _LIMB else 1 << bit
        while True:
            low, gap_low = low * 10, gap_low * 10
            high, gap_high = high * 10 + (low >> _LIMB), gap_high * 10 + (gap_low >> _LIMB)
            self.add(high >> _LIMB)
            high, low, gap_low = high & _MASK, low & _MASK, gap_low & _MASK
            may_stay = high < gap_high or (high == gap_high and low < gap_low)
            may_rise = high + gap_high + (low + gap_low >> _LIMB) >= _ONE
            if may_stay or may_rise:
                excess = 2 * (high - _HALF) + (low != 0)
                self.round(excess if may_stay and may_rise else 1 if may_rise else -1)
                return excess != 0

    @outline
    def round(self, excess: int) -> None:
        """`excess` has the sign of what was cut off, less a half. A tie goes to the even digit."""
        if excess < 0 or (excess == 0 and not self.at(self.count - 1) & 1):
            return
        while self.count and self.digits[self.count - 1] == 9:
            self.count -= 1
        if self.count:
            self.digits[self.count - 1] += 1
        else:
            self.digits[0], self.count, self.point = 1, 1, self.point + 1
