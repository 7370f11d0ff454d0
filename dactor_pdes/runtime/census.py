"""Following a cluster whose workers come and go."""

import contextlib
import math
import time

from ..actors.capacity import SnapshotMemoryError
from .supervisor import Supervisor

_COUNT_SECONDS = 2.0
_FAREWELL_SECONDS = 3.0  # before a worker's end, beyond the time that a snapshot takes


class Census:
    """Takes in workers that join, and saves the run before one reaches the end of its lifetime.

    Without `rebalance`, newcomers only make up for workers that were lost.
    """

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self._launcher = supervisor, supervisor.launcher
        self._counted, self._has_newcomers = time.monotonic(), False
        self._most_used = 0
        self._saved_for = -math.inf  # the latest end of a lifetime that has had its snapshot

    def is_due(self) -> bool:
        if self._launcher.is_in_process:
            return False
        used = len(set(self._supervisor.driver.backend.workers))
        self._most_used = max(self._most_used, used)
        if time.monotonic() > self._counted + _COUNT_SECONDS:
            self._has_newcomers = self._count_wanted(used) > used
            self._counted = time.monotonic()
        return self._has_newcomers or self._is_end_near()

    def act(self) -> None:
        """At a consistent point."""
        if self._has_newcomers:
            self._has_newcomers, self._launcher.verdict = False, None
            self._supervisor.move(None)
            self._supervisor.rebalances += 1
        else:
            self._saved_for = self._next_end()
            with contextlib.suppress(SnapshotMemoryError):  # Recovery then goes further back.
                self._supervisor.save_aside()

    def _count_wanted(self, used: int) -> int:
        launcher = self._launcher
        # A move pickles the state of a `jit=False` model, which its user has not asked for.
        most = math.inf if launcher.options.rebalance else self._most_used * launcher.blueprint.jit
        most = min(most, launcher.verdict[0].processors if launcher.verdict else math.inf)
        if most <= used or not launcher.roster:
            return used
        return int(min(most, len(launcher.roster.usable()), launcher.count_processors()))

    def _next_end(self) -> float:
        roster = self._launcher.roster
        return roster.ends_at(self._supervisor.driver.backend.workers) if roster else math.inf

    def _is_end_near(self) -> bool:
        end = self._next_end()
        if end in (math.inf, self._saved_for) or not self._launcher.blueprint.jit:
            return False
        return time.monotonic() > end - _FAREWELL_SECONDS - self._supervisor.seconds_to_move()
