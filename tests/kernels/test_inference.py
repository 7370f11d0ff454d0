"""Kernels have their own `min` and `max`, which must choose as Python's do."""

import itertools
import math

from dactor_pdes.kernels.native.structs import Struct


class Extremes(Struct):
    def least(self, one: float, other: float, whole: int) -> float:
        return min(one, other, whole)

    def most(self, one: float, other: float, whole: int) -> float:
        return max((one, other, whole))


def test_min_and_max_choose_as_in_python():
    floats = math.nan, -math.inf, -0.0, 0.0, 2.5
    for values in itertools.product(floats, floats, (-3, 0, 3)):
        found = Extremes(0).least(*values), Extremes(0).most(*values)
        assert repr(found) == repr((float(min(values)), float(max(values))))
