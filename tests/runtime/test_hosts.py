"""Workers on separate hosts are killed and cut off, and the answer stays the same."""

import os
import random
import signal
import socket
import subprocess
import time
import warnings

import faults
import pytest
from hosts import Hosts, can_make_hosts, connect
from support import eventually, require

import dactor_pdes as pdes
from dactor_pdes.actors.transport.liveness import Silence

KILLS, CUTS = (int(os.environ.get(name, "1")) for name in ("KILLS", "CUTS"))


@pytest.fixture(scope="module")
def hosts():
    require("ip")
    if not can_make_hosts():
        pytest.skip("Network namespaces need root")
    with Hosts() as made:
        yield made


@pytest.fixture(scope="module")
def expected():
    return faults.undisturbed()


def run_and_signal(scheduler, flag, moment, options):
    """On the scheduler's host: a run that makes a file when it passes `moment`."""
    records = []
    options |= {"records": lambda *row: records.append(row), "worker_timeout": 6.0}
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        connect(scheduler) as client,
        pdes.Simulation(faults.model(), client=client, **options) as run,
    ):
        exchange = run.result().exchange
        run.start(faults.UNTIL - 1)
        eventually(lambda: run.now >= moment)
        flag.touch()
        run.wait()
        eventually(lambda: not flag.exists())
        run.advance(faults.UNTIL)  # In case the blow came late.
        result = run.result()
    return (result.digest, records), exchange, result, [str(each.message) for each in caught]


def disturbed(hosts, seed, strike, tmp_path):
    hosts.top_up()
    draw, flag = random.Random(seed), tmp_path / "now"
    options = {"protocol": ["window", "time-warp"][seed % 2]}
    options |= {"checkpoint": tmp_path / "saves", "checkpoint_every": 0.1} if seed % 3 else {}
    wait = hosts.call(
        run_and_signal, hosts.scheduler, flag, draw.uniform(0, faults.UNTIL / 2), options
    )
    eventually(flag.exists)
    time.sleep(draw.uniform(0, 0.05))
    strike(draw)
    flag.unlink()
    answer, exchange, result, said = wait()
    assert exchange == "sockets"
    assert result.recoveries >= 1
    return answer, said


@pytest.mark.parametrize("seed", range(1, KILLS + 1))
def test_a_killed_worker(seed, hosts, expected, tmp_path):
    answer, _ = disturbed(hosts, seed, lambda draw: hosts.kill(draw.randrange(2)), tmp_path)
    assert answer == expected


@pytest.mark.parametrize("seed", range(CUTS))
def test_a_link_that_is_cut_for_good(seed, hosts, expected, tmp_path):
    require("nft")
    try:
        answer, said = disturbed(hosts, seed, lambda draw: hosts.cut(), tmp_path)
    finally:
        hosts.mend()
    assert answer == expected
    assert any("could not connect" in each for each in said)


def count_silence(nft):
    """Both ends send, so that keepalive probes from neither."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        ends = socket.create_connection(server.getsockname()), server.accept()[0]
    watch = Silence()
    table = "table ip cut { chain input { type filter hook input priority 0; iif lo drop; }; }"
    ends[0].sendall(b"before")
    before = [watch.look(ends[0]) for _ in range(3)]
    subprocess.run([nft, table], check=True)
    for end in ends:
        end.sendall(b"after")
    return before, eventually(lambda: watch.look(ends[0]) >= 3)


def test_a_cut_is_noticed_while_both_ends_have_bytes_to_send(hosts):
    try:
        wait = hosts.call(count_silence, require("nft"), host=hosts.names[0])
        assert wait() == ([0, 0, 0], True)
    finally:
        hosts.mend()


def interrupt_a_cut_off_run(scheduler, flag):
    """Gives the processors that are left on the workers."""
    with connect(scheduler) as client:
        options = {"protocol": "window", "client": client, "worker_timeout": 3600.0}
        with pytest.raises(KeyboardInterrupt):  # noqa: PT012
            flag.write_text(str(os.getpid()))
            pdes.run(
                faults.model(), 1e9, records=lambda *_: flag.with_suffix(".on").touch(), **options
            )

        def leftovers(dask_worker):
            import threading

            return [each.name for each in threading.enumerate() if "dactor-pdes" in each.name]

        return eventually(lambda: not any(client.run(leftovers).values()))


def test_ctrl_c_ends_a_run_that_waits_on_a_dead_link(hosts, tmp_path):
    require("nft")
    hosts.top_up()
    wait = hosts.call(interrupt_a_cut_off_run, hosts.scheduler, flag := tmp_path / "pid")
    eventually(flag.with_suffix(".on").exists)
    hosts.cut()
    try:
        time.sleep(0.5)
        os.kill(int(flag.read_text()), signal.SIGINT)
        assert wait(60)
    finally:
        hosts.mend()
