"""The loop of `smr`, in which a late event takes its receiver's clock."""

from typing import NamedTuple

import numpy as np

from ...kernels.native.memory import Buffer, view
from ...kernels.native.structs import WORD, bind, entry_point
from ...kernels.smr.kernel import BINS, Clock, Relaxer
from ...model.program import Program
from ...protocols.base import Moment
from ..layout import Assembly
from .base import Loop, give_histories
from .window import SafeLoop

_SLICE_EVENTS = 2048  # between two looks at the post


class Distortion(NamedTuple):
    """Of one processor's slow messages. `bins` counts them by the leading bits of their delay."""

    messages: int
    total: float
    most: float
    bins: np.ndarray


class RelaxedLoop(SafeLoop):
    title = "the relaxed loop"

    def __init__(
        self, assembly: Assembly, event_list: str, program: Program, former: Loop | None
    ) -> None:
        super().__init__(assembly, event_list, program, former)
        give_histories(assembly, Clock)
        bins = assembly.memory.allocate(BINS * WORD)
        self.relaxer = Relaxer.new(assembly.memory, engine=assembly.engine, bins=bins)
        self._run_slice = bind(Relaxer.run, self.relaxer, self.queue)
        self._survey = bind(Relaxer.survey, self.relaxer)

    @staticmethod
    def compile(queue: type) -> None:
        entry_point(Relaxer.run, (Relaxer, queue))
        entry_point(Relaxer.survey, (Relaxer,))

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
