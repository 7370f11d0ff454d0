"""Clusters that time out, adapt, pause their workers, and end their lives."""

import contextlib
import math
import os
import time
import warnings

import dask
import numpy as np
import pytest
from conftest import RESTFUL
from distributed import Client, LocalCluster, Nanny, Worker
from distributed.core import Status
from support import PATIENCE, command, eventually, phold_digest

import dactor_pdes as pdes
from dactor_pdes.actors.cluster import roster
from dactor_workloads import phold

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
WAIT = "distributed.comm.timeouts.connect"


@contextlib.contextmanager
def cluster_of(count, **options):
    with (
        LocalCluster(n_workers=count, threads_per_worker=1, **LOOPBACK, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def threads(count, **options):
    """Workers in this process, which start at once."""
    return cluster_of(count, processes=False, protocol="tcp://", memory_limit=0, **options)


def pause(client, *names):
    for name in names:
        worker = client.cluster.workers[name]
        client.cluster.loop.add_callback(setattr, worker, "status", Status.paused)
    paused = lambda each: each["status"] == "paused"  # noqa: E731
    eventually(lambda: sum(map(paused, client.scheduler_info()["workers"].values())) == len(names))


def test_a_run_and_a_sweep_go_without_a_paused_worker_or_name_it():
    with threads(3) as client:
        pause(client, 0)
        result = pdes.run(phold.build(), 2.0, client=client, protocol="window")
        assert (result.digest, result.processors) == (phold_digest(2.0), 2)
        assert len(pdes.sweep("mm1", until=9, replications=9, client=client).runs) == 9
        pause(client, 0, 1, 2)
        with dask.config.set({WAIT: "1s"}), pytest.raises(pdes.ClusterError, match="is paused"):
            pdes.run(phold.build(), 2.0, client=client)


def test_a_sweep_takes_its_runs_back_from_a_worker_that_pauses():
    def summarize(model, result):
        from distributed import get_worker

        if (worker := get_worker()).name == 0:
            worker.loop.add_callback(setattr, worker, "status", Status.paused)
        time.sleep(0.05)
        return {}

    with threads(2) as client:
        runs = pdes.sweep("mm1", until=9, replications=40, summarize=summarize, client=client).runs
    assert runs["replication"].tolist() == list(range(40))


def test_a_run_counts_as_work_until_it_is_closed():
    with threads(2) as client:
        with pdes.Simulation(phold.build(), client=client, pace=1.0) as simulation:
            client.cluster.scheduler.idle_timeout = 1.0
            simulation.advance(3.0)
            assert simulation.result().digest == phold_digest(3.0)
            client.cluster.scheduler.idle_timeout = None
        eventually(lambda: time.time() - (client.cluster.scheduler.idle_since or math.inf) > 0.5)


def test_the_users_configuration_does_not_end_our_own_cluster():
    limits = "SCHEDULER__IDLE_TIMEOUT", "WORKER__LIFETIME__DURATION"
    environment = os.environ | {f"DASK_DISTRIBUTED__{each}": "1s" for each in limits}
    done = command("run", "phold", "--processors=2", "--until=3", "--pace=1", env=environment)
    assert (phold_digest(3.0) in done.stdout, "Warning" in done.stderr) == (True, False)


def test_an_adaptive_cluster_grows_for_a_run_keeps_its_workers_and_shrinks():
    with threads(0) as client:
        client.cluster.adapt(minimum=0, maximum=3, interval="50ms", wait_count=1)
        result = pdes.run(phold.build(), 2.0, client=client, processors=2, pace=1.0)
        assert (result.digest, result.recoveries) == (phold_digest(2.0), 0)
        assert len(set(result._picture["workers"])) == 2
        eventually(lambda: not client.nthreads())
        result = pdes.run(epidemic.build(2000), 50.0, client=client, processors=2)
        assert result.digest == pdes.run(epidemic.build(2000), 50.0).digest
        eventually(lambda: not client.nthreads())
        assert len(pdes.sweep("mm1", until=9, replications=9, client=client).runs) == 9
        eventually(lambda: not client.nthreads())


def test_scaling_down_takes_the_workers_that_have_no_processor():
    with threads(3) as client, pdes.Simulation(phold.build(), client=client, processors=2) as run:
        spare = set(client.nthreads()) - set(run.result()._picture["workers"])
        assert set(client.sync(client.scheduler.workers_to_close, n=3)) == spare


def test_too_few_workers_are_counted_after_dasks_own_timeout():
    with threads(1) as client:
        with (
            dask.config.set({WAIT: "1s"}),
            pytest.raises(pdes.ClusterError, match=r"has 1 of the 2 workers wanted.* in 1 s"),
        ):
            pdes.run(phold.build(), 1.0, client=client, workers=2)
        client.cluster.scale(2)
        result = pdes.run(phold.build(), 1.0, client=client, protocol="window", workers=2)
        assert result.processors == 2


class WarmWorker(Worker):
    """Its lifetime begins only once it has loaded the engine, however long that takes."""

    def __init__(self, *arguments, **options):
        phold_digest(1.0)
        super().__init__(*arguments, **options)


class WarmNanny(Nanny):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, worker_class=WarmWorker, **options)


def test_a_run_outlasts_the_lifetimes_of_all_its_workers():
    """It has no checkpoint, and one retry."""
    phold_digest(1.0)  # Nor does this process compile the model within a worker's lifetime.
    patient = {"distributed.deploy.lost-worker-timeout": "1h", WAIT: PATIENCE}
    life = {"lifetime": "15s", "lifetime_restart": True, "lifetime_stagger": 0}
    with (
        dask.config.set(RESTFUL | patient),
        cluster_of(1, worker_class=WarmNanny, **life) as client,
        warnings.catch_warnings(record=True, action="always") as said,
        pdes.Simulation(phold.build(lps=8), client=client, pace=1.0, retries=1) as simulation,
    ):
        simulation.start()
        supervisor = simulation._loop.supervisor
        eventually(lambda: simulation.wait(0.1) or supervisor.recoveries >= 2)
        result = simulation.result()
    assert result.digest == pdes.run(phold.build(lps=8), result.until, protocol="sequential").digest
    assert result.recoveries >= 2
    # On a busy machine, the first worker's life may end before the run has begun.
    origins = [str(each.message) for each in said if "The run goes back" in str(each.message)]
    assert "goes back to time" in origins[-1]


class Hoard(pdes.LP):
    goods: np.ndarray = np.ones(1000)

    def start(self, ctx):
        self.goods[0] = ctx.random()


def hoard(megabytes):
    model = pdes.Model(1.0)
    model.add(Hoard, megabytes * 124)
    return model


@pytest.fixture(scope="module")
def small_worker():
    with cluster_of(1, memory_limit="700MiB") as client:
        yield client


@pytest.mark.filterwarnings("ignore:No LP scheduled")
def test_a_snapshot_fits_beside_a_model_or_is_refused_by_name(small_worker, tmp_path):
    options = {"client": small_worker, "on_failure": "raise"}
    first = pdes.run(hoard(199), 1.0, checkpoint=tmp_path / "a", **options)
    assert pdes.run(hoard(199), 2.0, resume=tmp_path / "a", **options).digest == first.digest
    with pytest.raises(MemoryError, match=r"the process itself needs .* and a snapshot as much"):
        pdes.run(hoard(300), 1.0, checkpoint=tmp_path / "b", **options)


class Glutton(pdes.LP):
    def start(self, ctx):
        self._meal = np.ones(100_000_000)
        time.sleep(PATIENCE)


def test_a_worker_that_dask_kills_for_its_memory_is_named_so(small_worker):
    model = pdes.Model(jit=False)
    model.add(Glutton)
    with pytest.raises(pdes.ClusterError, match=r"ran out of memory at .* and Dask killed it"):
        pdes.run(model, 1.0, client=small_worker, on_failure="raise")


def test_a_runs_own_workers_are_awaited_between_registering_and_running(client, monkeypatch):
    everyone = sorted(client.nthreads())
    sightings = iter([[], [], everyone[:1], everyone[:1]])
    monkeypatch.setattr(roster, "running_workers", lambda _: set(next(sightings, everyone)))
    own = roster.Roster(client, jit=True, timeout=20.0, is_own=True)
    assert own.wait_for() == everyone
    monkeypatch.setattr(roster, "running_workers", lambda _: set())
    with pytest.raises(pdes.ClusterError, match=r"has no worker that answers\.$"):
        own.wait_for()
