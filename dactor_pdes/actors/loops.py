"""A processor's event loop, as Python drives it: one that never undoes, and one that does."""

import abc
import contextlib
import struct
import sys
from collections.abc import Iterator
from typing import Any, get_type_hints

import numpy as np

from ..kernels.directive import Directive
from ..kernels.engine import Engine
from ..kernels.event import EventList
from ..kernels.event_lists import EVENT_LISTS
from ..kernels.jit import first_time
from ..kernels.mailbox import Mailbox
from ..kernels.memory import Buffer, Memory, view
from ..kernels.optimist import Optimist
from ..kernels.outlet import Notice, Outlet
from ..kernels.rewinder import Rewinder
from ..kernels.sorting import new_sorter
from ..kernels.structs import WORD, bind, entry_point
from ..kernels.table import new_table
from ..kernels.undo_log import History, UndoLog
from ..model.interpreted import InterpretedProgram
from ..model.journal import Journal
from ..model.program import Program
from ..protocols.base import Order
from .assembly import Assembly

_DIRECTIVE = struct.Struct("".join(Directive.dtype()[name].char for name in Directive._offsets))


def prepare_kernels(event_list: str, is_optimistic: bool) -> None:
    """Compile the kernels unless they are on disk, so that workers need not each do it."""
    with _compiling(event_list, "the simulation kernels") as queue:
        if queue:
            for method in (Engine.start, Engine.run, Engine.receive, Engine.count_pending):
                entry_point(method, (Engine, queue))
            entry_point(Engine.digest, (Engine,))
            entry_point(Mailbox.publish, (Mailbox,))
            entry_point(Mailbox.wait, (Mailbox,))
    if is_optimistic:
        with _compiling(event_list, "the rollback engine") as queue:
            if queue:
                for step in (Optimist.run, Optimist.receive, Optimist.settle):
                    entry_point(step, (Optimist, queue))


@contextlib.contextmanager
def _compiling(event_list: str, what: str) -> Iterator[type | None]:
    """Gives the event list's class, or None if these kernels are on disk."""
    with first_time(f"{what}-{event_list}".replace(" ", "-")) as is_needed:
        if is_needed:
            print(f"Compiling {what}. This happens once...", file=sys.stderr, flush=True)
        yield get_type_hints(EVENT_LISTS[event_list])["return"] if is_needed else None


class Loop(abc.ABC):
    queue: EventList
    receive: Any  # (address, size) of a peer's events

    @abc.abstractmethod
    def run(self, step: int, order: Order, deadline: float, batch_end: float) -> None: ...

    @abc.abstractmethod
    def settle(self) -> int:
        """Once GVT has passed all that has run: commit it, and count the pending events."""

    @abc.abstractmethod
    def list_boxes(self, handles: Buffer) -> None:
        """Add the handle of every Python object that an event or a record may still need."""

    def speculate(self) -> bool:
        """Use a moment of waiting. False if there is nothing to do."""
        return False

    def share_horizons(self, own: int, neighbours: list[int]) -> None:  # noqa: B027
        """Both are addresses of Notices."""

    def depth(self) -> int:
        """The oracle's greatest counter among committed events."""
        return 0


class SafeLoop(Loop):
    def __init__(self, assembly: Assembly, event_list: str) -> None:
        self._engine = engine = assembly.engine
        self.queue = EVENT_LISTS[event_list](assembly.memory, engine.frame.event_words)
        self._run = bind(Engine.run, engine, self.queue)
        self.receive = bind(Engine.receive, engine, self.queue)

    def run(self, step: int, order: Order, deadline: float, batch_end: float) -> None:
        self._run(*order.until, deadline, batch_end)

    def settle(self) -> int:
        return self._engine.count_pending(self.queue)

    def list_boxes(self, handles: Buffer) -> None:
        self._engine.list_boxes(self.queue, handles)


