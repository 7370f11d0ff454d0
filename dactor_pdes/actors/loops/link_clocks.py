"""The loop of the protocols that go by each link's own lookahead."""

import math

import numpy as np

from ...kernels.conservative.dijkstra import Pathfinder
from ...kernels.conservative.lbts import DISTANCE, Bounds
from ...kernels.conservative.link_clock_kernel import Linker
from ...kernels.core.faults import Fault
from ...kernels.native.memory import view
from ...kernels.native.structs import WORD, bind, entry_point
from ...kernels.time_warp.orders import Directive
from ...model.program import Program
from ...protocols.base import Order
from ...protocols.conservative.distance import ceiling_of
from ..layout import Assembly
from .base import DIRECTIVE, Loop
from .window import SafeLoop


class LinkedLoop(SafeLoop):
    title = "the loop for links"

    def __init__(
        self, assembly: Assembly, event_list: str, program: Program, former: Loop | None
    ) -> None:
        super().__init__(assembly, event_list, program, former)
        engine, memory = assembly.engine, assembly.memory
        inputs, outputs = assembly.crossings()
        self._feeders = np.unique(inputs["peer"])
        self._entries, self._grid = np.zeros(len(self._feeders)), 0.0
        self._assembly = assembly
        self._bounds = _new_bounds(assembly, program, inputs, outputs)
        linker = Linker.new(
            memory,
            engine=engine,
            directive=Directive.new(memory),
            bounds=self._bounds,
            parked=assembly.buffer(),
            fault=Fault.new(memory),
            failed=memory.allocate(engine.frame.event_words * WORD),
        )
        self._directive = view(linker.directive, DIRECTIVE.size)
        self._run = bind(Linker.run, linker, self.queue)
        self.receive = bind(Linker.receive, linker, self.queue)

    @staticmethod
    def compile(queue: type) -> None:
        entry_point(Linker.run, (Linker, queue))
        entry_point(Linker.receive, (Linker, queue))
        entry_point(Bounds.measure_reach, (Bounds, None, None, None, None))

    def run(self, step: int, order: Order, deadline: float, batch_end: float) -> None:
        until, safe, floor, entries, rule, scale, is_fresh, _, _ = order
        if scale:
            bounds = self._bounds
            bounds.rule = rule
            if rule != DISTANCE:
                bounds.lag = scale
            elif not is_fresh:
                if scale != self._grid:
                    self._measure_reach(scale)
                self._entries[:] = np.take(entries, self._feeders)
                bounds.highest = ceiling_of(scale)
        DIRECTIVE.pack_into(
            self._directive, 0, *until, *safe, *floor, 0, rule, 0, is_fresh, step, 0
        )
        self._run(deadline, batch_end)

    def _measure_reach(self, grid: float) -> None:
        bounds, assembly = self._bounds, self._assembly
        if not self._grid:
            places = np.zeros(assembly.engine.frame.lps, np.int64)
            places[assembly.own_ids] = np.arange(bounds.own_count)
            bounds.feeder_count = len(self._feeders)
            reach = assembly.memory.allocate(bounds.own_count * bounds.feeder_count * WORD)
            addresses = assembly.keep(places), assembly.keep(self._entries), reach
            bounds.places, bounds.entries, bounds.reach = addresses  # type: ignore[assignment]
        self._grid = grid
        for feeder, peer in enumerate(self._feeders.tolist()):
            bounds.measure_reach(feeder, peer, grid, ceiling_of(grid))


def _new_bounds(
    assembly: Assembly, program: Program, inputs: np.ndarray, outputs: np.ndarray
) -> Bounds:
    engine, memory, table = assembly.engine, assembly.memory, program.blueprint.links
    assert table is not None

    own, limits = np.array(assembly.own_ids, np.int64), np.full(engine.frame.lps, -1.0)
    limits[own] = 0.0
    engine.links.used = memory.allocate(len(table.links) * WORD)  # type: ignore[assignment]
    return Bounds.new(
        memory,
        engine=engine,
        finder=Pathfinder.new(memory, links=engine.links, heap=assembly.buffer()),
        seen=assembly.buffer(),
        own=assembly.keep(own),
        own_count=len(own),
        inputs=assembly.keep(inputs),
        input_count=len(inputs),
        outputs=assembly.keep(outputs),
        output_count=len(outputs),
        clocks=memory.allocate(len(table.links) * WORD),
        limits=assembly.keep(limits),
        spare=assembly.keep(np.full(engine.frame.lps, math.inf)),
        seeds=assembly.buffer(),
    )
