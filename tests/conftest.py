import gc
import math
import signal

import dask
import pytest
from distributed import Client, LocalCluster
from hypothesis import HealthCheck, Phase, settings

from dactor_pdes.actors.cluster.assignment import QUIET
from dactor_pdes.actors.loops import prepare_kernels
from dactor_pdes.cli.main import main
from dactor_pdes.runtime.options import Options

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # Shrinking a failed simulation takes minutes.
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
gc.set_threshold(20_000)  # Compiling makes many objects, and few of them are garbage.
# With Dask's own timers, an idle cluster takes an eighth of a core from the other tests.
RESTFUL = {
    **QUIET,
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
}
# The files that take longest. They begin first, so that none runs alone at the end.
# Those that need many protocols come late, to find them compiled by the conformance suite.
LONGEST = """
    kubernetes conformance ordinary cluster_life dashboard truth docs processes real_state
    differential pairs optimism steering recovery sockets model_errors simpy_lps beginning ssh hosts
    unlike_hosts python_values model_cache queues checkpoints physics notebooks front_end links
    sweeps install replications tuner smr external cluster deployment cache
"""


def pytest_collection_modifyitems(items):
    ranks = {f"test_{name}": rank for rank, name in enumerate(LONGEST.split())}
    items.sort(key=lambda item: ranks.get(item.path.stem, len(ranks)))


def pytest_collection_finish():
    """All that was imported lives to the end, so no collection of garbage need go through it."""
    gc.freeze()


def pytest_configure():
    """Under `nohup ... &` SIGINT is ignored, here and in every child, so Ctrl-C tests hang."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def free_speculation(request, monkeypatch):
    """Halts at the sample times would leave the short runs of these tests nothing to roll back."""
    if request.path.parent.name in ("compiler", "execution", "model", "protocols"):
        check = Options.__post_init__

        def unsampled(options):
            options.sample_every = options.sample_every or math.inf
            check(options)

        monkeypatch.setattr(Options, "__post_init__", unsampled)


@pytest.fixture(scope="session")
def client():
    """Two real worker processes, behind a client with Dask's defaults."""
    prepare_kernels("ladder", "time-warp")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with dask.config.set(RESTFUL):
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        yield client


@pytest.fixture(params=["inline", "dask"])
def where(request):
    """The options that choose a back end."""
    if request.param == "inline":
        return {"backend": "inline"}
    return {"client": request.getfixturevalue("client")}


@pytest.fixture
def call(capfd):
    """The command in this process: its status, output and errors."""

    def call(*arguments):
        return main(list(map(str, arguments))), *capfd.readouterr()

    return call
