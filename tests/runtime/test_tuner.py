"""`auto` moves a run where the cost model says, and the answer stays the same."""

import numpy as np
import pytest
from models import Rang, Seen, Token, tangle, web

import dactor_pdes as pdes
from dactor_pdes.actors import driver
from dactor_pdes.actors.dask_backend import DaskBackend
from dactor_pdes.errors import SetUpError
from dactor_pdes.model.links import read_links
from dactor_pdes.partition.partitioners import cut_long_links
from dactor_pdes.protocols.auto import Choice, Cluster, Pace, predict
from dactor_pdes.protocols.base import Setting, Topology
from dactor_pdes.protocols.cost_model import Load, barrier_rounds, seconds_for
from dactor_pdes.runtime import supervisor
from dactor_pdes.runtime.auto import tuner
from dactor_pdes.runtime.launcher import Launcher
from dactor_pdes.state.link_table import tabulate
from dactor_workloads import ising, mm1, phold

WINDOW, WARP, ZONE = (Choice(name, 2) for name in ("window", "time-warp", "border-zone"))
ALONE, SCATTERED = Choice("sequential", 1), Choice("time-warp", 2, "random")
LONG = Choice("window", 2, "long links")


def test_the_cost_of_a_load():
    load = Load(supersteps=1000, work=1.0)
    assert seconds_for(load, 0.0004) == pytest.approx(1.4)
    assert seconds_for(load, 0.0004, overlaps=True) == pytest.approx(1.02)
    assert seconds_for(load, 0.002, overlaps=True) == pytest.approx(2.5)
    assert list(map(barrier_rounds, (1, 2, 7, 8, 12, 1024))) == [0, 1, 1, 3, 5, 10]


def best(holder, events_in_window, latency, processors=2, lookahead=1.0, imbalance=1.0, **more):
    """The favourite for a model whose events take 50 ns."""
    topology = more.pop("topology", None)
    terms = {"has_sockets": True, "may_shrink": True, "may_speculate": False, "long_cut": None}
    cluster = Cluster(Setting(processors, lookahead, topology=topology), latency, **terms | more)
    events = 1000 * events_in_window
    pace = Pace(
        1.0, 1000.0, 1000, events, int(events * imbalance / holder.processors), events * 50e-9
    )
    return min(predict(cluster, holder, pace), key=lambda each: each[1])[0]


def test_the_favourite_follows_the_round_trip():
    assert best(WINDOW, 2000, latency=10e-6) == WINDOW
    assert best(WINDOW, 2000, latency=500e-6) == ALONE
    assert best(WINDOW, 50_000, latency=500e-6) == WINDOW
    assert best(WINDOW, 2000, latency=500e-6, may_shrink=False) == WINDOW
    assert best(WINDOW, 2000, latency=500e-6, long_cut=(50.0, 1.0)) == LONG
    assert best(ALONE, 50_000, latency=500e-6) == WINDOW
    assert best(Choice("window", 64), 20_000, latency=100e-6, processors=64) == Choice("window", 4)


def test_speculation_is_favoured_only_where_it_is_allowed_and_pays():
    many = Choice("window", 4)
    assert best(many, 40, latency=20e-6, processors=4) == ALONE
    assert best(many, 40, latency=20e-6, processors=4, may_speculate=True) == Choice("time-warp", 4)
    without = {"lookahead": 0.0, "may_speculate": True, "may_shrink": False}
    assert best(WARP, 5000, 1e-6, **without) == WARP
    assert best(WARP, 5000, 1e-6, imbalance=1.8, **without) == SCATTERED
    assert (
        best(WARP, 5000, 1e-6, topology=Topology(np.zeros((2, 2)), 0.0, 0.05, 0.0), **without)
        == ZONE
    )


