"""A seeded generator of small handlers, and of inputs at the edges of their types.

Each expression is written between ⟦ and ⟧, and each exponent or shift between ⟪ and ⟫, so that
`differential.py` can watch their values.
"""

import math
import random

import numpy as np

INTS = [0, 1, -1, 2, -2, 3, 7, -7, 10, 63, 64, 65, 127, 128, -129, 255, 256, 2**31, -(2**31) - 1]
INTS += [2**53, 2**53 + 1, -(2**53) - 1, 2**62 + 1, 2**63 - 1, -(2**63), -(2**63) + 1]
FLOATS = [0.0, -0.0, 1.0, -1.0, 0.5, -0.5, 1.5, 2.5, -2.5, 0.1, 2.675, 1 / 3, 710.0, -746.0, 1e16]
FLOATS += [2.0**53, 2.0**63, -(2.0**63), 1e19, 1e39, 1e155, 1.7e308, -1.7e308, 1e-300, 5e-324]
FLOATS += [math.inf, -math.inf, math.nan]
ARRAYS = {"a": "f8", "b": "f8", "n": "i8", "m": "i8", "i8": "i1", "u8": "u1", "i32": "i4"}
ARRAYS |= {"u32": "u4", "u64": "u8", "f32": "f4", "mask": "?"}
HEADER = """\
import math
import random
from typing import NamedTuple

import numba
import numpy as np

import dactor_pdes as pdes


class Params(NamedTuple):
    table: np.ndarray


class Base(pdes.LP):
    i: int = 0
    j: int = 0
    x: float = 0.0
    y: float = 0.0
    p: bool = False
    queue: pdes.PriorityQueue[int]
""" + "".join(f"    {name}: np.ndarray = np.zeros(4, {code!r})\n" for name, code in ARRAYS.items())

