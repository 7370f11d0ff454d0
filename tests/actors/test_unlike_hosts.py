"""Workers and settings that differ from the driver's."""

import contextlib
import json
import os
import platform
import subprocess
import sys
from typing import NamedTuple

import pytest
from distributed import Client, LocalCluster
from support import command, eventually, phold_digest, running

import dactor_pdes as pdes
from dactor_workloads import phold

WITHOUT_FMA = {"GLIBC_TUNABLES": "glibc.cpu.hwcaps=-FMA,-FMA4,-AVX2"}


class Tick(NamedTuple):
    pass


class Clock(pdes.LP):
    def start(self, ctx):
        ctx.schedule(0.0, Tick())

    def on_tick(self, ctx, tick: Tick):
        ctx.send(ctx.randint(0, 63), 0.1 + ctx.lognormal(0.0, 1.0), Tick())


def clocks():
    model = pdes.Model(0.1)
    model.add(Clock, 64)
    return model


@pytest.fixture
def scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=0, processes=False, silence_logs=50, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextlib.contextmanager
def worker(client, environment=()):
    """Gives its address."""
    before, serve = set(client.nthreads()), ["worker", client.scheduler.address, "--no-nanny"]
    serve += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    with running(sys.executable, "-m", "dask", *serve, env=os.environ | dict(environment)):
        (address,) = eventually(lambda: set(client.nthreads()) - before)
        yield address
    eventually(lambda: address not in client.nthreads())


def require_two_maths_libraries():
    script = [sys.executable, "-c", "import math; print(hash((*map(math.sin, range(99999)),)))"]
    if len({subprocess.check_output(script, env=os.environ | e) for e in ({}, WITHOUT_FMA)}) == 1:
        pytest.skip(f"The C library has no variants on this {platform.machine()}")


def test_a_worker_with_other_maths_is_left_out_or_named(scheduler, tmp_path):
    require_two_maths_libraries()
    alone = pdes.run(clocks(), 500.0, protocol="sequential", checkpoint=tmp_path)
    with worker(scheduler, WITHOUT_FMA) as odd:
        with contextlib.ExitStack() as usual:
            usual.enter_context(worker(scheduler))
            with pytest.warns(RuntimeWarning, match=f"worker at {odd} gives other values for exp"):
                run = pdes.Simulation(clocks(), client=scheduler)
            run.advance(500.0)
            assert (run.result().digest, run.result().exact) == (alone.digest, True)
        with run:
            with pytest.warns(RuntimeWarning) as said:
                run.advance(501.0)
            assert not run.result().exact
        assert "than that of the run so far, for exp" in str(said[-1].message)
        with pytest.warns(RuntimeWarning, match="than that of the run so far"):
            assert not pdes.run(clocks(), 501.0, client=scheduler, resume=tmp_path).exact


def test_a_checkpoint_from_other_maths_is_named(tmp_path):
    require_two_maths_libraries()
    flags = ["run", "phold", "--protocol=sequential", "--until=1", "--checkpoint", tmp_path]
    command(*flags, env=os.environ | WITHOUT_FMA, check=True)
    with pytest.warns(RuntimeWarning, match="This machine's maths library gives other values"):
        assert not pdes.run(phold.build(), 2.0, protocol="sequential", resume=tmp_path).exact


def test_a_worker_with_another_python_is_named(scheduler):
    def pretend():
        from distributed import versions

        real = versions.get_system_info()
        versions.get_system_info = lambda: real | {"python": "3.99.0.final.0"}

    with worker(scheduler) as address:
        scheduler.run(pretend)
        with pytest.raises(pdes.ClusterError, match=f"{address} runs Python 3.99, and this proc"):
            pdes.run(phold.build(), 1.0, client=scheduler)


def test_numba_turned_off_is_named_here_and_on_a_worker(scheduler):
    off = {"NUMBA_DISABLE_JIT": "1"}
    for arguments in (["run", "phold"], ["compile"], ["sweep", "mm1"], ["analyze", "phold"]):
        done = command(*arguments, env=os.environ | off)
        assert (done.returncode, "Traceback" in done.stderr) == (2, False)
        assert "NUMBA_DISABLE_JIT is set" in done.stderr
    with worker(scheduler, off), pytest.raises(pdes.ClusterError, match="NUMBA_DISABLE_JIT"):
        pdes.run(phold.build(), 1.0, client=scheduler)


def test_a_local_cluster_obeys_require_encryption():
    environment = os.environ | {"DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True"}
    flags = ["run", "phold", "--until=2", "--json"]
    done = command(*flags, "--processors=2", env=environment)
    assert json.loads(done.stdout)["digest"] == phold_digest(2.0)
    assert "Scheduler: tls://" in done.stderr
    done = command(*flags, "--scheduler=tcp://127.0.0.1:1", env=environment)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "require-encryption" in done.stderr
