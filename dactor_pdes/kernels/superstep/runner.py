"""A batch of supersteps, in which the processors synchronise with no word from the driver."""

from __future__ import annotations

from ..core.orders import Report
from ..native.calls import Call
from ..native.intrinsics import clock
from ..native.jit import nogil
from ..native.structs import Embedded, Struct
from .exchange import Exchange
from .sync_state import SyncState


class SuperstepRunner(Struct):
    """Runs batches. All processors merge the same reports, and so get the same orders."""

    sync: SyncState
    exchange: Exchange
    report: Report  # this processor's
    run_events: Embedded[Call]  # the event loop of the protocol's family

    @nogil
    def run_batch(self, last_step: int, seconds: float) -> None:
        sync, batch_end = self.sync, clock() + seconds
        while True:
            sync.next_order()
            self.run_events.run()
            self.report.is_overdue = clock() > batch_end
            self.exchange.swap(sync.progress.step)
            sync.compute_gvt()
            if sync.reports.is_overdue or sync.is_finished() or sync.progress.step >= last_step:
                return
