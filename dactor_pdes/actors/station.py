"""A processor joined to its peers: the supersteps that the driver can ask of it."""

import functools
import math
from collections.abc import Callable
from typing import Any

from ..kernels.time_warp.orders import TO_HORIZON
from ..model.faults import Failure
from ..protocols.base import BEGINNING, Order, Report
from ..protocols.synchronizer import Course
from . import capture
from .cruise import Cruise
from .gathering import Gatherer, is_cheaper
from .inspection import Probe, Sample
from .processor import PartialResult, Processor, now
from .smr.rounds import DoneMessage, ExecMessage, RoundRunner
from .transport.exchange import Exchange


class Station:
    """`senders` are the peers whose messages of the last step have not been received yet."""

    def __init__(self, processor: Processor, exchange: Exchange) -> None:
        self._processor, self._exchange = processor, exchange
        self._probe, self._gatherer = Probe(processor), Gatherer(processor, exchange)
        self._course: Course | None = None  # as the last batch left it
        self._peers = [peer for peer in range(processor.processors) if peer != processor.rank]
        processor.loop.share_horizons(*exchange.notices())
        channels, is_compiled = exchange.channels(), processor.program.blueprint.jit
        may_cruise = channels and is_compiled and not is_cheaper(processor.processors, 0)
        self._cruise = Cruise(processor, *channels) if channels and may_cruise else None

    def perform(self, method: str, *arguments: Any) -> Any:
        """Call a method of the station, or of its probe."""
        try:
            return getattr(self if hasattr(self, method) else self._probe, method)(*arguments)
        except MemoryError:
            raise self._processor.out_of_memory() from None

    def superstep(self, step: int, order: Order, senders: list[int]) -> tuple[Report, list[int]]:
        """One superstep under the driver's order. Also gives the peers that it sent to."""
        processor = self._processor
        self._course = None
        self._catch_up(step - 1, senders)
        report = processor.work(step, order, math.inf)
        recipients = processor.recipients()
        self._send(recipients, step)
        return report, recipients

    def batch(
        self, course: Course, senders: list[int], supersteps: float, seconds: float, gauge: bool
    ) -> tuple[Course | None, Sample | None]:
        """Supersteps in which all processors swap reports, and each works out the next order."""
        processor, count = self._processor, self._processor.processors
        self._course = None
        self._catch_up(course.step, senders)
        last_step, batch_end = course.step + supersteps, now() + seconds
        topology = course.protocol.setting.topology
        fan_out = (topology.between < math.inf).sum(axis=1).max() if topology else count
        while True:
            order = course.next_order()
            report = processor.work(course.step, order, batch_end)
            if self._cruise and (standing := course.standing()):
                if not self._cruise.go(course, standing, last_step, batch_end):
                    self._send(self._peers, course.step)
                course.observe(self._hear_all(course.step, processor.report(), False))
            elif is_cheaper(count, min(fan_out, course.messages_lately / count)):
                course.observe(self._swap_in_rounds(course.step))
            else:
                self._send(self._peers, course.step)
                course.observe(self._hear_all(course.step, report, order.rule == TO_HORIZON))
            if course.is_overdue or course.is_finished or course.step >= last_step:
                self._course = course
                return None if processor.rank else course, self._probe.gauge() if gauge else None

    @functools.cached_property
    def rounder(self) -> RoundRunner:
        return RoundRunner(self._processor, self._exchange.parcels)

    def begin_round(self, grant: ExecMessage) -> None:
        self.rounder.begin(grant)

    def take_turn(self) -> DoneMessage | None:
        return self.rounder.turn(may_wait=False)

    def serve_round(self, grant: ExecMessage, hand_in: Callable[[DoneMessage], None]) -> None:
        self.rounder.serve(grant, hand_in)

    def restore(self, image: capture.RunState, counts: dict[str, Any]) -> Report:
        capture.restore(self._processor, image, counts)
        return self._processor.work(0, Order(BEGINNING), math.inf)

    def testify(self) -> tuple[Course | None, Any]:
        """For a new driver: where the run stands, and which LPs are here."""
        return self._course, self._processor.own_ids

    def change_loop(self, loop: str) -> None:
        self._course = None
        self._processor.change_loop(loop)
        self._processor.loop.share_horizons(*self._exchange.notices())

    def harvest(self, until: float) -> PartialResult:
        return self._processor.harvest(until)

    def failure(self) -> Failure | None:
        return self._processor.failure()

    def _hear_all(self, step: int, report: Report, speculates: bool) -> list[Report]:
        processor, exchange = self._processor, self._exchange
        reports = [report] * processor.processors
        for peer in self._peers if speculates else ():
            while not exchange.has_arrived(peer, step) and processor.loop.speculate():
                pass
        for peer in self._peers:
            reports[peer], address, size = exchange.receive(peer, step)
            if size:
                processor.receive(peer, address, size)
        return reports

    def _swap_in_rounds(self, step: int) -> list[Report]:
        recipients = self._processor.recipients()
        self._send(recipients, step)
        reports, senders = self._gatherer.gather(step, recipients)
        self._catch_up(step, senders)
        return reports

    def _send(self, peers: list[int], step: int) -> None:
        processor, began = self._processor, now()
        for peer in peers:
            self._exchange.send(peer, step, processor.status, processor.outboxes[peer])
        processor.exchanging_seconds += now() - began

    def _catch_up(self, step: int, senders: list[int]) -> None:
        for peer in senders:
            _, address, size = self._exchange.receive(peer, step)
            self._processor.receive(peer, address, size)