def test_a_placement_cuts_only_the_long_links():
    links = tabulate([read_links(range(4), [2, 3, 1, 0], [0.1, 0.2, 5.0, 7.0])], range(4), 0.0)
    owners, lookahead = cut_long_links(links, np.ones(4), 2)
    assert (owners.tolist(), lookahead) == ([0, 1, 0, 1], 5.0)
    assert cut_long_links(links, np.array([9.0, 1, 1, 1]), 2) is None


@pytest.fixture
def moves(monkeypatch):
    """Lets even a short run move, and lists the choices that it moves to."""
    made, move = [], tuner.Tuner.move

    def noted(self):
        made.append(self._next[0])
        move(self)

    monkeypatch.setattr(driver, "BATCH_SECONDS", 0.002)
    monkeypatch.setattr(tuner, "_PAYBACK", 0)
    monkeypatch.setattr(tuner.Tuner, "move", noted)
    return made


@pytest.fixture
def favour(monkeypatch):
    """Have the cost model promise that these, in turn, take no time at all."""

    def favour(*choices):
        promises = [(choice, 1e-12 * place) for place, choice in enumerate(choices, 1)]
        monkeypatch.setattr(tuner, "predict", lambda *_: promises)

    return favour


@pytest.mark.parametrize("is_direct", [False, True])
@pytest.mark.parametrize("build", [lambda: tangle(lookahead=0.0), web])
def test_states_timers_and_records_survive_every_move(
    build, is_direct, client, moves, favour, monkeypatch
):
    monkeypatch.setattr(supervisor, "_DIRECT_MOVE_BYTES", 0 if is_direct else 2**40)
    monkeypatch.setattr(supervisor, "_spool", None if is_direct else supervisor._spool)
    favour(SCATTERED, ALONE, WARP)
    with pdes.Simulation(build(), client=client) as simulation:
        simulation.advance(1e5, stop=lambda _: len(moves) > 1, every=40.0)
        result = simulation.result()
    alone = pdes.run(build(), result.until, protocol="sequential")
    assert moves[:2] == [SCATTERED, ALONE]
    assert (result.digest, result.events, result.pending) == (
        alone.digest,
        alone.events,
        alone.pending,
    )
    for kind in (Seen, Rang):
        assert result.records(kind).equals(alone.records(kind))
    assert (result.rebalances, result.recoveries) == (0, 0)
    assert not client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))


def test_a_wrong_prediction_is_undone_and_not_tried_again(client, moves, favour, monkeypatch):
    consider = tuner.Tuner._consider

    def slowed(self, driver):
        """Whatever the clock says, one processor is a hundred times the slower."""
        each = 1e-4 if self._holder == ALONE else 1e-6
        self._paces = [pace._replace(seconds=pace.events * each) for pace in self._paces]
        return consider(self, driver)

    monkeypatch.setattr(tuner.Tuner, "_consider", slowed)
    monkeypatch.setattr(tuner, "_MEMORY_FACTOR", 1e9)  # however slow this machine is
    favour(ALONE)
    with pdes.Simulation(phold.build(), client=client) as simulation:
        simulation.advance(1e6, stop=lambda _: len(moves) > 1, every=100.0)
        simulation.advance(simulation.now + 100)
        result = simulation.result()
    assert (moves, result.processors) == ([ALONE, WINDOW], 2)
    assert "window on 2 processors was measured to be 100 times" in result.protocol_reason


@pytest.fixture
def slow_network(monkeypatch):
    """The barrier is said to take a second."""
    real = DaskBackend.open

    def opened(self, *arguments):
        real(self, *arguments)
        self.barrier_seconds = 1.0

    monkeypatch.setattr(DaskBackend, "open", opened)


def test_a_cluster_whose_barriers_cost_too_much_lends_one_worker(client, moves):
    model = phold.build(lps=64, events=64, lookahead=0.02)
    result = pdes.run(model, 100.0, client=client, exchange="comms")
    assert (moves[0], result.protocol, result.processors) == (ALONE, "sequential", 1)
    assert "a barrier of all 2 processors takes" in result.protocol_reason
    assert result.digest == pdes.run(model, 100.0, protocol="sequential").digest


