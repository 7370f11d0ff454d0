"""Compares generated handlers, compiled and as Python. For a long run:

PYTHONPATH=tests python tests/compiler/differential.py FIRST_SEED HANDLERS
"""

import collections
import math
import re
import sys

import grammar
import numpy as np
from handlers import Starter
from support import module_from

import dactor_pdes as pdes

INPUTS = 100
NUMBER = re.compile(r"(\d+\.\d*(?:e[-+]\d+)?|\d+e[-+]\d+)")
# What compiled code cannot hold, and says so at the line.
LIMITS = "would be one array", "keeps the shape", "keeps its type", "2**63 apart", "the 64 bits"


class Beyond64Bits(BaseException):
    """Python has left the numbers that compiled code has."""


def watch(value):
    if isinstance(value, complex) or (type(value) is int and not -(2**63) <= value < 2**63):
        raise Beyond64Bits
    return value


def watch_exponent(value):
    if isinstance(value, int | np.integer) and value > 5000:
        raise Beyond64Bits  # Python might never finish.
    return value


def load(source, name, marks):
    for mark, text in zip("⟦⟧⟪⟫", marks, strict=True):
        source = source.replace(mark, text)
    return module_from(source, name, watch=watch, watch_exponent=watch_exponent)


def starter(module, seed, jit):
    model = pdes.Model(params=module.Params(np.array([0.0, 1.5, -2.0, 4.0])), jit=jit)
    model.add(module.Case, INPUTS, **grammar.inputs(seed, INPUTS))
    return Starter(model)


def shown(outcome):
    state = {name: np.asarray(value).tolist() for name, value in outcome.state.items()}
    return f"{outcome.printed}{state}"


def differ_in_a_last_bit(one, other):
    first, second = NUMBER.split(one), NUMBER.split(other)
    tolerance = 2**-22 if "float32" in one else 2**-51
    return first[::2] == second[::2] and all(
        math.isclose(float(a), float(b), rel_tol=tolerance)
        for a, b in zip(first[1::2], second[1::2], strict=True)
    )


def verdict(compiled, python):
    if compiled.error and any(limit in str(compiled.error) for limit in LIMITS):
        return "refused at run time" if compiled.line else "different"
    if python.error or compiled.error:
        # Where an index and the value to store are both bad, either may be found first.
        is_alike = isinstance(python.error, type(compiled.error) | IndexError)
        return "same error" if is_alike and compiled.line == python.line else "different"
    if shown(compiled) == shown(python):
        return "same value"
    return "last bit" if differ_in_a_last_bit(shown(compiled), shown(python)) else "different"


@np.printoptions(formatter={"float_kind": lambda value: repr(float(value))}, linewidth=999)
def compare(seed, counts):
    """Count the verdicts on one handler. Gives the first difference, if there is one."""
    source = grammar.handler(seed)
    plain = load(source, f"case_{seed}", "()()")
    watched = load(source, f"watched_{seed}", ["watch(", ")", "watch_exponent(", ")"])
    counts["handlers"] += 1
    lines = re.sub("[⟦⟪]", "(", re.sub("[⟧⟫]", ")", source)).splitlines()
    try:
        compiled = starter(plain, seed, True)
    except pdes.CompileError as error:
        counts["handlers refused"] += 1
        line = int(re.search(r"line (\d+)", str(error))[1])
        is_vague = "does not support" in str(error) or lines[line - 1].strip().startswith("def ")
        return f"Seed {seed} is refused at {lines[line - 1]}\n{error}" if is_vague else None
    python, difference = starter(watched, seed, False), None
    for lp in range(INPUTS):
        expected = python.start(lp)
        if isinstance(expected.error, Beyond64Bits):
            counts["beyond 64 bits"] += 1
            continue
        got = compiled.start(lp)
        counts[found := verdict(got, expected)] += 1
        if found == "different" and not difference:
            given = {
                name: np.asarray(v[lp]).tolist() for name, v in grammar.inputs(seed, INPUTS).items()
            }
            listing = [f"{n} {text}" for n, text in enumerate(lines, 1)][
                grammar.HEADER.count("\n") :
            ]
            difference = "\n".join(
                [f"Seed {seed}, on {given}:", *listing]
                + [f"{each.error!r} at line {each.line}; {shown(each)}" for each in (got, expected)]
            )
    return difference


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    totals = collections.Counter()
    for each in range(first, first + count):
        if report := compare(each, totals):
            print(report, end="\n\n", flush=True)
    print(dict(totals))
    sys.exit(totals["different"] > 0)
