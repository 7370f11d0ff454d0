"""A processor joined to its peers: the supersteps that the driver can ask of it."""

import functools
import math
from collections.abc import Callable
from typing import Any

from ..kernels.directive import TO_HORIZON
from ..model.faults import Failure
from ..protocols.base import Order, Report
from ..protocols.course import Course
from .exchange import Exchange
from .processor import Harvest, Processor, now
from .rounds import Grant, Rounder, Tally


class Station:
    """`senders` are the peers whose messages of the last step have not been received yet."""

    def __init__(self, processor: Processor, exchange: Exchange) -> None:
        self._processor, self._exchange = processor, exchange
        processor.loop.share_horizons(*exchange.notices())

    def perform(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self, method)(*arguments)
        except MemoryError:
            raise self._processor.out_of_memory() from None

    def superstep(self, step: int, order: Order, senders: list[int]) -> tuple[Report, list[int]]:
        """One superstep under the driver's order. Also gives the peers that it sent to."""
        processor = self._processor
        self._catch_up(step - 1, senders)
        report = processor.work(step, order, math.inf)
        recipients = processor.recipients()
        for peer in recipients:
            self._exchange.send(peer, step, processor.status, processor.outboxes[peer])
        return report, recipients

    def batch(
        self, course: Course, senders: list[int], supersteps: float, seconds: float
    ) -> Course:
        """Supersteps in which all processors swap reports, and each works out the next order."""
        processor, exchange = self._processor, self._exchange
        self._catch_up(course.step, senders)
        last_step, batch_end = course.step + supersteps, now() + seconds
        peers = [peer for peer in range(processor.processors) if peer != processor.rank]
        while True:
            order = course.next_order()
            reports = [processor.work(course.step, order, batch_end)] * processor.processors
            for peer in peers:
                exchange.send(peer, course.step, processor.status, processor.outboxes[peer])
            for peer in peers if order.rule == TO_HORIZON else ():
                while not exchange.has_arrived(peer, course.step) and processor.loop.speculate():
                    pass
            for peer in peers:
                reports[peer], address, size = exchange.receive(peer, course.step)
                if size:
                    processor.receive(address, size)
            course.observe(reports)
            if course.is_overdue or course.is_finished or course.step >= last_step:
                return course

    @functools.cached_property
    def rounder(self) -> Rounder:
        return Rounder(self._processor, self._exchange.parcels)

    def begin_round(self, grant: Grant) -> None:
        self.rounder.begin(grant)

    def take_turn(self) -> Tally | None:
        return self.rounder.turn(may_wait=False)

    def serve_round(self, grant: Grant, hand_in: Callable[[Tally], None]) -> None:
        self.rounder.serve(grant, hand_in)

    def change_loop(self, loop: str) -> None:
        self._processor.change_loop(loop)
        self._processor.loop.share_horizons(*self._exchange.notices())

    def harvest(self) -> Harvest:
        return self._processor.harvest()

    def failure(self) -> Failure | None:
        return self._processor.failure()

    def _catch_up(self, step: int, senders: list[int]) -> None:
        for peer in senders:
            _, address, size = self._exchange.receive(peer, step)
            self._processor.receive(address, size)
