"""Standing between a simulation and its driver, and replacing the processors when they fail.

A run is a function of its model, its seed and its commands. So new processors can start from the
last snapshot, or from nothing, and run on to exactly where the old ones stood.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..actors.inspection import Command, Sample
from ..checkpoint import snapshots
from ..checkpoint.snapshots import Snapshot
from ..errors import ClusterError, LostWorkerError, SetUpError
from ..partition.placement import Placement
from ..protocols.synchronizer import Course
from .launcher import Launched, Launcher

T = TypeVar("T")
_LEAST_MOVE_SECONDS, _MOVED_BYTES_A_SECOND = 0.07, 5e7


class Supervisor:
    """It offers what a Driver does."""

    launched: Launched

    def __init__(self, launcher: Launcher, snapshot: Snapshot | None, log: list[Command]) -> None:
        self.launcher, self.snapshot, self.log = launcher, snapshot, log
        self.gone = snapshot.gone if snapshot else []
        self.is_exact = snapshot.is_exact if snapshot else True
        self.recoveries = self.rebalances = 0
        self.on_launch: Callable[[], None] = lambda: None
        self.before_capture: Callable[[Supervisor], None] = lambda supervisor: None
        self.while_catching_up: Callable[[Supervisor], None] = lambda supervisor: None
        self._owners: np.ndarray | None = None
        self._watched = np.empty(0, np.int64)
        self.final = snapshot.time if snapshot else -1.0  # before which results may have been seen
        self._tries = 0
        self._leaving: list[list[int]] = []
        self._is_seated = self._is_busy = False
        self._tend: Callable[[], object] | None = None  # while it advances

    @property
    def course(self) -> Course:
        return self.launched.driver.course

    @property
    def placement(self) -> Placement:
        return self.launched.driver.placement

    def open(self) -> None:
        self._guarded(lambda: None)

    def close(self) -> None:
        self._is_seated = False
        if hasattr(self, "launched"):
            self.launched.backend.close()

    def advance(self, until: float, should_halt: Callable[[], bool]) -> float:
        def tend() -> bool:
            self.final = max(self.final, min(until, self.course.reports.floor[0]))
            return should_halt()

        self._tend = should_halt
        try:
            self.final = self._guarded(lambda: self.launched.driver.advance(until, tend))
        finally:
            self._tend = None
        return self.final

    def ask_all(self, method: str, *arguments: Any) -> list[Any]:
        return self._guarded(lambda: self.launched.driver.ask_all(method, *arguments))

    def watch(self, lps: np.ndarray) -> None:
        self._watched = lps
        self.ask_all("watch", lps)

    def ask_owner(self, lp: int, method: str, *arguments: Any) -> Any:
        return self._guarded(lambda: self.launched.driver.ask_owner(lp, method, *arguments))

    def end_of_averages(self, now: float) -> float:
        """Up to when time averages run: `now`, or the last event of a run with no end time."""
        if now < math.inf:
            return now
        return self._guarded(lambda: snapshots.last_event_time(self.launched.driver, self.snapshot))

    def gauges(self) -> list[Sample]:
        return self._guarded(lambda: self.launched.driver.gauges())

    def inject(self, commands: list[Command]) -> None:
        numbered = list(enumerate(commands, len(self.log)))
        self._guarded(lambda: self.launched.driver.inject(numbered))
        self.log += commands

    def take_snapshot(self) -> Snapshot:
        """At a consistent point. A failure will lead back to it."""
        snapshot = self._guarded(self._capture)
        if self.snapshot is None or snapshot.time > self.snapshot.time:
            self._tries = 0
        self.snapshot = snapshot
        return snapshot

    def seconds_to_move(self) -> float:
        """An estimate."""
        size = sum(gauge.memory_bytes for gauge in self.gauges())
        return _LEAST_MOVE_SECONDS + size / _MOVED_BYTES_A_SECOND

    def move(self, owners: np.ndarray | None) -> None:
        """Go on from the snapshot just taken, with another placement."""
        self.close()
        self._owners = owners
        self.open()

    def rewind(self, time: float, commands: int, origin: Snapshot | None) -> None:
        self.close()
        if self.snapshot and (self.snapshot.time > time or self.snapshot.commands > commands):
            self.snapshot = origin
        del self.log[commands:]
        self.final, self.gone = time, self.snapshot.gone if self.snapshot else []
        self.open()

    def _capture(self) -> Snapshot:
        self.before_capture(self)
        self.is_exact &= self.course.protocol.is_exact and not self.gone
        known = {"commands": len(self.log), "is_exact": self.is_exact, "gone": self.gone}
        return snapshots.take(
            self.launched.driver, self.launcher.blueprint, self.final, self.snapshot, **known
        )

    def _guarded(self, work: Callable[[], T]) -> T:
        if self._is_busy:  # The outer call will recover.
            return work()
        self._is_busy = True
        try:
            while True:
                try:
                    if not self._is_seated:
                        self._seat()
                    return work()
                except ClusterError as error:
                    self._accept(error)
        finally:
            self._is_busy = False

    def _accept(self, error: ClusterError) -> None:
        options, client = self.launcher.options, self.launcher.client
        is_curable = client and client.status == "running" and not isinstance(error, SetUpError)
        if not is_curable or self.launcher.is_in_process or options.on_failure == "raise":
            raise error
        if self._tries >= options.retries:
            raise ClusterError(f"{error} The run has used up its {options.retries} retries.")
        if isinstance(error, LostWorkerError):
            self.launcher.silent.add(error.address)
            if options.on_failure == "drop" and self._is_seated:
                lost = [r for r, each in enumerate(self.launched.workers) if each == error.address]
                chosen = np.isin(self.placement.ranks, lost) & ~self.placement.gone
                self._leaving += np.c_[self.placement.firsts, self.placement.ends][chosen].tolist()
        self.close()
        self._tries, self.recoveries, self._owners = self._tries + 1, self.recoveries + 1, None
        origin = f"time {self.snapshot.time:g}" if self.snapshot else "its start"
        warnings.warn(f"{error} The run goes back to {origin}.", RuntimeWarning, stacklevel=2)

    def _seat(self) -> None:
        self._launch()
        if self._leaving and self.final < math.inf:
            self.gone, self._leaving = sorted(self.gone + self._leaving), []
            self.snapshot = self._capture() if self.final >= 0 else None
            self.close()
            self._launch()
        self._is_seated = True

    def _launch(self) -> None:
        self.launched = self.launcher.launch(self._owners, self.gone)
        driver, given = self.launched.driver, self.snapshot.commands if self.snapshot else 0
        self.on_launch()
        if self.snapshot:
            snapshots.put(driver, self.launcher.blueprint, self.snapshot)
        if self.final < 0:
            return
        driver.advance(self.snapshot.time if self.snapshot else 0.0, lambda: False)
        driver.inject(list(enumerate(self.log))[given:])
        if len(self._watched):
            driver.ask_all("watch", self._watched)
        driver.advance(self.final, self._tend_without_halting)

    def _tend_without_halting(self) -> bool:
        """Ctrl-C is served, but the run must not stop short of what has been seen of it."""
        self._tend() if self._tend else self.while_catching_up(self)
        return False
