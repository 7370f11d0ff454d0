"""Sharing a sweep's runs among Dask workers, any of which may die.

Each task is tied to a worker. Left to itself, Dask would try a run that kills its worker on one
after another, and then fail the runs that were queued beside it.
"""

import contextlib
import os
import queue
import time
import uuid
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from distributed import KilledWorker

from ..actors.cluster.local import OwnCluster
from ..actors.cluster.roster import Roster, patience
from ..errors import ClusterError, SetUpError
from .design import FailedRun, Outcome, PlannedRun, Point
from .job import Job, take
from .runner import Runner
from .sources import pack

_MOST_IN_A_TASK = 512
_MOST_ASKED = 64  # workers of an adaptive cluster, unless the user names a number
_LOOK_SECONDS = 0.25
_FETCH_SECONDS = 2.0
_PAUSE_SECONDS = 2.0  # longer than a heartbeat, which tells what a worker is doing
_SILENCE_SECONDS = 20.0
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
    is_paused: bool = False
    idle_since: float = 0.0  # while it is paused


class Dispatcher:
    """Deals the runs in `waiting` out to workers. Another thread may add to them, and take some.

    `cluster` is the sweep's own, if the client is of that one.
    """

    def __init__(
        self, client: Any, cluster: OwnCluster | None, job: Job, waiting: deque[PlannedRun]
    ) -> None:
        self._client, self._cluster, self._job, self._waiting = client, cluster, job, waiting
        self._roster = Roster(client, jit=True, timeout=_SILENCE_SECONDS, is_own=bool(cluster))
        self._packed = pack(job.workload)
        self._workers: dict[str, _Worker] = {}
        self._suspects: deque[PlannedRun] = deque()  # Each was on a worker that died.
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._next_look, self._last_manned = 0.0, time.monotonic()

    def await_workers(self, count: int | None) -> None:
        # Dask sees only the few tasks that are handed out, and would not scale up for the rest.
        hoped = self._roster.promised(min(len(self._waiting), _MOST_ASKED))
        self._roster.reserve(count or hoped or 1)
        self._roster.wait_for(count or 1)
        self._last_manned = time.monotonic()

    def step(self) -> Iterator[tuple[PlannedRun, Outcome]]:
        """Hand out runs, and yield the outcomes that come within a moment.

        ClusterError means that no more will come.
        """
        if time.monotonic() >= self._next_look:
            yield from self._look_at_workers()
        self._hand_out()
        with contextlib.suppress(queue.Empty):
            yield from self._collect(self._ended.get(timeout=_LOOK_SECONDS))

    def give_up(self) -> tuple[list[PlannedRun], list[PlannedRun]]:
        """The runs taken and not done: the harmless, and those that may kill a worker."""
        harmless, doubtful = list[PlannedRun](), list(self._suspects)
        for worker in self._workers.values():
            for runs in worker.tasks.values():
                (doubtful if worker.has_suspect else harmless).extend(runs)
        return harmless, doubtful

    def close(self) -> None:
        self._roster.reserve(0)
        while self._workers:
            self._release(self._workers.popitem()[1])

    def _look_at_workers(self) -> Iterator[tuple[PlannedRun, Outcome]]:
        try:
            usable, threads = set(self._roster.usable()), self._client.nthreads()
        except (OSError, ValueError):
            raise ClusterError("the connection to the Dask scheduler was lost.") from None
        now = time.monotonic()
        self._next_look = now + _LOOK_SECONDS
        for address in self._workers.keys() - threads.keys():
            yield from self._lose(address)
        for address in usable & threads.keys() - self._workers.keys():
            arguments = self._packed, *self._job.terms
            runner = self._submit(address, "runner", Runner.unpacking, *arguments)
            self._workers[address] = _Worker(runner, threads[address])
        self._relieve(self._workers.keys() - usable)
        if self._cluster:
            self._cluster.revive()
        if self._workers:
            self._last_manned = now
        elif now > self._last_manned + (seconds := patience()):
            raise ClusterError(self._roster.describe_lack(0, 1, seconds))

    def _relieve(self, paused: set[str]) -> None:
        """Take back the tasks of paused workers, but let one that is at work go on."""
        known = self._client.scheduler_info(n_workers=-1)["workers"] if paused else {}
        for address, worker in list(self._workers.items()):
            worker.is_paused = address in paused
            counts = known.get(address, {}).get("metrics", {}).get("task_counts", {})
            is_at_work = counts.get("executing") or any(task.done() for task in worker.tasks)
            if is_at_work or not worker.is_paused:
                worker.idle_since = time.monotonic()
            elif time.monotonic() > worker.idle_since + _PAUSE_SECONDS:
                self._withdraw(address)

    def _withdraw(self, address: str) -> None:
        self._release(worker := self._workers.pop(address))
        for runs in worker.tasks.values():
            (self._suspects if worker.has_suspect else self._waiting).extend(runs)

    def _replace(self, address: str) -> None:
        """End a worker that has a run stuck in it, if another will take its place."""
        self._withdraw(address)
        self._roster.silent.add(address)
        with contextlib.suppress(Exception):  # It does not live to answer.
            self._client.run(_exit_if_replaceable, bool(self._cluster), workers=[address])

    def _hand_out(self) -> None:
        threads = sum(worker.threads for worker in self._workers.values())
        for address, worker in sorted(self._workers.items(), key=lambda each: len(each[1].tasks)):
            if worker.is_paused:
                continue
            # A spare task keeps a worker busy while its last is collected. Near the end it could
            # wait there while another worker had nothing to do.
            while self._waiting and not worker.has_suspect:
                if len(worker.tasks) >= worker.threads + (len(self._waiting) > 2 * threads):
                    break
                count = max(1, min(_MOST_IN_A_TASK, len(self._waiting) // (2 * threads)))
                if runs := take(self._waiting, count):
                    self._start(address, runs)
            # They go last, since a worker that one of them kills may never be replaced.
            if self._suspects and not worker.tasks:
                worker.has_suspect = True
                self._start(address, [self._suspects.pop()])

    def _start(self, address: str, runs: list[PlannedRun]) -> None:
        worker = self._workers[address]
        # As an object, since Dask would search a list for keys and tasks, item by item.
        batch = _Batch([(self._job.points[run.point], run.seed) for run in runs])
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
        if any(isinstance(each, FailedRun) and each.is_stuck for each in outcomes):
            self._replace(address)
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


def _exit_if_replaceable(is_revived: bool, dask_worker: Any) -> None:
    if is_revived or dask_worker.nanny:
        os._exit(1)
