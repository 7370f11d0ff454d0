"""The loop of `yawns`."""

import numpy as np

from ...execution.program import Program
from ...kernels.conservative.promise_kernel import PromiseKernel
from ...model.links import LINK
from ...protocols.synchronizer import Synchronizer
from ..layout import Layout
from .base import Loop


class YawnsLoop(Loop):
    """Lists for its kernel the LPs whose promises matter to other processors."""

    kernel_type = PromiseKernel

    def new_kernel(self, layout: Layout, program: Program, sync: Synchronizer) -> PromiseKernel:
        if program.blueprint.links is None:
            ids, lookaheads = layout.own_ids, np.array(program.blueprint.lookahead)
        else:
            outputs = layout.crossings()[1]
            outputs = outputs[np.argsort(outputs["lookahead"], kind="stable")]
            ids, firsts = np.unique(outputs["source"], return_index=True)
            lookaheads = outputs["lookahead"][firsts]
        senders = np.empty(len(ids), LINK)
        senders["target"], senders["lookahead"] = ids, lookaheads
        return PromiseKernel.new(
            layout.memory, engine=layout.engine, senders=layout.keep(senders), count=len(senders)
        )
