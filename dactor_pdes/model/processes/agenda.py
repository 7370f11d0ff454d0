"""One LP's processes, and the order in which they wake, which is SimPy's.

The engine knows only of the earliest timeout, through a Wake event. After that, or after any
handler, the LP runs all that its processes have to do at that time.
"""

import collections
import contextlib
import math
import threading
from collections.abc import Iterator
from heapq import heappop
from typing import Any, NamedTuple

from ...kernels.processes.scheduler import MOST_STEPS, TOO_MANY_STEPS

FIELD = "_pdes_agenda"  # of an LP
_STRETCH = (None,) * 1000


class Wake(NamedTuple):
    """The event for an LP whose earliest timeout is due."""


class EnvironmentBase:
    """Base of `Context`, by which a resource tells SimPy's `env` from a capacity."""

    __slots__ = ()


class _Running(threading.local):
    """What this thread is at work on."""

    def __init__(self) -> None:
        self.agenda: Any = None  # of the LP whose handler is running
        self.kernels: Any = None  # of that handler's ctx, if the model makes module-level draws
        self.pickled: Any = None  # the LP that is being saved or restored


running = _Running()
contexts: dict[int, Any] = {}  # by the id of each LP object that a processor has


class _Starting:
    """What a new process is woken by."""

    _value = _error = None


STARTING = _Starting()


class Agenda:
    """What is to happen within an LP. It is part of the LP's state."""

    lenders: tuple[Any, ...] = ()  # the resources whose lists the model has been given
    labels = 0  # how many its visits, and their resources and processes, have been given

    def __init__(self, lp: Any, ctx: Any) -> None:
        self.lp, self.ctx, self.lenders = lp, ctx, ()
        self.now, self.serial = 0.0, 0
        # At one time: starts and interrupts first, then timeouts, then what has been triggered.
        self.urgent: collections.deque[tuple[Any, Any]] = collections.deque()  # process, interrupt
        self.timeouts: list[tuple[float, int, Any]] = []  # time, serial, event
        self.triggered: collections.deque[Any] = collections.deque()
        self.wakes = [math.inf]  # the times of the Wake events that are on their way, falling
        self.active: Any = None  # a process
        self.alive: dict[Any, None] = {}

    def run(self) -> None:
        """Do all that is due, and make sure of being woken for the next timeout."""
        steps = 0
        while steps < MOST_STEPS:
            began = self.now
            if self._run_stretch():
                return
            steps = steps + len(_STRETCH) if self.now == began else 0
        raise RuntimeError(TOO_MANY_STEPS)

    def _run_stretch(self) -> bool:
        """Take some steps, which is quicker than to count each. True if no more are due."""
        urgent, timeouts, triggered, now = self.urgent, self.timeouts, self.triggered, self.now
        # A new timeout is later than now, so only the taking of one can change this.
        is_due = timeouts[0][0] <= now if timeouts else False
        for _ in _STRETCH:
            if urgent:
                process, interrupt = urgent.popleft()
                if interrupt is None:
                    process._notice(STARTING, self)
                else:
                    process._break_in(interrupt, self)
                continue
            if triggered and not is_due:
                event = triggered.popleft()
                if (prepare := type(event)._before_firing) and prepare(event):
                    continue  # It stands for a release, and nothing can wait for it.
            else:
                if not is_due:
                    for each in self.lenders:
                        gets, puts = each._queues
                        if len(gets) + len(puts) != each._waiting or (
                            each._held is not None and len(each._held) != each._level
                        ):
                            each._count_edits(now)
                    if not timeouts or (now := timeouts[0][0]) >= self.wakes[-1]:
                        return True
                    if not self.ctx._wake_at(now):
                        self.wakes.append(now)
                        return True
                    self.now = self.ctx.now = now
                event = heappop(timeouts)[2]
                is_due = timeouts[0][0] <= now if timeouts else False
            waiters = event._waiters
            event._waiters = None
            for waiter in waiters:
                waiter._notice(event, self)
            if event._error is not None and not event._is_handled:
                raise event._error
        return False

    def list_waiting(self) -> dict[str, int]:
        """How many processes wait at each line."""
        return dict(collections.Counter(each._place(self) for each in self.alive))


def current() -> Agenda:
    """The running LP's agenda."""
    agenda: Agenda | None = running.agenda
    if agenda is None:
        raise RuntimeError(
            "processes and resources work only in the handlers of a model that has a generator "
            "function, or a resource as a field"
        )
    return agenda


def context_of(lp: Any) -> Any:
    """The `ctx` that an LP's handlers are given."""
    return contexts[id(lp)]


@contextlib.contextmanager
def pickling(lp: Any) -> Iterator[None]:
    """Within it, the LP's state can be pickled and unpickled: it keeps its LP and `ctx`."""
    outer, running.pickled = running.pickled, lp
    try:
        yield
    finally:
        running.pickled = outer


def running_part(name: str) -> Any:
    """What a pickle has in place of an LP ("lp") or its context ("ctx")."""
    lp = current().lp if running.pickled is None else running.pickled
    return lp if name == "lp" else context_of(lp)
