"""Compiled code gives Python's value, or an error that names the cause and the values."""

import functools
import signal
import subprocess
import sys
import textwrap
import traceback

import pytest
from handlers import Starter
from support import module_from, running, write

import dactor_pdes as pdes

HEAD = """
import enum, math
from dataclasses import dataclass
from typing import NamedTuple
import numpy as np
import dactor_pdes as pdes

class Job(NamedTuple):
    due: float
    size: int
    def __lt__(self, other):
        return self.size < other.size
    def __bool__(self):
        return self.size > 0
    def __add__(self, other):
        return Job(max(self.due, other.due), self.size + other.size)

class Shift(enum.Enum):
    DAY = 1
    NIGHT = 2
    def __bool__(self):
        return self is Shift.DAY

class Keyed(NamedTuple):
    code: int
    def __eq__(self, other):
        return self.code % 10 == other.code % 10
    def __hash__(self):
        return self.code % 10

def deeper(n):
    return deeper(n + 1) + 1 if n else 0

def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)

class Case(pdes.LP):
    stock: dict[int, int] = {1: 10}
    names: dict[str, int] = {"a": 1}
    log: list[int] = []
    grid: np.ndarray = np.zeros(3)
    one: int = 1
    nan: float = math.nan

    def note(self, value):
        self.log.append(value)
        return value

    def start(self, ctx):
"""
VALUES = {
    "print(Job(1.0, 5) < Job(2.0, 3), Job(1.0, 5) + Job(2.0, 3))": "False Job(due=2.0, size=8)",
    "print(min(Job(1.0, 5), Job(2.0, 3)).size, sorted([Job(1.0, 5), Job(2.0, 3)])[0].size)": "3 3",
    "print(1 if Job(1.0, 0) else 2, not Shift.NIGHT, bool(Shift.DAY))": "2 True True",
    "print(Keyed(3) == Keyed(13), Keyed(3) != Keyed(13))": "True True",
    "print(any(self.note(k) > 1 for k in range(9)), self.log)": "True [0, 1, 2]",
    "print(next((self.note(k) for k in range(3, 9) if k % 2 == 0), -1), self.log)": "4 [4]",
    "print(self.note(1) < self.note(0) < self.note(2), self.log)": "False [1, 0]",
    "self.stock[self.note(2)] = self.note(3)\nprint(self.log)": "[3, 2]",
    "print([y for k in range(4) if (y := k * k) > 1], y)": "[4, 9] 9",
    "k = 7\nprint([k for k in range(2)], k)": "[0, 1] 7",
    "n = 0\ndef add(k):\n    nonlocal n\n    n += k\nadd(2)\nadd(3)\nprint(n)": "5",
    "def add(a, b=2):\n    return a + b\nprint(add(1), add(1, b=5))": "3 6",
    "if self.one > 1:\n    late = 1\ntry:\n    self.note(late + self.note(7))\n"
    "except Exception:\n    print(self.log)": "[]",
    "def adder(k):\n    return lambda j: j + k\nfor k in range(2):\n    add = adder(k)\n"
    "    print(add(5), end='')\nprint()": "56",
    "items = same = [self.one]\nitems *= 2\nprint(same)": "[1, 1]",
    "rates: list[float] = []\nprint(len(rates), rates)": "0 []",
    "print(f'{self.one!r:>3}', factorial(self.one + 9))": "  1 3628800",
    "match self.one + 4:\n    case k if k > 5: print(0)\n    case 0 | 5 as k: print(k)": "5",
    "for k in range(3):\n    try:\n        if k: break\n    finally:\n        self.note(k)\n"
    "print(self.log)": "[0, 1]",
    "try:\n    self.note(self.stock[7])\nexcept Exception:\n    self.note(-1)\nprint(self.log)": (
        "[-1]"
    ),
}
ERRORS = {
    "self.one = self.stock[4710 + self.one]": (KeyError, "4711"),
    "self.one = self.names['b']": (KeyError, "'b'"),
    "del self.stock[self.one + 1]": (KeyError, "2"),
    "self.grid[self.one + 6] = 1": (IndexError, "index 7 is out of bounds for axis 0 with size 3"),
    "raise ValueError(f'bay {self.one + 1} is full')": (ValueError, "bay 2 is full"),
    "deeper(self.one)": (RecursionError, "maximum recursion depth exceeded"),
}


