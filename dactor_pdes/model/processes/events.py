"""What a process can wait for: events, timeouts, conditions, and other processes."""

import os
from collections.abc import Iterable
from heapq import heappush
from types import GeneratorType
from typing import Any, NoReturn, Self

from ...kernels.processes.scheduler import MOST_DEPTH, MOST_STEPS, TOO_DEEP, TOO_MANY_STEPS
from .agenda import Agenda, EnvironmentBase, current, running, running_part

_new, _send, _throw = object.__new__, GeneratorType.send, GeneratorType.throw


class Delegation:
    """What a process yields in place of a `yield from`."""

    __slots__ = ("generator",)

    def __init__(self, generator: Any) -> None:
        self.generator = generator


class Interrupt(Exception):
    """Raised in a process where it waits, after another has called its `interrupt`.

    Example:
        try:
            yield ctx.timeout(10.0)
        except pdes.Interrupt as fault:
            yield ctx.timeout(fault.cause)
    """

    @property
    def cause(self) -> Any:
        """What was given to `interrupt`."""
        return self.args[0] if self.args else None


class Event:
    """Something that happens once. A process that yields it goes on then, with its value.

    `ctx.event()` makes one. `a | b` waits for either of two, and `a & b` for both. `triggered`
    tells whether its outcome is settled.

    Example:
        self.opened = ctx.event()
        yield self.opened  # until another process calls self.opened.succeed()
    """

    __slots__ = ("_error", "_is_handled", "_value", "_waiters", "triggered")
    _before_firing: Any = None  # a method, where there is something to do then

    def __init__(self, env: EnvironmentBase | None = None) -> None:
        self._waiters: list[Any] | None = []  # None once they have been woken
        self._error: BaseException | None = None
        self._value: Any = None
        self.triggered = self._is_handled = False

    @property
    def processed(self) -> bool:
        """Whether those that wait for it have been woken."""
        return self._waiters is None

    @property
    def value(self) -> Any:
        """What it has succeeded with, or the exception that it has failed with."""
        if not self.triggered:
            raise AttributeError("the event has no value, since it has not been triggered")
        return self._error or self._value

    @property
    def ok(self) -> bool:
        """Whether it has succeeded, and not failed."""
        if not self.triggered:
            raise AttributeError("the event is neither ok nor failed, since it is not triggered")
        return self._error is None

    @property
    def callbacks(self) -> NoReturn:
        """Not offered."""
        raise AttributeError(
            "an event's callbacks are not offered. Start a process that yields the event and then "
            "makes the call, or run the model as a SimPyLP"
        )

    def succeed(self, value: Any = None) -> Self:
        """Wake those that wait for it, after what else is due now."""
        if self.triggered:
            raise RuntimeError("the event has been triggered already")
        self.triggered, self._value = True, value
        (running.agenda or current()).triggered.append(self)
        return self

    def fail(self, exception: Exception) -> Self:
        """Raise an exception in those that wait for it. If none does, the run fails."""
        if not isinstance(exception, BaseException):
            raise TypeError(f"fail needs an exception, not {exception!r}")
        self.succeed()._error = exception
        return self

    def __deepcopy__(self, memo: Any) -> None:
        """It stays in its LP, so a result has None in its place."""

    def __or__(self, other: "Event") -> "Condition":
        return Condition((self, other), False)

    def __and__(self, other: "Event") -> "Condition":
        return Condition((self, other), True)


def _outcome(value: Any, error: BaseException | None) -> Event:
    """An event that only carries these to a process."""
    event = _new(Event)
    event._value, event._error = value, error
    return event


class Timeout(Event):
    """An event that happens after a delay. `Timeout(ctx, delay)` is `ctx.timeout(delay)`.

    Args:
        env: The LP's `ctx`.
        delay: Simulated time, from 0 on.
        value: What the `yield` gives.

    Example:
        yield ctx.timeout(ctx.exponential(5.0))
    """

    __slots__ = ()

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        # Unpickling gives no arguments.
        return timeout(*arguments, **keywords) if arguments or keywords else _new(cls)

    def __init__(self, env: EnvironmentBase, delay: float, value: Any = None) -> None:
        """`timeout` has done it all, since that is quicker to call than a class."""


