"""Processors as actors on a Dask cluster."""

import asyncio
import concurrent.futures
import contextlib
import itertools
import pickle
import secrets
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Mapping
from typing import Any

import numpy as np
from distributed import Actor, Client, Future, get_worker

from ..compiler.cache.model_cache import compile_model, export
from ..errors import ClusterError, CompileError, LostWorkerError, ModelError, SetUpError
from ..execution.pickling import load_reply, ship
from ..inputs.shares import Inputs, Slot
from ..kernels.native.jit import target_stamp
from ..state.blueprint import Blueprint
from . import capture
from .actor import ProcessorActor
from .backend import Backend
from .capacity import Demand, link_bytes
from .cargo import CHUNK_BYTES
from .cluster import actor_lease
from .cluster.reservation import ACTOR_PREFIX
from .cluster.roster import await_task
from .layout import ProcessorSpec
from .smr.rounds import DoneMessage, ExecMessage
from .transport import shared_memory
from .transport.mesh import partners
from .transport.wiring import MeshTerms, Wiring

_POLL_SECONDS = 0.1
_PING_SECONDS = 1.0
_CLOSE_SECONDS = 2.0
_LOADED_BYTES_A_SECOND = 5e6  # by a worker that shares its core with many
_PRIORITY = 1000  # Our few short tasks go ahead of a busy cluster's queue.


