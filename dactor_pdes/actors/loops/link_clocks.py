"""The loop of the protocols that go by each link's own lookahead."""

import math

import numpy as np

from ...execution.program import Program
from ...kernels.conservative.lbts import Lbts
from ...kernels.conservative.link_clock_kernel import LinkClockKernel
from ...kernels.native.calls import point_at_method
from ...kernels.native.memory import Buffer
from ...kernels.native.structs import WORD, fill
from ...protocols.conservative.link_clocks import LinkProtocol
from ...protocols.synchronizer import Synchronizer
from ..layout import Layout
from .base import Loop


class LinkClockLoop(Loop):
    """Joins the kernel to the protocol's own rule for each LP's LBTS."""

    kernel_type = LinkClockKernel

    def new_kernel(self, layout: Layout, program: Program, sync: Synchronizer) -> LinkClockKernel:
        assert isinstance(sync.protocol, LinkProtocol)
        engine, memory, rule = layout.engine, layout.memory, sync.protocol.rule
        lbts = _new_lbts(rule, layout, sync)
        kernel = LinkClockKernel.new(
            memory,
            engine=engine,
            lbts=lbts,
            hears_events=rule.hears_events,
            failed=memory.allocate(engine.frame.event_words * WORD),
        )
        point_at_method(kernel.prepare, rule.prepare, lbts)
        point_at_method(kernel.announce, rule.announce, lbts, self.queue)
        point_at_method(kernel.hear, rule.hear, lbts)
        if rule.is_lazy:
            point_at_method(kernel.refresh, rule.refresh, lbts)
        return kernel

    def settle(self) -> int:
        self._unpark()
        return super().settle()

    def list_boxes(self, handles: Buffer) -> None:
        self._unpark()
        super().list_boxes(handles)

    def _unpark(self) -> None:
        self.engine.reload(self.queue, self.kernel.lbts.parking.events)


def _new_lbts(rule: type[Lbts], layout: Layout, sync: Synchronizer) -> Lbts:
    assert sync.setting.topology
    engine, (inputs, outputs) = layout.engine, layout.crossings()
    own, limits = np.array(layout.own_ids, np.int64), np.full(engine.frame.lps, -1.0)
    limits[own] = 0.0
    lbts = rule.new(
        layout.memory,
        engine=engine,
        order=sync.order,
        own=layout.keep(own),
        own_count=len(own),
        inputs=layout.keep(inputs),
        input_count=len(inputs),
        outputs=layout.keep(outputs),
        output_count=len(outputs),
        between=layout.keep(sync.setting.topology.between),
        limits=layout.keep(limits),
        spare=layout.keep(np.full(engine.frame.lps, math.inf)),
    )
    lbts.seen.memory = fill(lbts.dijkstra, links=engine.links).heap.memory = layout.memory
    fill(lbts.parking, events=layout.buffer(), kept=layout.buffer())
    lbts.set_up()
    return lbts
