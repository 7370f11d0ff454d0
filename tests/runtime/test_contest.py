"""`auto` moves a run from one protocol to another, and the answer stays the same."""

import numpy as np
import pytest
from models import Rang, Seen, tangle, web

import dactor_pdes as pdes
from dactor_pdes.actors import driver
from dactor_pdes.errors import SetUpError
from dactor_pdes.protocols.auto import Choice, Form, rivals
from dactor_pdes.protocols.base import Setting, Topology
from dactor_pdes.runtime import contest
from dactor_pdes.runtime.launcher import Launcher
from dactor_workloads import ising, mm1, phold

WINDOW, WARP, ZONE, ALONE = map(Choice, ("window", "time-warp", "border-zone", "sequential"))
SCATTERED, YAWNS = Choice("time-warp", "random"), Choice("yawns")
GOOD, POOR, LOPSIDED = Form(0.9, 1.0), Form(0.3, 1.0), Form(0.3, 0.5)


def in_space(border_share):
    return Setting(2, 0.0, topology=Topology(np.zeros((2, 2)), 0.0, border_share))


@pytest.mark.parametrize(
    ("setting", "first", "holder", "form", "may_run_alone", "expected"),
    [
        (Setting(2, 0.1), WINDOW, WINDOW, GOOD, True, []),
        (Setting(2, 0.1), WINDOW, WINDOW, POOR, True, [ALONE]),
        (Setting(2, 0.1), WINDOW, WINDOW, LOPSIDED, False, []),
        (Setting(2, 0.1), YAWNS, ALONE, GOOD, True, [YAWNS, WINDOW]),
        (in_space(0.05), YAWNS, YAWNS, LOPSIDED, False, []),
        (Setting(2, 0.1), WARP, WINDOW, POOR, False, [WARP]),
        (Setting(2, 0.0), WARP, WARP, GOOD, True, [ALONE]),
        (Setting(16, 0.0), WARP, WARP, GOOD, True, []),
        (Setting(2, 0.0), WARP, WARP, LOPSIDED, False, [SCATTERED]),
        (in_space(0.05), WARP, WARP, GOOD, False, [ZONE]),
        (in_space(0.9), WARP, WARP, GOOD, False, []),
    ],
)
def test_rivals(setting, first, holder, form, may_run_alone, expected):
    assert rivals(setting, first, holder, form, may_run_alone) == expected


@pytest.fixture
def turns(monkeypatch):
    """Makes even a short run hold a contest, and lists the choices that it moves to."""
    moves, move = [], contest.Contest.move

    def noted(self):
        moves.append(self._next[0])
        move(self)

    monkeypatch.setattr(driver, "_BATCH_SECONDS", 0.001)
    monkeypatch.setattr(contest, "_FIRST_PATIENCE", 0)
    monkeypatch.setattr(contest, "_MOST_BATCHES", 2)
    monkeypatch.setattr(contest.Contest, "move", noted)
    return moves


def is_decided(simulation):
    return "no rival in a contest was clearly faster" in simulation.result().protocol_reason


@pytest.mark.parametrize("build", [lambda: tangle(lookahead=0.0), web])
def test_states_timers_and_records_survive_every_turn(build, client, turns, monkeypatch):
    everyone = [WARP, SCATTERED, ALONE]
    monkeypatch.setattr(contest, "rivals", lambda *_: everyone[:])
    with pdes.Simulation(build(), client=client) as simulation:
        simulation.advance(1e5, stop=is_decided, every=2e3)
        result = simulation.result()
    alone = pdes.run(build(), result.until, protocol="sequential")
    assert turns[:3] == everyone
    assert (result.digest, result.events, result.pending) == (
        alone.digest,
        alone.events,
        alone.pending,
    )
    for kind in (Seen, Rang):
        assert result.records(kind).equals(alone.records(kind))
    assert result.stop_reason == "condition"
    assert (result.rebalances, result.recoveries) == (0, 0)
    assert 0 < result.event_efficiency <= 1


def test_a_cluster_that_is_given_is_used_in_full(client, turns):
    model = ising.build(size=64)
    result = pdes.run(model, 300.0, client=client)
    assert ZONE in turns
    assert ALONE not in turns
    assert result.processors == 2
    assert result.digest == pdes.run(model, 300.0, protocol="sequential").digest


def test_a_local_run_tries_one_processor(turns):
    model = tangle(lookahead=0.0)
    result = pdes.run(model, 2e3)
    assert ALONE in turns
    assert result.digest == pdes.run(model, 2e3, protocol="sequential").digest


@pytest.mark.parametrize(
    "options", [{"protocol": "time-warp"}, {"placement": "blocks"}, {"event_limit": 500}]
)
def test_a_choice_of_the_user_stands(options, client, turns):
    result = pdes.run(ising.build(size=64), 100.0, client=client, **options)
    assert (turns, result.protocol) == ([], "time-warp")


def test_there_is_no_contest_without_room_for_one(client, turns, monkeypatch):
    monkeypatch.setattr(contest, "rivals", lambda *_: [WARP])
    model = phold.build(lps=4096, lookahead=0.01)
    limit = int(1.4 * pdes.run(model, 6.0, protocol="window", client=client).peak_bytes)
    result = pdes.run(model, 6.0, client=client, memory_limit=limit)
    assert (turns, result.protocol) == ([], "window")
    pdes.run(model, 6.0, client=client, memory_limit=100 * limit)
    assert turns[:1] == [WARP]


@pytest.mark.parametrize("error", [MemoryError, SetUpError])
def test_the_holder_goes_on_if_a_rival_cannot_start(error, client, turns, monkeypatch):
    launch = Launcher.launch

    def choosy(self, *arguments):
        if self.verdict and self.verdict[0] == ZONE:
            raise error("No room.")
        return launch(self, *arguments)

    monkeypatch.setattr(Launcher, "launch", choosy)
    model = ising.build(size=64)
    result = pdes.run(model, 300.0, client=client)
    assert (turns, result.protocol) == ([ZONE], "time-warp")
    assert result.protocol_reason == "border-zone could not take over: No room."
    assert result.digest == pdes.run(model, 300.0, protocol="sequential").digest


def test_one_lp_needs_no_cluster():
    result = pdes.run(mm1.build(), 100.0)
    assert (result.protocol, result.processors, result.exchange) == ("sequential", 1, "none")


def test_one_processor_runs_on_a_cluster_that_is_given(client):
    with pdes.Simulation(phold.build(lookahead=0.0), processors=1, client=client) as simulation:
        simulation.advance(5.0)
        assert any(client.run(lambda dask_worker: len(dask_worker.state.actors)).values())
        assert simulation.result().protocol == "sequential"


@pytest.mark.parametrize(("cores", "batches"), [(1e9, 1), (0.0, 2)])
def test_a_conservative_turn_that_does_little_ends_at_once(
    cores, batches, client, turns, monkeypatch
):
    scored, score = [], contest.Contest._score

    def noted(self, pace):
        scored.append(self._present)
        score(self, pace)

    monkeypatch.setattr(contest.Contest, "_score", noted)
    monkeypatch.setattr(contest, "rivals", lambda *_: [WARP])
    monkeypatch.setattr(contest, "_SHARE_FOR_TURNS", 1e9)
    monkeypatch.setattr(contest, "_HOPELESS_CORES", cores)
    with pdes.Simulation(phold.build(), client=client) as simulation:
        simulation.advance(1e5, stop=is_decided, every=100.0)
    assert scored[: batches + 2] == [WINDOW] * batches + [WARP] * 2
