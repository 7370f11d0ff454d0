"""Processors as actors on a Dask cluster."""

import asyncio
import concurrent.futures
import contextlib
import itertools
import pickle
import time
import uuid
from collections.abc import Generator, Iterator, Mapping
from typing import Any

from distributed import Actor, Client

from ..errors import ClusterError, CompileError, ModelError
from ..model.blueprint import Blueprint
from ..model.compiled import compile_model
from ..model.shipping import ship
from . import shared_memory
from .actor import ProcessorActor
from .assembly import Share
from .backend import Backend
from .rounds import Grant, Tally

_POLL_SECONDS = 0.1
_CLOSE_SECONDS = 2.0
_WORKER_WAIT_SECONDS = 30


def find_workers(client: Client) -> list[str]:
    """The workers' addresses. Those of one host are together, as neighbouring blocks of LPs are."""
    if client.asynchronous:
        raise ValueError(
            "The client is asynchronous. Pass a Client made without asynchronous=True."
        )
    if client.status != "running":
        raise ValueError(f"The Dask client is {client.status}.")
    try:
        client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
    except TimeoutError:
        raise ClusterError(f"No worker joined the cluster in {_WORKER_WAIT_SECONDS} s.") from None
    return sorted(client.nthreads())


class DaskBackend(Backend):
    is_concurrent = True

    def __init__(self, client: Client, workers: list[str], processors: int) -> None:
        self._client, self._run = client, uuid.uuid4().hex
        used = min(len(workers), processors)
        self.addresses = [workers[rank * used // processors] for rank in range(processors)]
        self._futures: list[Any] = []
        self._actors: list[Any] = []
        self._calls = [0] * processors
        self._relays: dict[concurrent.futures.Future[list[Any]], int] = {}  # unanswered, to ranks
        self._numbers = itertools.count()

    def open(self, blueprint: Blueprint, shares: list[Share], share_memory: bool) -> str:
        """Start the processors, and say how they exchange messages."""
        loads = {
            share.rank: (ship(blueprint.keeping(share.placement.ids(share.rank))), share)
            for share in shares
        }
        self._create_actors()
        try:
            self.call("load", loads)
        except CompileError:
            compile_model(blueprint)  # Here the message can quote a notebook's lines.
            raise
        everyone = dict.fromkeys(loads, ())
        mapped: list[list[int]] = [[] for _ in shares]
        if share_memory and len(shares) > 1:
            self.call("create_segment", everyone)
            mapped = self.call("attach_segments", everyone)
        neighbours = [
            [peer for peer in peers if peer != rank and rank in mapped[peer]]
            for rank, peers in enumerate(mapped)
        ]
        self.call("connect", {rank: (peers,) for rank, peers in enumerate(neighbours)})
        if not any(neighbours):
            return "comms" if len(shares) > 1 else "none"
        everywhere = all(len(peers) == len(shares) - 1 for peers in neighbours)
        return "shared-memory" if everywhere else "mixed"

    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        with self._explaining_failure():
            futures = []
            for rank, each in arguments.items():
                futures.append(
                    self._actors[rank].call(self._calls[rank], pickle.dumps((method, each)))
                )
                self._calls[rank] += 1
            replies = self._gather(futures)
            try:
                while not concurrent.futures.wait([replies], _POLL_SECONDS).done:
                    self._check_workers()
                return [pickle.loads(reply) for reply in replies.result()]
            finally:
                replies.cancel()

    def run_round(self, grants: list[Grant]) -> Generator[Tally, None, None]:
        with self._explaining_failure():
            for rank, grant in enumerate(grants):
                self._relay(rank, pickle.dumps(grant))
            while True:
                for rank in set(range(len(grants))) - set(self._relays.values()):
                    self._relay(rank, None)
                done, _ = concurrent.futures.wait(self._relays, _POLL_SECONDS, "FIRST_COMPLETED")
                if not done:
                    self._check_workers()
                for reply in done:
                    del self._relays[reply]
                    for news in pickle.loads(reply.result()[0]):
                        if isinstance(news, BaseException):
                            raise news
                        yield news

    def _relay(self, rank: int, grant: bytes | None) -> None:
        self._relays[self._gather([self._actors[rank].relay(next(self._numbers), grant)])] = rank

    @contextlib.contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        try:
            yield
        except (ModelError, MemoryError):
            raise
        except Exception as error:
            time.sleep(_POLL_SECONDS)  # The scheduler may be about to say which worker is gone.
            self._check_workers()
            if isinstance(error, ClusterError):
                raise
            raise ClusterError(f"A processor failed: {type(error).__name__}: {error}") from error

    def close(self) -> None:
        living = [actor for actor in self._actors if actor._future.status == "finished"]
        if self._client.status == "running":
            with contextlib.suppress(Exception):  # What cannot be reached frees itself.
                self._gather([actor.close() for actor in living]).result(_CLOSE_SECONDS)
        concurrent.futures.wait(self._relays, _CLOSE_SECONDS if living else 0)
        for reply in self._relays:
            reply.cancel()
        for future in self._futures + [actor._future for actor in self._actors]:
            future.release()
        if self._client.status == "running":
            self._await_release()
        self._actors, self._futures = [], []
        shared_memory.unlink(self._run, len(self.addresses))

    def _create_actors(self) -> None:
        for rank, address in enumerate(self.addresses):
            key = f"dactor-pdes-processor-{self._run}-{rank}"
            arguments = self._run, rank, self.addresses
            self._futures.append(
                self._client.submit(
                    ProcessorActor, *arguments, key=key, workers=address, actor=True
                )
            )
        for address, future in zip(self.addresses, self._futures, strict=True):
            while not future.done():
                time.sleep(0.005)
                if address not in self._client.nthreads():
                    raise ClusterError(f"The worker at {address} left before the run began.")
            if future.status != "finished":
                raise ClusterError(
                    f"The worker at {address} cannot start a processor. Is dactor-pdes installed "
                    f"there? {future.exception() if future.status == 'error' else future.status}"
                )
            # An Actor binds to the current client, which need not be this one.
            with self._client.as_current():
                self._actors.append(Actor(ProcessorActor, address, future.key))

    def _gather(self, futures: list[Any]) -> "concurrent.futures.Future[list[Any]]":
        async def gather() -> list[Any]:
            return list(await asyncio.gather(*futures))

        return asyncio.run_coroutine_threadsafe(gather(), self._client.loop.asyncio_loop)  # type: ignore

    def _check_workers(self) -> None:
        """An actor's future is never settled if its call fails on the way, so we look ourselves."""
        if self._client.status != "running":
            raise ClusterError("The connection to the Dask scheduler was lost.") from None
        for rank, future in enumerate(self._futures):
            if future.status != "finished":
                raise ClusterError(
                    f"The worker at {self.addresses[rank]} was lost, and processor {rank} with it."
                ) from None

    def _await_release(self) -> None:
        keys, deadline = [future.key for future in self._futures], time.monotonic() + _CLOSE_SECONDS
        with contextlib.suppress(Exception):
            while keys and time.monotonic() < deadline:
                holders = self._client.sync(
                    self._client.scheduler.who_has, keys=keys, callback_timeout=_CLOSE_SECONDS
                )
                if not any(holders.values()):
                    return
                time.sleep(0.005)
