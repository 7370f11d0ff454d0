"""The course of a run: the part of deciding on orders that all protocols share."""

import math

from ..errors import ClusterError
from .base import BEGINNING, NEVER, Moment, Order, Protocol, Report, Reports, Standing

STARTED: Moment = (0.0, 1)  # Every `start` is before this moment, and every event is not.


class Course:
    """The driver owns it, and lends a copy to each processor for the length of a batch."""

    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol
        self.goal = STARTED
        self.reports = Reports([Report()] * protocol.setting.processors, BEGINNING)
        self.step = 0  # Counts every exchange.
        self.supersteps = 0  # Counts those in which events could run.
        self.critical_events = 0  # the sum of each superstep's busiest processor's events
        self.is_overdue = False
        self.has_failed = False
        self.messages_lately = 0  # in the last superstep
        self.sent = self._nulls = 0

    @property
    def is_finished(self) -> bool:
        return self.has_failed or self.reports.floor >= self.goal

    @property
    def committed(self) -> int:
        return sum(report.committed for report in self.reports.each)

    def next_order(self) -> Order:
        self.step += 1
        if self.reports.floor < STARTED:
            return Order(STARTED)
        self.supersteps += 1
        order = self.protocol.next_order(self.reports)
        return order if order.until <= self.goal else order._replace(until=self.goal)

    def standing(self) -> Standing | None:
        return self.protocol.standing() if self.reports.floor >= STARTED else None

    def skip(self, supersteps: int, sent: int, critical_events: int) -> None:
        """These have gone by under a standing order. The last has yet to be observed."""
        self.step, self.supersteps = self.step + supersteps, self.supersteps + supersteps
        self.sent, self.critical_events = sent, self.critical_events + critical_events
        self.protocol.skip(supersteps)

    def halt(self, latest: float) -> None:
        """Bring the goal forward to just after the latest event that has run."""
        nearest = max(math.nextafter(latest, math.inf), self.reports.floor[0])
        self.goal = min(self.goal, (nearest, 0))

    def expect(self, rank: int, time: float) -> None:
        """An event from outside the model has been put on a processor."""
        self.protocol.restart()
        moment, each = max((time, 0), STARTED), self.reports.each[:]
        time, generation = min(each[rank].next, moment)
        each[rank] = each[rank]._replace(next_time=time, next_generation=generation)
        self.reports = self.reports._replace(each=each, floor=min(self.reports.floor, moment))

    def settling_order(self) -> Order:
        """Runs no event: it only has the messages in transit received."""
        self.step += 1
        self.protocol.restart()
        return Order(BEGINNING)

    def observe(self, each: list[Report], is_flushed: bool = True) -> None:
        """Take the min-reduction, and check the flush barrier."""
        floor = held = fault = NEVER
        sent = received = overdue = stalled = busiest = 0
        for report in each:
            floor = min(floor, report[0:2], report[2:4])
            if report.held_time < math.inf:
                held = min(held, report[4:6])
            if report.fault_time < math.inf:
                fault = min(fault, report[6:8])
            if report.worked > busiest:
                busiest = report.worked
            stalled |= report.stalled
            sent += report.sent
            received += report.received
            overdue |= report.overdue
        if is_flushed and received != self.sent:
            raise ClusterError(
                f"Processors sent {self.sent:,} messages before step {self.step:,}, "
                f"but received {received:,}."
            )
        nulls = sum([report.null_messages for report in each]) if len(each) > 2 else 0
        self.messages_lately = sent - self.sent + nulls - self._nulls
        self.sent, self._nulls = sent, nulls
        self.is_overdue = overdue != 0
        self.critical_events += busiest
        floor = min(floor, held)
        # A failure counts once nothing can come before it, or beside it.
        self.has_failed = fault < floor
        self.reports = Reports(each, min(floor, fault), held, stalled != 0)
