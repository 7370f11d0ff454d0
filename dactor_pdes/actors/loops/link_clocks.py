"""The loop of the protocols that go by each link's own lookahead."""

import math

import numpy as np

from ...kernels.conservative.dijkstra import Dijkstra
from ...kernels.conservative.lbts import DISTANCE, Lbts
from ...kernels.conservative.link_clock_kernel import LinkClockKernel
from ...kernels.core.faults import Fault
from ...kernels.native.memory import view
from ...kernels.native.structs import WORD, bind, entry_point
from ...kernels.time_warp.orders import Directive
from ...model.program import Program
from ...protocols.base import Order
from ...protocols.conservative.distance import ceiling_of
from ..layout import Layout
from .base import DIRECTIVE, Loop
from .window import WindowLoop


class LinkClockLoop(WindowLoop):
    title = "the loop for links"

    def __init__(
        self, layout: Layout, event_list: str, program: Program, former: Loop | None
    ) -> None:
        super().__init__(layout, event_list, program, former)
        engine, memory = layout.engine, layout.memory
        inputs, outputs = layout.crossings()
        self._feeders = np.unique(inputs["peer"])
        self._entries, self._grid = np.zeros(len(self._feeders)), 0.0
        self._assembly = layout
        self._bounds = _new_bounds(layout, program, inputs, outputs)
        linker = LinkClockKernel.new(
            memory,
            engine=engine,
            directive=Directive.new(memory),
            lbts=self._bounds,
            parked=layout.buffer(),
            fault=Fault.new(memory),
            failed=memory.allocate(engine.frame.event_words * WORD),
        )
        self._directive = view(linker.directive, DIRECTIVE.size)
        self._run = bind(LinkClockKernel.run, linker, self.queue)
        self.receive = bind(LinkClockKernel.receive, linker, self.queue)

    @staticmethod
    def compile(queue: type) -> None:
        entry_point(LinkClockKernel.run, (LinkClockKernel, queue))
        entry_point(LinkClockKernel.receive, (LinkClockKernel, queue))
        entry_point(Lbts.measure_reach, (Lbts, None, None, None, None))

    def run(self, step: int, order: Order, deadline: float, batch_end: float) -> None:
        until, safe, floor, entries, rule, scale, is_fresh, _, _ = order
        if scale:
            lbts = self._bounds
            lbts.rule = rule
            if rule != DISTANCE:
                lbts.lag = scale
            elif not is_fresh:
                if scale != self._grid:
                    self._measure_reach(scale)
                self._entries[:] = np.take(entries, self._feeders)
                lbts.highest = ceiling_of(scale)
        DIRECTIVE.pack_into(
            self._directive, 0, *until, *safe, *floor, 0, rule, 0, is_fresh, step, 0
        )
        self._run(deadline, batch_end)

    def _measure_reach(self, grid: float) -> None:
        lbts, layout = self._bounds, self._assembly
        if not self._grid:
            places = np.zeros(layout.engine.frame.lps, np.int64)
            places[layout.own_ids] = np.arange(lbts.own_count)
            lbts.feeder_count = len(self._feeders)
            reach = layout.memory.allocate(lbts.own_count * lbts.feeder_count * WORD)
            addresses = layout.keep(places), layout.keep(self._entries), reach
            lbts.places, lbts.entries, lbts.reach = addresses  # type: ignore[assignment]
        self._grid = grid
        for feeder, peer in enumerate(self._feeders.tolist()):
            lbts.measure_reach(feeder, peer, grid, ceiling_of(grid))


def _new_bounds(layout: Layout, program: Program, inputs: np.ndarray, outputs: np.ndarray) -> Lbts:
    engine, memory, table = layout.engine, layout.memory, program.blueprint.links
    assert table is not None

    own, limits = np.array(layout.own_ids, np.int64), np.full(engine.frame.lps, -1.0)
    limits[own] = 0.0
    engine.links.used = memory.allocate(len(table.links) * WORD)  # type: ignore[assignment]
    return Lbts.new(
        memory,
        engine=engine,
        finder=Dijkstra.new(memory, links=engine.links, heap=layout.buffer()),
        seen=layout.buffer(),
        own=layout.keep(own),
        own_count=len(own),
        inputs=layout.keep(inputs),
        input_count=len(inputs),
        outputs=layout.keep(outputs),
        output_count=len(outputs),
        clocks=memory.allocate(len(table.links) * WORD),
        limits=layout.keep(limits),
        spare=layout.keep(np.full(engine.frame.lps, math.inf)),
        seeds=layout.buffer(),
    )
