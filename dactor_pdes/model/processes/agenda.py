"""One LP's processes, and the order in which they wake, which is SimPy's.

The engine knows only of the earliest timeout, through a Wake event. After that, or after any
handler, the LP runs all that its processes have to do at that time.
"""

import collections
import contextlib
import math
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

FIELD = "_pdes_agenda"  # of an LP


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
