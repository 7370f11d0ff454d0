"""Workers and drivers die, and the answer stays the same."""

import json
import os
import signal
import subprocess
import sys
import time

import ledger
import numpy as np
import psutil
import pytest
from faults import disturbed, fragile_cluster, undisturbed
from models import Token, tangle
from support import COMMAND, PATIENCE, eventually, write

import dactor_pdes as pdes
from dactor_pdes.actors.cluster import actor_lease
from dactor_pdes.checkpoint import file_format
from dactor_pdes.paths import locate
from dactor_workloads import chord, phold, stroke

pytestmark = pytest.mark.filterwarnings("ignore:.*The run goes back")


@pytest.fixture(scope="module")
def fragile(tmp_path_factory):
    with fragile_cluster(tmp_path_factory.mktemp("scratch")) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def expected():
    return undisturbed()


@pytest.mark.parametrize("seed", range(int(os.environ.get("KILLS", "3"))))
def test_a_killed_worker(seed, fragile, expected, tmp_path):
    protocol = ["time-warp", "window"][seed % 2]
    saving = {"checkpoint": tmp_path, "checkpoint_every": 0.1} if seed % 3 else {}
    assert disturbed(fragile, seed, protocol=protocol, **saving) == expected


@pytest.mark.parametrize("jit", [True, False])
def test_waiting_processes_survive_a_killed_worker(jit, fragile, tmp_path):
    fragile.top_up(2)
    model = stroke.build(20, 8, 10, jit=jit)
    saving = {"checkpoint": tmp_path, "checkpoint_every": 0.01, "visits": True}
    with pdes.Simulation(model, client=fragile.client, processors=2, **saving) as simulation:
        simulation.advance(30.0)
        fragile.strike(1)
        simulation.advance(60.0)
        result = simulation.result()
    assert (result.recoveries, result.digest) == (1, pdes.run(model, 60.0).digest)
    visits = pdes.run(model, 60.0, visits=True, protocol="sequential").records(pdes.Visit)
    assert len(visits) > 100
    assert result.records(pdes.Visit).equals(visits)


def test_a_frozen_worker(fragile, expected):
    try:
        assert (
            disturbed(fragile, 4, signal.SIGSTOP, protocol="window", worker_timeout=6) == expected
        )
    finally:
        for process in fragile.processes:
            process.send_signal(signal.SIGCONT)


def test_a_loss_while_standing_keeps_commands_and_monitors(fragile):
    fragile.top_up(2)
    with pdes.Simulation(tangle(), protocol="window", client=fragile.client) as simulation:
        monitor = simulation.monitor(0)
        simulation.advance(2.0)
        simulation.command(0, Token(1, 0.5, True), at=2.5)
        before = simulation.query(20)
        fragile.strike(1)
        with pytest.warns(RuntimeWarning, match="was lost. The run goes back to its start"):
            simulation.result()
        assert simulation.query(20).state["state"] == before.state["state"]
        simulation.advance(4.0)
        result = simulation.result()
    replay = pdes.run(tangle(), 4.0, protocol="sequential", commands=result.commands(), trace=True)
    assert (result.digest, result.processors) == (replay.digest, 1)
    assert [each.time for each in monitor] == replay.trace().query("lp == 0").time.tolist()


def test_retries_are_bounded(fragile):
    fragile.top_up(2)
    with pdes.Simulation(tangle(), protocol="window", client=fragile.client, retries=0) as run:
        fragile.strike()
        with pytest.raises(
            pdes.ClusterError, match=r"was lost\. The run has used up its 0 retries"
        ):
            run.advance(1.0)


def test_dropped_lps_leave_and_the_ring_notices(fragile):
    fragile.top_up(2)
    model = chord.build(200)
    with pdes.Simulation(model, protocol="smr", client=fragile.client, on_failure="drop") as run:
        run.advance(20.0)
        fragile.strike()
        before = run.result()
        run.advance(60.0)
        after = run.result()
    assert (after.exact, after.dropped in ([[0, 100]], [[100, 200]])) == (False, True)
    gone = np.isin(np.arange(200), range(*after.dropped[0]))
    lookups = after.states(chord.Node).lookups - before.states(chord.Node).lookups
    assert lookups[gone].sum() == 0 < lookups[~gone].sum()
    assert chord.summarize(model, after)["timeouts"] > 100
    assert len(after.records(chord.Lookup)) == pytest.approx(
        after.states(chord.Node).lookups.sum(), rel=0.05
    )


