"""Direct sockets: the same answer over TCP, TLS and mixed meshes, and what may go wrong."""

import asyncio
import socket
import time

import dask
import psutil
import pytest
from conftest import RESTFUL
from distributed import Client, LocalCluster
from distributed.comm import CommClosedError, connect
from hypothesis import given, settings
from hypothesis import strategies as st
from models import Filed, Rang, Seen, Token, clerks, tangle, web
from reference import Simulator, assert_same
from support import EXACT, eventually, phold_digest, suited

import dactor_pdes as pdes
from dactor_pdes import system
from dactor_pdes.actors import driver
from dactor_pdes.actors.transport import sockets
from dactor_workloads import phold

every_protocol = pytest.mark.parametrize(
    "protocol", [name for name in EXACT if name != "sequential"]
)
SOCKETS = {"exchange": "sockets", "seed": 5}


@pytest.fixture(scope="module")
def tls():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "security": True}
    with dask.config.set(RESTFUL):
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        yield client


@pytest.fixture(params=["client", "tls"])
def either(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def two_hosts(client, tmp_path):
    """The client's workers, each with shared memory of its own."""

    def point_at(folder):

        system.SHARED_FOLDER = folder

    client.run(point_at, tmp_path, workers=[min(client.nthreads())])
    yield client
    client.run(point_at, system.SHARED_FOLDER)


def check(result, until, **shape):
    assert_same(result, web(Simulator, **shape).run(until, 5), [Seen, Rang])


@every_protocol
def test_conformance_under_tls(protocol, tls):
    result = pdes.run(web(), 3.0, protocol=protocol, processors=3, client=tls, **SOCKETS)
    check(result, 3.0)
    assert (result.exchange, result.messages > 10) == ("sockets", True)


def test_a_run_over_tls_through_dasks_comms(tls):
    assert all(address.startswith("tls://") for address in tls.nthreads())
    result = pdes.run(phold.build(), 5.0, client=tls, processors=2, exchange="comms")
    assert (result.digest, result.exchange) == (phold_digest(5.0), "comms")


@every_protocol
def test_conformance_over_a_mixed_mesh(protocol, two_hosts):
    result = pdes.run(web(), 3.0, protocol=protocol, processors=4, client=two_hosts, seed=5)
    check(result, 3.0)
    assert result.exchange == "mixed"


@pytest.mark.parametrize("protocol", ["window", "time-warp", "border-zone"])
def test_python_objects_cross(protocol, either):
    model = suited(clerks(), protocol)
    result = pdes.run(model, 20.0, protocol=protocol, client=either, **SOCKETS)
    assert_same(result, clerks(Simulator).run(20.0, 5), [Filed])


@pytest.fixture
def overlapping(monkeypatch):
    monkeypatch.setattr(driver, "may_overlap", lambda *_: True)


@pytest.mark.parametrize(
    ("batch", "overlaps", "either"),
    [(1, False, "client"), (1, True, "tls"), ("auto", False, "tls"), ("auto", True, "client")],
    indirect=["either"],
)
def test_frames_far_larger_than_the_buffers_cross_both_ways(batch, overlaps, either, monkeypatch):
    monkeypatch.setattr(driver, "may_overlap", lambda *_: overlaps)
    model = tangle(lps=200, tokens=6000, remote=1.0, timers=0.0, zero=1.0)
    result = pdes.run(model, 0.3, protocol="window", client=either, batch=batch, **SOCKETS)
    assert result.messages * 56 > 60e6
    assert result.digest == pdes.run(model, 0.3, protocol="sequential", seed=5).digest


def test_overlapped_windows_are_half_as_wide(client, overlapping):
    model, options = phold.build(lps=256), {"protocol": "window", "client": client, "seed": 5}
    whole, halves = (pdes.run(model, 20.0, exchange=way, **options) for way in ("auto", "sockets"))
    assert halves.digest == whole.digest
    assert halves.supersteps == pytest.approx(2 * whole.supersteps, rel=0.05)


@settings(max_examples=12)
@given(
    st.sampled_from([1e-18, 0.1, 0.25, 1.0]),
    st.sampled_from([0.0, 0.3, 0.8]),
    st.integers(2, 4),
    st.sampled_from([2, 3, 7, "auto"]),
    st.floats(0, 3),
)
def test_overlapped_windows_give_the_one_answer(
    client, overlapping, lookahead, zero, count, batch, pause
):
    model, options = tangle(lookahead=lookahead, zero=zero), {"processors": count, "batch": batch}
    with pdes.Simulation(model, protocol="window", client=client, **options, **SOCKETS) as run:
        run.advance(pause)
        run.command(3, Token(1, 0.5, True))
        run.advance(3.0)
        result = run.result()
    alone = pdes.run(model, 3.0, protocol="sequential", seed=5, commands=result.commands())
    assert (result.digest, result.pending) == (alone.digest, alone.pending)


class Faulty(pdes.LP):
    def start(self, ctx):
        ctx.schedule(1.0 + ctx.id / 100, Token(0, 0.0, False))

    def on_token(self, ctx, token: Token):
        ctx.send(1 - ctx.id, 1.0 if ctx.now < 7.005 else -1.0, token)


def test_overlapped_windows_raise_the_first_error(client, overlapping):
    model = pdes.Model(1.0)
    model.add(Faulty, 2)
    with pytest.raises(pdes.ModelError, match=r"Faulty 1 at time 7\.01"):
        pdes.run(model, 20.0, protocol="window", client=client, **SOCKETS)


def connections(client):
    """The TCP connections of the workers' processes."""
    ids = client.run(lambda: psutil.Process().pid).values()
    return [each for pid in ids for each in psutil.Process(pid).net_connections("tcp")]


def between_workers(client):
    found = connections(client)
    ends = {each.laddr for each in found}
    return {(each.laddr, each.raddr) for each in found if each.raddr in ends}


def test_nothing_new_listens_and_no_socket_is_left(either):
    def listening():
        return {each.laddr for each in connections(either) if each.status == "LISTEN"}

    before, dasks_own = listening(), between_workers(either)  # A shuffle leaves some open.
    with pdes.Simulation(phold.build(), protocol="window", client=either, **SOCKETS) as run:
        run.start()
        assert (listening(), len(between_workers(either) - dasks_own)) == (before, 2)
        handlers = either.run(lambda dask_worker: list(dask_worker.handlers))
        assert not any("pdes-socket" in name for each in handlers.values() for name in each)
    eventually(lambda: between_workers(either) <= dasks_own)


def test_under_tls_the_sockets_have_the_clusters_certificate(tls):
    def certificates(dask_worker):
        (actor,) = dask_worker.state.actors.values()
        return [each.getpeercert()["subject"] for each in actor._sockets._open.values()]

    with pdes.Simulation(phold.build(), protocol="window", client=tls, **SOCKETS):
        subject = ((("commonName", "dask-internal"),),)
        assert list(tls.run(certificates).values()) == [[subject], [subject]]


def test_a_caller_without_the_secret_is_hung_up_on(client):
    worker = min(client.nthreads())

    async def knock(dask_worker):
        own = sockets.Sockets(dask_worker, "run", 0, b"secret", 5.0)
        comm = await connect(dask_worker.address)
        await comm.write({"op": own._operation(0), "reply": False, "peer": 1, "secret": b"guess"})
        try:
            await asyncio.wait_for(comm.read(), 5)
        except CommClosedError:
            return len(own._open)
        finally:
            own.shut_down()

    assert client.run(knock, workers=[worker]) == {worker: 0}


def test_without_a_socket_the_run_takes_the_comms_and_says_why(client):
    def refuse(is_on):
        def take(comm):
            raise OSError("this comm has no socket")

        module = pdes.actors.transport.sockets
        module._take_socket, module._real = (
            (take, module._take_socket) if is_on else (module._real, None)
        )

    client.run(refuse, True)
    try:
        with pytest.warns(RuntimeWarning, match="direct socket: this comm has no socket.*comms"):
            result = pdes.run(web(), 3.0, protocol="window", client=client, **SOCKETS)
    finally:
        client.run(refuse, False)
    check(result, 3.0)
    assert result.exchange == "comms"


def test_a_socket_that_breaks_leads_to_recovery(either):
    def break_sockets(dask_worker):
        for actor in dask_worker.state.actors.values():
            for each in actor._sockets._open.values():
                socket.socket.shutdown(each, socket.SHUT_RDWR)

    def strike_and_await_recovery():
        either.run(break_sockets, workers=[min(either.nthreads())])
        eventually(lambda: run.wait(0.05) or run._loop.supervisor.recoveries)
        return run.result()

    model = phold.build(lps=4096)
    with pdes.Simulation(model, protocol="window", client=either, pace=10.0, **SOCKETS) as run:
        run.start()
        eventually(lambda: run.now > 1)
        with pytest.warns(RuntimeWarning, match="socket between.*The run goes back"):
            result = strike_and_await_recovery()
    assert result.recoveries == 1
    assert result.digest == pdes.run(model, result.until, protocol="sequential", seed=5).digest


def ring(lps):
    model = web(lps=lps, links=0, delays=(0.1,))
    model.connect(
        list(range(lps)) * 2, [(lp + step) % lps for step in (1, -1) for lp in range(lps)], 0.5
    )
    return model


@pytest.mark.parametrize(("processors", "frames"), [(13, (1, 4)), (16, (4, 4))])
def test_many_processors_talk_to_few(processors, frames, client):
    model = ring(64)
    with pdes.Simulation(
        model, protocol="window", processors=processors, client=client, **SOCKETS
    ) as run:
        run.advance(1.0)
        own = run._loop.supervisor.driver
        before, steps = own.counters["frames"].copy(), own.progress.step
        run.advance(10.0)
        each = (own.counters["frames"] - before) / (own.progress.step - steps)
        opened = client.run(
            lambda dask_worker: [len(a._sockets._open) for a in dask_worker.state.actors.values()]
        )
        result = run.result()
    assert (each.min(), each.max()) == frames
    assert max(map(max, opened.values())) == 4
    assert result.digest == pdes.run(model, 10.0, protocol="sequential", seed=5).digest


@pytest.mark.parametrize(("protocol", "tells"), [("breathing-buckets", True), ("time-warp", False)])
def test_horizons_cross_the_sockets_within_a_superstep(protocol, tells, client):
    model = phold.build(lps=4096, remote=0.001, lookahead=0.0)
    with pdes.Simulation(model, protocol=protocol, processors=2, client=client, **SOCKETS) as run:
        run.advance(1.0)
        own = run._loop.supervisor.driver
        before, steps = own.counters["frames"].copy(), own.progress.step
        run.advance(10.0)
        assert ((own.counters["frames"] - before).max() > own.progress.step - steps) == tells
        assert run.result().digest == pdes.run(model, 10.0, protocol="sequential", seed=5).digest


class Ponderer(pdes.LP):
    def start(self, ctx):
        ctx.schedule(1.0, Token(0, 0.0, False))

    def on_token(self, ctx, token: Token):
        if ctx.now == 1.0 and ctx.id:
            time.sleep(10)
        for _ in range(20_000 * (ctx.now == 1.0 and not ctx.id)):
            ctx.send(1, 5.0, token)


def test_a_peer_that_is_too_busy_to_read_is_not_taken_for_a_cut_link(client):
    model = pdes.Model(5.0, jit=False)
    model.add(Ponderer, 2)
    options = {"protocol": "window", "worker_timeout": 5.0, "on_failure": "raise"}
    result = pdes.run(model, 10.0, client=client, **options, **SOCKETS)
    assert (result.exchange, result.events) == ("sockets", 20_002)
