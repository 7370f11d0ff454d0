"""The driver: it gathers reports, issues orders, and grants batches."""

import math
from collections.abc import Callable

from ..model.interpreted import interruptible
from ..protocols import PROTOCOLS
from ..protocols.auto import TRIAL_SUPERSTEPS
from ..protocols.base import Moment, Order, Protocol, Report
from ..protocols.course import Course
from .backend import Backend
from .processor import Harvest

# A round trip through Dask takes some milliseconds, which a batch must dwarf.
_BATCH_SECONDS = 0.15


class Driver:
    """`batch` is the most supersteps that processors run between two orders of the driver."""

    def __init__(self, backend: Backend, protocol: Protocol, batch: float, reason: str) -> None:
        self._backend = backend
        self.reason = reason  # for the protocol
        # While `auto` has `window` on trial: from events per window to a protocol and a reason.
        self.review: Callable[[float], tuple[str, str]] | None = None
        self._batch = batch if backend.is_concurrent else 1
        self._ranks = range(protocol.setting.processors)
        self._senders: dict[int, list[int]] = {}  # whose messages await each processor
        self.course = Course(protocol)

    def advance(self, goal: Moment, watch: Callable[[Course], None]) -> None:
        """Run every event before `goal`, or raise the error of the first one that fails."""
        self.course.goal = max(goal, self.course.goal)
        with interruptible() as check_interrupt:
            while not self.course.is_finished:
                self._proceed()
                check_interrupt()
                if self.review and self.course.supersteps >= TRIAL_SUPERSTEPS:
                    self._end_trial(self.review)
                watch(self.course)
        self._settle()
        if self.course.has_failed:
            failures = self._backend.call("failure", dict.fromkeys(self._ranks, ()))
            raise min(filter(None, failures), key=lambda failure: failure.key).error

    def harvest(self) -> list[Harvest]:
        return self._backend.call("harvest", dict.fromkeys(self._ranks, ()))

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
        name, reason = review(course.committed / course.supersteps)
        # A failure that is on its way to the user is left to come.
        if all(report.fault_time == math.inf for report in course.reports.each):
            self.reason = reason
            if name != course.protocol.name:
                self._settle()
                self._backend.call(
                    "change_loop", dict.fromkeys(self._ranks, (PROTOCOLS[name].loop,))
                )
                course.protocol = PROTOCOLS[name](course.protocol.setting)

    def _superstep(self, order: Order) -> None:
        """Call the critical processors, and those with messages to receive. The rest stay idle."""
        reports = self.course.reports.each
        calls = {
            rank: (self.course.step, order, self._senders.get(rank, []))
            for rank in self._ranks
            if order.limits or reports[rank].next < order.until or rank in self._senders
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
            supersteps = min(supersteps, TRIAL_SUPERSTEPS - self.course.supersteps)
        grants = {
            rank: (self.course, self._senders.get(rank, []), supersteps, _BATCH_SECONDS)
            for rank in self._ranks
        }
        self.course, self._senders = self._backend.call("batch", grants)[0], {}


def _idle(last: Report) -> Report:
    """The report of a processor that was not called: what it last sent has arrived by now."""
    if last.transit_time == math.inf and not last.worked:
        return last
    return last._replace(transit_time=math.inf, transit_generation=0, worked=0)
