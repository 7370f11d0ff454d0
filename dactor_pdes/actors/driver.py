"""The driver: it gathers reports, issues orders, and grants batches."""

import math
from collections.abc import Callable

from ..model.interpreted import interruptible
from ..protocols.base import Moment, Order, Protocol, Report
from ..protocols.course import Course
from .backend import Backend
from .processor import Harvest

# A round trip through Dask takes some milliseconds, which a batch must dwarf.
_BATCH_SECONDS = 0.15


class Driver:
    """`batch` is the most supersteps that processors run between two orders of the driver."""

    def __init__(self, backend: Backend, protocol: Protocol, batch: float) -> None:
        self._backend = backend
        self._batch = batch if backend.is_concurrent else 1
        self._ranks = range(protocol.setting.processors)
        self._senders: dict[int, list[int]] = {}  # whose messages await each processor
        self.course = Course(protocol)

    def advance(self, goal: Moment, watch: Callable[[Course], None]) -> None:
        """Run every event before `goal`, or raise the error of the first one that fails."""
        self.course.goal = max(goal, self.course.goal)
        with interruptible() as check_interrupt:
            while not self.course.is_finished:
                if self._batch == 1:
                    self._superstep(self.course.next_order())
                else:
                    self._grant_batch()
                check_interrupt()
                watch(self.course)
        if self.course.has_failed:
            failures = self._backend.call("failure", dict.fromkeys(self._ranks, ()))
            raise min(filter(None, failures), key=lambda failure: failure.key).error
        if self._senders:
            self._superstep(self.course.settling_order())

    def harvest(self) -> list[Harvest]:
        return self._backend.call("harvest", dict.fromkeys(self._ranks, ()))

    def _superstep(self, order: Order) -> None:
        """Call the critical processors, and those with messages to receive. The rest stay idle."""
        reports = self.course.reports.each
        calls = {
            rank: (self.course.step, order, self._senders.get(rank, []))
            for rank in self._ranks
            if reports[rank].next < order.until or rank in self._senders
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
        grants = {
            rank: (self.course, self._senders.get(rank, []), self._batch, _BATCH_SECONDS)
            for rank in self._ranks
        }
        self.course, self._senders = self._backend.call("batch", grants)[0], {}


def _idle(last: Report) -> Report:
    """The report of a processor that was not called: what it last sent has arrived by now."""
    if last.transit_time == math.inf:
        return last
    return last._replace(transit_time=math.inf, transit_generation=0)
