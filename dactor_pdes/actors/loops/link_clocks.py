"""The loop of the protocols that go by each link's own lookahead."""

import math

import numpy as np

from ...execution.program import Program
from ...kernels.conservative.lbts import Lbts
from ...kernels.conservative.link_clock_kernel import LinkClockKernel
from ...kernels.native.calls import point_at_method
from ...kernels.native.memory import Buffer
from ...kernels.native.structs import WORD, fill
from ...protocols.conservative.bounded_lag import BoundedLagRule
from ...protocols.conservative.link_clocks import LinkProtocol
from ...protocols.synchronizer import Synchronizer
from ...state.blueprint import Blueprint
from ...state.link_table import as_array, places_in
from ..layout import Layout
from .base import Loop


class LinkClockLoop(Loop):
    """Joins the kernel to the protocol's own rule for each LP's LBTS."""

    kernel_type = LinkClockKernel

    def new_kernel(self, layout: Layout, program: Program, sync: Synchronizer) -> LinkClockKernel:
        assert isinstance(sync.protocol, LinkProtocol)
        engine, memory, rule = layout.engine, layout.memory, sync.protocol.rule
        lbts = _new_lbts(rule, layout, program.blueprint, sync)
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


def _new_lbts(rule: type[Lbts], layout: Layout, blueprint: Blueprint, sync: Synchronizer) -> Lbts:
    assert sync.setting.topology
    assert blueprint.links
    engine, own, targets = layout.engine, layout.own_ids, blueprint.links.targets
    lbts = rule.new(
        layout.memory,
        engine=engine,
        order=sync.order,
        own=layout.keep(as_array(own)),
        own_count=len(own),
        between=layout.keep(sync.setting.topology.between),
        limits=layout.keep(np.zeros(len(own))),
        spare=layout.keep(np.full(len(own), math.inf)),
    )
    for crossings, each in zip((lbts.inputs, lbts.outputs), layout.crossings(), strict=True):
        fill(crossings, each=layout.keep(each), count=len(each))
    ends = np.where(layout.is_own(targets), places_in(own, targets), -1).astype(np.int32)
    fill(lbts.dijkstra, links=engine.links, ends=layout.keep(ends), ids=lbts.own)
    lbts.seen.memory = lbts.dijkstra.heap.memory = layout.memory
    if isinstance(lbts, BoundedLagRule):
        assert blueprint.other_links
        whole = layout.lay_out_links(blueprint.other_links)
        fill(lbts.everywhere, links=whole, ends=whole.targets).heap.memory = layout.memory
    fill(lbts.parking, events=layout.buffer(), kept=layout.buffer())
    lbts.set_up()
    return lbts
