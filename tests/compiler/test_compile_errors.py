"""What cannot be compiled is refused with a plain cause, its line, and what to write instead."""

import importlib.util
import re
import textwrap
import warnings

import pytest

import dactor_pdes as pdes

MODULE = """
import time
from typing import NamedTuple

import numba
import numpy as np

import dactor_pdes as pdes

TABLE, RATES, NAMES = np.zeros(2), [1, 2], {"a": object()}


class Tick(NamedTuple):
    count: int = 0


def scaled(value, *, by):
    return value * by


def helper(value):
    return value.length


@numba.njit
def compiled(value):
    return value.width


class Node(pdes.LP):
    x: float = 0.0
    a: np.ndarray = np.zeros(2)
    queue: pdes.Fifo[int]

    def start(self, ctx):
        self.x = 1.0
"""
INTERNALS = r"[Nn]umba|nopython|Function\(|Literal|unicode_type|opcode|unify|array\(|\$\d|During"


@pytest.mark.parametrize(
    ("code", "words", "line"),
    [
        ("scaled(1, 2)", "Call it as scaled(value, by=...)", ""),
        ("ctx.send(1, Tick())", "Call it as send(to, delay, event)", ""),
        ("helper(self.x)", "a float has no attribute 'length'", "return value.length"),
        ("compiled(self.x)", "the @njit function compiled", "return value.width"),
        ("missing", "'missing' is not defined", ""),
        ("time.time()", "time.time() has no compiled form", ""),
        ("NAMES['a']", "NAMES is a dict", ""),
        ("RATES * 2", "Make it an array", ""),
        ("import os", "Move it to the top", ""),
        ("self.x + 'a'", "+ cannot be compiled for a float and a str", ""),
        ("self.a[self.x]", "Convert it with int()", ""),
        ("range(self.x)", "range() needs ints", ""),
        ("TABLE[0] = 1", "Keep what changes in a field", ""),
        ("self.a = TABLE\nself.a[0] = 1", "Assign a .copy()", "self.a = TABLE"),
        ("self.a = 0", "assign to a[:]", ""),
        ("y = self.a\nif self.x:\n    y = 2\nprint(y)", "'y' may be an int or a 1-D", "y = self.a"),
        ("tuple(k for k in range(2))", "square brackets", ""),
        ("with open('f') as f: pass", "a with statement", ""),
        ("try: self.x = 1\nexcept KeyError: pass", "except Exception", "except KeyError: pass"),
        ("Tick().count = 1", "_replace(count=...)", ""),
        ("for item in self.x: pass", "a list or a queue", ""),
        ("self.x = 10**30", "Use a float", ""),
    ],
)
def test_a_refusal_gives_the_cause_the_line_and_a_remedy(code, words, line, tmp_path):
    path = tmp_path / "refused.py"
    path.write_text(MODULE + textwrap.indent(code, " " * 8) + "\n        self.x = 2.0\n")
    specification = importlib.util.spec_from_file_location("refused", path)
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    model = pdes.Model()
    model.add(module.Node, 1)
    with pytest.raises(pdes.CompileError) as raised:
        pdes.run(model, protocol="sequential")
    cause, _, source, _ = str(raised.value).splitlines()
    assert words in cause
    assert source.strip() == (line or code)
    assert not re.search(INTERNALS, cause)


def rounds():
    yield 1


class Forgetful(pdes.LP):
    total: int = 0

    def start(self, ctx):
        self.visits(ctx.id + 1)
        for each in rounds():
            self.total += each

    def visits(self, count):
        self.total += 10
        yield count


@pytest.mark.parametrize("jit", [True, False])
def test_a_generator_that_is_never_run_gets_a_warning(jit):
    model = pdes.Model(jit=jit)
    model.add(Forgetful, 1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert pdes.run(model, protocol="sequential").states(Forgetful).total[0] == 1
    (warning,) = [each for each in caught if "has a yield" in str(each.message)]
    assert str(warning.message).startswith("self.visits()")
    assert warning.lineno == Forgetful.start.__code__.co_firstlineno + 1
