"""The loop of `smr`, in which a late event takes its receiver's clock."""

from typing import NamedTuple

import numpy as np

from ...kernels.native.memory import Buffer, view
from ...kernels.native.structs import WORD, Moment, bind, entry_point
from ...kernels.smr.kernel import BINS, Clock, SmrKernel
from ...model.program import Program
from ...protocols.synchronizer import Synchronizer
from ..layout import Layout
from .base import give_histories
from .window import WindowLoop

_SLICE_EVENTS = 2048  # between two looks for messages


class Distortion(NamedTuple):
    """One processor's slow messages. `bins` counts them by their delay's leading bits."""

    messages: int
    total: float
    most: float
    bins: np.ndarray


class SmrLoop(WindowLoop):
    """The plain loop, with a second kernel that runs a round's events in slices."""

    def __init__(self, layout: Layout, program: Program, sync: Synchronizer) -> None:
        super().__init__(layout, program, sync)
        give_histories(layout, Clock)
        bins = layout.memory.allocate(BINS * WORD)
        self.smr = SmrKernel.new(layout.memory, engine=layout.engine, bins=bins)
        self._run_slice = bind(SmrKernel.run_slice, self.smr, self.queue)
        self._survey = bind(SmrKernel.survey, self.smr)

    @classmethod
    def compile(cls, queue: type) -> None:
        entry_point(SmrKernel.run_slice, (SmrKernel, queue))
        entry_point(SmrKernel.survey, (SmrKernel,))

    def run_slice(self, until: Moment) -> bool:
        """Run some of the round's events. True if more of them remain."""
        return bool(self._run_slice(until, _SLICE_EVENTS))

    def survey(self, outbox: Buffer, until: Moment) -> tuple[int, Moment]:
        """How many of these events are for this round, and when the first of the others is."""
        return self._survey(outbox, until), self.smr.scheduled

    def figures(self) -> Distortion:
        bins = np.frombuffer(view(self.smr.bins, BINS * WORD), np.int64).copy()
        return Distortion(self.smr.messages, self.smr.extra_total, self.smr.extra_most, bins)