class RollbackLoop(Loop):
    """It takes over the events of `former`, if the run has been conservative so far."""

    def __init__(
        self, assembly: Assembly, event_list: str, program: Program, former: Loop | None
    ) -> None:
        engine, memory = assembly.engine, assembly.memory
        engine.frame.event_words += 1
        self._rank = engine.rank
        self.queue = EVENT_LISTS[event_list](memory, engine.frame.event_words)
        self._histories = _give_histories(assembly)
        self._journal = None
        if isinstance(program, InterpretedProgram):
            self._journal = Journal(program.lps, engine.frame)
        widest_row = max(row.itemsize for row in program.blueprint.rows)
        journal = self._journal.entry if self._journal else 0
        self._optimist = optimist = _new_optimist(engine, memory, widest_row, journal)
        self._directive = view(optimist.directive, _DIRECTIVE.size)
        self._run = bind(Optimist.run, optimist, self.queue)
        self._speculate: Any = None
        self.receive = bind(Optimist.receive, optimist, self.queue)
        if former:
            optimist.adopt(self.queue, former.queue)

    def share_horizons(self, own: int, neighbours: list[int]) -> None:
        self._neighbours = np.array(neighbours, np.int64)
        outlet = self._optimist.outlet
        outlet.notice, outlet.neighbour_count = Notice(own), len(neighbours)
        outlet.neighbours = self._neighbours.ctypes.data  # type: ignore[assignment]

    def run(self, step: int, order: Order, deadline: float, batch_end: float) -> None:
        until, safe, floor, limits, rule, release, falls_back = order
        journal, limit = self._journal, limits[self._rank] if limits else 0
        if journal:
            journal.commit(floor[0], at_once=falls_back)
        foreign = journal.size if journal else 0
        _DIRECTIVE.pack_into(
            self._directive,
            0,
            *until,
            *safe,
            *floor,
            limit,
            rule,
            release,
            falls_back,
            step,
            foreign,
        )
        self._run(deadline, batch_end)
        if journal:
            journal.check()

    def speculate(self) -> bool:
        self._speculate = self._speculate or bind(Optimist.speculate, self._optimist, self.queue)
        return bool(self._speculate())

    def settle(self) -> int:
        return self._optimist.settle(self.queue)

    def list_boxes(self, handles: Buffer) -> None:
        self._optimist.list_boxes(self.queue, handles)

    def depth(self) -> int:
        return int(self._histories["depth"].max(initial=0))


def _give_histories(assembly: Assembly) -> np.ndarray:
    segments = assembly.segments
    sizes = (segments["end"] - segments["first"]) * (segments["owner"] == assembly.engine.rank)
    size = int(sizes.sum()) * History.size_in_bytes
    start = assembly.memory.allocate(size)
    segments["histories"] = start + (sizes.cumsum() - sizes) * History.size_in_bytes
    return np.frombuffer(view(start, size), History.dtype())


def _new_optimist(engine: Engine, memory: Memory, widest_row: int, journal: int) -> Optimist:
    def buffer() -> Buffer:
        return Buffer.new(memory, memory=memory)

    words, directive = engine.frame.event_words, Directive.new(memory)
    log = UndoLog.new(memory, memory=memory, event_words=words, listing=buffer())
    outlet = Outlet.new(
        memory,
        engine=engine,
        directive=directive,
        held=buffer(),
        anti_message=memory.allocate(words * WORD),
        notice=Notice.new(memory),
    )
    rewinder = Rewinder.new(
        memory,
        engine=engine,
        log=log,
        outlet=outlet,
        recalls=buffer(),
        annihilated=new_table(memory),
        journal=journal,
    )
    return Optimist.new(
        memory,
        engine=engine,
        directive=directive,
        log=log,
        rewinder=rewinder,
        outlet=outlet,
        before=memory.allocate(widest_row),
        settled=memory.allocate(words * WORD),
        next_uid=engine.rank,
        uncommitted=new_sorter(memory),
    )
