"""What every event loop offers."""

import abc
import math
from typing import Any, ClassVar

import numpy as np

from ...execution.interpreted.journal import Journal
from ...execution.interpreted.program import InterpretedProgram
from ...execution.program import Program
from ...kernels.core.bundles import Bundler
from ...kernels.core.event import EventList
from ...kernels.event_lists import EVENT_LISTS
from ...kernels.native.calls import point_at_method
from ...kernels.native.memory import Buffer, view
from ...kernels.native.structs import WORD, Struct, bind, entry_point
from ...protocols.synchronizer import Synchronizer
from ..layout import Layout


class Loop(abc.ABC):
    """Sets up a family's kernel, and does for it what only Python can.

    A kernel has `run(queue)`, which obeys the engine's order, and `receive(queue, start, size)`.
    """

    kernel_type: ClassVar[Any]
    extra_words = 0  # that the kernel adds to each event
    runs_in_order = False  # Its kernel is `Engine.run`.

    def __init__(self, layout: Layout, program: Program, sync: Synchronizer) -> None:
        self.engine = layout.engine
        self.engine.frame.event_words += self.extra_words
        self.queue = EVENT_LISTS[layout.spec.event_list](
            layout.memory, self.engine.frame.event_words
        )
        self.kernel = self.new_kernel(layout, program, sync)
        self.run = bind(self.kernel_type.run, self.kernel, self.queue)
        self.receive = bind(self.kernel_type.receive, self.kernel, self.queue)
        blueprint = program.blueprint
        may_bundle = self.runs_in_order and blueprint.jit and not layout.spec.check
        self.engine.frame.may_bundle = may_bundle and blueprint.sends_to_neighbours
        if self.engine.frame.may_bundle:
            self._bundler = _new_bundler(layout, self.queue)

    @abc.abstractmethod
    def new_kernel(self, layout: Layout, program: Program, sync: Synchronizer) -> Any: ...

    @classmethod
    def compile(cls, queue: type) -> None:
        for method in (cls.kernel_type.run, cls.kernel_type.receive):
            entry_point(method, (cls.kernel_type, queue))

    def run_interpreted(self) -> None:
        """`run`, with the care that the objects of a `jit=False` model need."""
        self.run()

    def settle(self) -> int:
        """Once GVT has passed all that has run: commit it, and count the pending events."""
        return self.engine.count_pending(self.queue)

    def dissolve_bundles(self) -> None:
        if self.engine.bundled:
            self._bundler.dissolve(self.queue)

    def pending(self) -> np.ndarray:
        """At a consistent point: a copy of the events that have not run, as rows of words."""
        self.settle()
        self.dissolve_bundles()
        engine = self.engine
        engine.unload(self.queue, 0.0)
        events = np.frombuffer(view(engine.scratch.start, engine.scratch.size), np.int64).copy()
        engine.reload_scratch(self.queue)
        return events.reshape(-1, self.queue.words)

    def last_event_time(self) -> float:
        """At a consistent point: the time of the last event that this loop has committed."""
        return self.engine.counters.reached

    def list_boxes(self, handles: Buffer) -> None:
        """Add the handle of every Python object that an event or a record may still need."""
        self.engine.list_boxes(self.queue, handles)

    def release_records(self, is_consistent: bool) -> float:
        """Put out the records that are final, and give the time of the first that is not out."""
        return math.inf

    def figures(self) -> Any:
        """What only this kind of loop measures."""
        return None


def _new_bundler(layout: Layout, queue: EventList) -> Bundler:
    engine, memory = layout.engine, layout.memory
    bundler = Bundler.new(
        memory,
        engine=engine,
        latest=memory.allocate(2 * engine.processors * WORD),
        event=memory.allocate(queue.words * WORD),
    )
    point_at_method(engine.send_bundles, Bundler.send, bundler, queue)
    point_at_method(engine.file_bundle, Bundler.file, bundler, queue)
    point_at_method(engine.run_bundle, Bundler.run, bundler, queue)
    return bundler


def journal_for(program: Program) -> Journal | None:
    """What undoes changes to the objects of a `jit=False` model. A compiled one needs none."""
    return Journal(program.lps, program.frame) if isinstance(program, InterpretedProgram) else None


def give_histories(layout: Layout, kind: type[Struct], spared: int = 0) -> np.ndarray:
    """One more struct for each of this processor's LPs, at `Segment.histories`.

    A caller that asks for `spared` fewer finds them by its own rule, so they are not prefetched.
    """
    segments, size = layout.segments, (len(layout.own_ids) - spared) * kind.size_in_bytes
    start = layout.memory.allocate(size)
    segments["histories"] = layout.lay_out_by_place(True, start, kind.size_in_bytes)
    segments["history_bytes"] = 0 if spared else kind.size_in_bytes
    return np.frombuffer(view(start, size), kind.dtype())
