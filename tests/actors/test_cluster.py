"""Real processes: starting, failing and ending cleanly."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from models import tangle
from support import COMMAND, eventually, is_alive, shared_memory_files, write

import dactor_pdes as pdes
from dactor_pdes import system

SCRIPT = """
    from typing import NamedTuple
    import dactor_pdes as pdes

    class Job(NamedTuple):
        hops: int

    class Node(pdes.LP):
        seen: int = 0

        def start(self, ctx):
            ctx.schedule(ctx.exponential(1.0), Job(0))

        def on_job(self, ctx, job: Job):
            self.seen += 1
            ctx.send(ctx.randrange(ctx.lps), 0.1 + ctx.exponential(0.9), Job(job.hops + 1))

    model = pdes.Model(lookahead=0.1)
    model.add(Node, 64)
    print(pdes.run(model, 10.0, protocol="sequential").digest)
    result = pdes.run(model, 10.0, protocol="window", processors=2)
    print(result.digest, result.exchange, result.states(Node).seen.sum() == result.events)
"""


def test_a_script_with_no_main_guard_runs_on_the_local_cluster(tmp_path):
    script = write(tmp_path / "script.py", SCRIPT)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=200)
    sequential, parallel = done.stdout.splitlines()
    assert parallel == f"{sequential} shared-memory True"
    assert "Traceback" not in done.stderr


def leftovers(dask_worker):
    import threading

    threads = [each.name for each in threading.enumerate() if "dactor-pdes" in each.name]
    handlers = [name for name in dask_worker.handlers if "dactor-pdes" in name]
    return [*dask_worker.state.actors, *dask_worker.data, *threads, *handlers]


def test_the_users_cluster_is_left_as_it_was(client):
    results = [pdes.run(tangle(), 3.0, protocol="window", client=client) for _ in range(2)]
    assert results[0].digest == results[1].digest
    assert results[0].processors == 2
    assert eventually(lambda: not any(client.run(leftovers).values()))
    assert not client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))
    eventually(lambda: not shared_memory_files())


def test_two_simulations_share_a_cluster(client):
    options = {"protocol": "window", "client": client}
    with pdes.Simulation(tangle(), **options) as one, pdes.Simulation(tangle(), **options) as other:
        for until in (1.0, 2.0):
            one.advance(until)
            other.advance(until)
        assert one.result().digest == other.result().digest


def test_sockets_take_over_where_shared_memory_is_absent(client):
    def point_at(folder):

        system.SHARED_FOLDER = folder

    client.run(point_at, system.SHARED_FOLDER / "absent")
    try:
        result = pdes.run(tangle(), 3.0, protocol="window", client=client)
    finally:
        client.run(point_at, system.SHARED_FOLDER)
    assert result.exchange == "sockets"
    assert result.digest == pdes.run(tangle(), 3.0, protocol="sequential").digest


@pytest.fixture
def endless_run():
    """The command, running for ever on a local cluster, and its workers."""
    arguments = ["run", "phold", "--until", "1e12", "--processors", "2", "--protocol", "window"]
    arguments += ["--on-failure", "raise"]
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any(line.startswith("Scheduler: tcp://127.0.0.1:") for line in process.stderr)
            time.sleep(0.5)
            workers = psutil.Process(process.pid).children(recursive=True)
            yield process, workers
        finally:
            process.kill()
    assert eventually(lambda: not any(map(is_alive, workers)))
    eventually(lambda: not shared_memory_files())


def test_a_killed_worker_ends_the_run(endless_run):
    process, workers = endless_run
    workers[-1].kill()
    message = process.communicate(timeout=60)[1]
    assert process.returncode == 1
    assert message.startswith("ClusterError:")
    assert "Traceback" not in message


def test_ctrl_c_ends_the_run(endless_run):
    process, _ = endless_run
    os.kill(process.pid, signal.SIGINT)
    assert process.communicate(timeout=60)[1] == "Interrupted.\n"
    assert process.returncode == 130


def test_the_local_cluster_listens_on_loopback_and_dies_with_its_driver(endless_run):
    process, workers = endless_run
    assert len(workers) == 2
    sockets = [
        s for each in (psutil.Process(process.pid), *workers) for s in each.net_connections()
    ]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    process.kill()
