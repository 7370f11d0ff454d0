"""Links, promises, and what the conservative protocols make of them."""

import functools
from typing import NamedTuple

import networkx as nx
import numpy as np
import pytest
from models import Token, tangle, web
from reference import Simulator, assert_same
from support import CONSERVATIVE, EXACT, eventually

import dactor_pdes as pdes
from dactor_pdes.actors.transport.mesh import prefers_rounds
from dactor_workloads import queueing

INLINE = {"backend": "inline", "processors": 2}


class Hop(NamedTuple):
    pass


class Walker(pdes.LP):
    fails_at: float = np.inf

    def start(self, ctx):
        for _ in range(4):
            ctx.schedule(ctx.random(), Hop())

    def on_hop(self, ctx, hop: Hop):
        if ctx.now > self.fails_at:
            raise ValueError("tired")
        to = ctx.neighbour(ctx.randrange(ctx.degree()))
        ctx.send(to, ctx.link_delay(to) + ctx.exponential(1.0), Hop())


def ring(lps, lookahead, **fields):
    model = pdes.Model()
    model.add(Walker, lps, **fields)
    model.connect_graph(nx.cycle_graph(lps), lookahead)
    return model


@functools.cache
def run_with_short_links(protocol):
    model = ring(200, 1.0)
    model.connect([10, 150], [150, 10], 1e-4)
    return pdes.run(model, 30.0, protocol=protocol, **INLINE)


@pytest.mark.parametrize(
    "protocol", ["distance", "deadlock-recovery", "shortest-paths", "bounded-lag"]
)
def test_a_few_short_links_do_not_slow_the_rest(protocol):
    window, other = run_with_short_links("window"), run_with_short_links(protocol)
    assert other.digest == window.digest
    assert 10 * other.supersteps < window.supersteps


def test_promises_widen_the_windows_of_yawns():
    model = queueing.build(size=16, lookahead=0.001)
    window, yawns = (pdes.run(model, 20.0, protocol=p, **INLINE) for p in ("window", "yawns"))
    assert yawns.digest == window.digest
    assert 5 * yawns.supersteps < window.supersteps


def test_auto_uses_links_and_promises():
    model = ring(20_000, 1.0)
    model.connect(10, 15_000, 1e-4)
    assert pdes.run(model, 20.0, **INLINE).protocol == "distance"
    assert pdes.run(queueing.build(size=64), 5.0, **INLINE).protocol == "yawns"


@pytest.mark.parametrize("build", [web, lambda kind=pdes.Model: sparse_ring(kind)])
def test_auto_leaves_a_sparse_linked_model_for_time_warp(build, where):
    result = pdes.run(build(), 40.0, processors=3, **where)
    assert result.protocol == "time-warp"
    assert_same(result, build(Simulator).run(40.0))


def sparse_ring(kind):
    model = kind()
    model.add(Walker, 9)
    model.connect(np.arange(9), (np.arange(9) + 1) % 9, [1, 1, 0.001] * 3)
    return model


@pytest.mark.parametrize("protocol", EXACT)
def test_the_earliest_failure_is_reported_though_lps_run_out_of_order(protocol, where):
    model = ring(40, 1.0, fails_at=np.where(np.arange(40) == 0, 3.0, 6.0))
    model.connect([0, 39], [39, 0], 0.001)
    with pytest.raises(pdes.ModelError, match="Walker 0 at") as sequential:
        pdes.run(model, 20.0, protocol="sequential")
    with pytest.raises(pdes.ModelError) as parallel:
        pdes.run(model, 20.0, protocol=protocol, processors=2, **where)
    assert str(parallel.value) == str(sequential.value)


@pytest.mark.parametrize("protocol", CONSERVATIVE)
def test_links_without_lookahead_that_join_all_lps_are_refused(protocol):
    with pytest.raises(ValueError, match=r"link from LP 0 to LP 5 has no lookahead.*'time-warp'"):
        pdes.run(ring(6, 0.0), 1.0, protocol=protocol, processors=2)


@pytest.mark.parametrize("protocol", [name for name in CONSERVATIVE if name != "window"])
def test_a_model_without_lookahead_is_refused(protocol):
    with pytest.raises(ValueError, match=r"no lookahead.*'time-warp'"):
        pdes.run(tangle(lookahead=0.0), 1.0, protocol=protocol, processors=2)


