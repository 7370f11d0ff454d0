"""What is special to optimistic runs: undone mistakes, self-tuning, and bounded memory."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest
from models import Rang, Seen, tangle
from reference import Simulator, assert_same
from support import OPTIMISTIC, PATIENCE, ZONED, pairwise, suited

import dactor_pdes as pdes
from dactor_workloads import phold, producer_consumer

INLINE = {"processors": 2, "backend": "inline"}
every_protocol = pytest.mark.parametrize("protocol", OPTIMISTIC)
both_modes = pytest.mark.parametrize("jit", [True, False])


class Tick(NamedTuple):
    pass


class Refill(NamedTuple):
    pass


class Supply(NamedTuple):
    mistake: int
    stops_at: float


class Supplier(pdes.LP):
    def start(self, ctx):
        ctx.schedule(0.5, Tick())

    def on_tick(self, ctx, tick: Tick):
        if ctx.now < ctx.params.stops_at:
            ctx.send(1, 0.0, Refill())
            ctx.schedule(1.0, Tick())


class Engine(pdes.LP):
    """Whenever it runs ahead of its supplier, it finds its tank empty, and fails."""

    fuel: int = 0
    gauge: np.ndarray = np.zeros(2)

    def start(self, ctx):
        ctx.schedule(1.0, Tick())

    def on_refill(self, ctx, refill: Refill):
        self.fuel += 1

    def on_tick(self, ctx, tick: Tick):
        ctx.schedule(1.0, Tick())
        ctx.emit(Rang(self.fuel, False))
        self.gauge[0] += 1
        if self.fuel == 0:
            if ctx.params.mistake == 0:
                raise ValueError("no fuel")
            if ctx.params.mistake == 1:
                self.gauge[10**9] = 1
            ctx.send(0, -1.0, Tick())
        self.fuel -= 1


def supply(kind, mistake, stops_at, jit):
    model = kind(0.0, Supply(mistake, stops_at), jit)
    model.add(Supplier, 1)
    model.add(Engine, 1)
    return model


@pairwise(OPTIMISTIC + ZONED, ("jit", "mistake"), [*itertools.product([True, False], range(3))])
def test_a_failure_counts_only_once_it_commits(protocol, jit, mistake, where):
    model = suited(supply(pdes.Model, mistake, 50.0, jit), protocol)
    with pytest.raises(pdes.ModelError, match=r"Engine 1 at time 51\.0") as sequential:
        pdes.run(model, 60.0, protocol="sequential")
    with pdes.Simulation(model, protocol=protocol, processors=2, **where) as simulation:
        simulation.advance(50.5)
        result = simulation.result()
        with pytest.raises(pdes.ModelError) as parallel:
            simulation.advance(60.0)
    assert result.rolled_back > 0 or protocol in ZONED or protocol.startswith("global-queue")
    assert_same(result, supply(Simulator, mistake, 50.0, jit).run(50.5), [Rang])
    assert str(parallel.value) == str(sequential.value)


class Player(pdes.LP):
    def start(self, ctx):
        if ctx.id == 0:
            ctx.schedule(1.0, Tick())

    def on_tick(self, ctx, tick: Tick):
        ctx.send((ctx.id + 1) % ctx.lps, 1.0, Tick())


@every_protocol
def test_the_oracle_counts_crossings_between_processors(protocol):
    model = pdes.Model()
    model.add(Player, 6)
    # Of the 60 hops that arrive, every third goes from one half of the ring to the other.
    result = pdes.run(model, 61.5, protocol=protocol, placement="blocks", **INLINE)
    assert result.oracle_supersteps == 20


def test_time_warp_tunes_itself_to_near_the_oracle():
    result = pdes.run(phold.build(lookahead=0.0), 100.0, protocol="time-warp", **INLINE)
    assert result.supersteps <= 2 * result.oracle_supersteps
    assert result.committed_share >= 0.8
    assert result.committed_share == result.events / (result.events + result.rolled_back)


def test_the_limit_does_not_swing_in_a_long_run():
    model, limits = phold.build(lookahead=0.0), []
    with pdes.Simulation(model, protocol="time-warp", **INLINE) as simulation:
        for until in range(100, 501, 20):
            simulation.advance(until)
            limits.append(simulation.result().event_limit)
        assert simulation.result().committed_share > 0.9
    assert max(limits) < 1.5 * min(limits)


def test_the_limit_follows_a_change_of_distribution():
    shape = {"lps": 64, "lookahead": 0.0, "remote": 1.0}
    model = phold.build(**shape, distribution="biased", change_at=100.0)
    with pdes.Simulation(model, protocol="time-warp", **INLINE) as simulation:
        simulation.advance(100.0)
        before = simulation.result().event_limit
        simulation.advance(120.0)
        after = simulation.result().event_limit
    steady = pdes.run(phold.build(**shape), 100.0, protocol="time-warp", **INLINE).event_limit
    assert before > 2 * after
    assert after == pytest.approx(steady, rel=0.3)


def test_a_fixed_limit_is_kept_and_implies_time_warp():
    result = pdes.run(phold.build(lps=64), 20.0, event_limit=50, **INLINE)
    assert (result.protocol, result.event_limit) == ("time-warp", 50)
    assert result.supersteps >= (result.events + result.rolled_back) / (2 * 50)
    with pytest.raises(ValueError, match="event_limit is for 'time-warp', not for 'window'"):
        pdes.run(phold.build(), 1.0, protocol="window", event_limit=50)


class Heart(pdes.LP):
    """Its time-out is far off, and always cancelled."""

    timer: int = 0

    def start(self, ctx):
        ctx.schedule(ctx.random(), Tick())

    def on_tick(self, ctx, tick: Tick):
        ctx.cancel(self.timer)
        self.timer = ctx.schedule(1e9, Refill())
        ctx.send(ctx.randrange(ctx.lps), ctx.exponential(1.0), Tick())

    def on_refill(self, ctx, refill: Refill):
        raise AssertionError


def heartbeat():
    model = pdes.Model()
    model.add(Heart, 512)
    return model


@every_protocol
@pytest.mark.parametrize("build", [heartbeat, lambda: producer_consumer.build(pairs=16)])
def test_memory_does_not_grow_with_the_length_of_a_run(protocol, build):
    """The short run is long enough to fill the table of cancelled timers once."""
    with pdes.Simulation(build(), protocol=protocol, **INLINE) as simulation:
        simulation.advance(120)
        short = simulation.result().peak_bytes
        # The tree takes several supersteps for every few events.
        simulation.advance(480 if protocol == "global-queue-tree" else 900)
        assert simulation.result().peak_bytes <= 1.5 * short


class Ledger(pdes.LP):
    pages: np.ndarray = np.zeros(6400, np.int64)

    def start(self, ctx):
        for _ in range(8):
            ctx.schedule(ctx.random(), Tick())

    def on_tick(self, ctx, tick: Tick):
        self.pages[ctx.randrange(6400)] += 1
        ctx.send(ctx.randrange(ctx.lps), ctx.exponential(1.0), Tick())


def ledgers(kind=pdes.Model, jit=True):
    model = kind(0.0, None, jit)
    model.add(Ledger, 4)
    return model


@both_modes
def test_one_word_of_a_large_state_costs_bytes_in_the_log(jit):
    result = pdes.run(ledgers(jit=jit), 30.0, protocol="time-warp", **INLINE)
    assert_same(result, ledgers(Simulator).run(30.0))
    assert result.rolled_back > 20
    assert 100 < result.logged_bytes / (result.events + result.rolled_back) < 256


@pairwise(OPTIMISTIC, ["jit"], [[True], [False]])
def test_a_memory_stall_is_survived(protocol, jit, where):
    model = tangle(lps=200, tokens=4, tick=0.01, lookahead=0.0, remote=0.001, timers=0.1, jit=jit)
    until = 1.0 if jit else 0.4
    options = {"event_limit": 10**6} if protocol == "time-warp" else {}
    result = pdes.run(
        model, until, protocol=protocol, processors=2, memory_limit="6MB", **options, **where
    )
    sequential = pdes.run(model, until, protocol="sequential")
    assert result.digest == sequential.digest
    assert result.records(Seen).equals(sequential.records(Seen))
    assert result.peak_bytes <= 6e6
    assert result.memory_stalls > 0 or protocol != "time-warp"


@pytest.mark.parametrize("protocol", [name for name in OPTIMISTIC if name not in ZONED])
def test_every_protocol_stalls_once_its_log_outgrows_the_limit(protocol):
    model = pdes.Model()
    model.add(Scribbler, 2)
    result = pdes.run(model, 20.0, protocol=protocol, memory_limit="6MB", **INLINE)
    assert result.digest == pdes.run(model, 20.0, protocol="sequential").digest
    assert result.memory_stalls > 0
    assert result.peak_bytes <= 6e6


class Scribbler(pdes.LP):
    page: np.ndarray = np.zeros(4096)

    def start(self, ctx):
        for _ in range(200):
            ctx.schedule(ctx.random(), Tick())

    def on_tick(self, ctx, tick: Tick):
        self.page[:] = ctx.now
        ctx.schedule(ctx.exponential(1.0), Tick())


class Hoarder(pdes.LP):
    things: object = None

    def start(self, ctx):
        self.things = (number for number in range(3))
        ctx.schedule(1.0, Tick())

    def on_tick(self, ctx, tick: Tick):
        ctx.schedule(ctx.random(), Tick())


def test_a_state_that_does_not_pickle_is_named():
    model = pdes.Model(jit=False)
    model.add(Hoarder, 4)
    with pytest.raises(pdes.ModelError, match=r"Hoarder \d at time .*must pickle.*generator"):
        pdes.run(model, 100.0, protocol="time-warp", **INLINE)


@pytest.mark.parametrize(
    ("shape", "protocol", "reason"),
    [
        ({"lookahead": 0.0}, "time-warp", "no lookahead"),
        ({"lookahead": 1e-4}, "time-warp", "holds only about"),
        ({"lookahead": 0.1}, "window", "a lookahead of 0.1 holds about"),
    ],
)
def test_auto_goes_by_lookahead_and_density(shape, protocol, reason, where):
    result = pdes.run(phold.build(**shape), 8.0, processors=2, **where)
    assert result.protocol == protocol
    assert reason in result.protocol_reason
    assert result.digest == pdes.run(phold.build(**shape), 8.0, protocol="sequential").digest


@both_modes
def test_timers_and_records_survive_the_switch_to_time_warp(jit, where):
    shape = {"lookahead": 1e-6, "tick": 0.37, "lps": 9}
    result = pdes.run(tangle(**shape, jit=jit), 30.0, processors=3, **where)
    assert result.protocol == "time-warp"
    assert_same(result, tangle(Simulator, **shape).run(30.0), [Seen, Rang])


class Warn(NamedTuple):
    pass


class Rumour(NamedTuple):
    pass


class Gossip(pdes.LP):
    """Of four. LP 0 starts an endless rumour unless busy LP 3 has warned it, as it always has."""

    is_warned: bool = False

    def start(self, ctx):
        if ctx.id == 3:
            ctx.schedule(0.001, Tick())
        if ctx.id == 0:
            ctx.schedule(1.0, Refill())

    def on_tick(self, ctx, tick: Tick):
        if ctx.now % 1.0 > 0.9985:
            ctx.send(0, 0.0, Warn())
        ctx.schedule(0.001, tick)

    def on_warn(self, ctx, warn: Warn):
        self.is_warned = True

    def on_refill(self, ctx, refill: Refill):
        if not self.is_warned:
            ctx.send(2, 1e-12, Rumour())
        self.is_warned = False
        ctx.schedule(1.0, refill)

    def on_rumour(self, ctx, rumour: Rumour):
        ctx.send(3 - ctx.id, 1e-12, rumour)


@every_protocol
def test_a_false_chain_of_events_does_not_outrun_its_anti_messages(protocol, where):
    model = pdes.Model()
    model.add(Gossip, 4)
    with pdes.Simulation(model, protocol=protocol, processors=2, **where) as simulation:
        simulation.start(20.5)
        assert simulation.wait(PATIENCE)
        result = simulation.result()
    assert result.digest == pdes.run(model, 20.5, protocol="sequential").digest
    assert result.memory_stalls == 0
