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


class Wake(NamedTuple):
    """The event for an LP whose earliest timeout is due."""


class EnvironmentBase:
    """Base of `Context`, by which a resource tells SimPy's `env` from a capacity."""

    __slots__ = ()


class _Running(threading.local):
    """The agenda of the LP that this thread is running, saving or restoring."""

    agenda: Any = None


running = _Running()


class Agenda:
    """What is to happen within an LP. It is part of the LP's state."""

    lenders: tuple[Any, ...] = ()  # the resources whose lists the model has been given

    def __init__(self, lp: Any, ctx: Any) -> None:
        self.lp, self.ctx = lp, ctx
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
        urgent, timeouts, triggered, now = self.urgent, self.timeouts, self.triggered, self.now
        steps = MOST_STEPS
        while steps := steps - 1:
            if urgent:
                process, interrupt = urgent.popleft()
                process._break_in(interrupt)
                continue
            if timeouts and timeouts[0][0] <= now:
                event = heappop(timeouts)[2]
            elif triggered:
                event = triggered.popleft()
            else:
                break
            if event._before_firing:
                event._before_firing()
            waiters, event._waiters = event._waiters, None
            for waiter in waiters:
                waiter._notice(event, self)
            if event._error is not None and not event._is_handled:
                raise event._error
        else:
            raise RuntimeError(TOO_MANY_STEPS)
        for resource in self.lenders:
            resource._count_edits(now)
        if timeouts and (time := timeouts[0][0]) < self.wakes[-1]:
            self.wakes.append(time)
            self.ctx._wake_at(time)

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


@contextlib.contextmanager
def pickling(lp: Any) -> Iterator[None]:
    """Within it, the LP's processes can be pickled and unpickled: they keep their LP and `ctx`."""
    outer, running.agenda = running.agenda, vars(lp).get(FIELD)
    try:
        yield
    finally:
        running.agenda = outer


def running_part(name: str) -> Any:
    """What a pickle has in place of an LP or its context."""
    return getattr(current(), name)
