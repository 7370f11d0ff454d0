"""Clusters that are set up otherwise: with another version, or on separate networks."""

import contextlib
import json
import os
import subprocess
import sys

import pytest
from support import COMMAND, phold_digest, require, running

import dactor_pdes as pdes
from dactor_workloads import phold


def test_a_worker_with_another_version_is_named(client):
    worker = min(client.nthreads())

    def pretend(version):
        import dactor_pdes

        dactor_pdes.__version__ = version

    client.run(pretend, "0.0.1", workers=[worker])
    try:
        with pytest.raises(pdes.ClusterError, match=f"{worker} has dactor-pdes 0.0.1. Install"):
            pdes.run(phold.build(), 1.0, client=client)
    finally:
        client.run(pretend, pdes.__version__)


@pytest.fixture
def networks():
    """The scheduler's namespace bridges two workers, and has a separate wire to the client."""
    ip, names = require("ip"), [f"pdes{os.getpid()}-{role}" for role in ("hub", "a", "b", "user")]
    if subprocess.run([ip, "netns", "add", names[0]], capture_output=True).returncode:
        pytest.skip("Network namespaces need root")
    hub = f"-n {names[0]}"
    steps = [f"{hub} link add lan up type bridge", f"{hub} addr add 10.9.1.1/24 dev lan"]
    for number, name in enumerate(names[1:], 2):
        is_user = name == names[-1]
        steps += [
            f"netns add {name}",
            f"{hub} link add port{number} up type veth peer name wire netns {name}",
            f"{hub} addr add 10.9.2.1/24 dev port4"
            if is_user
            else f"{hub} link set port{number} master lan",
            f"-n {name} addr add 10.9.{1 + is_user}.{number}/24 dev wire",
            f"-n {name} link set wire up",
        ]
    try:
        for step in steps + [f"-n {name} link set lo up" for name in names]:
            subprocess.run([ip, *step.split()], check=True)
        yield [[ip, "netns", "exec", name] for name in names]
    finally:
        for name in names:
            subprocess.run([ip, "netns", "delete", name])


def test_a_run_across_networks_with_a_client_that_reaches_only_the_scheduler(networks):
    hub, *workers, user = networks
    dask = [sys.executable, "-m", "dask"]
    own_memory = ["sh", "-c", 'mount -t tmpfs none /dev/shm && exec "$@"', "sh"]
    with contextlib.ExitStack() as stack:
        stack.enter_context(running(*hub, *dask, "scheduler"))
        for inside in workers:
            serve = ["worker", "10.9.1.1:8786", "--no-nanny", "--no-dashboard"]
            stack.enter_context(running(*inside, *own_memory, *dask, *serve))
        wait = "import distributed; distributed.Client('10.9.2.1:8786').wait_for_workers(2)"
        subprocess.run([*user, sys.executable, "-c", wait], check=True, timeout=100)
        assert subprocess.run([*user, user[0], "route", "get", "10.9.1.2"]).returncode != 0
        flags = ["--scheduler=10.9.2.1:8786", "--until=5", "--protocol=time-warp", "--json"]
        report = json.loads(
            subprocess.check_output([*user, *COMMAND, "run", "phold", *flags], timeout=100)
        )
    assert (report["digest"], report["exchange"]) == (phold_digest(5.0), "sockets")
