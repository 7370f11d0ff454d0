"""Compiled code gives Python's value or Python's error. Each model holds many cases."""

import functools
import math
import warnings
from typing import NamedTuple

import numba
import numpy as np
import pytest
from handlers import Starter
from support import module_from

import dactor_pdes as pdes

RATES = [2, 0]
TABLE = np.arange(3.0)


def half_or_zero(value):
    return value / 2 if value > 5 else 0


def weighted(value, *, by, plus=1):
    return value * by + plus


def factorial(n):
    return 1 if n <= 1 else n * factorial(n - 1)


@numba.njit
def narrowed(value):
    return np.int8(value)


class Numbers(pdes.LP):
    three: int = 3
    zero: int = 0
    odd: int = 2**53 + 1
    least: int = -(2**63)
    yes: bool = True
    tenth: float = 0.1
    inf: float = math.inf
    nan: float = math.nan
    view: int = 7
    reals: np.ndarray = np.array([1.0, 0.0])
    wholes: np.ndarray = np.array([3, -(2**63)])
    small: np.ndarray = np.array([200, 0], np.uint8)
    single: np.ndarray = np.array([0.1], np.float32)


# Each is an expression or statements, and what `repr` shows of the last or the error's class.
CASES = {
    "2 ** -self.three": "0.125",
    "2 ** self.three, self.reals[2 ** self.zero]": "(8, np.float64(0.0))",
    "self.zero ** -self.three": ZeroDivisionError,
    "self.wholes[0] ** -self.three": ValueError,
    "(self.tenth * 1e300) ** 2": OverflowError,
    "1 << -self.three": ValueError,
    "self.odd >> 64 + self.three, self.least >> 70, self.least % -self.yes": "(0, -1, 0)",
    "self.odd / self.three": "3002399751580331.0",
    "self.odd == 2.0**53, self.odd > 2.0**53": "(False, True)",
    "divmod(1, self.tenth)": "(9.0, 0.09999999999999995)",
    "~self.yes, self.yes + self.yes, abs(self.yes)": "(-2, 2, 1)",
    "(self.reals[0] > 0) + (self.reals[0] > 0)": "np.True_",
    "max(self.three, self.tenth), min(self.nan, 1), min(1, self.nan)": "(3, nan, 1)",
    "(self.odd if self.yes else 0.5) % 2": "1",
    "half_or_zero(self.three), half_or_zero(7)": "(0, 3.5)",
    "weighted(self.three, by=2), int(factorial(self.wholes[0]))": "(7, 6)",
    "narrowed(100) * self.three": "300",
    "1 / self.reals[1]": "np.float64(inf)",
    "1 / RATES[self.yes + 0]": ZeroDivisionError,
    "self.small[1] - 1, sum(self.small[:1], 100 - self.three)": "(np.uint8(255), np.uint8(41))",
    "self.small[0] + 100 * self.three": OverflowError,
    "self.single[0] * self.three, self.single[0] == self.tenth": "(np.float32(0.3), np.True_)",
    "self.small[0] = -self.three": OverflowError,
    "self.wholes[0] = self.nan": ValueError,
    "self.small + 100": "array([ 44, 100], dtype=uint8)",
    "self.reals // self.tenth": "array([9., 0.])",
    "self.wholes % -1": "array([0, 0])",
    "self.wholes >> 70, self.wholes << 70": "(array([ 0, -1]), array([0, 0]))",
    "self.reals.flat[self.three]": IndexError,
    "self.small.fill(100 * self.three)": OverflowError,
    "self.small[:] = [1, -self.three]": OverflowError,
    "sorted(range(30), key=lambda v: v % 2, reverse=True)[13:17]": "[27, 29, 0, 2]",
    "math.sqrt(-self.tenth)": ValueError,
    "math.log(self.zero)": ValueError,
    "math.exp(1000 + self.zero)": OverflowError,
    "math.sqrt(self.inf), math.comb(5, self.three), math.log(8, 2)": "(inf, 10, 3.0)",
    "int(self.inf)": OverflowError,
    "math.floor(self.nan)": ValueError,
    "round(2.675 + self.zero, 2), round(25 + self.zero, -1)": "(2.67, 20)",
    "round(2.5 * self.yes), round(self.tenth * 3, 1)": "(2, 0.3)",
    "if self.zero:\n    late = 1.0\nlate": UnboundLocalError,
    "for k in range(self.zero):\n    pass\nk": UnboundLocalError,
    "len(range(2**63 - 1, -self.three))": "0",
    "f'{self.tenth} {self.yes} {self.tenth:>6.{self.three}f}'": "'0.1 True  0.100'",
    "str(self.single[0]), '%5.1f' % self.tenth": "('0.1', '  0.1')",
    "self.view += 1\nself.view": "8",
}


