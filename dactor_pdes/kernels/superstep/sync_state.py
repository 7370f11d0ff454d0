"""The step from reports to orders: computing GVT, and asking the protocol what is safe."""

from __future__ import annotations

from ...errors import ClusterError
from ..core.orders import NEVER, STARTED, Order, Report, earlier
from ..core.sample_times import SampleTimes
from ..native.calls import Call
from ..native.intrinsics import copy_bytes, zero_bytes
from ..native.structs import Embedded, Moment, Struct


class Progress(Struct):
    """How far a run has come. The driver and all processors agree on it after every superstep."""

    goal: Moment
    gvt: Moment  # the earliest event that is pending, held back or in transit
    step: int  # Counts every exchange.
    supersteps: int  # Counts those in which events could run.
    critical_events: int  # the sum of each superstep's busiest processor's events
    sent: int
    sent_lately: int  # in the last superstep
    due: int  # the messages that the next reports must have received
    unreceived: Moment  # the earliest message that they will not have
    is_fresh: int
    has_failed: int
    sample_times: Embedded[SampleTimes]
    sample_due: float


class SyncState(Struct):
    """Turns reports into GVT and orders. The driver has one, and so has each processor."""

    progress: Progress
    reports: Report  # those of all processors, merged
    report_bytes: int
    order: Order
    order_bytes: int
    merge: Embedded[Call]  # of this family's Report
    decide: Embedded[Call]  # the protocol's `next_order`
    halts_for_samples: int  # Its loop runs events out of order, and so cannot sample as it goes.

    def reduce(self, each: int, count: int) -> None:
        """Merge the reports that lie one after another from the address `each` on."""
        copy_bytes(self.reports.address, each, self.report_bytes)
        for index in range(1, count):
            self.merge.apply(self.reports.address, each + index * self.report_bytes)

    def compute_gvt(self, is_overlapped: bool) -> None:
        """Take in the merged reports of a superstep.

        If it `is_overlapped`, the next one has run already, without this one's messages.
        """
        progress, reports = self.progress, self.reports
        # The flush barrier: no message of an earlier superstep is still on its way.
        if reports.received != progress.due:
            raise ClusterError("The processors did not receive the messages that they sent.")
        pending = earlier(earlier(reports.next, reports.transit), progress.unreceived)
        progress.due = progress.sent if is_overlapped else reports.sent
        progress.unreceived = reports.transit if is_overlapped else NEVER
        progress.sent, progress.sent_lately = reports.sent, reports.sent - progress.sent
        progress.critical_events += reports.worked
        # A failure counts once nothing can come before it, or beside it.
        progress.has_failed = reports.fault < pending
        progress.gvt = earlier(pending, reports.fault)

    def is_finished(self) -> bool:
        return self.progress.has_failed != 0 or self.progress.gvt >= self.progress.goal

    def next_order(self) -> None:
        """Write the order for the next superstep."""
        progress, order = self.progress, self.order
        self.blank_order()
        if progress.gvt < STARTED:
            order.until = STARTED
            return
        progress.supersteps += 1
        order.gvt, order.is_fresh, progress.is_fresh = progress.gvt, progress.is_fresh, False
        goal = progress.goal
        if self.halts_for_samples and progress.sample_times.span:
            if progress.gvt[0] >= progress.sample_due:
                order.sampled_to = progress.gvt[0]
                progress.sample_due = progress.sample_times.after(progress.gvt[0])
            goal = earlier(goal, (progress.sample_due, 0))
        self.decide.apply(self.reports.address, order.address)
        order.until = earlier(order.until, goal)

    def blank_order(self) -> None:
        """Write an order that runs no event, and only has the messages in transit received."""
        zero_bytes(self.order.address, self.order_bytes)
        self.order.step = self.progress.step = self.progress.step + 1
