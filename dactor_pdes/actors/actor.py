"""A processor as a Dask actor."""

import asyncio
import functools
import pickle
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from distributed import get_worker

from ..errors import ClusterError, SetUpError
from ..model.payloads import dumps
from .capacity import USABLE_SHARE, free_memory
from .layout import ProcessorSpec
from .processor import Processor
from .smr.server import RoundServer
from .station import Station
from .transport import shared_memory
from .transport.comms import CommsTransport


class ProcessorActor:
    """Its methods are coroutines, and its work has a thread of its own.

    A worker has one thread for the plain methods of all its actors, on which two processors that
    wait for each other would deadlock.
    """

    def __init__(self, run: str, rank: int, addresses: list[str]) -> None:
        self._run, self._rank, self._addresses = run, rank, addresses
        self._worker = get_worker()
        self._thread = ThreadPoolExecutor(1, f"dactor-pdes-{rank}")
        self._segments = shared_memory.Segments(run, rank, len(addresses))
        self._calls = 0
        self._relay: RoundServer | None = None
        self._cleanups: list[Callable[[], None]] = [
            lambda: shared_memory.unlink(run, len(addresses)),
            functools.partial(self._thread.shutdown, wait=False),
        ]
        # Also runs if the driver vanishes, because the scheduler then drops the actor.
        self._clean_up = weakref.finalize(self, _run_all, self._cleanups)

    async def call(self, number: int, request: bytes) -> bytes:
        """Dask may repeat a call after a connection error, so calls are numbered."""
        if number != self._calls:
            raise ClusterError(
                f"Processor {self._rank} expected call {self._calls} but got call {number}. "
                "A connection broke, or its worker was restarted."
            )
        self._calls += 1
        method, arguments = pickle.loads(request)
        step = getattr(self, f"_{method}", None)
        if step:
            return dumps(await step(*arguments))
        reply: bytes = await self._in_thread(
            lambda: dumps(self._station.perform(method, *arguments))
        )
        return reply

    async def relay(self, number: int, grant: bytes | None) -> bytes:
        """Start a round of `smr` if there is a grant, and wait for tallies."""
        if self._relay is None:
            self._relay = RoundServer(self._station, self._thread)
            self._cleanups.append(self._relay.close)
        return dumps(await self._relay.exchange(number, pickle.loads(grant) if grant else None))

    async def count_calls(self) -> int:
        """Also shows that the worker answers."""
        return self._calls

    async def close(self) -> None:
        self._clean_up()

    def _in_thread(self, work: Callable[[], Any]) -> "asyncio.Future[Any]":
        return asyncio.get_running_loop().run_in_executor(self._thread, work)

    # The steps of setting up, each of which all actors finish before any takes the next.

    async def _load(self, blueprint: bytes, share: ProcessorSpec) -> None:
        self._courier = CommsTransport(self._worker, self._run, self._rank)
        self._cleanups.append(self._courier.close)
        limit = share.memory_limit or self._fair_memory()
        self._processor = await self._in_thread(
            lambda: Processor(_unpickle(blueprint, self._worker.address), share, limit)
        )

    async def _create_segment(self) -> None:
        self._segments.create()

    async def _attach_segments(self) -> list[int]:
        return self._segments.attach()

    async def _connect(self, neighbours: list[int]) -> None:
        shared_memory.unlink(self._run, len(self._addresses))
        await self._courier.connect(self._addresses)
        exchange = await self._in_thread(
            lambda: shared_memory.SharedExchange(self._segments, neighbours, self._courier.exchange)
        )
        self._station = Station(self._processor, exchange)

    def _fair_memory(self) -> int:
        limit = self._worker.memory_manager.memory_limit or free_memory()
        return int(USABLE_SHARE * limit / self._addresses.count(self._addresses[self._rank]))


def _unpickle(blueprint: bytes, address: str) -> Any:
    try:
        return pickle.loads(blueprint)
    except (ImportError, AttributeError) as error:
        raise SetUpError(
            f"The worker at {address} cannot load the model: {error}. Install there what it uses."
        ) from None


def _run_all(cleanups: list[Callable[[], None]]) -> None:
    for cleanup in reversed(cleanups):
        cleanup()