ARITHMETIC = ["+", "-", "*", "/", "//", "%"]
COMPARISONS = ["<", "<=", "==", "!=", ">", ">="]
MATH = (
    "acos acosh asin asinh atan atanh cbrt ceil cos cosh degrees erf erfc exp exp2 expm1 fabs "
    "floor gamma isfinite isinf isnan lgamma log log10 log1p log2 radians sin sinh sqrt tan tanh "
    "trunc"
)
MATH_OF_TWO = "atan2 copysign fmod hypot log nextafter pow remainder"
NUMBERS = [
    *[f"{{n}} {sign} {{n}}" for sign in ARITHMETIC * 3 + COMPARISONS],
    *["{n} ** ⟪{n}⟫", "{n} ** 2", "{n} ** -1", "2 ** ⟪{w}⟫", "pow({n}, ⟪{w}⟫)"],
    *["-{n}", "+{n}", "abs({n})", "float({n})", "not {n}", "bool({n})", "{n} < {n} <= {n}"],
    *["min({n}, {n})", "max({n}, {n})", "max({n}, {n}, {n})", "min(({n}, {n}))"],
    *["{n} if {n} else {n}", "{n} and {n}", "{n} or {n}", "divmod({n}, {n})[{bit}]"],
    *["round({n}, {digits})", "round({f}, ⟪{w}⟫)", "math.ldexp({f}, ⟦int({w})⟧)"],
    *["math.{math}({n})"] * 6,
    *["math.{math_of_two}({n}, {n})"] * 2,
    *["math.frexp({f})[{bit}]", "np.{dtype}({n})", "np.multiply({n}, {n})", "np.abs({n})"],
    "abs(np.{extreme}({n}, {n}))",  # Which zero is the greater depends on the processor.
    *["{array}[{index}]", "{array}.{reduction}()", "sum({array})", "max({array})", "min({array})"],
    *["helper({n}, {n})", "self.method({n}, by={n})", "compiled({n})", "{w}", "{w}"],
]
WHOLES = [
    *[f"{{w}} {sign} {{w}}" for sign in ["+", "-", "*", "//", "%", "&", "|", "^"]],
    *["{w} << ⟪{w}⟫", "{w} >> {w}", "~{w}", "-{w}", "abs({w})", "{n} < {n}", "math.gcd({w}, {w})"],
    *["int({n})", "round({n})", "math.floor({n})", "math.ceil({n})", "max({w}, {w})"],
    "len(range({small}, {small}, {small}))",
]
DRAWS = [
    *[f"ctx.{name}({{f}})" for name in ["exponential", "bernoulli", "geometric", "poisson"]],
    *[f"ctx.{name}({{f}}, {{f}})" for name in ["uniform", "normal", "lognormal", "gamma", "beta"]],
    *["ctx.weibull({f}, {f})", "ctx.pareto({f}, {f})", "ctx.triangular({f}, {f}, {f})"],
    *["ctx.randrange(self.i)", "ctx.randint(self.i, self.j)", "ctx.binomial(self.i, {f})"],
    *["random.expovariate({n})", "random.gauss({n}, {n})", "random.uniform({n}, {n})"],
    *["random.randint(self.i, self.j)", "random.choice({array})", "random.triangular({f}, {f})"],
    *["np.random.normal({f}, size=2)", "np.random.randint({w})", "np.random.choice({array})"],
]
SLICES = ["[1:]", "[:-1]", "[::-1]", "[:]", "[::2]", "[1:3]"]
STATEMENTS = [
    *["print(repr({n}))"] * 8,
    *["v = {n}", "w = {w}", "v {sign}= {n}; ⟦v⟧", "v, w = w, {w}", "self.x = float({n})"],
    *["self.i = ⟦int({n})⟧", "self.{field}[{index}] = {n}", "self.{field}[{index}] {sign}= {n}"],
    'print(f"{{{n}}} {{{n}:{format}}}", str({n}), "%s" % {n}, {n})',
    "print(repr({draw}))",
    "if {n}:\n    late = {n}\nprint(repr(late))",
    "if {n}:\n    {statement}\nelse:\n    {statement}",
    "for k in range({small}):\n    v = {n}\n    {statement}\nprint(k, repr(v))",
    "for k in range({w}, {w}, {w}):\n    print(k)\n    break",
    "for k, item in enumerate({array}):\n    v, w = ⟦item {sign} v⟧, k\nprint(repr(v))",
    "t = v\nfor k in range(3):\n    t, v = v, ⟦t + k⟧\nprint(repr(t), repr(v))",
    "first, second = {array}[:2]\nprint(repr(first {sign} second))",
    "try:\n    v = {n}\nexcept Exception:\n    v = -1\nprint(repr(v))",
    "self.queue.push({key}, 1)\nself.queue.push({key}, 2)\nprint(self.queue.pop())",
]
ARRAY_STATEMENTS = [
    *["self.{one}, self.{other} = self.{other}, self.{one}", "old = self.{one}", "old[0] = 5"],
    *["self.{one} = self.{other} + 1", "self.{one} = old", "self.{one} = self.{one}[::-1]"],
    *["self.{one} = self.{other}.copy()", "self.{one}[{index}] = 9", "self.{one} += self.{other}"],
    *["self.{one}{slice} = self.{other}{slice}", "self.{one}{slice} += self.{other}{slice}"],
    *["self.{one} *= old[::-1]", "self.renew()", "print(old, self.{one})", "old = old[::-1]"],
    *["print(repr({array} {sign} {n}))", "print(repr({array} {sign} {array}))"],
    *["print(repr({array} {comparison} {n}))", "print(repr({n} {sign} {array}))"],
    *["self.{field} {sign}= {n}", "self.{field}[:] = {n}", "self.{field}[:] = {array}"],
    "print(repr(({array} + 0) ** ⟪{w}⟫))",  # NumPy squares bools into int8, and cubes into int64.
    *["print(repr({array} << {w}), repr({array} >> {w}))", "self.{field}.fill({n})"],
]


