"""Check mode names the handler that a rollback could not undo."""

import random
import time
from typing import NamedTuple

import numba
import numpy as np
import pytest
from models import clerks, tangle

import dactor_pdes as pdes

CALLS = []


class Tick(NamedTuple):
    pass


class Sloppy(pdes.LP):
    value: float = 0.0

    def start(self, ctx):
        ctx.schedule(1.0, Tick())


class Gambler(Sloppy):
    def on_tick(self, ctx, tick: Tick):
        ctx.schedule(random.random(), Tick())


class NumpyGambler(Sloppy):
    def on_tick(self, ctx, tick: Tick):
        self.value = np.random.random()


@numba.njit
def hidden_draw():
    return random.random()


class SlyGambler(Sloppy):
    def on_tick(self, ctx, tick: Tick):
        ctx.schedule(hidden_draw(), Tick())


class SlyKeeper(Sloppy):
    def on_tick(self, ctx, tick: Tick):
        self.value = hidden_draw()


class Diarist(Sloppy):
    def on_tick(self, ctx, tick: Tick):
        CALLS.append(ctx.id)


class ClockWatcher(Sloppy):
    def on_tick(self, ctx, tick: Tick):
        self.value = time.perf_counter()


@pytest.mark.parametrize(
    ("cls", "jit", "cause"),
    [
        (SlyGambler, True, "sent other events"),
        (Gambler, False, "changed the state of the random module"),
        (SlyKeeper, True, "left another state"),
        (NumpyGambler, False, "changed the state of numpy.random"),
        (Diarist, False, "changed the global 'CALLS'"),
        (ClockWatcher, False, "left another state"),
    ],
)
def test_a_handler_that_is_not_repeatable_is_named(cls, jit, cause, where):
    model = pdes.Model(jit=jit)
    model.add(cls, 2)
    with pytest.raises(pdes.ModelError, match=f"{cls.__name__} 0 at time 1.0, in on_tick.*{cause}"):
        pdes.run(model, 5.0, check=True, processors=2, **where)


@pytest.mark.parametrize("protocol", ["sequential", "time-warp"])
@pytest.mark.parametrize("build", [tangle, lambda: tangle(jit=False), clerks])
def test_a_sound_model_passes_with_its_usual_answer(build, protocol):
    checked = pdes.run(build(), 5.0, check=True, protocol=protocol, processors=2, backend="inline")
    assert checked.digest == pdes.run(build(), 5.0, protocol="sequential").digest


def roll():
    return random.randint(1, 6)


class Dicer(Sloppy):
    def on_tick(self, ctx, tick: Tick):
        self.value = roll()


@pytest.mark.parametrize(
    ("cls", "line"),
    [
        (Gambler, "ctx.schedule(random.random(), Tick())"),
        (NumpyGambler, "self.value = np.random.random()"),
        (Dicer, "return random.randint(1, 6)"),
    ],
)
def test_a_draw_that_the_seed_does_not_fix_is_not_compiled(cls, line, where):
    model = pdes.Model()
    model.add(cls, 2)
    with pytest.raises(pdes.CompileError, match="Draw from ctx") as raised:
        pdes.run(model, 5.0, processors=2, **where)
    assert line in str(raised.value)
    assert "jit=False" not in str(raised.value)
