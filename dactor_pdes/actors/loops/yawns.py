"""The loop of `yawns`, which also reports how soon it could next send to another processor."""

import numpy as np

from ...kernels.core.engine import Engine
from ...kernels.core.lps import Link
from ...kernels.native.structs import Array, bind
from ...model.links import LINK
from ...model.program import Program
from ...protocols.base import Order
from ..layout import Assembly
from .base import Loop
from .window import SafeLoop


class PromisedLoop(SafeLoop):
    def __init__(
        self, assembly: Assembly, event_list: str, program: Program, former: Loop | None
    ) -> None:
        super().__init__(assembly, event_list, program, former)
        if program.blueprint.links is None:
            ids, lookaheads = assembly.own_ids, np.array(program.blueprint.lookahead)
        else:
            outputs = assembly.crossings()[1]
            outputs = outputs[np.argsort(outputs["lookahead"], kind="stable")]
            ids, firsts = np.unique(outputs["source"], return_index=True)
            lookaheads = outputs["lookahead"][firsts]
        senders = np.empty(len(ids), LINK)
        senders["target"], senders["lookahead"] = ids, lookaheads
        address = Array[Link](assembly.keep(senders))
        self._survey = bind(Engine.survey_promises, assembly.engine, address, len(senders))

    def run(self, step: int, order: Order, deadline: float, batch_end: float) -> None:
        super().run(step, order, deadline, batch_end)
        self._survey(order.until[0])
