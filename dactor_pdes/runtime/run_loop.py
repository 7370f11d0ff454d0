"""Advancing a run in hops, between which any thread may have it to itself.

A hop ends at a consistent point: every event before `now` is committed, and no later one has run.
"""

import contextlib
import math
import threading
import time
import typing
import weakref
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..actors.commands import Command
from ..actors.driver import Driver
from ..errors import ClosedError
from .interrupts import Interrupts
from .maintenance import Maintenance
from .pacing import Pacer
from .supervisor import Supervisor

_NAP_SECONDS, _CLOSE_SECONDS = 0.02, 2.0


class RunPlan(NamedTuple):
    """How far to run."""

    until: float
    stop: Callable[[], bool] | None = None
    every: float = math.inf  # how often `stop` is asked
    is_step: bool = False  # Then it goes on while paused, is not paced, and claims nothing.
    patience: int = 0  # how many interrupts only pause it


class Observer(typing.Protocol):
    """Shows a run to the world."""

    def look(self, loop: "RunLoop", is_urgent: bool = False) -> None:
        """Called after each batch and each hop."""

    def arrive(self, loop: "RunLoop") -> None:
        """The run stands at the end of a plan, and is still this thread's."""

    def rest(self, loop: "RunLoop") -> None:
        """The run has come to the end of a plan, or is about to be closed."""


