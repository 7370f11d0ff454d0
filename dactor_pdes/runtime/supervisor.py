"""Recovery: replacing a run's processors when one fails.

A run is a function of its model, its seed and its commands. So new processors can start from the
last snapshot, or from nothing, and run on to exactly where the old ones stood.
"""

import math
import warnings
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np

from ..actors.capacity import SnapshotMemoryError
from ..actors.commands import Command, with_serials
from ..actors.driver import Driver
from ..checkpoint import snapshots
from ..checkpoint.parts import Parts, StagedParts
from ..checkpoint.snapshots import SavePoint, Snapshot
from ..errors import (
    ClusterError,
    FrameLayoutError,
    LostWorkerError,
    ModelError,
    SetUpError,
    UnreachableWorkerError,
)
from ..output.record_collector import RecordCollector
from ..output.series import Series
from ..output.series_collector import SeriesCollector
from .launcher import Launcher
from .states import StateKeeper

T = TypeVar("T")
P = ParamSpec("P")
_LEAST_MOVE_SECONDS, _MOVED_BYTES_A_SECOND = 0.07, 5e7
_DIRECT_MOVE_BYTES = 16 << 20  # A smaller state moves faster through the driver.


class Supervisor:
    """Runs a Driver, and replaces its processors from the last snapshot when one fails."""

    driver: Driver

    def __init__(
        self,
        launcher: Launcher,
        collector: RecordCollector,
        sampling: SeriesCollector,
        origin: SavePoint | None,
        log: list[Command],
    ) -> None:
        self.launcher, self.collector, self.log = launcher, collector, log
        self.sampling, self._serial = sampling, sum(map(Command.size, log))
        self.states = StateKeeper(launcher.blueprint)
        self._origin = self._saved = origin  # from which the run began, and the latest
        self._moving: SavePoint | None = None  # in the workers' memory, during a move
        self._unreadable: SavePoint | None = None  # an origin that is being reached by running
        self.origin = first = origin.snapshot if origin else None
        self.gone = first.gone if first else []
        self.is_exact = first.is_exact if first else True
        self.recoveries = self.rebalances = 0
        self.final = first.time if first else -1.0  # before which results may have been seen
        self.between_batches: Callable[[], object] | None = None  # while the run advances
        self.on_recovery: Callable[[str], object] = lambda loss: None  # then with "", when done
        self._owners: np.ndarray | None = None
        self._tries = 0
        self._leaving: list[list[int]] = []
        self._is_launched = self._is_busy = False

    @property
    def series(self) -> Series:
        """The samples that have been gathered."""
        return self.sampling.series

    def call(
        self, work: Callable[Concatenate[Driver, P], T], *arguments: P.args, **keywords: P.kwargs
    ) -> T:
        """Do `work(driver, ...)`, again on new processors after each failure that allows it."""
        if self._is_busy:  # The outer call will recover.
            return work(self.driver, *arguments, **keywords)
        self._is_busy = True
        try:
            while True:
                try:
                    if not self._is_launched:
                        self._launch()
                        self.on_recovery("")
                    return work(self.driver, *arguments, **keywords)
                except ClusterError as error:
                    self._accept(error)
        finally:
            self._is_busy = False

    def open(self) -> None:
        self.call(lambda driver: None)

    def close(self) -> None:
        self._is_launched = False
        if hasattr(self, "driver"):
            self.driver.backend.close()

    def end_of_averages(self, now: float) -> float:
        """Up to when time averages run: `now`, or the last event of a run with no end time."""
        return now if now < math.inf else self.call(Driver.last_event_time)

    def inject(self, commands: list[Command]) -> None:
        numbered = [(self._serial + serial, each) for serial, each in with_serials(commands)]
        self.call(Driver.inject, numbered)
        self.log += commands
        self._serial += sum(map(Command.size, commands))

    def save(self, store: Callable[[Snapshot, StagedParts], Parts]) -> None:
        """At a consistent point: have `store` keep the state, to which a failure will go back."""
        self.call(self._save, store)

    def save_aside(self) -> None:
        """Save the state in a temporary file of the driver's."""
        self.save(_spool)

    def seconds_to_move(self) -> float:
        """An estimate of the time that a move takes."""
        if self.launcher.blueprint.has_simpy:  # They run again, on two cores or more.
            return _LEAST_MOVE_SECONDS + float(self.driver.counters["busy_seconds"].sum()) / 2
        return _LEAST_MOVE_SECONDS + self._state_bytes() / _MOVED_BYTES_A_SECOND

    def move(
        self,
        owners: np.ndarray | None,
        fall_back: Callable[[Exception], np.ndarray | None] | None = None,
    ) -> None:
        """Go on with new processors. `fall_back` gives other owners, should these be refused."""
        try:
            self._set_aside()
        except (SnapshotMemoryError, ModelError) as error:
            if fall_back is None:
                raise
            fall_back(error)  # The processors are unharmed, and stay.
            self.driver.reason = (self.launcher.verdict or ("", self.driver.reason))[1]
            return
        try:
            self._relaunch(owners)
        except (MemoryError, ModelError, SetUpError) as error:
            if fall_back is None:
                raise
            self._relaunch(fall_back(error))
        finally:
            self._moving = None

    def run_again(
        self, check: Callable[[Driver, Driver], None], fall_back: Callable[[Exception], object]
    ) -> None:
        """Move LPs that cannot be copied out of this process, by running them from the start.

        The old processor goes on if the new ones fail, or if `check` objects to what they have.
        """
        old = self.driver
        self.collector.drain(old)
        try:
            self._catch_up()
            check(old, self.driver)
        except (ClusterError, MemoryError, ModelError, ValueError) as error:
            new, self.driver, self.launcher.is_in_process = self.driver, old, True
            if new is not old:
                new.backend.close()
            self.collector.forget_early()
            fall_back(error)
            old.reason = (self.launcher.verdict or ("", old.reason))[1]
        else:
            old.backend.close()

    def rewind(self, time: float) -> None:
        """Go back to `time`, and forget the records from then on and the commands given since."""
        self.call(self.states.fetch)
        self.call(self.collector.drain)
        self.call(self.sampling.drain, self.final)
        self.collector.rewind(time)
        self.sampling.rewind(time)
        self.close()
        kept = sum(command.issued < time for command in self.log)
        kept = max(kept, self.origin.commands if self.origin else 0)
        latest = self._saved and self._saved.snapshot
        if latest and (latest.time > time or latest.commands > kept):
            self._saved = self._origin
        del self.log[kept:]
        self._serial = sum(map(Command.size, self.log))
        self.final, self.gone = time, self._saved.snapshot.gone if self._saved else []
        self.open()

    def _set_aside(self) -> None:
        """Put the state where the next processors can get it."""
        is_direct = self.driver.backend.is_concurrent and not self._is_leaving_cluster()
        if is_direct and self._state_bytes() > _DIRECT_MOVE_BYTES:
            self._moving = self.call(
                lambda driver: SavePoint(
                    self._describe(driver), StagedParts(driver, True).publish()
                )
            )
        else:
            self.save_aside()

    def _is_leaving_cluster(self) -> bool:
        verdict = self.launcher.verdict
        return bool(self.launcher.own_cluster and verdict and verdict[0].processors == 1)

    def _relaunch(self, owners: np.ndarray | None) -> None:
        self.close()
        self._owners = owners
        self.open()

    def _state_bytes(self) -> int:
        return sum(sample.memory_bytes for sample in self.call(Driver.samples))

    def _describe(self, driver: Driver) -> Snapshot:
        self.collector.drain(driver)  # A snapshot has no records, so those before it must be out.
        self.sampling.drain(driver, self.final)
        self.is_exact &= driver.sync.protocol.is_exact and not self.gone
        self.is_exact &= not self.launcher.has_mixed_maths
        known = {"commands": len(self.log), "is_exact": self.is_exact, "gone": self.gone}
        return snapshots.describe(driver, self.final, **known)

    def _save(self, driver: Driver, store: Callable[[Snapshot, StagedParts], Parts]) -> None:
        snapshot, before = self._describe(driver), self._saved
        self._saved = SavePoint(snapshot, store(snapshot, StagedParts(driver)))
        if before is None or snapshot.time > before.snapshot.time:
            self._tries = 0

    def _accept(self, error: ClusterError) -> None:
        """Prepare another try, or raise."""
        options, client = self.launcher.options, self.launcher.client
        roster = self.launcher.roster
        if not roster or client.status != "running" or isinstance(error, SetUpError):
            raise error
        error = roster.name_cause(error) if isinstance(error, LostWorkerError) else error
        if self.launcher.is_in_process or options.on_failure == "raise":
            raise error
        if self._tries >= options.retries:
            raise ClusterError(f"{error} The run has used up its {options.retries} retries.")
        if isinstance(error, UnreachableWorkerError):
            roster.unreachable.add(error.address)
        elif isinstance(error, LostWorkerError):
            roster.silent.add(error.address)
            if options.on_failure == "drop" and self._is_launched:
                lost = np.flatnonzero(np.array(self.driver.backend.workers) == error.address)
                self._leaving += self.driver.placement.living_ranges(lost)
        self.close()
        self._tries, self.recoveries, self._owners = self._tries + 1, self.recoveries + 1, None
        self.launcher.verdict = self._moving = None
        origin = f"time {self._saved.snapshot.time:g}" if self._saved else "its start"
        self.on_recovery(str(error))
        warnings.warn(f"{error} The run goes back to {origin}.", RuntimeWarning, stacklevel=2)

    def _launch(self) -> None:
        try:
            self._catch_up()
        except FrameLayoutError:
            self.close()
            self._unreadable, self._saved = self._origin, None
            warnings.warn(
                "Another release saved this checkpoint's waiting processes, so the model first "
                f"runs again up to its time, {self.final:g}.",
                RuntimeWarning,
                stacklevel=2,
            )
            self._catch_up()
        if self._unreadable:
            snapshots.require_same_history(self.driver, self._unreadable.parts)
            self._save(self.driver, _spool)
            self._origin, self._unreadable = self._saved, None
        if self._leaving and self.final < math.inf:
            self.gone, self._leaving = sorted(self.gone + self._leaving), []
            if self.final >= 0:
                self._save(self.driver, _spool)
            self.close()
            self._catch_up()
        self._is_launched = True

    def _catch_up(self) -> None:
        """Start new processors, and run them to where the old ones stood."""
        self.driver = driver = self.launcher.launch(self._owners, self.gone)
        self.collector.forget_early()
        if point := self._moving or self._saved:
            snapshots.put(driver, *point)
        if self.final < 0:
            return
        driver.advance(point.snapshot.time if point else 0.0)
        self.sampling.begin(driver, point.snapshot.time if point else 0.0)
        driver.inject(with_serials(self.log)[point.snapshot.commands if point else 0 :])
        if self.collector.subscribers:
            self.collector.update_monitors(driver)
        driver.advance(self.final, self._tend_without_halting)

    def _tend_without_halting(self) -> bool:
        """Serve Ctrl-C and records, but never stop short of what has been seen."""
        if self.between_batches:
            self.between_batches()
        else:
            self.collector.tend(self.driver, is_consistent=False)
        return False


def _spool(snapshot: Snapshot, staged: StagedParts) -> Parts:
    return staged.spool()