def source_of(cases):
    """A handler that runs one case on each LP, and the line on which each ends."""
    lines, ends = ["def start(self, ctx):"], []
    for index, case in enumerate(cases):
        *first, last = case.splitlines()
        last = last if " = " in last else f"print(repr(({last})))"
        lines += [f"    if ctx.id == {index}:", *(f"        {line}" for line in [*first, last])]
        ends.append(len(lines))
    return "\n".join(lines), ends


@functools.cache
def starter(base, cases, jit):
    module = module_from(source_of(cases)[0], "cases", **globals())
    model = pdes.Model(jit=jit)
    model.add(type("Cases", (base,), {"start": module.start}), len(cases))
    return Starter(model)


def check(base, cases, case, jit):
    index = list(cases).index(case)
    outcome = starter(base, tuple(cases), jit).start(index)
    if isinstance(cases[case], str):
        assert (outcome.printed, outcome.error) == (cases[case] + "\n", None)
    else:
        assert (type(outcome.error), outcome.line) == (cases[case], source_of(cases)[1][index])


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_numbers_are_pythons(case, jit):
    check(Numbers, CASES, case, jit)


WRAPPED = {
    "self.least - 1, -self.least, 1 << 61 + self.three": f"({2**63 - 1}, {-(2**63)}, 0)",
    "self.least + self.zero - 1 < self.least": "False",
    "self.three * 0x9E3779B97F4A7C15 & 0xFFFFFFFF": str(3 * 0x9E3779B97F4A7C15 & 0xFFFFFFFF),
    "len(range(self.zero, self.least, -1 + self.zero))": OverflowError,
    "int(self.tenth * 1e30)": OverflowError,
    "(-self.tenth) ** 0.5": ValueError,
    "len(range(2 ** -self.three))": TypeError,
}


@pytest.mark.parametrize("case", WRAPPED)
def test_an_int_wraps_and_what_has_no_compiled_value_raises(case):
    check(Numbers, WRAPPED, case, True)


class Arrays(pdes.LP):
    a: np.ndarray = np.array([1.0, 2.0, 3.0])
    b: np.ndarray = np.zeros(3)
    square: np.ndarray = np.array([[1, 2], [3, 4]])
    other: np.ndarray = np.zeros(3)
    kept: np.ndarray = np.zeros(3)
    also: np.ndarray = np.ones(3)

    def double(self):
        self.a = self.a * 2


ARRAY_CASES = {
    "self.a, self.b = self.b, self.a": {"a": [0, 0, 0], "b": [1, 2, 3]},
    "old = self.a\nself.double()\nself.b = self.a - old": {"a": [2, 4, 6], "b": [1, 2, 3]},
    "new = np.ones(3)\nself.a = new\nnew[0] = 7": {"a": [7, 1, 1]},
    "self.b = self.a\nself.a[0] = 9\nself.a = self.a + 1": {"a": [10, 3, 4], "b": [9, 2, 3]},
    "self.a = self.a[::-1]": {"a": [3, 2, 1]},
    "self.square = self.square.T": {"square": [[1, 3], [2, 4]]},
    "self.square = np.ones((2, 2))": {"square": [[1, 1], [1, 1]]},
    "self.a[1:] = self.a[:-1]": {"a": [1, 1, 2]},
    "self.a += self.a[::-1]\nz = 0": {"a": [4, 4, 4]},
    "self.square += self.square[0]\nz = 0": {"square": [[2, 4], [4, 6]]},
    "np.add(self.a[::-1], self.a, self.a)\nz = 0": {"a": [4, 4, 4]},
    "self.kept = self.also": {"kept": [1, 1, 1], "also": [1, 1, 1]},
    "self.kept = TABLE": {"kept": [0, 1, 2]},
}
ARRAY_LIMITS = {
    "self.other = self.a": "Cases.other and Cases.a would be one array",
    "self.a = np.zeros(1)": "keeps the shape (3,)",
    "self.square = self.square / 2": "keeps its type",
    "self.square[0] = self.a[:2] * 1e30": "cannot hold these floats",
}


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("case", ARRAY_CASES)
def test_array_fields_are_names_as_in_python(case, jit):
    cases = (*ARRAY_CASES, *ARRAY_LIMITS)
    state = starter(Arrays, cases, jit).start(cases.index(case)).state
    assert {name: state[name].tolist() for name in ARRAY_CASES[case]} == ARRAY_CASES[case]


