"""The driver of `smr`. It runs the token quantum barrier, which alone ends a round."""

import contextlib
import math
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ...kernels.core.orders import NEVER, STARTED
from ...partition.placement import Placement
from ...protocols.smr.protocol import SlowMessageRelaxation
from ...protocols.smr.tokens import QuantumBarrier
from ...protocols.smr.width import Experience, Width
from ...protocols.synchronizer import Synchronizer
from ..backend import Backend
from ..driver import Driver
from .rounds import DoneMessage, ExecMessage

T = TypeVar("T")


class SmrDriver(Driver):
    """The master, which starts every round itself, whatever `batch` is."""

    def __init__(
        self, backend: Backend, placement: Placement, sync: Synchronizer, batch: float, reason: str
    ) -> None:
        super().__init__(backend, placement, sync, 1, reason)
        self.width, self._is_settled = Width(sync.setting), True

    def _superstep(self, is_blank: bool = False) -> None:
        if is_blank or self.progress.gvt < STARTED:
            return super()._superstep(is_blank)
        if self._is_settled:
            super()._settle()
            self._awaited, self._is_settled = self.counters["received"].tolist(), False
        protocol, order = self.sync.protocol, self.sync.order
        assert isinstance(protocol, SlowMessageRelaxation)
        began, gvt, events = time.perf_counter(), self.gvt, self.committed
        protocol.width = self.width.value
        self.width.note_round(gvt)
        self.sync.state.next_order()
        messages, slow = self._round(self._is_before(order.until))
        if order.until < self.progress.goal:
            seconds, events = time.perf_counter() - began, self.committed - events
            self.width.adapt(Experience(self.gvt - gvt, seconds, events, messages, slow))

    def ask(self, function: Callable[..., T], calls: Mapping[int, tuple[Any, ...]]) -> list[T]:
        self._settle()  # Until then, the processors listen only for each other.
        return super().ask(function, calls)

    def _settle(self) -> None:
        if not self._is_settled:
            self._is_settled = True
            self.sync.state.blank_order()
            self._round(np.ones(len(self._ranks), bool))
        super()._settle()

    def _round(self, critical: np.ndarray) -> tuple[int, int]:
        """Gives the round's messages between LPs, and how many of them were slow."""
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
        self._compute_gvt(is_flushed=self._is_settled)
        return messages, slow
