"""The driver of `smr`. As the master, it runs the token quantum barrier, which ends a round."""

import contextlib
import math
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ..kernels.core.orders import NEVER, STARTED
from ..kernels.native.structs import fill
from ..kernels.smr.rounds import SmrReport
from ..partition.placement import Placement
from ..protocols.smr.protocol import SlowMessageRelaxation
from ..protocols.smr.tokens import QuantumBarrier
from ..protocols.synchronizer import Synchronizer
from .backend import Backend
from .driver import Driver
from .smr.rounds import DoneMessage, ExecMessage

T = TypeVar("T")
_MOST_WIDTHS = 512


class SmrDriver(Driver):
    """The master with `batch=1` or inline. Otherwise the first processor is, for a batch."""

    def __init__(
        self, backend: Backend, placement: Placement, sync: Synchronizer, batch: float, reason: str
    ) -> None:
        super().__init__(backend, placement, sync, batch, reason)
        self.widths: list[list[float]] = []  # of GVT and width, thinned as it grows
        self._is_settled, self._notes, self._stride = True, 0, 1

    def _run_batch(self) -> None:
        gvt = self.gvt
        super()._run_batch()
        self._note_width(gvt)

    def _note_width(self, gvt: float) -> None:
        assert isinstance(self.sync.protocol, SlowMessageRelaxation)
        if self._notes % self._stride == 0:
            self.widths.append([gvt, self.sync.protocol.width])
            if len(self.widths) > _MOST_WIDTHS:
                self.widths, self._stride = self.widths[::2], 2 * self._stride
        self._notes += 1

    def _superstep(self, is_blank: bool = False) -> None:
        if is_blank or self.progress.gvt < STARTED:
            return super()._superstep(is_blank)
        if self._is_settled:
            super()._settle()
            self._awaited, self._is_settled = self.counters["received"].tolist(), False
        self.sync.state.next_order()
        self._note_width(self.gvt)
        self._round(self._is_before(self.sync.order.until))

    def ask(self, function: Callable[..., T], calls: Mapping[int, tuple[Any, ...]]) -> list[T]:
        self._settle()  # Until then, the processors listen only for each other.
        return super().ask(function, calls)

    def _settle(self) -> None:
        if not self._is_settled:
            self._is_settled = True
            self.sync.state.blank_order()
            self._round(np.ones(len(self._ranks), bool))
        super()._settle()

    def _round(self, critical: np.ndarray) -> None:
        began = time.perf_counter()
        order, barrier = self.sync.order, QuantumBarrier(int(critical.sum()))
        orders = [
            ExecMessage(order.step, order.until, awaited, is_critical)
            for awaited, is_critical in zip(self._awaited, critical.tolist(), strict=True)
        ]
        latest: dict[int, DoneMessage] = {}
        scheduled, before = [NEVER] * len(orders), self.counters["committed"].copy()
        messages = slow = 0
        with contextlib.closing(self.backend.run_round(orders)) as answers:
            while not barrier.is_open:
                done = next(answers)
                barrier.take(done.tokens)
                messages, slow = messages + done.messages, slow + done.slow
                if done.rank not in latest or latest[done.rank].number < done.number:
                    latest[done.rank] = done
                for peer, (count, first) in done.sent.items():
                    self._awaited[peer] += count
                    scheduled[peer] = min(scheduled[peer], first)
        self._note({rank: done.reply for rank, done in latest.items()})
        self.reports["worked"] = self.counters["committed"] - before
        for report, on_its_way in zip(self.reports, scheduled, strict=True):
            # A processor that has failed runs nothing more, whatever comes.
            if report["fault"]["time"] == math.inf:
                report["next"] = min(report["next"].item(), on_its_way)
        whole = {"seconds": time.perf_counter() - began, "events": self.reports["worked"].sum()}
        fill(SmrReport(self._report_bytes.ctypes.data), messages=messages, slow=slow, **whole)
        self._compute_gvt(is_flushed=self._is_settled)