def model_of(body):
    module = module_from(HEAD + textwrap.indent(body, " " * 8) + "\n", "front_end_cases")
    model = pdes.Model()
    model.add(module.Case)
    return model


@functools.cache
def starter(jit):
    """One LP for each case, and one method, so that their variables do not meet."""
    cases = [*VALUES, *ERRORS]
    body = "".join(f"if ctx.id == {lp}: self.case_{lp}()\n" for lp in range(len(cases)))
    methods = "".join(
        f"    def case_{lp}(self):\n{textwrap.indent(case, ' ' * 8)}\n"
        for lp, case in enumerate(cases)
    )
    module = module_from(HEAD + textwrap.indent(body, " " * 8) + methods, "front_end_values")
    model = pdes.Model(jit=jit)
    model.add(module.Case, len(cases))
    return Starter(model)


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("case", VALUES)
def test_a_construct_has_pythons_value(case, jit):
    outcome = starter(jit).start([*VALUES].index(case))
    assert (outcome.printed, outcome.error) == (VALUES[case] + "\n", None)


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("case", ERRORS)
def test_an_error_names_its_values(case, jit):
    error = starter(jit).start([*VALUES, *ERRORS].index(case)).error
    assert (type(error), str(error)) == ERRORS[case]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("seen = {Keyed(3): 1}\nself.one = seen[Keyed(13)]", "Keyed has its own __(eq|hash)__"),
        ("def inner():\n    n += 1\ninner()", "'n' is read before it is assigned"),
        ("self.one = [(self.nan, 1)].count((self.nan, 1))", "two NaNs are compared as items"),
    ],
)
def test_what_compiled_code_cannot_know_is_refused(body, cause):
    with pytest.raises((pdes.CompileError, pdes.ModelError), match=cause):
        pdes.run(model_of(body), protocol="sequential")


def test_all_refusals_come_at_once_with_no_traceback_through_the_compiler():
    lines = ["import os", "self.misspelt = 1", "self.one = self.grid + 'a'", "class Inner: pass"]
    with pytest.raises(pdes.CompileError) as raised:
        pdes.run(model_of("\n".join(lines)), protocol="sequential")
    assert [each.strip() for each in str(raised.value).splitlines() if each[:4] == " " * 4] == lines
    assert [each.name for each in traceback.extract_tb(raised.tb)][1:] in ([], ["run"])
    assert raised.value.__cause__ is None


def without_source(body):
    scope = {"__name__": "typed_at_a_prompt"}
    exec(compile(HEAD + textwrap.indent(body, " " * 8), "<stdin>", "exec"), scope)
    model = pdes.Model()
    model.add(scope["Case"])
    return Starter(model).start(0)


def test_a_function_without_source_compiles_from_its_bytecode():
    body = """
        self.stock[1] += sum([self.note(k) for k in range(3)])
        self.log.extend(k % 5 for k in range(9) if k % 5 not in self.log)
        aim = self.one + 2
        print(self.stock[1], self.log, sum((self.note(k) for k in range(2)), 5))
        print(min((k for k in self.log), key=lambda k: (k - aim)**2), next(k for k in self.log))
        print(next((k for k in self.log if k > 7), -1), sorted(self.log, key=lambda k: -k * aim)[0])
    """
    assert (
        without_source(textwrap.dedent(body)).printed == "13 [0, 1, 2, 3, 4, 0, 1] 6\n3 0\n-1 4\n"
    )
    with pytest.raises(pdes.CompileError, match="has no source"):
        without_source("print(sum((self.note(k) for k in range(2)), len(self.log)))")


def test_a_process_binds_a_name_in_a_match_and_yields_within_a_raise():
    source = """
    import dactor_pdes as pdes

    class Case(pdes.LP):
        def start(self, ctx):
            ctx.process(self.work(ctx))
        def work(self, ctx):
            match (yield ctx.timeout(1.0, 3)):
                case k if k > 5:
                    pass
                case k:
                    try:
                        yield ctx.timeout(k)
                    except pdes.Interrupt:
                        try:
                            raise KeyError
                        except Exception:
                            pass
                    raise ValueError((yield ctx.timeout(k, 2 * k)))
    """
    for jit in True, False:
        model = pdes.Model(jit=jit)
        model.add(module_from(source, "matching").Case)
        with pytest.raises(pdes.ModelError, match=r"at time 7.0.*ValueError: 6"):
            pdes.run(model, protocol="sequential")