def test_a_worker_that_joins_is_taken_in(fragile):
    fragile.top_up(2)
    fragile.strike()
    fragile.top_up(1)
    model = phold.build(lps=64)
    with pdes.Simulation(model, client=fragile.client, rebalance=True, pace=50.0) as simulation:
        simulation.start()
        fragile.top_up(2)
        eventually(lambda: simulation.result().processors == 2)
        result = simulation.result()
    assert result.digest == pdes.run(model, result.until, protocol="sequential").digest


def kill_a_driver(fragile, folder, *flags, when):
    fragile.top_up(2)
    place = ["--scheduler", fragile.client.scheduler.address, "--checkpoint", folder]
    arguments = ["run", ledger.__file__, "--until=1e9", "--protocol=time-warp", *place, *flags]
    with subprocess.Popen([*COMMAND, *arguments]) as driver:
        try:
            when()
        finally:
            driver.kill()
    eventually(lambda: len(fragile.client.cluster.scheduler.clients) == 3)


def resume(fragile, folder, model):
    with pdes.Simulation(model, client=fragile.client, resume=folder) as simulation:
        found_at = simulation.now
        simulation.advance(found_at + 1)
        result = simulation.result()
    whole = pdes.run(model, result.until, protocol="sequential")
    assert result.digest == whole.digest
    assert result.records(ledger.Entry).equals(whole.records(ledger.Entry))
    eventually(lambda: not fragile.client.cluster.scheduler.tasks)
    return found_at


def test_a_new_driver_takes_over_living_processors(fragile, tmp_path):
    def has_run():
        eventually(lambda: list(tmp_path.glob("*.pdes")))
        time.sleep(1.0)

    kill_a_driver(fragile, tmp_path, when=has_run)
    assert file_format.read(locate("folder", tmp_path))[1]["snapshot"]["time"] == 0
    assert resume(fragile, tmp_path, ledger.build()) > 0


def test_a_driver_killed_while_saving_and_its_unclaimed_processors(fragile, tmp_path, monkeypatch):
    def is_saving():
        eventually(lambda: len(list(tmp_path.glob("*.pdes"))) == 2)
        while not (tmp_path / "checkpoint.part").exists():
            pass

    monkeypatch.setattr(actor_lease, "GRACE_SECONDS", 2.0)
    flags = ["--checkpoint-every=0.01", "--set=lps=200000"]
    kill_a_driver(fragile, tmp_path, *flags, when=is_saving)
    eventually(lambda: not fragile.client.cluster.scheduler.tasks)
    saved = file_format.read(locate("folder", tmp_path))[1]["snapshot"]["time"]
    assert resume(fragile, tmp_path, ledger.build(200_000)) == saved > 0


def test_the_command_recovers_on_its_own_cluster():
    arguments = [*COMMAND, "run", "phold", "--until=10", "--pace=1", "--processors=2", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(arguments, **pipes) as run:
        assert any(line.startswith("Scheduler:") for line in run.stderr)
        psutil.Process(run.pid).children()[0].kill()
        output, complaints = run.communicate(timeout=PATIENCE)
    assert "Traceback" not in complaints
    report = json.loads(output)
    assert report["recoveries"] == 1
    assert report["digest"] == pdes.run(phold.build(), 10, protocol="sequential").digest


def test_processors_left_in_mid_order_are_not_waited_for(fragile, tmp_path):
    script = """
        import os, pickle, sys, time
        from distributed import Client
        import dactor_pdes as pdes
        from dactor_pdes.actors.processor import Processor
        from dactor_workloads import phold

        options = {"client": Client(sys.argv[1]), "checkpoint": sys.argv[2], "processors": 2}
        run = pdes.Simulation(phold.build(), **options)
        run.advance(1.0)
        driver = run._loop.supervisor.driver
        backend, driver.progress.goal = driver.backend, (2.0, 0)
        request = pickle.dumps((Processor.batch, (driver.sync.shared.tobytes(), [], 10**9, 1.0)))
        backend._gather([backend._actors[0].call(backend._calls[0], request)])
        time.sleep(0.5)
        os._exit(0)
    """
    fragile.top_up(2)
    address = fragile.client.scheduler.address
    subprocess.run(
        [sys.executable, write(tmp_path / "s.py", script), address, tmp_path], check=True
    )
    eventually(lambda: len(fragile.client.cluster.scheduler.clients) == 3)
    assert resume(fragile, tmp_path, phold.build()) == 0
