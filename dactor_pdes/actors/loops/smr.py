"""The loop of `smr`, in which a late event takes its receiver's clock."""

from typing import NamedTuple

import numpy as np

from ...execution.program import Program
from ...kernels.native.memory import Buffer, view
from ...kernels.native.structs import WORD, Moment, bind, entry_point
from ...kernels.smr.kernel import BINS, Clock
from ...kernels.smr.rounds import RoundKernel
from ...protocols.synchronizer import Synchronizer
from ..layout import Layout
from .base import Loop, give_histories

_SLICE_EVENTS = 2048  # between two looks for messages


class Distortion(NamedTuple):
    """One processor's slow messages. `bins` counts them by their delay's leading bits."""

    messages: int
    total: float
    most: float
    bins: np.ndarray


class SmrLoop(Loop):
    """Its kernel runs whole rounds in a batch, and slices of one under the driver."""

    kernel_type = RoundKernel

    def new_kernel(self, layout: Layout, program: Program, sync: Synchronizer) -> RoundKernel:
        give_histories(layout, Clock)
        bins = layout.memory.allocate(BINS * WORD)
        self.smr = RoundKernel.new(layout.memory, engine=layout.engine, bins=bins)
        self.smr.held.fraction.memory = self.smr.returned.fraction.memory = layout.memory
        self._run_slice = bind(RoundKernel.run_slice, self.smr, self.queue)
        self._survey = bind(RoundKernel.survey, self.smr)
        return self.smr

    @classmethod
    def compile(cls, queue: type) -> None:
        super().compile(queue)
        entry_point(RoundKernel.run_slice, (RoundKernel, queue))
        entry_point(RoundKernel.survey, (RoundKernel,))

    def run_slice(self, until: Moment) -> bool:
        """Run some of the round's events. True if more of them remain."""
        return bool(self._run_slice(until, _SLICE_EVENTS))

    def survey(self, outbox: Buffer, until: Moment) -> tuple[int, Moment]:
        """How many of these events are for this round, and when the first of the others is."""
        return self._survey(outbox, until), self.smr.scheduled

    def figures(self) -> Distortion:
        bins = np.frombuffer(view(self.smr.bins, BINS * WORD), np.int64).copy()
        return Distortion(self.smr.messages, self.smr.extra_total, self.smr.extra_most, bins)
