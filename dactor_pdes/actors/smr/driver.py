"""The driver of `smr`. It runs the token quantum barrier, which alone ends a round."""

import contextlib
import time
from collections.abc import Mapping
from typing import Any

from ...protocols.base import NEVER, Moment, Order, Report
from ...protocols.smr.protocol import SlowMessageRelaxation
from ...protocols.smr.tokens import QuantumBarrier
from ...protocols.smr.width import Experience
from ...protocols.synchronizer import STARTED
from ..driver import Driver
from .rounds import DoneMessage, ExecMessage


class SmrDriver(Driver):
    _is_settled = True

    def _proceed(self) -> None:
        course, protocol = self.course, self.course.protocol
        assert isinstance(protocol, SlowMessageRelaxation)
        if course.reports.floor < STARTED:
            self._superstep(course.next_order())
            return
        if self._is_settled:
            super()._settle()
            self._awaited = [report.received for report in course.reports.each]
            self._is_settled = False
        began, gvt, events = time.perf_counter(), course.reports.floor[0], course.committed
        order = course.next_order()
        messages, slow = self._round(order, [r.next < order.until for r in course.reports.each])
        if order.until < course.goal:
            advance, seconds = course.reports.floor[0] - gvt, time.perf_counter() - began
            events = course.committed - events
            protocol.width.adapt(Experience(advance, seconds, events, messages, slow))

    def _ask(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        self._settle()  # Until then, the processors listen only for letters.
        return super()._ask(method, arguments)

    def _settle(self) -> None:
        if not self._is_settled:
            self._is_settled = True
            self._round(self.course.settling_order(), [True] * len(self._ranks))
        super()._settle()

    def _round(self, order: Order, critical: list[bool]) -> tuple[int, int]:
        """Gives the round's messages between LPs, and how many of them were slow."""
        course, barrier = self.course, QuantumBarrier(sum(critical))
        grants = [
            ExecMessage(course.step, order.until, awaited, is_critical)
            for awaited, is_critical in zip(self._awaited, critical, strict=True)
        ]
        latest: dict[int, DoneMessage] = {}
        scheduled = [NEVER] * len(grants)
        messages = slow = 0
        with contextlib.closing(self._backend.run_round(grants)) as tallies:
            while not barrier.is_open:
                tally = next(tallies)
                barrier.take(tally.tokens)
                messages, slow = messages + tally.messages, slow + tally.slow
                if tally.rank not in latest or latest[tally.rank].number < tally.number:
                    latest[tally.rank] = tally
                for peer, (count, first) in tally.sent.items():
                    self._awaited[peer] += count
                    scheduled[peer] = min(scheduled[peer], first)
        reports = [
            _after_round(former, latest[rank].report if rank in latest else former, scheduled[rank])
            for rank, former in enumerate(course.reports.each)
        ]
        course.observe(reports, is_flushed=self._is_settled)
        return messages, slow


def _after_round(former: Report, report: Report, on_its_way: Moment) -> Report:
    # A processor that has failed runs nothing more, whatever comes.
    time, generation = min(report.next, on_its_way) if report.fault_time == NEVER[0] else NEVER
    worked = report.committed - former.committed
    return report._replace(next_time=time, next_generation=generation, worked=worked)
