"""Events at absolute times, errors that rounding causes, and where a time average ends."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from reference import Simulator, assert_same
from support import EXACT, suited

import dactor_pdes as pdes

both_modes = pytest.mark.parametrize("jit", [True, False])
TRACE = np.array([-0.0, 0.6, 1.7, 1.7, 3.2, 3.3, 4.1])


class Tick(NamedTuple):
    pass


class Hop(NamedTuple):
    pass


class Heard(NamedTuple):
    sender: int


class Script(NamedTuple):
    times: np.ndarray


class Replayer(pdes.LP):
    done: int = 0
    last_hop: float = 0.0

    def start(self, ctx):
        ctx.schedule_at(ctx.params.times[0], Tick())
        ctx.cancel(ctx.schedule_at(time=2.0, event=Tick()))

    def on_tick(self, ctx, event: Tick):
        self.done += 1
        ctx.emit(Heard(ctx.id))
        ctx.send_at((ctx.id + 1) % ctx.lps, ctx.now + 0.1, Hop())
        if self.done < len(ctx.params.times):
            ctx.schedule_at(ctx.params.times[self.done], Tick())

    def on_hop(self, ctx, event: Hop):
        self.last_hop = ctx.now


def replayers(kind=pdes.Model, jit=True):
    model = kind(0.1, Script(TRACE), jit)
    model.add(Replayer, 3)
    return model


@both_modes
@pytest.mark.parametrize("protocol", EXACT)
def test_a_trace_is_replayed_exactly(protocol, jit):
    model = suited(replayers(jit=jit), protocol)
    result = pdes.run(model, 5.0, protocol=protocol, processors=3, backend="inline")
    assert result.records(Heard).query("lp == 1").time.tolist() == TRACE.tolist()
    assert result.states(Replayer).last_hop.tolist() == [4.1 + 0.1] * 3
    assert result.events == 3 * 2 * len(TRACE)


def test_absolute_times_keep_the_order_of_the_contract(client):
    result = pdes.run(replayers(), 5.0, protocol="time-warp", client=client)
    assert_same(result, replayers(Simulator).run(5.0), [Heard])


class Mistake(NamedTuple):
    when: float
    is_absolute: bool
    to: int


class Hasty(pdes.LP):
    def start(self, ctx):
        if ctx.id == 0:
            ctx.schedule(0.7, Tick())

    def on_tick(self, ctx, event: Tick):
        if ctx.params.is_absolute:
            ctx.send_at(ctx.params.to, ctx.params.when, Hop())
        else:
            ctx.send(ctx.params.to, ctx.params.when, Hop())

    def on_hop(self, ctx, event: Hop):
        pass


NAMES_THEM = r"rounding.*ctx\.schedule_at.*ctx\.send_at"


@both_modes
@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (Mistake(0.7 - (0.1 + 0.2 + 0.4), False, 0), "cannot be negative.*" + NAMES_THEM),
        (Mistake((0.7 + 0.1) - 0.7, False, 1), "below the model's lookahead.*" + NAMES_THEM),
        (Mistake(math.nextafter(0.7, 0), True, 0), r"rounding: give it max\(time, ctx.now\)"),
        (Mistake(math.nextafter(0.7 + 0.1, 0), True, 1), r"max\(time, ctx.now \+ 0.1\)"),
        (Mistake(-0.001, False, 0), r"negative or NaN\.$"),
        (Mistake(0.5, True, 0), r"for time 0.5. A time cannot be in the past or NaN\.$"),
        (Mistake(math.nan, True, 1), r"for time nan. A time cannot be in the past or NaN\.$"),
        (Mistake(0.75, True, 1), r"for time 0.75, within .* of 0.1. Send it for later"),
    ],
)
def test_an_error_blames_rounding_only_when_it_is_the_cause(mistake, words, jit):
    model = pdes.Model(0.1, mistake, jit)
    model.add(Hasty, 2)
    with pytest.raises(pdes.ModelError, match=words):
        pdes.run(model, 2.0, protocol="sequential")


class Server(pdes.LP):
    """Busy from 0 to 1. The run's last event is at 100, on the last LP alone."""

    busy: pdes.TimeAverage
    alarm: int = 0

    def start(self, ctx):
        self.busy.set(0.0, 1.0)
        ctx.schedule(1.0, Tick())
        self.alarm = ctx.schedule(100.5, Tick())
        if ctx.id == 0:
            for time in range(2, 100):
                ctx.send_at(1, time, Heard(0))

    def on_tick(self, ctx, event: Tick):
        self.busy.set(ctx.now, 0.0)
        if ctx.id == 0:
            ctx.cancel(self.alarm)

    def on_heard(self, ctx, event: Heard):
        if ctx.now == 99:  # So late that an optimistic processor has rung the alarm by then.
            ctx.cancel(self.alarm)
            ctx.send(2, 1.0, Hop())

    def on_hop(self, ctx, event: Hop):
        ctx.cancel(self.alarm)


def servers(jit=True):
    model = pdes.Model(0.5, jit=jit)
    model.add(Server, 3)
    return model


@both_modes
@pytest.mark.parametrize("protocol", [*EXACT, "smr"])
def test_with_no_end_time_an_average_runs_to_the_last_event(protocol, jit):
    options = {"protocol": protocol, "processors": 3, "backend": "inline"}
    options |= {"relaxation": 0.5} if protocol == "smr" else {}
    with pdes.Simulation(suited(servers(jit), protocol), **options) as simulation:
        simulation.advance(math.inf)
        assert simulation.result().states(Server)["busy.mean"].tolist() == [0.01] * 3
        assert simulation.query(0).state["busy.mean"] == 0.01


@pytest.mark.parametrize("pause", [50.0, 100.2, math.inf])
def test_a_checkpoint_remembers_the_last_event(pause, tmp_path):
    pdes.run(servers(), pause, protocol="sequential", checkpoint=tmp_path)
    result = pdes.run(servers(), resume=tmp_path, protocol="window", processors=2, backend="inline")
    assert result.states(Server)["busy.mean"].tolist() == [0.01] * 3
