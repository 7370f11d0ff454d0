"""A protocol with its SyncState, as Python holds them."""

import numpy as np

from ..kernels.core.orders import NEVER, STARTED
from ..kernels.native.calls import point_at_method
from ..kernels.native.structs import WORD, bind, fill
from ..kernels.superstep.sync_state import Progress, SyncState
from .base import Protocol, Setting

_IN_ORDER = "window", "yawns"  # the loops that run a processor's events by time


class Synchronizer:
    """Allocates and links them. The driver lends `shared` to processors for a batch."""

    def __init__(self, requested: type[Protocol], setting: Setting) -> None:
        self.requested, self.setting = requested, setting
        kind = requested.stand_in(setting)
        report, order = kind.message_types()
        report_bytes, order_bytes = (each.bytes_for(setting.processors) for each in (report, order))
        sizes = Progress.size_in_bytes, report_bytes, kind.size_in_bytes, order_bytes
        ends = np.cumsum(sizes).tolist()
        self._memory = np.zeros((ends[-1] + SyncState.size_in_bytes) // WORD, np.int64)
        start, own_bytes = self._memory.ctypes.data, self._memory.view(np.uint8)
        self.shared, self.order_bytes = own_bytes[: ends[2]], own_bytes[ends[2] : ends[3]]
        self.progress = fill(Progress(start), goal=STARTED, unreceived=NEVER, is_fresh=True)
        self.reports, self.order = report(start + ends[0]), order(start + ends[2])
        fields = {"lookahead": setting.lookahead} | kind.initial_fields(setting)
        self.protocol = fill(kind(start + ends[1]), **fields)
        self.state = fill(
            SyncState(start + ends[3]),
            progress=self.progress,
            reports=self.reports,
            report_bytes=report_bytes,
            order=self.order,
            order_bytes=order_bytes,
            halts_for_samples=kind.is_exact and kind.loop not in _IN_ORDER,
        )
        point_at_method(self.state.merge, report.merge, kinds=(report, report))
        point_at_method(self.state.decide, kind.next_order, self.protocol)  # type: ignore[attr-defined]
        self.is_finished = bind(SyncState.is_finished, self.state)
