"""Other ways to a cluster: SSH, TLS, separate networks, and the manifests for Kubernetes."""

import contextlib
import getpass
import importlib.util
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import jsonschema
import psutil
import pytest
import yaml
from distributed import Client, LocalCluster
from support import COMMAND, ROOT, command, eventually, is_alive, require, write

import dactor_pdes as pdes
from dactor_workloads import phold


def digest(until):
    return pdes.run(phold.build(), until, protocol="sequential").digest


@contextlib.contextmanager
def running(*arguments):
    with subprocess.Popen(arguments, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def sshd(tmp_path):
    """A real one on loopback. Gives its process, and a client's configuration for it."""
    program = require("sshd")
    for key in ("host", "user"):
        subprocess.run(["ssh-keygen", "-qN", "", "-t", "ed25519", "-f", tmp_path / key], check=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    server = f"""
        ListenAddress 127.0.0.1:{port}
        HostKey {tmp_path}/host
        AuthorizedKeysFile {tmp_path}/user.pub
        PasswordAuthentication no
        UsePAM yes
        StrictModes no
        PidFile none
    """
    client = f"""
        Port {port}
        IdentityFile {tmp_path}/user
        UserKnownHostsFile {tmp_path}/known
    """
    write(tmp_path / "known", f"[127.0.0.1]:{port} {(tmp_path / 'host.pub').read_text()}")
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    with running(program, "-D", "-f", write(tmp_path / "server", server)) as process:
        eventually(lambda: psutil.Process(process.pid).net_connections())
        yield psutil.Process(process.pid), write(tmp_path / "client", client)


def test_a_run_over_ssh_listens_only_where_asked_and_leaves_nothing(sshd):
    server, config = sshd
    hosts = [f"{getpass.getuser()}@127.0.0.1", "127.0.0.1"]
    with pdes.Simulation(phold.build(), hosts=hosts, ssh_config=config) as simulation:
        simulation.advance(5.0)
        result, remote = simulation.result(), server.children(recursive=True)
        sockets = [each for process in remote for each in process.net_connections()]
    assert (result.digest, result.processors) == (digest(5.0), 2)
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
    eventually(lambda: not any(map(is_alive, remote)))


def test_the_hosts_processes_end_with_a_killed_driver(sshd):
    server, config = sshd
    arguments = [
        *COMMAND,
        "run",
        "phold",
        "--until=1e9",
        "--hosts=127.0.0.1",
        "--ssh-config",
        config,
    ]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as driver:
        try:
            assert any(line.startswith("Scheduler:") for line in driver.stderr)
            remote = server.children(recursive=True)
        finally:
            driver.kill()
    assert len(remote) >= 2
    eventually(lambda: not any(map(is_alive, remote)))


def test_a_host_without_the_python_is_named(sshd):
    flags = ["--hosts=127.0.0.1", "--ssh-config", sshd[1], "--remote-python=/no such/python; true"]
    done = command("run", "phold", *flags)
    assert (done.returncode, "Cannot start Dask on 127.0.0.1" in done.stderr) == (1, True)
    assert "Traceback" not in done.stderr


def test_a_hosts_name_cannot_be_a_command():
    with pytest.raises(ValueError, match=r"\[user@\]host\[:port\]"):
        pdes.run(phold.build(), 1.0, hosts="127.0.0.1'; true '")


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


def test_a_run_over_tls():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "security": True}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        assert all(address.startswith("tls://") for address in client.nthreads())
        result = pdes.run(phold.build(), 5.0, client=client, exchange="comms")
    assert (result.digest, result.exchange) == (digest(5.0), "comms")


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
    assert (report["digest"], report["exchange"]) == (digest(5.0), "sockets")


def test_the_manifest_follows_the_operators_schema():
    package = importlib.util.find_spec("dask_kubernetes").submodule_search_locations[0]
    (path,) = Path(package).glob("**/crds/daskcluster.yaml")
    (version,) = yaml.safe_load(path.read_text())["spec"]["versions"]
    schema = strict(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    cluster, job = (
        yaml.safe_load((ROOT / "deploy" / f).read_text()) for f in ("cluster.yaml", "run.yaml")
    )
    assert cluster["apiVersion"] == f"kubernetes.dask.org/{version['name']}"
    jsonschema.validate(cluster["spec"], schema)
    pod = schema["properties"]["worker"]["properties"]["spec"]
    jsonschema.validate(job["spec"]["template"]["spec"], pod)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**job["spec"]["template"]["spec"], "contaners": []}, pod)


def strict(schema):
    """Kubernetes drops unknown fields in silence, and has its own way to say integer-or-string."""
    if schema.get("x-kubernetes-int-or-string") or schema.get("format") == "int-or-string":
        return {"type": ["integer", "string"]}
    if "properties" in schema:
        fields = {name: strict(each) for name, each in schema["properties"].items()}
        return {**schema, "properties": fields, "additionalProperties": False}
    return {**schema, "items": strict(schema["items"])} if "items" in schema else schema