def timeout(env: EnvironmentBase, delay: float, value: Any = None) -> Timeout:
    """An event for a process to yield, which happens after `delay`."""
    if not delay >= 0:
        raise ValueError(f"the delay of a timeout cannot be negative or NaN, and is {delay!r}")
    agenda, event = running.agenda or current(), _new(Timeout)
    event._waiters, event._error, event._value = [], None, value
    event.triggered, event._is_handled = True, False  # at once, as in SimPy
    if type(time := agenda.now + delay) is not float:
        time = float(time)
    if time > agenda.now:
        agenda.serial = serial = agenda.serial + 1
        heappush(agenda.timeouts, (time, serial, event))
    else:
        agenda.triggered.append(event)
    return event


class Condition(Event):
    """Any or all of some events. Its value is a dict of those that have happened, with theirs."""

    __slots__ = ("_events", "_missing")

    def __init__(self, events: Iterable[Event], needs_all: bool) -> None:
        self._waiters, self._error, self._value = [], None, None  # as in Event, without a call
        self.triggered = self._is_handled = False
        self._events: tuple[Event, ...]
        self._events = events = tuple(events)
        self._missing = len(events) if needs_all else 1
        for event in events:
            if not isinstance(event, Event):
                raise TypeError(f"a condition is made of events, and {event!r} is not one")
        if not events:
            self.succeed()
        for event in events:
            if event._waiters is None:
                self._notice(event, None)
            else:
                event._waiters.append(self)

    def _notice(self, event: Event, agenda: Agenda | None) -> None:
        if self.triggered:
            return
        self._missing -= 1
        if event._error is not None:
            event._is_handled = True
            self.succeed()._error = event._error
        elif not self._missing:
            self.succeed()

    def _before_firing(self) -> None:
        self._value = {}
        self._withdraw(self._value)

    def _withdraw(self, values: dict[Event, Any]) -> None:
        """Stop waiting, and note the events that have happened."""
        for event in self._events:
            if (waiters := event._waiters) and self in waiters:
                waiters.remove(self)
            if isinstance(event, Condition):
                event._withdraw(values)
            elif waiters is None:
                values[event] = event._error or event._value


class AnyOf(Condition):
    """An event that happens with the first of some events, as `ctx.any_of(events)` does.

    Its value is a dict from each event that has happened to that event's value.

    Example:
        happened = yield ctx.any_of([turn, ctx.timeout(30.0)])
        was_served = turn in happened
    """

    __slots__ = ()

    def __init__(self, env: EnvironmentBase, events: Iterable[Event]) -> None:
        super().__init__(events, needs_all=False)


class AllOf(Condition):
    """An event that happens with the last of some events, as `ctx.all_of(events)` does.

    Its value is a dict from each event to that event's value.

    Example:
        yield ctx.all_of([ctx.process(self.load(ctx)), ctx.process(self.refuel(ctx))])
    """

    __slots__ = ()

    def __init__(self, env: EnvironmentBase, events: Iterable[Event]) -> None:
        super().__init__(events, needs_all=True)


