"""The loop of `yawns`."""

import numpy as np

from ...execution.program import Program
from ...kernels.conservative.promise_kernel import BorderSender, PromiseKernel
from ...protocols.synchronizer import Synchronizer
from ...state.link_table import Ids, LinkTable, as_array
from ..layout import Layout
from .base import Loop


class YawnsLoop(Loop):
    """Lists for its kernel the LPs whose promises matter to other processors."""

    kernel_type = PromiseKernel
    runs_in_order = True

    def new_kernel(self, layout: Layout, program: Program, sync: Synchronizer) -> PromiseKernel:
        if (links := program.blueprint.links) is None:
            senders = _as_senders(layout.own_ids, program.blueprint.lookahead)
        else:
            senders = np.concatenate([_find_senders(layout, each) for each in links.chunks()])
        return PromiseKernel.new(
            layout.memory, engine=layout.engine, senders=layout.keep(senders), count=len(senders)
        )


def _find_senders(layout: Layout, links: LinkTable) -> np.ndarray:
    outputs = links.where(~layout.is_own(links.targets))
    return _as_senders(
        outputs.ids, np.minimum.reduceat(outputs.each_lookahead(), outputs.offsets[:-1])
    )


def _as_senders(ids: Ids, lookaheads: float | np.ndarray) -> np.ndarray:
    senders = np.empty(len(ids), BorderSender.dtype())
    senders["lp"], senders["lookahead"] = as_array(ids), lookaheads
    return senders
