"""Plain Python compiles, and means what it means in Python."""

import enum
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pytest
from reference import Simulator, assert_same

import dactor_pdes as pdes

WEIGHTS = np.array([0.5, 0.25, 0.25])
STEPS = [1, 2, 3]
SCALE = 2


class Mode(enum.IntEnum):
    IDLE = 0
    BUSY = 1


class Setup(NamedTuple):
    table: np.ndarray
    rate: float
    verbose: bool


class Job(NamedTuple):
    size: float
    hops: int = 0
    urgent: bool = False


class Done(NamedTuple):
    hops: int
    size: float


def factorial(n):
    return 1 if n <= 1 else n * factorial(n - 1)


def scaled(value, by=SCALE):
    return value * by


class Base(pdes.LP):
    LIMIT = 4
    count: int = 0

    def start(self, ctx):
        ctx.schedule(delay=1, event=Job(size=1.0))

    @property
    def is_full(self):
        return self.count >= self.LIMIT


class Rich(Base):
    mode: int = 0
    flag: bool = False
    level: float = 0.0
    grid: np.ndarray = np.zeros((2, 3))
    small: np.ndarray = np.zeros(3, np.int8)

    def start(self, ctx):
        Base.start(self, ctx)
        self.grid[1, :] = WEIGHTS

    def on_job(self, ctx, job: Job):
        self.count += 1
        self.flag = not job.urgent
        self.mode = Mode.BUSY if self.is_full else Mode.IDLE
        self.level += scaled(job.size) + factorial(job.hops) + ctx.exponential(mean=ctx.params.rate)
        self.level += math.sqrt(ctx.params.table[1, job.hops % 2]) + self.grid.sum()
        self.small[-1] = sum([step * 2 for step in STEPS])
        if self.is_full:
            ctx.emit(Done(job.hops, job.size))
        else:
            self.forward(ctx, job._replace(hops=job.hops + 1, urgent=self.flag))

    def forward(self, ctx, job, delay=0.5):
        ctx.send((ctx.id + 1) % ctx.lps, delay, job)


@pytest.mark.parametrize("jit", [True, False])
def test_ordinary_python_gives_the_answer_of_python(jit):
    def build(kind):
        model = kind(0.5, Setup(np.arange(4).reshape(2, 2), 2, False), jit)
        model.add(Rich, 3, level=[1.0, 2.0, 3.0])
        return model

    result = pdes.run(build(pdes.Model), protocol="sequential")
    assert_same(result, build(Simulator).run(math.inf), [Done])
    assert result.stop_reason == "drained"
    assert len(result.records(Done)) == 3


def run_one(cls, **fields):
    model = pdes.Model()
    model.add(cls, 1, **fields)
    return pdes.run(model, protocol="sequential").states(cls).iloc[0]


def test_a_changed_global_is_compiled_again(monkeypatch):
    class Reader(pdes.LP):
        value: int = 0

        def start(self, ctx):
            self.value = SCALE

    assert run_one(Reader).value == 2
    monkeypatch.setitem(globals(), "SCALE", 3)
    assert run_one(Reader).value == 3


def test_super_and_static_methods():
    class Parent(pdes.LP):
        value: int = 0

        def start(self, ctx):
            self.value += self.double(2)

        @staticmethod
        def double(number):
            return 2 * number

    class Child(Parent):
        def start(self, ctx):
            super().start(ctx)
            self.value *= 10

    assert run_one(Child).value == 40


def test_a_dataclass_is_an_lp():
    @dataclass
    class Tank(pdes.LP):
        level: float = 1.5
        history: np.ndarray = field(default_factory=lambda: np.ones(2))

        def start(self, ctx):
            self.history[0] = self.level

    assert run_one(Tank).history.tolist() == [1.5, 1.0]


def test_a_handler_can_print(capfd):
    class Talker(pdes.LP):
        def start(self, ctx):
            print("hello from", ctx.id)

    run_one(Talker)
    assert capfd.readouterr().out == "hello from 0\n"


class UsesFile(pdes.LP):
    def start(self, ctx):
        open("log.txt")  # noqa: SIM115


class HoldsBytes(pdes.LP):
    waiting: bytes = b""


class Misspells(pdes.LP):
    def start(self, ctx):
        ctx.exponental(1.0)


class Undeclared(pdes.LP):
    def start(self, ctx):
        self.extra = 1


class Truncates(pdes.LP):
    count: int = 0

    def start(self, ctx):
        self.count = ctx.random()


class Swaps(pdes.LP):
    def start(self, ctx):
        ctx.schedule(Job(1.0), 1.0)


@pytest.mark.parametrize(
    ("cls", "line", "cause"),
    [
        (UsesFile, 'open("log.txt")', "open"),
        (HoldsBytes, "waiting: bytes", "is annotated with bytes, and must be"),
        (Misspells, "ctx.exponental(1.0)", "Did you mean 'exponential'"),
        (Undeclared, "self.extra = 1", "declared by annotation"),
        (Swaps, "ctx.schedule(Job(1.0), 1.0)", "Swaps.start: The delay of ctx.schedule is"),
        (Truncates, "self.count = ctx.random()", "cannot take a value of type float64"),
    ],
)
def test_what_cannot_compile_shows_its_line(cls, line, cause, where):
    model = pdes.Model(1.0)
    model.add(cls, 2)
    with pytest.raises(pdes.CompileError) as raised:
        pdes.run(model, protocol="window", **where)
    message = str(raised.value)
    assert line in message
    assert cause in message
    assert "jit=False" in message
    assert len(message) < 900


def test_what_newer_pythons_compile_differently():
    class Parent(pdes.LP):
        value: int = 0

        def work(self, ctx):
            yield ctx.timeout(1.0)
            self.value += 1000

    class Child(Parent):
        def start(self, ctx):
            empty = [k for k in range(self.value)]  # noqa: C416
            self.value = sum([2 * k for k in range(4)]) + len(empty)
            self.value += 100 * any(k > 1 for k in [j + 1 for j in range(2)]) + math.comb(5, 2)
            self.value += all(k < 0 for k in range(3)) + len(f"{self.value!s}")
            try:
                self.value += len([1 // (k - 2) for k in range(4) if k])
            except Exception:
                self.value += 10_000 * len([k for k in range(3) if k])
            ctx.process(self.work(ctx))

        def work(self, ctx):
            yield from super().work(ctx)

    assert run_one(Child).value == 12 + 100 + 10 + 0 + 3 + 20_000 + 1000
