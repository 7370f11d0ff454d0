"""`hosts`, against a real sshd."""

import contextlib
import getpass
import json
import os
import socket
import subprocess
import urllib.parse
from pathlib import Path

import psutil
import pytest
from hosts import Hosts, can_make_hosts
from support import COMMAND, command, eventually, is_alive, phold_digest, require, running, write

import dactor_pdes as pdes
from dactor_pdes.actors.cluster.hosts import read_login
from dactor_workloads import phold


def configure(folder, listen, port, aliases=""):
    """Gives the command for a server, and a client's configuration for it."""
    for key in ("host", "user"):
        subprocess.run(["ssh-keygen", "-qN", "", "-t", "ed25519", "-f", folder / key], check=True)
    server = f"""
        ListenAddress {listen}:{port}
        HostKey {folder}/host
        AuthorizedKeysFile {folder}/user.pub
        PasswordAuthentication no
        UsePAM yes
        StrictModes no
        PidFile none
    """
    client = f"""
        Port {port}
        IdentityFile {folder}/user
        UserKnownHostsFile {folder}/known
        {aliases}
    """
    write(folder / "known", f"* {(folder / 'host.pub').read_text()}")
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    serve = require("sshd"), "-D", "-f", write(folder / "server", server)
    return serve, write(folder / "client", client)


@pytest.fixture
def sshd(tmp_path, request):
    """On loopback. Gives its process, and a client's configuration for it."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    serve, config = configure(tmp_path, getattr(request, "param", "127.0.0.1"), port)
    with running(*serve) as process:
        eventually(lambda: psutil.Process(process.pid).net_connections())
        yield psutil.Process(process.pid), config


def test_a_run_over_ssh_listens_only_where_asked_and_leaves_nothing(sshd):
    server, config = sshd
    hosts = [f"{getpass.getuser()}@127.0.0.1", "127.0.0.1"]
    options = {"hosts": hosts, "ssh_config": config, "protocol": "window"}
    with pdes.Simulation(phold.build(), **options) as simulation:
        simulation.advance(5.0)
        result, remote = simulation.result(), server.children(recursive=True)
        sockets = [each for process in remote for each in process.net_connections()]
    assert (result.digest, result.processors) == (phold_digest(5.0), 2)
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


@pytest.mark.parametrize(
    ("host", "login"),
    [
        ("ann@node1:22", ("ann", "node1", 22)),
        ("ann@[2001:db8::1]:2222", ("ann", "2001:db8::1", 2222)),
        ("[::1]", (None, "::1", None)),
        ("2001:db8::1:22", (None, "2001:db8::1:22", None)),
        ("fe80::1%eth0", (None, "fe80::1%eth0", None)),
    ],
)
def test_a_host_is_split_into_user_name_and_port(host, login):
    assert read_login(host) == login


@pytest.mark.parametrize("host", ["[::1", "[node1]:22", "1:2:3", "::1%-x;", "[::1]22"])
def test_a_bad_address_is_refused(host):
    with pytest.raises(ValueError, match="A host is given as"):
        read_login(host)


def has_ipv6():
    return any(each.address == "::1" for own in psutil.net_if_addrs().values() for each in own)


@pytest.mark.skipif(not has_ipv6(), reason="Loopback has no IPv6 address")
@pytest.mark.parametrize("sshd", ["[::1]"], indirect=True)
def test_a_run_over_ipv6_has_sockets_and_a_dashboard(sshd):
    options = {"hosts": "::1,[::1]", "ssh_config": sshd[1], "exchange": "sockets"}
    with pdes.Simulation(phold.build(), protocol="window", **options) as simulation:
        simulation.advance(5.0)
        result, link = simulation.result(), urllib.parse.urlsplit(simulation.dashboard_link)
        assert (link.hostname, link.path) == ("::1", "/pdes")
        socket.create_connection((link.hostname, link.port)).close()
    assert (result.digest, result.exchange) == (phold_digest(5.0), "sockets")


TALKER = """
    import sys
    import dactor_pdes as pdes

    class Talker(pdes.LP):
        def start(self, ctx):
            for line in range(30_000):
                print(f"{ctx.id} says {line:0>90}")
            print(f"{ctx.id} is done", file=sys.stderr)

    def build():
        model = pdes.Model(1.0, jit=False)
        model.add(Talker, 2)
        return model
"""


def test_megabytes_that_a_model_prints_are_shown(sshd, tmp_path):
    flags = ["--hosts=127.0.0.1,127.0.0.1", "--ssh-config", sshd[1], "--until=1"]
    done = command("run", write(tmp_path / "talker.py", TALKER), *flags)
    assert (done.returncode, done.stdout.count("says")) == (0, 60_000)
    assert "0 is done" in done.stderr
    assert "1 is done" in done.stderr


def test_workers_on_one_host_share_its_memory(sshd):
    options = {"hosts": ["127.0.0.1"] * 3, "ssh_config": sshd[1], "protocol": "window"}
    model = phold.build()
    model.expect(psutil.virtual_memory().total // 40)  # events of 40 bytes or more
    with pytest.raises(MemoryError, match="too large for memory"):
        pdes.run(model, 1.0, **options)


def test_aliases_and_a_name_that_leads_to_loopback(tmp_path):
    """As on Debian, the driver's own host is 127.0.1.1 to itself, which no other host can reach."""
    if require("ip") and not can_make_hosts():
        pytest.skip("Network namespaces need root")
    with Hosts(has_dask=False) as hosts, contextlib.ExitStack() as stack:
        aliases = f"Host near\nHostName 127.0.1.1\nHost far\nHostName {hosts.addresses[1]}"
        serve, config = configure(tmp_path, "0.0.0.0", 2222, aliases)
        for name in hosts.names:
            stack.enter_context(running(require("ip"), "netns", "exec", name, *serve))
            eventually(lambda name=name: ":2222" in hosts.inside(name, "ss", "-ltn"))
        flags = ["--hosts=near,far", "--ssh-config", config, "--until=5", "--protocol=window"]
        report = json.loads(
            hosts.inside(hosts.names[0], *COMMAND, "run", "phold", *flags, "--json")
        )
    assert (report["digest"], report["processors"]) == (phold_digest(5.0), 2)