@pytest.mark.parametrize("case", ARRAY_LIMITS)
def test_what_an_array_field_cannot_hold_is_an_error_at_its_line(case):
    cases = (*ARRAY_CASES, *ARRAY_LIMITS)
    outcome = starter(Arrays, cases, True).start(cases.index(case))
    assert ARRAY_LIMITS[case] in str(outcome.error)
    assert outcome.line == source_of(cases)[1][cases.index(case)]


class Tick(NamedTuple):
    pass


class Rotor(pdes.LP):
    now: np.ndarray = np.zeros(2)
    before: np.ndarray = np.ones(2)

    def start(self, ctx):
        ctx.schedule(ctx.random(), Tick())

    def on_tick(self, ctx, tick: Tick):
        self.now, self.before = self.before, self.now
        self.now[0] = self.before.sum() % 7 + ctx.random()
        ctx.send(ctx.randrange(ctx.lps), 0.1 + ctx.exponential(1.0), Tick())


def test_swapped_arrays_are_rolled_back():
    def run(jit, **options):
        model = pdes.Model(jit=jit)
        model.add(Rotor, 8)
        return np.stack(pdes.run(model, 40.0, **options).states(Rotor).now)

    optimistic = run(True, protocol="time-warp", processors=2, backend="inline")
    assert np.array_equal(optimistic, run(False, protocol="sequential"))


class Overflows(pdes.LP):
    small: np.ndarray = np.array([100], np.int8)

    def start(self, ctx):
        self.small[0] += 100


def test_numpys_warning_of_an_overflow_names_the_users_line():
    model = pdes.Model()
    model.add(Overflows, 1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert pdes.run(model, protocol="sequential").states(Overflows).small[0][0] == -56
    (warning,) = [each for each in caught if "overflow" in str(each.message)]
    line = Overflows.start.__code__.co_firstlineno + 1
    assert (warning.filename, warning.lineno) == (__file__, line)


class Ranks(pdes.LP):
    queue: pdes.PriorityQueue[int]
    keys: np.ndarray = np.array([2**63 - 1, 2**53 + 1, 2**63 - 2, 2**53, -(2**63) + 1, -(2**63)])

    def start(self, ctx):
        for index, key in enumerate(self.keys):
            self.queue.push(key, index)
        for index, real in enumerate((0.0, -0.0, math.inf, 2.0**53)):
            self.queue.push(real, 6 + index)


@pytest.mark.parametrize("jit", [True, False])
def test_priorities_are_compared_exactly(jit):
    model = pdes.Model(jit=jit)
    model.add(Ranks, 1)
    assert Starter(model).start(0).state["queue"] == [5, 4, 6, 7, 3, 9, 1, 2, 0, 8]


def test_isinstance_sees_the_class_that_a_number_has_now():
    case = "value = self.three if self.yes else 0.5\nisinstance(value, int)"
    check(Numbers, {case: "True"}, case, True)


DRAWS = {
    "ctx.randint(self.least, 2**63 - 1) != ctx.randint(-1, 2**63 - 1)": "True",
    "ctx.binomial(2**63 - 1, 1.0), ctx.poisson(0), ctx.geometric(1)": f"({2**63 - 1}, 0, 1)",
    "ctx.beta(5e-324, 5e-324) in (0.0, 1.0), ctx.weibull(5e-324, 0)": "(True, 0.0)",
    "1e200 < ctx.triangular(1e200, 3e200, 2e200) < 3e200": "True",
    "ctx.gamma(5e-324, self.inf), ctx.exponential(self.inf), ctx.exponential(0)": "(inf, inf, 0.0)",
    "ctx.uniform(-self.inf, self.inf)": ValueError,
    "ctx.uniform(-1e308, 1e308)": ValueError,
    "ctx.normal(self.nan, 1)": ValueError,
    "ctx.triangular(0, self.inf, 1)": ValueError,
}


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("case", DRAWS)
def test_an_extreme_draw_is_in_range_or_raises(case, jit):
    check(Numbers, DRAWS, case, jit)
