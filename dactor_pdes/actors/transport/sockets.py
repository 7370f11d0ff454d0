"""Direct sockets between processors that share no memory.

A socket begins as a Dask connection to the peer's worker, so nothing new listens, and whatever
lets the workers talk lets the processors talk. Once the caller has shown the run's secret, both
ends take the connection from Dask. Under TLS they then shake hands again, with the cluster's own
certificates, because Dask's event loop owns the first session.
"""

import asyncio
import collections
import contextlib
import hmac
import os
import socket
import ssl
import statistics
import struct
import sys
from typing import Any

from distributed import Worker
from distributed.comm import connect

from ...errors import ClusterError
from ...kernels.native.calls import Callback, point_at_method
from ...kernels.native.memory import view
from ...kernels.native.structs import fill
from ...kernels.superstep.socket_end import SocketEnd
from ...system import HAS_DIRECT_SOCKETS
from .liveness import Silence, probe_when_idle
from .mesh import Mesh

DIAL_SECONDS = 5.0
_LOOK_SECONDS = 0.5
_RECORD_BYTES = 1 << 14  # the most that one TLS record holds
# `tcpi_min_rtt` of Linux's `tcp_info`. The smoothed one would count the wait for a busy peer.
_LEAST_ROUND_TRIP = struct.Struct("148xI")


class UnreachableError(Exception):
    """Not even Dask can connect to a peer's worker."""