class Liar(pdes.LP):
    delay: float = 0.0
    not_before: float = 0.0

    def start(self, ctx):
        ctx.promise(self.delay, self.not_before)
        ctx.send(1 - ctx.id, 1.0, Hop())  # A promise binds only later events.

    def on_hop(self, ctx, hop: Hop):
        ctx.promise(0.0, 0.0)  # Nor can it be taken back.
        ctx.send(1 - ctx.id, 1.0, Hop())


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("protocol", ["sequential", "yawns", "time-warp"])
@pytest.mark.parametrize("promise", [{"delay": 1.5}, {"not_before": 2.5}])
def test_a_broken_promise_is_an_error(promise, protocol, jit):
    model = pdes.Model(1.0, jit=jit)
    model.add(Liar, 2, **promise)
    with pytest.raises(pdes.ModelError, match=r"Liar 1 at time 1\.0.*for time 2\.0.*before 2\.5"):
        pdes.run(model, 5.0, protocol=protocol, **INLINE)


class Surveyor(pdes.LP):
    seen: np.ndarray = np.zeros(5)

    def start(self, ctx):
        for index in range(ctx.degree()):
            self.seen[ctx.neighbour(index)] = ctx.link_delay(ctx.neighbour(index))


@pytest.mark.parametrize("jit", [True, False])
def test_a_graph_becomes_links(jit):
    graph = nx.MultiGraph([("a", "b", {"ms": 3}), ("b", "a", {"ms": 2}), ("b", "c", {"ms": 0.1})])
    model = pdes.Model(0.5, jit=jit)
    ids = model.add(Surveyor, 5)
    assert model.connect_graph(graph, "ms", ids[2:]) == {"a": 2, "b": 3, "c": 4}
    model.connect_graph(nx.DiGraph([(0, 1)]), 7.0)
    seen = np.stack(pdes.run(model, protocol="sequential").states(Surveyor).seen)
    assert {(i, j): seen[i, j] for i, j in np.argwhere(seen).tolist()} == {
        (0, 1): 7, (2, 3): 2, (3, 2): 2, (3, 4): 0.5, (4, 3): 0.5
    }  # fmt: skip
    with pytest.raises(ValueError, match="edge from 'a' to 'b' has no 'delay'"):
        model.connect_graph(graph, "delay")


@pytest.mark.parametrize("protocol", ["distance", "yawns", "null-messages"])
def test_a_command_may_come_below_what_was_promised(protocol):
    model = web(tokens=0)
    with pdes.Simulation(model, protocol=protocol, backend="inline", processors=4) as simulation:
        for lp in range(8):
            simulation.command(lp, Token(lp, 0.5, True), at=simulation.now + lp % 3)
            simulation.advance(simulation.now + 0.5)
        result = simulation.result()
    replay = pdes.run(model, 4.0, protocol="sequential", commands=result.commands())
    assert replay.digest == result.digest


@pytest.mark.parametrize("exchange", ["auto", "comms"])
@pytest.mark.parametrize(("protocol", "processors"), [("window", 13), ("time-warp", 16)])
def test_many_processors_reduce_in_rounds(protocol, processors, exchange, client):
    assert prefers_rounds(processors, recipients=2)
    assert not prefers_rounds(processors, recipients=processors - 1)
    model, options = ring(100, 0.5), {"processors": processors, "exchange": exchange}
    result = pdes.run(model, 10.0, protocol=protocol, client=client, **options)
    assert result.digest == pdes.run(model, 10.0, protocol="sequential").digest


class Pump(pdes.LP):
    """LP 0 hears from nobody and feeds LP 2, which plays ping-pong with LP 1."""

    def start(self, ctx):
        if ctx.id < 2:
            ctx.schedule(1e9, Hop())
        ctx.schedule(0.5, Token(0, 0.0, False))

    def on_token(self, ctx, token: Token):
        pass

    def on_hop(self, ctx, hop: Hop):
        if ctx.id == 0:
            ctx.schedule(1.0, Hop())
            ctx.send(2, 1.0, Token(0, 0.0, False))
        else:
            ctx.send(3 - ctx.id, 1.0, Hop())


@pytest.mark.parametrize("protocol", ["distance", "null-messages"])
def test_a_source_does_not_flood_its_sink_after_an_idle_stretch(protocol):
    model = pdes.Model()
    model.add(Pump, 3)
    model.connect([0, 1, 2], [2, 2, 1], 1.0)
    options = {"protocol": protocol, "backend": "inline", "processors": 3, "memory_limit": "40MB"}
    with pdes.Simulation(model, **options) as simulation:
        simulation.start()
        eventually(lambda: simulation.now > 1e9 + 300 or simulation.status == "closed")
        reached = simulation._loop.supervisor.driver.counters["reached"]
        assert simulation.status == "running"
        assert reached[0] - reached[1] < 2 * 65_536
