"""Building models and asking for runs: what is accepted, and how the rest is refused."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from models import tangle

import dactor_pdes as pdes
from dactor_workloads import phold


class Tick(NamedTuple):
    pass


class Stamp(NamedTuple):
    time: float


class Clock(pdes.LP):
    period: float = 1.0
    ticks: int = 0

    def start(self, ctx):
        ctx.schedule(self.period, Tick())

    def on_tick(self, ctx, tick: Tick):
        self.ticks += 1
        ctx.emit(Stamp(-ctx.now))
        ctx.schedule(self.period, Tick())


class Heavy(pdes.LP):
    data: np.ndarray = np.zeros(100_000)


def clocks(*periods, lookahead=0.0):
    model = pdes.Model(lookahead)
    model.add(Clock, len(periods), period=periods)
    return model


def test_ids_are_numbered_in_order_of_adding():
    model = pdes.Model()
    added = [model.add(Clock, 2), model.add(Heavy, 1), model.add(Clock, 1, period=2)]
    assert added == [range(2), range(2, 3), range(3, 4)]
    assert pdes.run(model, 5, protocol="sequential").states(Clock).ticks.to_dict() == {
        0: 4,
        1: 4,
        3: 2,
    }


def test_an_event_at_the_end_time_does_not_run():
    result = pdes.run(clocks(1.0), 3.0, protocol="sequential")
    assert (result.events, result.pending, result.stop_reason) == (2, 1, "until")
    assert result.records(Stamp).to_dict("list") == {
        "time": [1, 2],
        "lp": [0, 0],
        "time_": [-1, -2],
    }


def test_window_skips_idle_time():
    model = clocks(1e6, 1e6, lookahead=1e-3)
    assert pdes.run(model, 1e7, protocol="window", processors=2, backend="inline").supersteps == 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protocol": "widnow"}, "Did you mean 'window'"),
        ({"procesors": 2}, "Did you mean 'processors'"),
        ({"backend": "inlin"}, "Did you mean 'inline'"),
        ({"processors": 0}, "at least 1"),
        ({"processors": 10**6}, "at most 1,024"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"seed": 1.5}, "whole number"),
        ({"batch": 0}, "batch must be at least 1"),
        ({"memory_limit": "lots"}, "memory_limit must be"),
        ({"client": "tcp://127.0.0.1:1"}, "distributed.Client"),
        ({"until": math.nan}, "until must be 0 or more"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pdes.run(tangle(), **{"until": 1.0, **options})


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"perod": 1.0}, "Did you mean 'period'"),
        ({"period": [1.0, 2.0]}, "2 values for 3 LPs"),
        ({"ticks": 0.5}, "cannot hold 0.5"),
        ({"ticks": 2**70}, "cannot hold"),
    ],
)
def test_a_bad_field_is_named(fields, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pdes.Model().add(Clock, 3, **fields)


def test_a_handler_needs_an_event_type():
    class Vague(pdes.LP):
        def on_tick(self, ctx, tick):
            pass

    with pytest.raises(pdes.ModelError, match=r"Vague\.on_tick must annotate 'tick'"):
        pdes.Model().add(Vague, 1)


def test_a_link_must_stay_in_the_model():
    model = clocks(1.0, 1.0)
    model.connect(0, 2, 1.0)
    with pytest.raises(ValueError, match="from LP 0 to LP 2 leaves the model"):
        pdes.run(model, 1.0)


def test_a_model_too_large_is_refused_before_it_is_allocated(where):
    model = pdes.Model(1.0)
    model.add(Heavy, 10**8)
    for large in (model, phold.build(lps=10**6, events=10**6)):
        with pytest.raises(MemoryError, match="too large for memory"):
            pdes.run(large, 1.0, protocol="window", **where)


def test_a_simulation_neither_goes_back_nor_outlives_its_block():
    with pdes.Simulation(clocks(1.0), protocol="sequential") as simulation:
        simulation.advance(2.0)
        with pytest.raises(ValueError, match="Cannot go back"):
            simulation.advance(1.0)
        assert simulation.result().events == 1
    with pytest.raises(RuntimeError, match="closed"):
        simulation.advance(3.0)


def test_a_model_that_never_starts_gets_a_hint():
    class Idle(pdes.LP):
        pass

    model = pdes.Model()
    model.add(Idle, 2)
    with pytest.warns(RuntimeWarning, match=r"No LP scheduled an event.*start\(self, ctx\)"):
        assert pdes.run(model, 5.0, protocol="sequential").events == 0


class Forgetful(pdes.LP):
    kept: int = 0
    shared = 0

    def start(self, ctx):
        self.kept, self._scratch = 1, 2
        if ctx.id == 2:
            self.shared += 1
            self.stray = 3


def test_attributes_that_a_result_leaves_out_are_named(where):
    model = pdes.Model(jit=False)
    model.add(Forgetful, 3)
    with pytest.warns(RuntimeWarning, match=r"out Forgetful\.shared, Forgetful\.stray\. To keep"):
        result = pdes.run(model, 1.0, processors=2, **where)
    assert result.states(Forgetful).to_dict("list") == {"kept": [1, 1, 1]}
