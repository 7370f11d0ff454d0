"""A batch of supersteps, in which the processors synchronise with no word from the driver."""

from __future__ import annotations

from ..core.orders import Report
from ..native.calls import Call
from ..native.jit import nogil
from ..native.structs import Embedded, Struct
from ..native.system_calls import clock
from .exchange import Exchange
from .sync_state import SyncState


class SuperstepRunner(Struct):
    """Runs batches. All processors merge the same reports, and so get the same orders."""

    sync: SyncState
    exchange: Exchange
    report: Report  # this processor's
    run_events: Embedded[Call]  # the event loop of the protocol's family

    @nogil
    def run_batch(self, last_step: int, seconds: float, overlaps: bool) -> None:
        """If it `overlaps`, a superstep runs while the last one's frames are on the way."""
        sync, exchange, batch_end = self.sync, self.exchange, clock() + seconds
        first_step = sync.progress.step + 1
        while True:
            sync.next_order()
            step = sync.progress.step
            self.run_events.run()
            self.report.is_overdue = clock() > batch_end
            if not overlaps:
                exchange.swap(step)
            else:
                exchange.send_to_all(step)
                if step == first_step and step < last_step:
                    continue
                if step == first_step:
                    break
                exchange.hear_from_all(step - 1)
            sync.compute_gvt(overlaps)
            if sync.reports.is_overdue or sync.is_finished() or step >= last_step:
                break
        if overlaps:
            exchange.hear_from_all(step)
            sync.compute_gvt(False)

    @nogil
    def time_barriers(self, count: int) -> float:
        """The mean seconds of so many exchanges, before any event is sent."""
        began = clock()
        for step in range(count):
            self.exchange.swap(step)
        return (clock() - began) / count