@pytest.mark.parametrize("jit", [True, False])
def test_what_stands_left_of_a_yield_is_read_before_the_wait(jit, capsys):
    source = """
    import dactor_pdes as pdes

    class Case(pdes.LP):
        items: list[int] = [1]
        def start(self, ctx):
            ctx.process(self.work(ctx))
            ctx.process(self.change(ctx))
        def change(self, ctx):
            for _ in range(4):
                yield ctx.timeout(1.0)
                self.items[0] += 1
        def work(self, ctx):
            print([*self.items, (yield ctx.timeout(1.5, 7))])
            print(f"{self.items}{(yield ctx.timeout(1.0, 8))}")
            got = 0
            if (got := (yield ctx.timeout(1.0, 9))) > 0:
                print(got, *(got, 2), (yield ctx.timeout(1.0, 3)))
    """
    model = pdes.Model(jit=jit)
    model.add(module_from(source, "waiting").Case)
    pdes.run(model, protocol="sequential")
    assert capsys.readouterr().out == "[1, 7]\n[2]8\n9 9 2 3\n"


WAITER = """
import dactor_pdes as pdes

class Waiter(pdes.LP):
    woken: float = 0.0
    def start(self, ctx):
        ctx.process(self.wait(ctx))
    def wait(self, ctx):
        yield ctx.timeout(3.0)
        self.woken = ctx.now
"""


@pytest.mark.parametrize("jit", [True, False])
def test_a_model_runs_as_it_was_imported_though_its_file_is_edited(tmp_path, jit):
    path, scope = write(tmp_path / "waiter.py", WAITER), {"__name__": "waiter"}
    exec(compile(WAITER, str(path), "exec"), scope)
    write(path, "\n\n" + WAITER.replace("3.0", "44.0"))
    model = pdes.Model(jit=jit)
    model.add(scope["Waiter"])
    assert pdes.run(model, protocol="sequential").states(scope["Waiter"]).woken[0] == 3.0


@pytest.mark.parametrize(
    "loop",
    [
        "while self.one: self.grid[0] += 1",
        "while True:\n    try:\n        while self.one: pass\n    except Exception: pass",
    ],
)
def test_ctrl_c_stops_an_endless_loop_in_a_default_run(tmp_path, loop):
    body = textwrap.indent(f"print('begun')\n{loop}", " " * 8)
    ending = "\nmodel = pdes.Model()\nmodel.add(Case)\npdes.run(model, 1.0)\n"
    script = write(tmp_path / "endless.py", HEAD + body + ending)
    with running(sys.executable, "-u", script, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "begun\n"
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == -signal.SIGINT


@pytest.mark.parametrize("jit", [True, False])
def test_ints_stay_exact_as_priorities_and_as_what_a_process_returns(jit, capsys):
    source = """
    import numpy as np
    import dactor_pdes as pdes

    class Settings:
        rates = np.array([1.0, 3.0, 2.0])

    class Case(pdes.LP):
        desk: pdes.PriorityResource = pdes.PriorityResource(1)
        tickets: pdes.Store[int] = pdes.Store()
        def start(self, ctx):
            for rank in (0, 2, 1):
                self.tickets.put(7 + rank)
                ctx.process(self.visit(ctx, rank))
        def visit(self, ctx, rank):
            with self.desk.request(priority=2**60 + rank) as turn:
                yield turn
                yield ctx.timeout(Settings.rates.max())
                print(rank, (yield ctx.process(self.fetch())), ctx.now)
        def fetch(self):
            return (yield self.tickets.get())
    """
    model = pdes.Model(jit=jit)
    model.add(module_from(source, "ranking").Case)
    pdes.run(model, protocol="sequential")
    assert capsys.readouterr().out == "0 7 3.0\n1 9 6.0\n2 8 9.0\n"