class Process(Event):
    """A running generator, as `ctx.process` gives it.

    It is also an event, which happens when the generator returns, and has what it returns.

    Example:
        repair = ctx.process(self.repair(ctx))
        cost = yield repair
    """

    __slots__ = ("_frames", "_label", "_target")
    _label: int  # from its first visit on, if the run keeps them

    def __init__(self, env: EnvironmentBase, generator: Any) -> None:
        self._waiters, self._error, self._value = [], None, None  # as in Event, without a call
        self.triggered = self._is_handled = False
        agenda = running.agenda or current()
        # Generators, the innermost last. After a restore each is a saved frame, until it is needed.
        self._frames = [agenda.ctx._machines.start(generator)]
        self._target: Event | None = None
        agenda.alive[self] = None
        agenda.urgent.append((self, None))

    def __getstate__(self) -> Any:
        names = *Event.__slots__, *Process.__slots__
        slots = {name: getattr(self, name) for name in names if hasattr(self, name)}
        if self._frames:
            slots["_frames"] = list(map(running_part("ctx")._machines.save, self._frames))
        return None, slots

    @property
    def target(self) -> Event | None:
        """The event that it waits for."""
        return self._target

    @property
    def is_alive(self) -> bool:
        """Whether its generator has not ended yet."""
        return not self.triggered

    def interrupt(self, cause: Any = None) -> None:
        """Raise `pdes.Interrupt(cause)` where it waits, ahead of all else that is due now."""
        agenda = current()
        if self.triggered:
            raise RuntimeError("a process that has ended cannot be interrupted")
        if self is agenda.active:
            raise RuntimeError("a process cannot interrupt itself")
        agenda.urgent.append((self, Interrupt(cause)))

    def _break_in(self, interrupt: Interrupt, agenda: Agenda) -> None:
        if not self.triggered:
            if self._target is not None and self._target._waiters is not None:
                self._target._waiters.remove(self)
            self._notice(_outcome(None, interrupt), agenda)

    def _notice(self, event: Any, agenda: Agenda) -> None:
        """Go on with the event's outcome, until the next wait."""
        agenda.active = self
        steps = 0
        while True:
            try:
                if event._error is None:
                    event = _send(self._frames[-1], event._value)
                else:
                    event._is_handled = True
                    event = _throw(self._frames[-1], event._error)
            except StopIteration as returned:
                event = self._leave(agenda, returned.value, None)
            except Exception as raised:
                if type(self._frames[-1]) is GeneratorType:
                    event = self._leave(agenda, None, raised)
                else:  # It is a saved frame, which is too rare to test for beforehand.
                    self._frames[-1] = agenda.ctx._machines.revive(self._frames[-1])
            else:
                if not isinstance(event, Event):
                    event = _outcome(None, self._delegate(agenda.ctx._machines, event))
                elif event._waiters is not None:
                    event._waiters.append(self)
                    self._target = event
                    break
            if event is None:
                break
            if (steps := steps + 1) >= MOST_STEPS:
                raise RuntimeError(TOO_MANY_STEPS)
        agenda.active = None

    def _delegate(self, machines: Any, yielded: Any) -> Exception | None:
        """Enter the generator of a `yield from`. Gives what to raise at that line otherwise."""
        if type(yielded) is not Delegation:
            advice = " Use `yield from`, or ctx.process." * hasattr(yielded, "gi_frame")
            return TypeError(f"a process can yield only an event, and not {yielded!r}.{advice}")
        if len(self._frames) >= MOST_DEPTH:
            return RecursionError(TOO_DEEP)
        try:
            self._frames.append(machines.start(yielded.generator))
        except (TypeError, ValueError) as error:
            return error
        return None

    def _leave(self, agenda: Agenda, value: Any, error: BaseException | None) -> Event | None:
        """After the innermost generator's end: what its caller goes on with, if it has one."""
        generator = self._frames.pop()
        if self._frames:
            return _outcome(value, error)
        del agenda.alive[self]
        self.triggered, self._value, self._error, self._target = True, value, error, None
        agenda.triggered.append(self)
        if error is not None and not hasattr(error, "_pdes_process"):
            error._pdes_process = generator.__name__  # type: ignore[attr-defined]
        return None

    def _place(self, agenda: Agenda) -> str:
        place_of = agenda.ctx._machines.place_of
        _, filename, line = place_of(self._frames[-1])
        return f"{place_of(self._frames[0])[0]} at {os.path.basename(filename)}:{line}"


AWAITABLES: tuple[Any, ...] = (Event, Process)  # as the annotations of fields