class Writer(dict):
    """Fills in the blanks of a template at random."""

    def __init__(self, chance, depth, pair, has_locals=True):
        self.chance, self.depth, self.pair, self.has_locals = chance, depth, pair, has_locals

    def write(self, templates):
        deeper = Writer(self.chance, self.depth - 1, self.pair, self.has_locals)
        return self.chance.choice(templates).format_map(deeper)

    def __missing__(self, blank):
        pick = self.chance.choice
        if blank in ("n", "w"):
            if self.depth > 0 and self.chance.random() < 0.7:
                return f"⟦{self.write(NUMBERS if blank == 'n' else WHOLES)}⟧"
            return f"⟦{self.leaf(blank)}⟧"
        if blank == "statement":
            return self.write(["print(repr({n}))", "v = {n}", "w = {w}", "v {sign}= {n}; ⟦v⟧"])
        if blank == "draw":
            return self.write(DRAWS)
        return pick(
            {
                "f": ["self.x", "self.y", "self.a[1]", "0.5", "2.0"],
                "key": ["self.i", "self.j", "self.x", "self.f32[0]", "self.u64[0]", "-0.0", "0"],
                "small": ["self.i % 5 - 2", "self.j % 7 - 1", "self.i8[0] % 4", "3"],
                "index": ["0", "3", "-1", "self.i % 6 - 1", "self.u8[0] % 5"],
                "array": [f"self.{name}" for name in ARRAYS] + ["ctx.params.table"],
                "field": list(ARRAYS),
                "one": self.pair,
                "other": self.pair,
                "slice": SLICES,
                "sign": ARITHMETIC,
                "comparison": COMPARISONS,
                "bit": "01",
                "digits": ["0", "1", "2", "-1", "15", "30"],
                "format": [".1f", "8.3g", "+e", ">6", ".0%", "d"],
                "math": MATH.split(),
                "math_of_two": MATH_OF_TWO.split(),
                "dtype": ["int8", "uint8", "int64", "uint64", "float32", "float64"],
                "extreme": ["minimum", "maximum"],
                "reduction": ["min", "max", "argmin", "argmax", "any"],
            }[blank]
        )

    def leaf(self, blank):
        pick = self.chance.choice
        wholes = ["self.i", "self.j"] * 3 + ["self.p", "self.n[0]", str(pick(INTS[:12]))]
        wholes += [f"self.{pick(['i8', 'u8', 'i32', 'u32', 'u64', 'mask'])}[{pick('01')}]"] * 2
        wholes += ["w"] * self.has_locals
        floats = ["self.x", "self.y"] * 4 + ["self.a[0]", "self.f32[0]", str(pick(FLOATS[:12]))]
        return pick(wholes if blank == "w" else wholes + floats + ["v", "v"] * self.has_locals)


def handler(seed):
    """The source of a module with an LP class, `Case`, whose `start` is the handler."""
    chance = random.Random(seed)
    writer = Writer(chance, 2, chance.choice(["ab", "nm"]))
    lines = ["v, w = self.x, self.i"]
    if seed % 4:
        lines += [writer.write(STATEMENTS) for _ in range(3)]
    else:
        writer.depth = 0
        lines += ["old = self.{one}".format_map(writer)]
        lines += [writer.write(ARRAY_STATEMENTS) for _ in range(4)] + ["print(old)"]
    body = "\n".join(lines).replace("\n", "\n        ")
    sign, other = chance.choice(ARITHMETIC), chance.choice(ARITHMETIC + COMPARISONS)
    return f"""{HEADER}

def helper(one, two):
    return ⟦one {sign} two⟧ if one else 0


@numba.njit
def compiled(value):
    return value if value > 0 else value / 3


class Case(Base):
    def start(self, ctx):
        {body}

    def method(self, value, *, by):
        return ⟦value {other} by⟧

    def renew(self):
        self.{writer.pair[0]} = self.{writer.pair[0]} * 2
"""


def inputs(seed, count):
    """The fields of `count` LPs. Some have only everyday values, so that they run to the end."""
    chance = random.Random(seed)

    def value(code, edginess):
        dtype = np.dtype(code)
        if dtype.kind == "b":
            return chance.random() < 0.5
        is_edge = chance.random() < edginess
        if dtype.kind == "f":
            return chance.choice(FLOATS) if is_edge else round(chance.uniform(-3, 9), 2)
        least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
        values = [*INTS, least, most] if is_edge else range(-3, 10)
        return chance.choice([each for each in values if least <= each <= most])

    shares = [chance.choice([0.1, 0.5, 0.9]) for _ in range(count)]
    scalars = {"i": "i8", "j": "i8", "x": "f8", "y": "f8", "p": "?"}
    fields = {name: [value(code, share) for share in shares] for name, code in scalars.items()}
    for name, code in ARRAYS.items():
        with np.errstate(over="ignore"):
            fields[name] = np.array([[value(code, s) for _ in range(4)] for s in shares], code)
    return fields
