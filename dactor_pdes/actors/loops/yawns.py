"""The loop of `yawns`, which also reports how soon it could next send to another processor."""

import numpy as np

from ...kernels.core.engine import Engine
from ...kernels.core.lps import Link
from ...kernels.native.structs import Array, bind
from ...model.links import LINK
from ...model.program import Program
from ...protocols.base import Order
from ..layout import Layout
from .base import Loop
from .window import WindowLoop


class YawnsLoop(WindowLoop):
    def __init__(
        self, layout: Layout, event_list: str, program: Program, former: Loop | None
    ) -> None:
        super().__init__(layout, event_list, program, former)
        if program.blueprint.links is None:
            ids, lookaheads = layout.own_ids, np.array(program.blueprint.lookahead)
        else:
            outputs = layout.crossings()[1]
            outputs = outputs[np.argsort(outputs["lookahead"], kind="stable")]
            ids, firsts = np.unique(outputs["source"], return_index=True)
            lookaheads = outputs["lookahead"][firsts]
        senders = np.empty(len(ids), LINK)
        senders["target"], senders["lookahead"] = ids, lookaheads
        address = Array[Link](layout.keep(senders))
        self._survey = bind(Engine.survey_promises, layout.engine, address, len(senders))

    def run(self, step: int, order: Order, deadline: float, batch_end: float) -> None:
        super().run(step, order, deadline, batch_end)
        self._survey(order.until[0])
