"""What a long run stops for by itself: checkpoints, rebalancing, and changes of protocol."""

import math
import time
import warnings

from ..actors.capacity import SnapshotMemoryError
from ..checkpoint import contents
from ..checkpoint.parts import Parts, StagedParts
from ..checkpoint.snapshots import Snapshot
from ..model.simpy_lp import CANNOT_COPY
from ..output.series_collector import last_time
from ..paths import Location
from .auto import tuner
from .balancer import Balancer
from .census import Census
from .orphans import describe_actors
from .supervisor import Supervisor


class Maintenance:
    """Says between batches whether the run should halt, and then does what is due."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self._options = supervisor, supervisor.launcher.options
        self._balancer = Balancer(supervisor) if self._options.rebalance else None
        self._tuner = tuner.Tuner(supervisor) if tuner.is_allowed(supervisor.launcher) else None
        self._census = Census(supervisor)
        self._checkpoint_at = math.inf
        self._is_move_due = False

    def expect(self, until: float) -> None:
        """Take note of where the run is to end."""
        if self._tuner:
            self._tuner.until = until

    def is_due(self) -> bool:
        """Between two batches: whether there is something to halt for."""
        self._is_move_due = self._is_move_due or bool(self._balancer and self._balancer.is_due())
        is_change_due = bool(self._tuner and self._tuner.is_due())
        is_change_due |= self._census.is_due()
        return self._is_move_due or is_change_due or time.monotonic() > self._checkpoint_at

    def perform(self, now: float, until: float) -> None:
        """Do what is due, at a consistent point on the way to `until`."""
        if not self.is_due():
            return
        if self._balancer and self._is_move_due and now < math.inf:
            self._is_move_due = False
            self._balancer.move()
        if self._tuner and self._tuner.is_due() and now < until:
            self._tuner.move()
            if self._options.checkpoint:
                self._checkpoint_at = 0.0  # The last one names processors that are gone.
        if self._census.is_due() and now < until:
            self._census.act()
        if time.monotonic() > self._checkpoint_at:
            self.try_checkpoint()

    def try_checkpoint(self) -> None:
        """Write a checkpoint, or warn: the run is worth more than one of them."""
        try:
            if self._options.checkpoint:
                self.checkpoint(self._options.checkpoint)
        except (OSError, SnapshotMemoryError) as error:
            warnings.warn(f"{error} The run goes on.", RuntimeWarning, stacklevel=2)

    def checkpoint(self, folder: Location) -> str:
        """Write a checkpoint now, and give its path."""
        supervisor, options, launcher = self._supervisor, self._options, self._supervisor.launcher
        if launcher.blueprint.has_simpy:
            raise ValueError(f"A checkpoint saves LPs. {CANNOT_COPY}")
        is_claimable = (
            options.client and not launcher.is_in_process and folder == options.checkpoint
        )
        path = ""

        def store(snapshot: Snapshot, staged: StagedParts) -> Parts:
            nonlocal path
            actors = describe_actors(supervisor.driver) if is_claimable else None
            records, streamed = supervisor.collector.kept, supervisor.collector.secure()
            whole = contents.Checkpoint(
                snapshot,
                options.seed,
                supervisor.log,
                records,
                actors,
                launcher.maths,
                streamed,
                launcher.input_checksums or {},
                supervisor.series,
            )
            path, parts = contents.save(folder, whole, staged, launcher.blueprint)
            if actors:
                supervisor.sampling.secured = last_time(supervisor.series)
            return parts

        try:
            supervisor.save(store)
            return path
        finally:
            if folder == options.checkpoint:
                self._checkpoint_at = time.monotonic() + options.checkpoint_every
