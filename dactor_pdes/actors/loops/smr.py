"""The loop of `smr`, in which a late event takes its receiver's clock."""

from typing import NamedTuple

import numpy as np

from ...kernels.native.memory import Buffer, view
from ...kernels.native.structs import WORD, bind, entry_point
from ...kernels.smr.kernel import BINS, Clock, SmrKernel
from ...model.program import Program
from ...protocols.base import Moment
from ..layout import Layout
from .base import Loop, give_histories
from .window import WindowLoop

_SLICE_EVENTS = 2048  # between two looks at the post


class Distortion(NamedTuple):
    """Of one processor's slow messages. `bins` counts them by the leading bits of their delay."""

    messages: int
    total: float
    most: float
    bins: np.ndarray


class SmrLoop(WindowLoop):
    title = "the relaxed loop"

    def __init__(
        self, layout: Layout, event_list: str, program: Program, former: Loop | None
    ) -> None:
        super().__init__(layout, event_list, program, former)
        give_histories(layout, Clock)
        bins = layout.memory.allocate(BINS * WORD)
        self.relaxer = SmrKernel.new(layout.memory, engine=layout.engine, bins=bins)
        self._run_slice = bind(SmrKernel.run, self.relaxer, self.queue)
        self._survey = bind(SmrKernel.survey, self.relaxer)

    @staticmethod
    def compile(queue: type) -> None:
        entry_point(SmrKernel.run, (SmrKernel, queue))
        entry_point(SmrKernel.survey, (SmrKernel,))

    def run_slice(self, until: Moment) -> bool:
        """Run some of the round's events. True if more of them remain."""
        return bool(self._run_slice(*until, _SLICE_EVENTS))

    def survey(self, outbox: Buffer, until: Moment) -> tuple[int, Moment]:
        """How many of these events are for this round, and when the first of the others is."""
        unscheduled = self._survey(outbox, *until)
        return unscheduled, (self.relaxer.scheduled_time, self.relaxer.scheduled_generation)

    def figures(self) -> Distortion:
        relaxer = self.relaxer
        bins = np.frombuffer(view(relaxer.bins, BINS * WORD), np.int64).copy()
        return Distortion(relaxer.messages, relaxer.extra_total, relaxer.extra_most, bins)