class Member(pdes.LP):
    def start(self, ctx):
        for _ in range(40):
            ctx.schedule(ctx.random(), Token(0, 0.0, False))

    def on_token(self, ctx, token: Token):
        to = ctx.neighbour(ctx.randrange(ctx.degree()))
        ctx.send(to, ctx.link_delay(to) + ctx.exponential(0.01), token)


def test_over_a_network_short_links_are_kept_within_a_processor(
    client, moves, slow_network, favour, monkeypatch
):
    """The odd LPs form one tight ring and the even ones another, which blocks would both cut."""
    favour(LONG)
    monkeypatch.setattr(tuner, "_MEASURED_GAIN", 0.0)  # Or one stalled batch would move it back.
    model, ids = pdes.Model(), np.arange(200)
    model.add(Member, 200)
    model.connect(ids, (ids + 2) % 200, 0.05)
    model.connect(ids, ids ^ 1, 0.25)
    with pdes.Simulation(model, client=client, exchange="sockets", processors=2) as simulation:
        simulation.advance(1e5, stop=lambda _: moves, every=20.0)
        result, own = simulation.result(), simulation._loop.supervisor.driver
    assert (moves, own.sync.setting.lookahead) == ([LONG], 0.25)
    assert result.digest == pdes.run(model, result.until, protocol="sequential").digest


@pytest.mark.parametrize(
    "options", [{"protocol": "time-warp"}, {"placement": "blocks"}, {"event_limit": 500}]
)
def test_a_choice_of_the_user_stands(options, client, moves, favour):
    favour(ZONE)
    result = pdes.run(ising.build(size=64), 100.0, client=client, **options)
    assert (moves, result.protocol) == ([], "time-warp")


def test_a_number_of_processors_stands(client, moves):
    model = phold.build(lps=64, events=64, lookahead=0.02)
    result = pdes.run(model, 10.0, client=client, exchange="comms", processors=2)
    assert (ALONE in moves, result.processors) == (False, 2)


def test_there_is_no_move_without_room_for_one(client, moves, favour):
    favour(WARP)
    model = phold.build(lps=4096, lookahead=0.01)
    limit = int(1.4 * pdes.run(model, 6.0, protocol="window", client=client).peak_bytes)
    result = pdes.run(model, 6.0, client=client, memory_limit=limit)
    assert (moves, result.protocol) == ([], "window")
    pdes.run(model, 6.0, client=client, memory_limit=100 * limit)
    assert moves[:1] == [WARP]


@pytest.mark.parametrize("error", [MemoryError, SetUpError])
def test_the_holder_goes_on_if_a_rival_cannot_start(error, client, moves, favour, monkeypatch):
    launch = Launcher.launch

    def choosy(self, *arguments):
        if self.verdict and self.verdict[0] == ZONE:
            raise error("No room.")
        return launch(self, *arguments)

    monkeypatch.setattr(Launcher, "launch", choosy)
    favour(ZONE)
    model = ising.build(size=64)
    result = pdes.run(model, 300.0, client=client)
    assert (moves, result.protocol) == ([ZONE], "time-warp")
    assert result.protocol_reason == "border-zone on 2 processors could not take over: No room."
    assert result.digest == pdes.run(model, 300.0, protocol="sequential").digest


def test_one_lp_needs_no_cluster():
    result = pdes.run(mm1.build(), 100.0)
    assert (result.protocol, result.processors, result.exchange) == ("sequential", 1, "none")


def test_one_processor_runs_on_a_cluster_that_is_given(client):
    with pdes.Simulation(phold.build(lookahead=0.0), processors=1, client=client) as simulation:
        simulation.advance(5.0)
        assert any(client.run(lambda dask_worker: len(dask_worker.state.actors)).values())
        assert simulation.result().protocol == "sequential"
