"""Where a sweep's runs are done: on a cluster, or in the caller's process and then on one too."""

import contextlib
import queue
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ..actors.capacity import count_cores
from ..actors.cluster.local import OwnCluster
from ..errors import ClusterError, SetUpError
from ..runtime.auto.scale_out import IdleCores, is_start_worthwhile
from ..steering.publisher import DASHBOARD_SECONDS
from .design import FailedRun, Outcome, PlannedRun
from .job import Job, take
from .runner import Runner

if TYPE_CHECKING:
    from .dispatch import Dispatcher

Outcomes = Iterator[tuple[PlannedRun, Outcome]]
_NAP_SECONDS = 0.05


class OnCluster:
    """On the client's workers, or else on so many local ones."""

    def __init__(self, job: Job, client: Any, workers: int | None) -> None:
        self._job, self._client, self._workers = job, client, workers
        self._cluster = None if client else OwnCluster()
        self._waiting: deque[PlannedRun] = deque()
        self._dispatcher: Dispatcher | None = None

    def outcomes(self, runs: list[PlannedRun]) -> Outcomes:
        """Do these runs, and yield each one's outcome as it comes."""
        self._waiting.extend(runs)
        dispatcher, left = self._dispatcher or self._open(len(runs)), set(runs)
        try:
            while left:
                for run, outcome in dispatcher.step():
                    left.remove(run)
                    yield run, outcome
        except SetUpError:
            raise
        except ClusterError as error:
            yield from ((run, FailedRun(f"Not run: {error}")) for run in sorted(left))

    def find_client(self) -> Any:
        """None until there is a scheduler."""
        return self._cluster.client if self._cluster else self._client

    def close(self) -> None:
        if self._dispatcher:
            self._dispatcher.close()
        if self._cluster:
            self._cluster.close()

    def _open(self, runs: int) -> "Dispatcher":
        if self._cluster:
            self._cluster.start(min(self._workers or count_cores(), runs))
            self._client, self._workers = self._cluster.wait(), None
        from .dispatch import Dispatcher

        self._dispatcher = Dispatcher(self._client, self._cluster, self._job, self._waiting)
        self._dispatcher.await_workers(self._workers)
        return self._dispatcher


class AtOnce:
    """In the caller's thread. Once enough is left, workers on the idle cores take a share."""

    def __init__(self, job: Job) -> None:
        self._job, self._runner = job, Runner(job.workload, job.terms)
        self._waiting: deque[PlannedRun] = deque()
        self._own: deque[PlannedRun] = deque()  # those that no worker is to get
        self._arrived: queue.SimpleQueue[tuple[PlannedRun, Outcome]] = queue.SimpleQueue()
        self._cluster, self._is_closed = OwnCluster(), False
        self._helper: threading.Thread | None = None
        self._idle_cores: IdleCores | None = None
        self._began, self._seconds, self._done = 0.0, 0.0, 0  # of runs here, without set-up
        self._seconds_at_work = 0.0  # with those of the run in hand

    def outcomes(self, runs: list[PlannedRun]) -> Outcomes:
        """Do these runs, and yield each one's outcome as it comes."""
        self._waiting.extend(runs)
        for _ in runs:
            yield self._next()

    def find_client(self) -> Any:
        """None until there is a scheduler. A long sweep gets one for its page, even if alone."""
        if self._seconds_at_work > DASHBOARD_SECONDS:
            with contextlib.suppress(ClusterError, OSError):  # The sweep can do without.
                self._cluster.start(workers=0)
        return self._cluster.client

    def close(self) -> None:
        self._is_closed = True
        if self._helper:
            self._helper.join()
        self._cluster.close()

    def _next(self) -> tuple[PlannedRun, Outcome]:
        while True:
            if self._arrived.empty() and (taken := take(self._own or self._waiting, 1)):
                self._began, (run,) = 0.0, taken
                outcome = self._runner.run(self._job.points[run.point], run.seed, self._tend)
                self._seconds += self._began and time.monotonic() - self._began
                self._done += 1
                return run, outcome
            with contextlib.suppress(queue.Empty):
                return self._arrived.get(timeout=_NAP_SECONDS)

    def _tend(self) -> None:
        self._began = self._began or time.monotonic()
        self._seconds_at_work = seconds = self._seconds + time.monotonic() - self._began
        left = len(self._waiting) * seconds / (self._done + 1)
        if self._helper or not is_start_worthwhile(left, 0.0):
            return
        self._idle_cores = self._idle_cores or IdleCores()
        if idle := self._idle_cores.count():
            count = min(idle, count_cores() - 1, len(self._waiting))
            if count and is_start_worthwhile(left, 1 / (1 + count)):
                self._helper = threading.Thread(target=self._help, args=(count,), daemon=True)
                self._helper.start()

    def _help(self, workers: int) -> None:
        """If the workers fail, the caller's thread does what they have left."""
        dispatcher = None
        try:
            self._cluster.start(workers)
            while not (self._is_closed or self._cluster.has_all_workers()):
                time.sleep(_NAP_SECONDS)
            if self._is_closed:
                return
            from .dispatch import Dispatcher

            dispatcher = Dispatcher(self._cluster.client, self._cluster, self._job, self._waiting)
            while not self._is_closed:
                for run, outcome in dispatcher.step():
                    # A model that can be set up here may lack something there.
                    if isinstance(outcome, FailedRun) and outcome.is_in_set_up:
                        self._own.append(run)
                    else:
                        self._arrived.put((run, outcome))
        except Exception as error:
            harmless, doubtful = dispatcher.give_up() if dispatcher else ([], [])
            self._waiting.extend(harmless)
            for run in doubtful:
                self._arrived.put((run, FailedRun(f"Not run again after its worker died: {error}")))
        finally:
            if dispatcher:
                dispatcher.close()
