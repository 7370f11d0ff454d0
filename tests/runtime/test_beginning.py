"""With default options a run begins in the caller's process, and moves only if that pays."""

import math
import pickle
import random
import threading
from typing import NamedTuple

import numpy as np
import psutil
import pytest
from models import Seen, tangle
from support import command, write

import dactor_pdes as pdes
from dactor_pdes.runtime.auto import head_start, scale_out, tuner
from dactor_pdes.runtime.launcher import STAYED_IN_PROCESS
from dactor_pdes.steering import publisher
from dactor_workloads import airports, chord, disks, ising, mm1, phold, producer_consumer, queueing


def children():
    return set(psutil.Process().children())


def figures(result):
    timed = "wall_seconds", "setup_seconds", "busy_seconds", "waiting_seconds", "protocol_reason"
    return {name: each for name, each in result._scalars().items() if name not in timed}


def by_simulation(model, until, seed):
    with pdes.Simulation(model, protocol="sequential", seed=seed) as simulation:
        simulation.advance(until)
        return simulation.result()


@pytest.mark.parametrize(
    ("build", "until"),
    [
        (lambda: tangle(timers=0.3), 9.0),
        (lambda: tangle(jit=False), 3.0),
        (lambda: queueing.build(size=3), 30.0),
        *((each.build, 2.0) for each in (airports, chord, disks, ising, mm1, producer_consumer)),
    ],
)
def test_a_processor_that_is_used_again_gives_what_a_new_one_does(build, until):
    model, before = build(), children()
    for seed, end in ((1, until), (2, until / 2), (1, until), (3, 0.0)):
        quick, full = pdes.run(model, end, seed=seed), by_simulation(model, end, seed)
        assert figures(quick) == figures(full)
        for name in full._states:
            assert pickle.dumps(quick._states[name]) == pickle.dumps(full._states[name])
        assert all(quick.records(name).equals(full.records(name)) for name in full._records)
        assert quick.series().equals(full.series())
    assert children() == before


def test_the_processor_is_the_same_one_until_the_model_changes():
    class Table(NamedTuple):
        values: np.ndarray

    class Reader(pdes.LP):
        read: int = 0

        def start(self, ctx):
            self.read += ctx.params.values[0]

    model = pdes.Model(params=Table(np.array([5])))
    model.add(Reader)
    first, kept = pdes.run(model), head_start._kept[id(model)]
    assert pdes.run(model).states(Reader).read.tolist() == [5]
    assert head_start._kept[id(model)] is kept
    model.params.values[0] = 6
    assert pdes.run(model).states(Reader).read.tolist() == [6]
    model.add(Reader)
    assert pdes.run(model).states(Reader).read.tolist() == [6, 6]
    assert first.states(Reader).read.tolist() == [5]


def test_a_model_without_params_takes_over_the_processor_of_its_like():
    class Settings:
        step = 1

    class Adder(pdes.LP):
        total: int = 0

        def start(self, ctx):
            self.total += Settings.step

    def run(first):
        model = pdes.Model()
        model.add(Adder, total=first)
        return pdes.run(model).states(Adder).total[0], head_start._kept[id(model)]

    total, kept = run(10)
    assert (total, run(10), run(20)[0]) == (11, (11, kept), 21)
    Settings.step = 5
    assert run(10)[0] == 15


def test_threads_do_not_share_a_processor():
    model, digests = phold.build(lps=64), []

    def work():
        digests.extend(pdes.run(model, 20.0).digest for _ in range(30))

    threads = [threading.Thread(target=work) for _ in range(3)]
    for step in ("start", "join"):
        for each in threads:
            getattr(each, step)()
    assert digests == [by_simulation(model, 20.0, 0).digest] * 90


def test_a_short_runs_result_can_be_pickled_saved_and_drawn(tmp_path):
    result = pickle.loads(pickle.dumps(pdes.run(phold.build(), 1.0)))
    result.save(tmp_path)
    assert "srcdoc" in pdes.load(tmp_path).plot()._repr_html_()


@pytest.fixture
def eager(monkeypatch):
    """A cluster always promises to pay, and the run stays on it."""
    monkeypatch.setattr(scale_out, "is_start_worthwhile", lambda *_: True)
    monkeypatch.setattr(scale_out, "count_cores", lambda: 2)
    monkeypatch.setattr(scale_out.IdleCores, "count", lambda self: 1)
    monkeypatch.setattr(scale_out, "predict", lambda *_: [(tuner.Choice("window", 2), 0.0)])
    monkeypatch.setattr(tuner, "predict", lambda *_: [])
    monkeypatch.setattr(tuner, "_MEASURED_GAIN", 0.0)
    monkeypatch.setattr(tuner, "_PAYBACK", 0.0)


def run_until(condition, model, **options):
    """Gives the result at the first consistent point after the condition holds."""
    with pdes.Simulation(model, **options) as simulation:
        simulation.start()
        while not (condition(simulation._loop.supervisor) or simulation.wait(0.05)):
            pass
        simulation.pause()
        simulation.step(0.5)
        return simulation.result()


def is_on_cluster(supervisor):
    return supervisor.driver.backend.is_concurrent


@pytest.mark.parametrize("jit", [True, False])
def test_a_long_run_moves_to_a_cluster_and_streams_nothing_twice(eager, jit, tmp_path):
    model, before = tangle(lps=200, jit=jit), children()
    counts = {"records": 0, "sum": 0.0}

    def count(time, lp, record):
        counts["records"] += 1
        counts["sum"] += time

    result = run_until(is_on_cluster, model, records=count)
    streamed, counts = counts, {"records": 0, "sum": 0.0}
    alone = pdes.run(model, result.until, protocol="sequential", records=count)
    assert (result.processors, result.digest, streamed) == (2, alone.digest, counts)
    assert children() == before


