"""Check mode names the handler that a rollback could not undo."""

import random
import time
from typing import NamedTuple

import numba
import pytest
from models import clerks, tangle

import dactor_pdes as pdes

CALLS = []
DICE = random.Random(1)


class Tick(NamedTuple):
    pass


class Sloppy(pdes.LP):
    value: float = 0.0

    def start(self, ctx):
        ctx.schedule(1.0, Tick())


class Gambler(Sloppy):
    def on_tick(self, ctx, tick: Tick):
        ctx.schedule(DICE.random(), Tick())


class Hoarder(Sloppy):
    def on_tick(self, ctx, tick: Tick):
        self.value = getattr(random, "_inst").random()  # noqa: B009


@numba.njit
def hidden_clock():
    with numba.objmode(now="float64"):
        now = time.perf_counter()
    return now


class SlySender(Sloppy):
    def on_tick(self, ctx, tick: Tick):
        ctx.schedule(hidden_clock(), Tick())


class SlyKeeper(Sloppy):
    def on_tick(self, ctx, tick: Tick):
        self.value = hidden_clock()


class Diarist(Sloppy):
    def on_tick(self, ctx, tick: Tick):
        CALLS.append(ctx.id)


class ClockWatcher(Sloppy):
    def on_tick(self, ctx, tick: Tick):
        self.value = time.perf_counter()


@pytest.mark.filterwarnings("ignore:The result will not be exact")
@pytest.mark.parametrize(
    ("cls", "jit", "cause"),
    [
        (SlySender, True, "sent other events"),
        (Gambler, False, "changed the global 'DICE'"),
        (SlyKeeper, True, "left another state"),
        (Hoarder, False, "changed the state of the random module"),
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


class Doubler(Sloppy):
    """Compiled ints wrap at 64 bits, and Python's do not."""

    power: int = 2**60

    def on_tick(self, ctx, tick: Tick):
        self.power *= 2
        ctx.schedule(1.0, Tick())


def test_it_names_the_first_event_after_which_the_two_modes_differ():
    model = pdes.Model()
    model.add(Doubler, 2)
    assert pdes.run(model, 3.0, check=True).states(Doubler).power[0] == 2**62
    words = rf"After Tick\(\) of Doubler 0 at time 3.0, power is -{2**63} when compiled"
    with pytest.raises(pdes.ModelError, match=words):
        pdes.run(model, 9.0, check=True)
    assert model.jit