class RunLoop:
    """Advances a run, lets other threads have turns at it, and closes it when it fails."""

    def __init__(
        self,
        supervisor: Supervisor,
        observer: Observer,
        replayed: list[Command],
        resources: contextlib.ExitStack,
    ) -> None:
        self.supervisor, self._observer, self._replayed = supervisor, observer, replayed
        self.maintenance = Maintenance(supervisor)
        self.pacer = Pacer(supervisor.launcher.options.pace)
        self.now = supervisor.origin.time if supervisor.origin else 0.0
        self.until = math.inf  # of the latest plan
        self.is_paused = self.is_closing = self._is_begun = False
        self.has_given_result = False  # since the last hop
        self.stop_reason = "until"
        self.runner: threading.Thread | None = None  # that has claimed the run for a plan
        self.failure: BaseException | None = None
        self.setup_seconds = self._wall_seconds = 0.0
        self._objection: Exception | None = None  # what a stop condition raised
        self._hop: tuple[int, float] | None = None  # its thread, and when it began
        self._condition = threading.Condition()
        self._callers: set[object] = set()  # who wait for a turn
        self._release = weakref.finalize(self, resources.close)

    @property
    def status(self) -> str:
        if not self._release.alive:
            return "closed"
        return "ready" if self.runner is None else "paused" if self.is_paused else "running"

    @property
    def wall_seconds(self) -> float:
        hop = self._hop
        return self._wall_seconds + (time.perf_counter() - hop[1] if hop else 0.0)

    @property
    def gvt(self) -> float:
        driver = self.supervisor.driver
        # A global rollback takes GVT back, but only to do again what was right.
        return max(self.now, self.supervisor.final, min(driver.gvt, driver.progress.goal[0]))

    @property
    def is_within_hop(self) -> bool:
        hop = self._hop
        return hop is not None and hop[0] == threading.get_ident()

    def add_seconds(self, setup: float, wall: float) -> None:
        """Count the time that a processor has had before this loop took it over."""
        self.setup_seconds += setup
        self._wall_seconds += wall

    def claim(self, until: float) -> None:
        """Reserve the run for a plan, which `run` is to carry out."""
        self.require_open()
        if self.runner:
            raise RuntimeError(
                f"The simulation is {self.status}, and has yet to reach its end time. "
                f"{'Resume it, and wait' if self.is_paused else 'Wait'} for that."
            )
        if until < self.gvt:
            raise ValueError(f"Cannot go back to {until:g}: the simulation is at {self.gvt:g}.")
        self.supervisor.sampling.check(until)
        self.runner, self.is_paused, self.until = threading.current_thread(), False, until
        self.maintenance.expect(until)

    def run(self, plan: RunPlan) -> None:
        """Carry out a plan, in this thread."""
        supervisor = self.supervisor
        with self._holding(plan) as interrupts:
            if plan.until > self.now:
                end = math.inf if plan.is_step else plan.until
                supervisor.call(supervisor.sampling.expect, end, self.now)
            for goal in self._goals(plan, interrupts):
                with self._hopping(plan, goal, interrupts) as should_halt:
                    supervisor.call(supervisor.states.fetch)
                    self.has_given_result = False
                    self.now = supervisor.final = supervisor.call(Driver.advance, goal, should_halt)

    @contextlib.contextmanager
    def standing(self) -> Iterator[None]:
        """Have the run stand at a consistent point, for this thread alone."""
        with self._turn():
            interrupts = Interrupts(patience=0)
            with self.closing_on_failure(), interrupts.caught():
                self._start_lps(interrupts)
            yield

    @contextlib.contextmanager
    def closing_on_failure(self) -> Iterator[None]:
        """For work that leaves the processors in an unknown state if it fails."""
        self.require_open()
        try:
            yield
        except BaseException as error:
            if not self.is_closing:
                self.failure, self.runner = error, None
                self.supervisor.collector.close(error if isinstance(error, Exception) else None)
                self.close()
            raise

    def require_open(self) -> None:
        if not self._release.alive:
            error = self.failure
            cause = f", after {type(error).__name__}: {error}" if error else "."
            raise ClosedError(f"The simulation is closed{cause}")

    def raise_trouble(self) -> None:
        """Raise what went wrong in the last plan, if anything did."""
        error, self._objection = self.failure or self._objection, None
        if error:
            raise error

    def close(self) -> None:
        self.is_closing, deadline = True, time.monotonic() + _CLOSE_SECONDS
        while self.runner not in (None, threading.current_thread()) and time.monotonic() < deadline:
            time.sleep(0.005)
        if self._release.alive:
            self._observer.rest(self)
        self._release()

    @contextlib.contextmanager
    def _turn(self) -> Iterator[None]:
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

    @contextlib.contextmanager
    def _holding(self, plan: RunPlan) -> Iterator[Interrupts]:
        """Take the run, and Ctrl-C, for the length of a plan."""
        interrupts = Interrupts(plan.patience)
        try:
            with interrupts.caught(), self._turn(), self.closing_on_failure():
                self._start_lps(interrupts)
                yield interrupts
                self._observer.arrive(self)
        finally:
            if not plan.is_step:
                self.runner = None
                self._observer.rest(self)
        if interrupts.count:
            raise KeyboardInterrupt

    def _start_lps(self, interrupts: Interrupts) -> None:
        if self._is_begun:
            return
        began, self._is_begun, supervisor = time.perf_counter(), True, self.supervisor
        if supervisor.origin is None:
            supervisor.final = supervisor.call(Driver.advance, 0.0, lambda: self._check(interrupts))
            supervisor.inject(self._replayed)
        self._observer.look(self, is_urgent=True)
        if folder := supervisor.launcher.options.checkpoint:
            self.maintenance.checkpoint(folder)
        self.setup_seconds += time.perf_counter() - began

    def _goals(self, plan: RunPlan, interrupts: Interrupts) -> Iterator[float]:
        """The end of each hop. Between two, it waits for turns, pauses and the wall clock."""
        origin, checks, collector = self.now, 1, self.supervisor.collector
        self.stop_reason = "paused"
        self.pacer.reset()
        while self.now < plan.until:
            # Only those who wait already go first, so that a stream of queries cannot stall it.
            waiting = self._callers.copy()
            while waiting & self._callers:
                self._condition.wait(_NAP_SECONDS)
            self._check(interrupts)
            if interrupts.count:
                return
            if self.is_paused and not plan.is_step:
                self.pacer.reset()
                self._nap()
                continue
            gvt, due = self.supervisor.driver.gvt, origin + checks * plan.every
            if gvt == plan.until == collector.limit(math.inf) == math.inf:
                self.now = math.inf
                break
            wanted = min(plan.until, due)
            allowed = min(
                collector.limit(gvt), math.inf if plan.is_step else self.pacer.limit(self.now)
            )
            if min(wanted, allowed) > self.now:
                yield min(wanted, allowed)
            if plan.stop and self.now >= due:
                checks += 1
                if self._is_met(plan.stop):
                    self.stop_reason = "condition"
                    return
            elif allowed <= self.now < wanted:
                self._wait_if_held()
        self.stop_reason = "until"

    @contextlib.contextmanager
    def _hopping(
        self, plan: RunPlan, goal: float, interrupts: Interrupts
    ) -> Iterator[Callable[[], bool]]:
        """Time a hop, and tend the run after it. Gives what to call between its batches."""
        supervisor = self.supervisor

        def tend() -> bool:
            self._check(interrupts)
            supervisor.collector.tend(supervisor.driver, is_consistent=False)
            supervisor.sampling.tend(
                supervisor.driver, min(supervisor.final, supervisor.driver.gvt)
            )
            self._observer.look(self)
            is_wanted = self._callers or interrupts.count or (self.is_paused and not plan.is_step)
            return self.maintenance.is_due() or bool(is_wanted)

        def should_halt() -> bool:
            supervisor.final = max(supervisor.final, min(goal, supervisor.driver.gvt))
            return tend()

        self._hop, supervisor.between_batches = (threading.get_ident(), time.perf_counter()), tend
        try:
            yield should_halt
            supervisor.between_batches = None
            supervisor.call(supervisor.collector.tend, is_consistent=True)
            supervisor.call(supervisor.sampling.tend, self.now)
            self.maintenance.perform(self.now, plan.until)
        finally:
            self._wall_seconds, self._hop = self.wall_seconds, None
            supervisor.between_batches = None
        self._observer.look(self)

    def _is_met(self, stop: Callable[[], bool]) -> bool:
        try:
            return bool(stop())
        except Exception as error:  # The run is sound, and so is not closed for it.
            self._objection = error
            return True

    def _check(self, interrupts: Interrupts) -> bool:
        """Raise if the run is to end at once. It never asks for a mere halt."""
        interrupts.check()
        if self.is_closing:
            raise ClosedError
        return False

    def _wait_if_held(self) -> None:
        collector = self.supervisor.collector
        for subscriber in collector.subscribers:
            subscriber.check_wait(self.now)
        if collector.limit(math.inf) <= self.now or self.pacer.is_ahead(self.now, _NAP_SECONDS):
            self._nap()

    def _nap(self) -> None:
        self._condition.wait(_NAP_SECONDS)
        self._observer.look(self)
