"""Sharing a sweep's runs among Dask workers, any of which may die.

Each task is tied to a worker. Left to itself, Dask would try a run that kills its worker on one
after another, and then fail the runs that were queued beside it.
"""

import contextlib
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from distributed import KilledWorker

from ..actors.dask_backend import find_workers
from ..errors import ClusterError, SetUpError
from .design import FailedRun, Outcome, PlannedRun, Point
from .runner import Runner

_MOST_IN_A_TASK = 64
_LOOK_SECONDS = 0.25
_FETCH_SECONDS = 2.0
_WORKER_WAIT_SECONDS = 30
_KILLED = (
    "Its worker died twice, the second time with no other run. Look for a crash or an exit in "
    "the model, or for too little memory."
)


@dataclass
class _Worker:
    """What the dispatcher knows of one worker."""

    runner: Any  # the future of its Runner
    threads: int
    tasks: dict[Any, list[PlannedRun]] = field(default_factory=dict)
    has_suspect: bool = False


class Dispatcher:
    """Deals runs out to workers. `revive` replaces dead ones that have no nanny."""

    def __init__(
        self,
        client: Any,
        revive: Callable[[], None],
        packed: bytes,
        until: float,
        points: list[Point],
    ) -> None:
        self._client, self._revive = client, revive
        self._packed, self._until, self._points = packed, until, points
        self._workers: dict[str, _Worker] = {}
        self._waiting: deque[PlannedRun] = deque()
        self._suspects: deque[PlannedRun] = deque()  # Each was on a worker that died.
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._next_look, self._last_manned = 0.0, time.monotonic()

    def outcomes(self, runs: list[PlannedRun]) -> Iterator[tuple[PlannedRun, Outcome]]:
        """Do these runs, and yield each one's outcome as it comes."""
        find_workers(self._client, set(), may_wait=True)
        self._waiting.extend(runs)
        while self._waiting or self._suspects or self._in_flight():
            if time.monotonic() >= self._next_look:
                try:
                    yield from self._look_at_workers()
                except ClusterError as error:
                    left = [*self._in_flight(), *self._waiting, *self._suspects]
                    yield from ((run, FailedRun(f"Not run: {error}")) for run in left)
                    return
            self._hand_out()
            with contextlib.suppress(queue.Empty):
                yield from self._collect(self._ended.get(timeout=_LOOK_SECONDS))

    def close(self) -> None:
        while self._workers:
            self._release(self._workers.popitem()[1])

    def _in_flight(self) -> list[PlannedRun]:
        return [
            run for each in self._workers.values() for runs in each.tasks.values() for run in runs
        ]

    def _look_at_workers(self) -> Iterator[tuple[PlannedRun, Outcome]]:
        threads = None
        with contextlib.suppress(OSError):
            threads = self._client.nthreads() if self._client.status == "running" else None
        if threads is None:
            raise ClusterError("the connection to the Dask scheduler was lost.")
        now = time.monotonic()
        self._next_look = now + _LOOK_SECONDS
        for address in self._workers.keys() - threads.keys():
            yield from self._lose(address)
        for address in threads.keys() - self._workers.keys():
            runner = self._submit(address, "runner", Runner, self._packed, self._until)
            self._workers[address] = _Worker(runner, threads[address])
        self._revive()
        if threads:
            self._last_manned = now
        elif now > self._last_manned + _WORKER_WAIT_SECONDS:
            raise ClusterError(f"no worker is left, and none joined in {_WORKER_WAIT_SECONDS} s.")

    def _hand_out(self) -> None:
        threads = sum(worker.threads for worker in self._workers.values())
        for address, worker in sorted(self._workers.items(), key=lambda each: len(each[1].tasks)):
            # A spare task keeps a worker busy while its last is collected. Near the end it could
            # wait there while another worker had nothing to do.
            while self._waiting and not worker.has_suspect:
                if len(worker.tasks) >= worker.threads + (len(self._waiting) > 2 * threads):
                    break
                count = max(1, min(_MOST_IN_A_TASK, len(self._waiting) // (2 * threads)))
                self._start(address, [self._waiting.popleft() for _ in range(count)])
            # They go last, since a worker that one of them kills may never be replaced.
            if self._suspects and not worker.tasks:
                worker.has_suspect = True
                self._start(address, [self._suspects.pop()])

    def _start(self, address: str, runs: list[PlannedRun]) -> None:
        worker = self._workers[address]
        # As an object, since Dask would search a list for keys and tasks, item by item.
        batch = _Batch([(self._points[run.point], run.seed) for run in runs])
        task = self._submit(address, "runs", _run_batch, worker.runner, batch)
        worker.tasks[task] = runs
        task.add_done_callback(self._ended.put)

    def _submit(self, address: str, name: str, function: Any, *arguments: Any) -> Any:
        key = f"dactor-pdes-sweep-{name}-{uuid.uuid4().hex}"
        return self._client.submit(function, *arguments, key=key, workers=address)

    def _collect(self, task: Any) -> Iterator[tuple[PlannedRun, Outcome]]:
        address = next((key for key, each in self._workers.items() if task in each.tasks), None)
        if address is None:
            return
        try:
            outcomes = task.result(_FETCH_SECONDS)
        except TimeoutError:  # Its worker may have just died, which the next look will show.
            self._ended.put(task)
            return
        except Exception as error:
            if task.status == "error" and not isinstance(error, KilledWorker):
                raise SetUpError(
                    f"The worker at {address} cannot take part: {type(error).__name__}: {error}. "
                    "It needs this version of dactor-pdes, and the libraries of the model."
                ) from None
            yield from self._lose(address)
            return
        worker = self._workers[address]
        runs, worker.has_suspect = worker.tasks.pop(task), False
        task.release()
        self._waiting.extendleft(reversed(runs[len(outcomes) :]))
        yield from zip(runs, outcomes, strict=False)

    def _lose(self, address: str) -> Iterator[tuple[PlannedRun, Outcome]]:
        worker = self._workers.pop(address)
        self._release(worker)
        for runs in worker.tasks.values():
            if worker.has_suspect:
                yield runs[0], FailedRun(_KILLED)
            else:
                self._suspects.extend(runs)

    def _release(self, worker: _Worker) -> None:
        for future in (*worker.tasks, worker.runner):
            future.release()


class _Batch:
    """Runs that were sent as one task."""

    def __init__(self, runs: list[tuple[Point, int]]) -> None:
        self.runs = runs


def _run_batch(runner: Runner, batch: _Batch) -> list[Outcome]:
    return runner.run_some(batch.runs)
