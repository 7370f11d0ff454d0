"""A processor as a Dask actor."""

import asyncio
import contextlib
import functools
import inspect
import math
import os
import pickle
import socket
import sys
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from distributed import get_worker
from distributed.comm import get_address_host

from ..compiler.cache.model_cache import adopt, compile_model, export
from ..errors import ClusterError, SetUpError
from ..inputs.shares import Slot
from ..state.link_table import LinkTable
from ..state.payloads import dumps
from .backend import Site, load_processor
from .capacity import Budget, Demand, process_bytes, share_of_worker
from .cargo import Hold
from .smr.server import RoundServer
from .transport import shared_memory
from .transport.comms import CommsTransport
from .transport.mesh import Mesh
from .transport.sockets import Sockets
from .transport.wiring import MeshTerms, Ways

T = TypeVar("T")


class ProcessorActor:
    """Hosts one processor on a worker. Its methods are coroutines, and its work has its own thread.

    A worker has one thread for the plain methods of all its actors, on which two processors that
    wait for each other would deadlock.
    """

    def __init__(self, run: str, rank: int, addresses: list[str]) -> None:
        self._run, self._rank, self._addresses = run, rank, addresses
        self._worker = get_worker()
        self._thread = ThreadPoolExecutor(1, f"dactor-pdes-{rank}")
        self._segments = shared_memory.Segments(run, rank, len(addresses))
        self._calls = 0
        self._hold = Hold()
        self.parts: dict[Slot, Any] = {}  # of the model, as tasks bring them
        # Measured now, before the worker's other processors take theirs.
        tolerated = (self._worker.memory_manager.memory_limit or math.inf) / 4
        self._process_bytes = process_bytes(tolerated) - _held_tables(self._worker)
        self._rounds: RoundServer | None = None
        self._cleanups: list[Callable[[], None]] = [
            self._hold.unlink,
            lambda: shared_memory.unlink(run, len(addresses)),
            functools.partial(self._thread.shutdown, wait=False),
        ]
        # Also runs if the driver vanishes, because the scheduler then drops the actor.
        self._clean_up = weakref.finalize(self, _run_all, self._cleanups)

    async def call(self, number: int, request: bytes) -> bytes:
        """Run a function of the processor, or a coroutine of this actor.

        Dask may repeat a call after a connection error, so calls are numbered.
        """
        if number != self._calls:
            raise ClusterError(
                f"Processor {self._rank} expected call {self._calls} but got call {number}. "
                "A connection broke, or its worker was restarted."
            )
        self._calls += 1
        function, arguments = pickle.loads(request)
        if inspect.iscoroutinefunction(function):
            return dumps(await function(self, *arguments))
        return await self._in_thread(lambda: self._perform(function, arguments))

    async def serve_round(self, number: int, order: bytes | None) -> bytes:
        """Start a round of `smr` if there is an order, and wait for the processor's answers."""
        if self._rounds is None:
            self._rounds = RoundServer(self.processor, self._thread)
            self._cleanups.append(self._rounds.close)
        return dumps(await self._rounds.exchange(number, pickle.loads(order) if order else None))

    async def count_calls(self) -> int:
        """How many calls have come. It also shows that the worker answers."""
        return self._calls

    # These three may be repeated, and so need no number.

    async def reserve(self, name: str, size: int, may_share: bool) -> None:
        await self._in_thread(lambda: self._hold.reserve(name, size, may_share))

    async def fill(self, name: str, offset: int, chunk: bytes) -> None:
        self._hold.fill(name, offset, chunk)

    async def find(self, name: str, size: int) -> bool:
        return self._hold.find(name, size)

    async def close(self) -> None:
        self._clean_up()

    # The steps of setting up, each of which all actors finish before any takes the next.

    async def admit(self, demand: Demand, memory_limit: int | None, takes_snapshots: bool) -> None:
        """Refuse a model that will not fit, before it comes."""
        own, hosts = self._addresses[self._rank], list(map(get_address_host, self._addresses))
        budget = share_of_worker(
            self._worker.memory_manager.memory_limit,
            self._process_bytes,
            on_worker=self._addresses.count(own),
            on_host=hosts.count(hosts[self._rank]),
            takes_snapshots=takes_snapshots,
        )
        budget = Budget(memory_limit, budget.ceiling) if memory_limit else budget
        self._budget = budget._replace(sharers=self._addresses.count(own))
        demand.require(self._budget)

    async def unpack(self, pickled: bytes, arrays: list[str], may_compile: bool) -> bytes | None:
        """Gives the compiled model, for the other workers of this platform, if it is asked for."""

        def work() -> bytes | None:
            loaded = _unpickle(pickled, self._hold.take(arrays), self._worker.address)
            self._blueprint, self._spec, parts = loaded
            self.parts |= parts
            return export(compile_model(self._blueprint)) if may_compile else None

        return await self._in_thread(work)

    async def adopt(self, exported: bytes | None) -> None:
        if exported:
            await self._in_thread(lambda: adopt(exported))

    async def load(self, terms: MeshTerms) -> Site:
        self._comms = CommsTransport(self._worker, self._run, self._rank, self._addresses)
        self._sockets = Sockets(self._worker, self._run, self._rank, terms.secret, terms.timeout)
        # The descriptors are freed in the processor's thread, and so after its last kernel.
        self._cleanups += [functools.partial(_close_sockets, self._sockets, self._thread)]
        self._cleanups += [self._comms.close]
        if arrow := sys.modules.get("pyarrow"):  # It keeps what Dask's shuffle has freed.
            arrow.default_memory_pool().release_unused()
        self.processor = await self._in_thread(
            lambda: load_processor(self._blueprint, self._spec, self.parts, self._budget)
        )
        self.processor.measure_round_trip = self._sockets.measure_round_trip
        if terms.shares_memory:
            self._segments.create()
        # A pod's host name is its own, so the manifests pass on its node's.
        return Site(str(self._worker.name), os.environ.get("NODE_NAME") or socket.gethostname())

    async def attach_segments(self) -> list[int]:
        return self._segments.attach()

    async def dial(self, peers: list[int]) -> dict[int, Exception]:
        return await self._sockets.dial({peer: self._addresses[peer] for peer in peers})

    async def secure(self, peers: list[int]) -> dict[int, Exception]:
        return await self._in_thread(lambda: self._sockets.secure(peers))

    async def connect(self, ways: Ways) -> float:
        """Join the peers, and give the seconds of an empty exchange with them."""
        shared_memory.unlink(self._run, len(self._addresses))
        for peer in set(ways.partners) - set(ways.sockets):
            self._comms.open(peer)  # A ring cannot tell that its other end has died.

        def join() -> float:
            mesh = Mesh(len(self._addresses), self._comms.inbox, self._comms.carry)
            self._segments.join(mesh, ways.rings)
            self._sockets.join(mesh, ways.sockets)
            self.processor.connect(mesh)
            return mesh.time_barrier() if ways.partners else 0.0

        return await self._in_thread(join)

    def _perform(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
        with self.processor.naming_lack_of_memory():
            return dumps(function(self.processor, *arguments))

    def _in_thread(self, work: Callable[[], T]) -> "asyncio.Future[T]":
        return asyncio.get_running_loop().run_in_executor(self._thread, work)


def _held_tables(worker: Any) -> int:
    """The bytes of the links that wait here for their processors."""
    in_memory = getattr(worker.data, "memory", worker.data)
    return sum(each.nbytes for each in list(in_memory.values()) if isinstance(each, LinkTable))


def _unpickle(pickled: bytes, arrays: list[memoryview], address: str) -> Any:
    try:
        return pickle.loads(pickled, buffers=arrays)
    except (ImportError, AttributeError) as error:
        raise SetUpError(
            f"The worker at {address} cannot load the model: {error}. Install there what it uses."
        ) from None


def _close_sockets(sockets: Sockets, thread: ThreadPoolExecutor) -> None:
    sockets.shut_down()
    with contextlib.suppress(RuntimeError):  # The interpreter is ending.
        thread.submit(sockets.close)


def _run_all(cleanups: list[Callable[[], None]]) -> None:
    for cleanup in reversed(cleanups):
        cleanup()
