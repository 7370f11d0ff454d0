"""The driver: it gathers reports, issues orders, and grants batches."""

import collections
import math
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..partition.placement import Placement
from ..protocols import PROTOCOLS
from ..protocols.auto import TRIAL_SUPERSTEPS
from ..protocols.base import BEGINNING, Order, Protocol, Report
from ..protocols.synchronizer import STARTED, Course
from .backend import Backend
from .inspection import Command, Sample

# A round trip through Dask takes some milliseconds, which a batch must dwarf.
_BATCH_SECONDS = 0.15


class Pace(NamedTuple):
    """What a batch of full length has done."""

    seconds: float
    time: float  # simulated
    events: int  # committed
    critical_events: int
    useful_seconds: float  # of all processors, on those events


class Driver:
    """`batch` is the most supersteps that processors run between two orders of the driver."""

    def __init__(
        self, backend: Backend, placement: Placement, protocol: Protocol, batch: float, reason: str
    ) -> None:
        self._backend, self.placement = backend, placement
        self.is_concurrent = backend.is_concurrent
        self.wants_gauges = False
        self._gauges: list[Sample] = []  # that came with the last batch
        self.pace: Pace | None = None  # the latest
        self.reason = reason  # for the protocol
        # While `auto` has a protocol on trial: from events a superstep to a name and a reason.
        self.review: Callable[[float], tuple[str, str]] | None = None
        self._batch = batch if backend.is_concurrent else 1
        self._ranks = range(protocol.setting.processors)
        self._senders: dict[int, list[int]] = {}  # whose messages await each processor
        self.course = Course(protocol)
        self.trial_start = self._events_before = 0

    def advance(self, until: float, should_halt: Callable[[], bool]) -> float:
        """Run every event before `until`, or raise the error of the first one that fails.

        Once `should_halt`, it makes for the nearest time before which all has run and after which
        nothing has. Gives the time at which it stopped.
        """
        self.course.goal = max((until, 0), STARTED)
        while not self.course.is_finished:
            self._gauges = []
            self._proceed()
            if self.review and self._trial_left() <= 0:
                self._end_trial(self.review)
            if not self.course.is_finished and should_halt():
                self.halt()
        self._settle()
        self.course.protocol.restart()
        if self.course.has_failed:
            failures = self.ask_all("failure")
            raise min(filter(None, failures), key=lambda failure: failure.key).error
        return self.course.goal[0]

    def halt(self) -> None:
        """The reports will not do: a processor may have worked on while it awaited the others'."""
        self.course.halt(max(self.ask_all("reached")))

    def ask_all(self, method: str, *arguments: Any) -> list[Any]:
        return self._ask(method, dict.fromkeys(self._ranks, arguments))

    def ask_owner(self, lp: int, method: str, *arguments: Any) -> Any:
        return self._ask(method, {self.placement.owner(lp): arguments})[0]

    def gauges(self) -> list[Sample]:
        return self._gauges or self.ask_all("gauge")

    def inject(self, commands: list[tuple[int, Command]]) -> None:
        """At a consistent point. Each command comes with its serial."""
        by_rank = collections.defaultdict(list)
        for serial, command in commands:
            by_rank[self.placement.owner(command.lp)].append((serial, command))
        if by_rank:
            self._ask("inject", {rank: (each,) for rank, each in by_rank.items()})
        for rank, each in by_rank.items():
            self.course.expect(rank, min(command.time for _, command in each))

    def take_over(self, parts: Mapping[int, tuple[Any, ...]], time: float) -> None:
        """Have each processor restore its part of a snapshot, in place of `start`."""
        self.course.observe(self._ask("restore", parts), is_flushed=False)
        self.course.goal, self._events_before = max((time, 0), STARTED), self.course.committed

    def _trial_left(self) -> int:
        return self.trial_start + TRIAL_SUPERSTEPS - self.course.supersteps

    def _ask(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        return self._backend.call(method, arguments)

    def _proceed(self) -> None:
        if self._batch == 1:
            self._superstep(self.course.next_order())
        else:
            self._grant_batch()

    def _settle(self) -> None:
        if self._senders and not self.course.has_failed:
            self._superstep(self.course.settling_order())

    def _end_trial(self, review: Callable[[float], tuple[str, str]]) -> None:
        course, self.review = self.course, None
        name, reason = review((course.committed - self._events_before) / TRIAL_SUPERSTEPS)
        # A failure that is on its way to the user is left to come.
        if all(report.fault_time == math.inf for report in course.reports.each):
            self.reason = reason
            if name != course.protocol.name:
                self._settle()
                self.ask_all("change_loop", PROTOCOLS[name].loop)
                course.protocol = PROTOCOLS[name](course.protocol.setting)

    def _superstep(self, order: Order) -> None:
        """Call the critical processors, and those with messages to receive. The rest stay idle."""
        reports = self.course.reports.each
        is_from_protocol = order.until > STARTED or order.floor > BEGINNING
        is_for_all = is_from_protocol and self.course.protocol.loop != "safe"
        calls = {
            rank: (self.course.step, order, self._senders.get(rank, []))
            for rank in self._ranks
            if is_for_all or reports[rank].next < order.until or rank in self._senders
        }
        answers = dict(zip(calls, self._backend.call("superstep", calls), strict=True))
        self._senders = {}
        for rank, (_, recipients) in answers.items():
            for peer in recipients:
                self._senders.setdefault(peer, []).append(rank)
        self.course.observe(
            [answers[rank][0] if rank in answers else _idle(reports[rank]) for rank in self._ranks]
        )

    def _grant_batch(self) -> None:
        supersteps = self._batch
        if self.review:
            supersteps = min(supersteps, self._trial_left())
        terms = supersteps, _BATCH_SECONDS, self.wants_gauges
        grants = {rank: (self.course, self._senders.get(rank, []), *terms) for rank in self._ranks}
        before, began = self.course, time.perf_counter()
        courses, gauges = zip(*self._backend.call("batch", grants), strict=True)
        self.course, self._senders, self._gauges = courses[0], {}, list(filter(None, gauges))
        if self.course.is_overdue and before.reports.floor >= STARTED and not self.review:
            self.pace = _pace(before, self.course, time.perf_counter() - began)


def _pace(before: Course, after: Course, seconds: float) -> Pace:
    pairs = list(zip(before.reports.each, after.reports.each, strict=True))
    busy = sum(late.busy_seconds - early.busy_seconds for early, late in pairs)
    undone = sum(late.undone - early.undone for early, late in pairs)
    events = after.committed - before.committed
    return Pace(
        seconds,
        after.reports.floor[0] - before.reports.floor[0],
        events,
        after.critical_events - before.critical_events,
        busy * events / max(1, events + undone),
    )


def _idle(last: Report) -> Report:
    """The report of a processor that was not called: what it last sent has arrived by now."""
    if last.transit_time == math.inf and not last.worked:
        return last
    return last._replace(transit_time=math.inf, transit_generation=0, worked=0)