def test_a_run_that_outlasts_its_head_start_goes_on_from_there(capsys):
    class Talker(pdes.LP):
        def start(self, ctx):
            print("started")
            ctx.schedule(1.0, Seen(0, 0))

        def on_seen(self, ctx, seen: Seen):
            ctx.schedule(1.0, seen)

    model = pdes.Model(jit=False)
    model.add(Talker)
    result = pdes.run(model, 1e6 + 0.5)
    assert (result.events, result.supersteps > 0) == (1_000_000, True)
    assert capsys.readouterr().out == "started\n"


TICKETS = []


class Counter(pdes.SimPyLP):
    uses_global: bool = False

    def start(self, ctx):
        self._inbox, self._ticket = self.receiver(1 - ctx.id), 0
        self.env.process(self.work(ctx, self.sender(ctx.id)))
        if self.uses_global and ctx.id == 0:
            TICKETS.append(None)
            self._ticket = len(TICKETS)

    def work(self, ctx, out):
        while True:
            yield self.env.timeout(random.expovariate(100.0))
            out.put(self.env.now)
            ctx.emit(Seen(ctx.id, len(self._inbox.items)))

    def report(self):
        return {"heard": len(self._inbox.items), "ticket": self._ticket}


@pytest.mark.parametrize("uses_global", [False, True])
def test_simpy_lps_move_by_running_again_unless_that_changes_the_answer(eager, uses_global):
    model, before = pdes.Model(jit=False), children()
    model.add(Counter, 2, uses_global=uses_global)
    for lp in range(2):
        model.channel(lp, lp, 1 - lp, 1.0)
    TICKETS[:] = [None]
    result = run_until(lambda each: each.driver.reason != STAYED_IN_PROCESS, model)
    TICKETS[:] = [None]
    alone = pdes.run(model, result.until, protocol="sequential")
    assert result.processors == (1 if uses_global else 2)
    assert ("global that changes, as TICKETS" in result.protocol_reason) == uses_global
    assert (result.digest, result.events) == (alone.digest, alone.events)
    assert result.states(Counter).equals(alone.states(Counter))
    assert result.records(Seen).equals(alone.records(Seen))
    assert children() == before


def test_a_state_that_cannot_be_pickled_stays_where_it_is(eager):
    class Locked(pdes.LP):
        def start(self, ctx):
            self._lock = threading.Lock()
            ctx.schedule(1.0, Seen(0, 0))

        def on_seen(self, ctx, seen: Seen):
            ctx.schedule(1.0, seen)

    model = pdes.Model(1.0, jit=False)
    model.add(Locked, 100)
    result = run_until(lambda supervisor: "pickled" in supervisor.driver.reason, model)
    assert (result.protocol, result.events) == ("sequential", 100 * (math.ceil(result.until) - 1))


def test_objects_of_a_scripts_own_classes_move_to_the_workers(tmp_path):
    source = """
        import dataclasses, typing
        import dactor_pdes as pdes

        @dataclasses.dataclass
        class Parcel:
            hops: int

        class Pass(typing.NamedTuple):
            parcel: Parcel

        class Depot(pdes.LP):
            def start(self, ctx):
                self._last = Parcel(0)
                ctx.schedule(1.0, Pass(Parcel(0)))

            def on_pass(self, ctx, event: Pass):
                assert type(event.parcel) is type(self._last) is Parcel
                ctx.send(1 - ctx.id, 1.0, Pass(Parcel(event.parcel.hops + 1)))

        def build():
            model = pdes.Model(1.0, jit=False)
            model.add(Depot, 2)
            return model
    """
    file, saves = write(tmp_path / "depots.py", source), tmp_path / "saves"
    command("run", file, "--until=5", "--checkpoint", saves, check=True)
    done = command("run", file, "--until=9", "--resume", saves, "--processors=2")
    assert (done.returncode, "16 events" in done.stdout) == (0, True), done.stderr


@pytest.mark.parametrize(
    ("seconds_left", "ratio", "is_worthwhile"),
    [(4, 0.5, False), (30, 0.6, True), (30, 0.9, False), (5, 0.1, False), (6, 0.1, True)],
)
def test_when_workers_are_worth_starting(seconds_left, ratio, is_worthwhile):
    assert scale_out.is_start_worthwhile(seconds_left, ratio) == is_worthwhile


def test_no_worker_is_started_without_an_idle_core_but_a_long_run_can_be_watched(
    eager, monkeypatch
):
    monkeypatch.setattr(scale_out.IdleCores, "count", lambda self: 0)
    monkeypatch.setattr(publisher, "DASHBOARD_SECONDS", 1.0)
    before = children()
    with pdes.Simulation(phold.build()) as simulation:
        simulation.start()
        while not simulation._publisher.dashboard_link:
            assert not simulation.wait(0.05)
        with pdes.attach(simulation.scheduler_address) as attached:
            assert attached.query(0).lp == 0
        assert children() == before


@pytest.mark.parametrize("member", ["dashboard_link", "scheduler_address"])
def test_asking_for_the_cluster_starts_it(member):
    with pdes.Simulation(phold.build()) as simulation:
        assert "Dashboard" not in simulation._repr_html_()
        assert "127.0.0.1" in getattr(simulation, member)
        with pdes.attach(simulation.scheduler_address) as attached:
            assert attached.query(3) == simulation.query(3)


@pytest.mark.parametrize(
    "option", [{"name": "x"}, {"pace": 1e9}, {"processors": 2}, {"workers": 2}]
)
def test_an_option_that_speaks_of_a_cluster_gives_one_from_the_start(option):
    with pdes.Simulation(phold.build(), **option) as simulation:
        assert simulation._publisher.scheduler_address
