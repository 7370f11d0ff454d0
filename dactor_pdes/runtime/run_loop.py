"""Advancing a run in hops, between which any thread may have it to itself.

A hop ends at a consistent point: every event before `now` is committed, and no later one has run.
"""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..output.record_collector import RecordCollector
from .interrupts import Interrupts
from .maintenance import Maintenance
from .supervisor import Supervisor

_NAP_SECONDS = 0.02


class ClosedError(RuntimeError):
    def __init__(self, message: str = "The simulation is closed.") -> None:
        super().__init__(message)


class Plan(NamedTuple):
    until: float
    stop: Callable[[], bool] | None = None
    every: float = math.inf  # how often `stop` is asked
    is_step: bool = False  # Then it goes on while paused, and is not paced.


class RunLoop:
    """`look` is called after each batch and each hop."""

    def __init__(
        self,
        supervisor: Supervisor,
        outflow: RecordCollector,
        upkeep: Maintenance,
        look: Callable[[], None],
    ) -> None:
        self._supervisor, self._outflow, self._look = supervisor, outflow, look
        self._upkeep, self.holds = upkeep, outflow.holds
        self.now = supervisor.snapshot.time if supervisor.snapshot else 0.0
        self.is_started = supervisor.snapshot is not None
        self.pace: float | None = None
        self.is_paused = self.is_closing = False
        self.stop_reason = "until"
        self.objection: Exception | None = None  # what a stop condition raised
        self._wall_seconds = 0.0
        self._hop: tuple[int, float] | None = None  # its thread, and when it began
        self._condition = threading.Condition()
        self._callers: set[object] = set()  # who wait for a turn
        self._anchor: tuple[float, float, float] | None = None  # a pace, a wall time and its `now`

    @property
    def wall_seconds(self) -> float:
        hop = self._hop
        return self._wall_seconds + (time.perf_counter() - hop[1] if hop else 0.0)

    @property
    def gvt(self) -> float:
        course = self._supervisor.course
        # A global rollback takes the floor back, but only to do again what was right.
        return max(self.now, self._supervisor.final, min(course.reports.floor[0], course.goal[0]))

    @property
    def is_within_hop(self) -> bool:
        hop = self._hop
        return hop is not None and hop[0] == threading.get_ident()

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Have the run stand at a consistent point."""
        if self.is_within_hop:
            raise RuntimeError(
                "A callback for records runs while the simulation moves, so all that it can do "
                "with the simulation is pause it. Use a stop condition or another thread."
            )
        self._callers.add(ticket := object())
        try:
            with self._condition:
                self._callers.discard(ticket)
                self._condition.notify_all()
                yield
        finally:
            self._callers.discard(ticket)

    def start(self, interrupts: Interrupts) -> None:
        """Run every LP's `start`."""

        def watch() -> bool:
            self._check(interrupts)
            return False

        self._supervisor.advance(0.0, watch)
        self.is_started = True
        self._look()

    def run(self, plan: Plan, interrupts: Interrupts) -> None:
        with self._condition:
            origin, checks, self._anchor = self.now, 1, None
            self.stop_reason = "paused"
            while self.now < plan.until:
                self._make_way()
                self._check(interrupts)
                if interrupts.count:
                    return
                if self.is_paused and not plan.is_step:
                    self._anchor = None
                    self._nap()
                    continue
                floor = self._supervisor.course.reports.floor[0]
                if floor == plan.until == math.inf and not self.holds.are_open:
                    self.now = math.inf
                    break
                due = origin + checks * plan.every
                wanted = min(plan.until, due)
                allowed = min(self.holds.limit(floor), math.inf if plan.is_step else self._paced())
                if min(wanted, allowed) > self.now:
                    self._go(min(wanted, allowed), plan, interrupts)
                if plan.stop and self.now >= due:
                    checks += 1
                    if self._is_met(plan.stop):
                        self.stop_reason = "condition"
                        return
                elif allowed <= self.now < wanted and self._must_wait():
                    self._nap()
            self.stop_reason = "until"

    def _go(self, goal: float, plan: Plan, interrupts: Interrupts) -> None:
        def watch() -> bool:
            self._check(interrupts)
            self._outflow.tend(self._supervisor, is_consistent=False)
            self._look()
            is_wanted = self._callers or interrupts.count or (self.is_paused and not plan.is_step)
            return self._upkeep.is_due() or bool(is_wanted)

        self._hop = threading.get_ident(), time.perf_counter()
        try:
            self.now = self._supervisor.advance(goal, watch)
            self._outflow.tend(self._supervisor, is_consistent=True)
            self._upkeep.perform(self.now, plan.until)
        finally:
            self._wall_seconds, self._hop = self.wall_seconds, None
        self._look()

    def _is_met(self, stop: Callable[[], bool]) -> bool:
        try:
            return bool(stop())
        except Exception as error:  # The run is sound, and so is not closed for it.
            self.objection = error
            return True

    def _check(self, interrupts: Interrupts) -> None:
        interrupts.check()
        if self.is_closing:
            raise ClosedError

    def _make_way(self) -> None:
        """Only for those who wait already, so that a stream of queries cannot stall the run."""
        waiting = self._callers.copy()
        while waiting & self._callers:
            self._condition.wait(_NAP_SECONDS)

    def _nap(self) -> None:
        self._condition.wait(_NAP_SECONDS)
        self._look()

    def _must_wait(self) -> bool:
        if self.holds.limit(math.inf) <= self.now:
            if self.holds.is_deadlocked(self.now):
                raise RuntimeError(
                    "The run waits for an external module that belongs to the run's own thread. "
                    "Use start() in place of advance(), or serve the module from another thread."
                )
            return True
        return self.pace is not None and self._paced() < self.now + self.pace * _NAP_SECONDS

    def _paced(self) -> float:
        """The anchor stays put through a slow stretch, which is how the run catches up."""
        pace = self.pace
        if pace is None:
            self._anchor = None
            return math.inf
        if self._anchor is None or self._anchor[0] != pace:
            self._anchor = pace, time.monotonic(), self.now
        return self._anchor[2] + pace * (time.monotonic() - self._anchor[1])