def spread(workers: list[str], processors: int) -> list[str]:
    """The worker of each processor."""
    used = min(len(workers), processors)
    return [workers[rank * used // processors] for rank in range(processors)]


def _key(run: str, rank: int) -> str:
    return f"{ACTOR_PREFIX}{run}-{rank}"


def _take_staged(run: str, rank: int) -> bytes:
    processor = get_worker().state.actors[_key(run, rank)].processor  # type: ignore[attr-defined]
    return capture.take_staged(processor)


def _accept_part(run: str, rank: int, data: bytes) -> None:
    actor: Any = get_worker().state.actors[_key(run, rank)]
    capture.accept_whole(actor.processor, data)


def _accept_share(run: str, rank: int, slot: Slot, part: Any) -> None:
    actor: Any = get_worker().state.actors[_key(run, rank)]
    actor.parts[slot] = part


class DaskBackend(Backend):
    """One actor for each processor, on the worker that `addresses` names for it."""

    is_concurrent = True

    def __init__(self, client: Client, addresses: list[str], timeout: float) -> None:
        self._client, self.run = client, uuid.uuid4().hex
        self.workers, self._timeout = addresses, timeout
        self._pings: dict[int, tuple[concurrent.futures.Future[list[Any]], float]] = {}
        self._is_held = False
        self._futures: list[Any] = []
        self._actors: list[Any] = []
        self._calls = [0] * len(addresses)
        self._polls: dict[concurrent.futures.Future[list[Any]], int] = {}  # unanswered, to ranks
        self._numbers = itertools.count()

    def open(
        self,
        blueprint: Blueprint,
        specs: list[ProcessorSpec],
        inputs: Inputs,
        exchange: str,
        platforms: list[str],
    ) -> None:
        """Start the processors, and introduce them to each other. `exchange` is the option."""
        shares_memory = len(specs) > 1 and exchange == "auto"
        terms = MeshTerms(shares_memory, secrets.token_bytes(), timeout := self._timeout)
        loads = dict.fromkeys(range(len(specs)), (terms,))
        self._create_actors()
        try:
            self._share_compiled(blueprint, self._deliver(blueprint, specs, inputs), platforms)
            self.sites = self.call(ProcessorActor.load, loads)
        except CompileError:
            compile_model(blueprint)  # Here the message can quote a notebook's lines.
            raise
        self._timeout = timeout
        mapped = self.call(ProcessorActor.attach_segments, dict.fromkeys(loads, ()))
        peers = [partners(spec.rank, spec.setting) for spec in specs]
        wiring = Wiring(self.workers, peers, mapped, may_dial=exchange != "comms")
        ways = dict(enumerate(wiring.ways))
        if any(each.sockets for each in wiring.ways):
            dialled = {
                rank: ([p for p in each.sockets if p > rank],) for rank, each in ways.items()
            }
            wiring.give_up(self.call(ProcessorActor.dial, dialled))
            opened = {rank: (each.sockets,) for rank, each in ways.items()}
            wiring.give_up(self.call(ProcessorActor.secure, opened))
        timings = self.call(ProcessorActor.connect, {rank: (each,) for rank, each in ways.items()})
        self.exchange, self.barrier_seconds = wiring.exchange, max(timings)
        self.transports = [wiring.describe(rank) for rank in ways]
        self.has_sockets = any(each.sockets for each in wiring.ways)

    def _deliver(
        self, blueprint: Blueprint, specs: list[ProcessorSpec], inputs: Inputs
    ) -> list[tuple[bytes, list[str]]]:
        """Send the model's large parts. Gives each processor's pickle, and its arrays' names."""
        placement, admissions = specs[0].placement, {}
        for spec in specs:
            part = blueprint.keeping(ids := placement.ids(spec.rank))
            links = link_bytes(inputs.survey(placement), spec.rank, len(ids), spec.reach)
            admissions[spec.rank] = Demand.of(part, links), spec.memory_limit, spec.takes_snapshots
        self.call(ProcessorActor.admit, admissions)
        # Copying and sorting may keep a worker from answering.
        largest = max(sum(demand[2:]) for demand, _, _ in admissions.values())
        self._timeout += largest / _LOADED_BYTES_A_SECOND
        common = [*(blueprint.params or ()), placement.scattered]
        shareable = {each.ctypes.data for each in common if isinstance(each, np.ndarray)}
        shipped: list[tuple[bytes, list[str]]] = []
        shared, fetches = dict[str, memoryview](), []
        for spec in specs:
            parts = inputs.share(placement, spec.rank, spec.reach)
            for slot in [slot for slot, each in parts.items() if isinstance(each, Future)]:
                fetches.append(
                    self._submit(_accept_share, spec.rank, slot, parts.pop(slot), pure=False)
                )
            pickled, arrays = ship(blueprint.keeping(placement.ids(spec.rank)), spec, parts)
            shipped.append((pickled, names := []))
            for array in arrays:
                address = np.frombuffer(array, np.uint8).ctypes.data
                is_shared = address in shareable
                name = f"dactor-pdes-{self.run}-{f'{address:x}' if is_shared else uuid.uuid4().hex}"
                names.append(name)
                if is_shared:
                    shared[name] = array
                else:
                    self._send_array(name, array, [spec.rank])
        inputs.release()
        for name, array in shared.items():
            self._send_array(name, array, list(range(len(specs))))
        inputs.tasks.gather(fetches)
        return shipped

    def _send_array(self, name: str, array: memoryview, ranks: list[int]) -> None:
        """To one of these processors on each host, from which the others map it."""
        with self._explaining_failure():
            while ranks:
                actor, ranks = self._actors[ranks[0]], ranks[1:]
                self._wait(self._gather([actor.reserve(name, len(array), bool(ranks))]))
                for offset in range(0, len(array), CHUNK_BYTES):
                    chunk = bytes(array[offset : offset + CHUNK_BYTES])
                    self._wait(self._gather([actor.fill(name, offset, chunk)]))
                looks = [self._actors[rank].find(name, len(array)) for rank in ranks]
                found = self._wait(self._gather(looks))
                ranks = [rank for rank, has_it in zip(ranks, found, strict=True) if not has_it]

    def _share_compiled(
        self, blueprint: Blueprint, shipped: list[tuple[bytes, list[str]]], platforms: list[str]
    ) -> None:
        """Compile the model once for each platform: here for this one, and else on one worker."""
        compiled, wanted = {}, platforms if blueprint.jit else []
        if target_stamp() in wanted:
            compiled[target_stamp()] = export(compile_model(blueprint))
        makers = {each: rank for rank, each in enumerate(wanted) if each not in compiled}
        jobs = {rank: (*each, rank in makers.values()) for rank, each in enumerate(shipped)}
        made = self.call(ProcessorActor.unpack, jobs)
        compiled |= {platform: made[rank] for platform, rank in makers.items()}
        self.call(ProcessorActor.adopt, {r: (compiled[each],) for r, each in enumerate(wanted)})

    def call(self, function: Callable[..., Any], calls: Mapping[int, Any]) -> list[Any]:
        with self._explaining_failure():
            futures = []
            for rank, arguments in calls.items():
                request = pickle.dumps((function, arguments))
                futures.append(self._actors[rank].call(self._calls[rank], request))
                self._calls[rank] += 1
            return list(map(load_reply, self._wait(self._gather(futures))))

    def run_round(self, orders: list[ExecMessage]) -> Generator[DoneMessage, None, None]:
        with self._explaining_failure():
            heard = time.monotonic()
            for rank, order in enumerate(orders):
                self._poll_round(rank, pickle.dumps(order))
            while True:
                for rank in set(range(len(orders))) - set(self._polls.values()):
                    self._poll_round(rank, None)
                done, _ = concurrent.futures.wait(self._polls, _POLL_SECONDS, "FIRST_COMPLETED")
                heard = time.monotonic() if done else heard
                self._check_workers(time.monotonic() - heard)
                for reply in done:
                    del self._polls[reply]
                    for news in pickle.loads(reply.result()[0]):
                        if isinstance(news, BaseException):
                            raise news
                        yield news

    def _poll_round(self, rank: int, order: bytes | None) -> None:
        poll = self._actors[rank].serve_round(next(self._numbers), order)
        self._polls[self._gather([poll])] = rank

    @contextlib.contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        try:
            yield
        except (ModelError, MemoryError, LostWorkerError, SetUpError):
            raise
        except Exception as error:
            for _ in range(10):  # The scheduler may be about to say which worker is gone.
                time.sleep(_POLL_SECONDS)
                self._check_workers(0.0)
            if isinstance(error, ClusterError):
                raise
            raise ClusterError(f"A processor failed: {type(error).__name__}: {error}") from error

    def close(self) -> None:
        is_silent = any(not ping.done() for ping, _ in self._pings.values())
        is_claimed = not self._futures
        living = [each for each in self._actors if is_claimed or each._future.status == "finished"]
        patience = _POLL_SECONDS if is_silent else _CLOSE_SECONDS
        if self._client.status == "running":
            with contextlib.suppress(Exception):  # What cannot be reached frees itself.
                self._gather([actor.close() for actor in living]).result(patience)
            with contextlib.suppress(Exception):
                if self._is_held:
                    self._client.run_on_scheduler(actor_lease.free, self.run)
        concurrent.futures.wait(self._polls, patience if living else 0)
        for reply in [*self._polls, *(ping for ping, _ in self._pings.values())]:
            reply.cancel()
        for future in self._futures + [actor._future for actor in self._actors]:
            future.release()
        if self._client.status == "running":
            self._await_release()
        self._actors, self._futures, self._polls, self._is_held = [], [], {}, False
        shared_memory.unlink(self.run, len(self.workers))

    def publish_staged(self, ranks: list[int]) -> list[Any]:
        """Turn these processors' staged parts into Dask futures, which outlive the actors."""
        return self._run_beside(_take_staged, [(rank, ()) for rank in ranks])

    def fetch_parts(self, wanted: list[tuple[int, Any]]) -> None:
        """Have each rank accept the part in a future, straight from the worker that holds it."""
        for future in self._run_beside(_accept_part, [(rank, (each,)) for rank, each in wanted]):
            future.release()

    def _run_beside(self, task: Callable[..., Any], calls: list[tuple[int, Any]]) -> list[Any]:
        """Run ordinary tasks on the processors' workers, and wait for them."""
        began = time.monotonic()
        futures = [self._submit(task, rank, *more, pure=False) for rank, more in calls]

        def check() -> None:
            self._check_workers(time.monotonic() - began)
            # If its worker is gone, then with the actor so is the way to make it again.
            if any(each.status != "finished" for _, more in calls for each in more):
                raise ClusterError("A part of the run's state was lost on its way.")

        with self._explaining_failure():
            for future, (rank, _) in zip(futures, calls, strict=True):
                await_task(self._client, future, self.workers[rank], self._timeout, check)
                if future.status == "error":
                    raise future.exception()
        return futures

    def hold(self) -> None:
        """Have the scheduler keep the actors for a while if this client vanishes."""
        if not self._is_held:
            self._client.run_on_scheduler(actor_lease.hold, self.run, self._keys(), self._client.id)
            self._is_held = True

    def claim(self, run: str) -> bool:
        """Take over the actors that a vanished driver has left, if all of them live."""
        self.run = run
        with contextlib.suppress(Exception):  # The scheduler may lack this package.
            self._is_held = self._client.run_on_scheduler(actor_lease.claim, run, self._client.id)
        if not self._is_held:
            return False
        holders = self._client.sync(self._client.scheduler.who_has, keys=self._keys())
        if not all(holders.get(key) for key in self._keys()):
            return False
        with self._explaining_failure():
            self._bind_actors()
            self._calls = self._wait(self._gather([each.count_calls() for each in self._actors]))
        # If its driver vanished between two calls, one of them waits for the others for ever.
        return len(set(self._calls)) == 1

    def _keys(self) -> list[str]:
        return [_key(self.run, rank) for rank in range(len(self.workers))]

    def _submit(self, task: Callable[..., Any], rank: int, *more: Any, **options: Any) -> Any:
        """Have a processor's worker call `task(run, rank, *more)`."""
        options |= {"workers": self.workers[rank], "priority": _PRIORITY}
        return self._client.submit(task, self.run, rank, *more, **options)

    def _create_actors(self) -> None:
        for rank, key in enumerate(self._keys()):
            future = self._submit(ProcessorActor, rank, self.workers, key=key, actor=True)
            self._futures.append(future)
        for address, future in zip(self.workers, self._futures, strict=True):
            await_task(self._client, future, address, self._timeout)
            if future.status == "error":
                raise SetUpError(
                    f"The worker at {address} cannot start a processor: {future.exception()}"
                )
        self._bind_actors()

    def _bind_actors(self) -> None:
        # An Actor binds to the current client, which need not be this one.
        with self._client.as_current():
            for key, address in zip(self._keys(), self.workers, strict=True):
                self._actors.append(Actor(ProcessorActor, address, key))

    def _wait(self, replies: "concurrent.futures.Future[list[Any]]") -> list[Any]:
        began = time.monotonic()
        try:
            while not concurrent.futures.wait([replies], _POLL_SECONDS).done:
                self._check_workers(time.monotonic() - began)
            return replies.result()
        finally:
            replies.cancel()

    def _check_workers(self, waited: float) -> None:
        """An actor's future is never settled if its call fails on the way, so we look ourselves."""
        if self._client.status != "running":
            raise ClusterError("The connection to the Dask scheduler was lost.") from None
        for address, future in zip(self.workers, self._futures, strict=False):
            if future.status != "finished":
                raise LostWorkerError(address, "was lost") from None
        now = time.monotonic()
        for rank, actor in enumerate(self._actors if waited > _PING_SECONDS else ()):
            ping, sent = self._pings.get(rank, (None, 0.0))
            if ping is None or (ping.done() and now > sent + _PING_SECONDS):
                self._pings[rank] = self._gather([actor.count_calls()]), now
            elif not ping.done() and now > sent + self._timeout:
                raise LostWorkerError(
                    self.workers[rank], f"has not answered for {self._timeout:g} s"
                )

    def _gather(self, futures: list[Any]) -> "concurrent.futures.Future[list[Any]]":
        async def gather() -> list[Any]:
            return list(await asyncio.gather(*futures))

        return asyncio.run_coroutine_threadsafe(gather(), self._client.loop.asyncio_loop)  # type: ignore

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