class Sockets:
    """One processor's sockets. One breaks when its link has been dead for `timeout` seconds."""

    def __init__(self, worker: Worker, run: str, rank: int, secret: bytes, timeout: float) -> None:
        self._worker, self._run, self._rank, self._secret = worker, run, rank, secret
        self._timeout = timeout
        self._is_tls = worker.address.startswith("tls://")
        self._open: dict[int, socket.socket] = {}
        self._callbacks: list[Callback] = []
        self._watching: asyncio.Task[None] | None = None
        worker.handlers[self._operation(rank)] = self._answer

    async def dial(self, addresses: dict[int, str]) -> dict[int, Exception]:
        """Open a socket to each of these peers. Gives the reasons for those that failed."""
        self._watching = asyncio.create_task(self._break_silent_sockets())
        calls = (self._dial(peer, address) for peer, address in addresses.items())
        outcomes = await asyncio.gather(*calls, return_exceptions=True)
        return {
            peer: outcome if isinstance(outcome, UnreachableError) else OSError(_explain(outcome))
            for peer, outcome in zip(addresses, outcomes, strict=True)
            if outcome is not None
        }

    def secure(self, peers: list[int]) -> dict[int, Exception]:
        """Once all have dialled: start TLS if the cluster has it, and test each socket.

        All go by rising rank, so no two wait for each other. Gives the reasons for any failures.
        """
        self._worker.handlers.pop(self._operation(self._rank), None)
        failures: dict[int, Exception] = {}
        for peer in sorted(peers):
            try:
                self._greet(peer)
            except (OSError, KeyError) as error:
                failures[peer] = OSError(_explain(error))
                self._hang_up(peer)
        return failures

    def join(self, mesh: Mesh, peers: list[int]) -> None:
        """Have the mesh reach these peers through the sockets, and close the others."""
        for peer in self._open.keys() - set(peers):
            self._hang_up(peer)
        if self._is_tls:
            self._callbacks = [Callback(self._encrypt), Callback(self._decrypt)]
        for peer in peers:
            descriptor = self._open[peer].fileno()
            connection = fill(mesh.connection(peer), is_comms=False, descriptor=descriptor)
            end = SocketEnd.new(mesh.memory, descriptor=descriptor)
            point_at_method(connection.read, SocketEnd.read, end)
            if self._is_tls:
                self._callbacks[0].serve(connection.write, peer)
                self._callbacks[1].serve(end.decrypt, peer)
            else:
                point_at_method(connection.write, SocketEnd.write, end)

    def measure_round_trip(self) -> float | None:
        """The median over its sockets of the least round trip that Linux has seen of late."""
        if sys.platform != "linux":
            return None
        times = []
        for each in list(self._open.values()):
            with contextlib.suppress(OSError, struct.error):
                info = each.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _LEAST_ROUND_TRIP.size)
                times.append(_LEAST_ROUND_TRIP.unpack(info)[0] / 1e6)
        return statistics.median(times) if times else None

    def shut_down(self) -> None:
        """From any thread: end the connections. A kernel may still hold the descriptors."""
        self._worker.handlers.pop(self._operation(self._rank), None)
        if self._watching:
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._watching.get_loop().call_soon_threadsafe(self._watching.cancel)
        for each in list(self._open.values()):
            _shut_down(each)

    def close(self) -> None:
        """Free the descriptors, once no kernel runs."""
        for peer in list(self._open):
            self._hang_up(peer)
        self._callbacks = []

    def _operation(self, rank: int) -> str:
        return f"dactor-pdes-socket-{self._run}-{rank}"

    async def _break_silent_sockets(self) -> None:
        """Keepalive does not probe a socket that has bytes to send, so those are watched here."""
        silences: dict[int, Silence] = collections.defaultdict(Silence)
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            for peer, connection in list(self._open.items()):
                if silences[peer].look(connection) * _LOOK_SECONDS >= self._timeout:
                    _shut_down(connection)

    async def _dial(self, peer: int, address: str) -> None:
        try:
            comm = await connect(address, DIAL_SECONDS, **self._worker.connection_args)
        except OSError:
            raise UnreachableError from None
        try:
            request = {"op": self._operation(peer), "reply": False}
            await comm.write(request | {"peer": self._rank, "secret": self._secret})
            if (refusal := await asyncio.wait_for(comm.read(), DIAL_SECONDS)) != "":
                raise OSError(refusal)
            self._open[peer] = _take_socket(comm)
        finally:
            comm.abort()

    async def _answer(self, comm: Any, peer: Any = None, secret: Any = None) -> None:
        try:
            if isinstance(secret, bytes) and hmac.compare_digest(secret, self._secret):
                try:
                    self._open[peer] = _take_socket(comm)
                except OSError as error:
                    await comm.write(_explain(error))
                else:
                    await comm.write("")
        finally:
            comm.abort()

    def _greet(self, peer: int) -> None:
        connection = self._open[peer]
        connection.settimeout(max(self._timeout, DIAL_SECONDS))
        probe_when_idle(connection, self._timeout)
        if self._is_tls:
            is_server, security = peer < self._rank, self._worker.security
            role = security.get_listen_args if is_server else security.get_connection_args
            context = role("worker")["ssl_context"]
            connection = self._open[peer] = context.wrap_socket(connection, server_side=is_server)
        # It proves that the new session, too, is with a processor of this run.
        own, expected = (
            hmac.digest(self._secret, b"%d to %d" % pair, "sha256")
            for pair in ((self._rank, peer), (peer, self._rank))
        )
        connection.sendall(own)
        heard = b""
        while len(heard) < len(own) and (more := connection.recv(len(own) - len(heard))):
            heard += more
        if not hmac.compare_digest(heard, expected):
            raise OSError("the other end is not a processor of this run")
        connection.setblocking(False)

    def _hang_up(self, peer: int) -> None:
        if connection := self._open.pop(peer, None):
            connection.close()

    def _encrypt(self, peer: int, address: int, size: int) -> int:
        send, data, done = self._open[peer].send, view(address, size), 0
        try:
            while done < size:
                done += send(data[done:])
        except (ssl.SSLWantWriteError, ssl.SSLWantReadError):
            pass
        except OSError as error:
            raise self._broken(peer, error) from None
        return done

    def _decrypt(self, peer: int, address: int, room: int) -> int:
        """Reads only whole records, so that none is left where `poll` cannot see it."""
        receive, data = self._open[peer].recv_into, view(address, room)
        done, size = 0, _RECORD_BYTES
        try:
            while size == _RECORD_BYTES and room - done >= _RECORD_BYTES:
                size = receive(data[done:], _RECORD_BYTES)
                if not size:
                    raise ConnectionResetError("it was closed, or its link is cut")
                done += size
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            pass
        except OSError as error:
            raise self._broken(peer, error) from None
        return done

    def _broken(self, peer: int, error: OSError) -> ClusterError:
        return ClusterError(
            f"The socket between processors {self._rank} and {peer} broke ({_explain(error)})."
        )


def _take_socket(comm: Any) -> socket.socket:
    """A second handle on a comm's TCP connection, which outlives the comm's `abort`."""
    if not HAS_DIRECT_SOCKETS:
        raise OSError("this operating system has none for the engine")
    try:
        return socket.socket(fileno=os.dup(comm.stream.socket.fileno()))
    except AttributeError:
        raise OSError(f"Dask's {type(comm).__name__} comms have no TCP socket") from None


def _shut_down(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        socket.socket.shutdown(connection, socket.SHUT_RDWR)  # SSLSocket's would turn TLS off.


def _explain(error: BaseException) -> str:
    return str(error) or type(error).__name__
