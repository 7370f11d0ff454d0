"""What a handler can do. This is also its implementation for `jit=False` models."""

import functools
import operator
from collections.abc import Callable, Generator, Iterable, Mapping
from typing import Any, NoReturn

from ..kernels.core.frame import Frame
from ..kernels.native.structs import bind
from .processes import agenda, events
from .streams import Distributions

# By class: what gives an event's or a record's tag, address and count of words.
Packers = Mapping[type, Callable[[Any], tuple[int, int, int]]]

FOR_PROCESSES = "process", "timeout", "event", "any_of", "all_of", "active_process", "run"
HOW_TO_WRAP = (
    "Wrap the set-up in an LP, whose ctx is the environment: `class Site(LP)`, with "
    "`def start(self, env)` around the lines that make the resources and start the processes. "
    "Then `model = Model()`, `model.add(Site)` and `run(model, until)`"
)


class Kernels:
    """The frame's compiled methods, loaded on first use, so that both modes draw the same bits."""

    def __init__(self, frame: Frame) -> None:
        self.frame_address = int(frame)
        self.short_forms: dict[Any, Any] = {}  # of module-level draws, as forwarders note them
        # A `__getattr__` would slow down every later call.
        for name in (*dir(Context), "wake_at"):
            if not name.startswith("_"):
                setattr(self, name, functools.partial(self._load, frame, name))

    def _load(self, frame: Frame, name: str, *arguments: Any) -> Any:
        setattr(self, name, method := bind(getattr(Frame, name), frame))
        return method(*arguments)


class Context(Distributions, agenda.EnvironmentBase):
    """What a handler is given as `ctx`: the clock, sending, processes and random draws.

    The engine makes it, so use the name only in annotations. An LP's objects and processes may
    keep it, as they would SimPy's environment. Every draw comes from the LP's own random stream,
    and raises ValueError if its parameters are out of range or NaN.

    `timeout(delay, value=None)` gives a `Timeout` for a process to yield. Three draws take data:

    - `choice(items, weights=None)` gives one of the items of a tuple, list or array.
    - `shuffle(items)` puts a list or an array in random order.
    - `empirical(values, shares=None)` is uniform between each two of some rising values, such as a
      sorted sample. `shares` rise from 0 to 1, by default evenly, and give the chance of a draw
      below each value.

    Example:
        def on_order(self, ctx: pdes.Context, order: Order):
            ctx.send(order.shop, 2.0 + ctx.exponential(0.5), Delivery(ctx.now))
    """

    __slots__ = (
        "_catalogue",
        "_events",
        "_kernels",
        "_machines",
        "_records",
        "_visits",
        "_wake_kind",
        "id",
        "lps",
        "now",
        "params",
    )

    now: float
    """The simulated time."""
    id: int
    """The id of this LP."""
    lps: int
    """How many LPs the model has."""
    params: Any
    """The model's `params`, read-only."""
    _catalogue: Any
    _events: Packers
    _records: Packers
    _machines: Any
    _visits: Any
    _wake_kind: int

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        raise TypeError(f"A model does not make its own Environment. {HOW_TO_WRAP}.")

    @classmethod
    def _over(
        cls,
        frame: Frame,
        sent: Packers,
        records: Packers,
        params: Any,
        machines: Any,
        catalogue: Any,
        wake_kind: int,
    ) -> "Context":
        """The context of the handlers that run in this frame."""
        ctx = object.__new__(cls)
        ctx._machines, ctx._catalogue, ctx._visits = machines, catalogue, None
        ctx._kernels, ctx._wake_kind = Kernels(frame), wake_kind
        ctx._events, ctx._records = sent, records
        ctx.lps, ctx.params = frame.lps, params
        return ctx

    def __reduce__(self) -> tuple[Any, ...]:
        if agenda.running.pickled is None and agenda.running.agenda is None:
            raise TypeError("ctx belongs to its LP, and cannot be sent or emitted")
        return agenda.running_part, ("ctx",)

    def __deepcopy__(self, memo: Any) -> "Context":
        return self

    def process(self, generator: Generator[Any, Any, Any]) -> events.Process:
        """Start a process, such as `self.patient(ctx)`. Yielding it gives what it returns."""
        return events.Process(self, generator)

    @property
    def active_process(self) -> events.Process | None:
        """The process that is running, or None in a handler."""
        return agenda.current().active

    def run(self, until: Any = None) -> NoReturn:
        """Not offered: the engine runs all LPs, once their `start` has returned."""
        raise TypeError(f"an LP does not run its own environment. {HOW_TO_WRAP}")

    timeout = events.timeout

    def event(self) -> events.Event:
        """An event that happens once its `succeed` is called."""
        return events.Event()

    def any_of(self, awaited: Iterable[events.Event], /) -> events.Condition:
        """An event that happens with the first of these, as `a | b` does."""
        return events.AnyOf(self, awaited)

    def all_of(self, awaited: Iterable[events.Event], /) -> events.Condition:
        """An event that happens with the last of these, as `a & b` does."""
        return events.AllOf(self, awaited)

    def send(self, to: int, delay: float, event: tuple[Any, ...]) -> None:
        """Deliver an event to an LP after a delay.

        Args:
            to: The receiver's id.
            delay: At least the lookahead. To itself an LP may use any delay, 0 included.
            event: A NamedTuple that the receiver handles.
        """
        tag, address, words = self._events[type(event)](event)
        self._kernels.send(operator.index(to), delay + 0.0, tag, address, words)

    def schedule(self, delay: float, event: tuple[Any, ...]) -> int:
        """Deliver `event` to this LP after `delay`.

        Returns:
            A timer for `cancel`, which is above 0.

        Example:
            self.timer = ctx.schedule(30.0, GiveUp())
        """
        tag, address, words = self._events[type(event)](event)
        return self._kernels.schedule(delay + 0.0, tag, address, words)

    def send_at(self, to: int, time: float, event: tuple[Any, ...]) -> None:
        """Deliver `event` to the LP `to` at exactly `time`.

        Use it to replay a trace, since `now + (time - now)` may round to another time.
        """
        tag, address, words = self._events[type(event)](event)
        self._kernels.send_at(operator.index(to), time + 0.0, tag, address, words)

    def send_neighbours(self, event: tuple[Any, ...], extra: float = 0.0) -> None:
        """Send `event` to each neighbour in turn, with its link's delay plus `extra`."""
        self._send_neighbours(extra, event)

    def _send_neighbours(self, extra: float, event: tuple[Any, ...]) -> None:
        self._kernels.send_neighbours(extra + 0.0, *self._events[type(event)](event))

    def schedule_at(self, time: float, event: tuple[Any, ...]) -> int:
        """Deliver `event` to this LP at exactly `time`. Gives a timer, which is above 0."""
        tag, address, words = self._events[type(event)](event)
        return self._kernels.schedule_at(time + 0.0, tag, address, words)

    def cancel(self, timer: int) -> None:
        """Stop a timer of this LP. Nothing happens if it has fired, or if `timer` is 0 or less."""
        self._kernels.cancel(operator.index(timer))

    def emit(self, record: tuple[Any, ...]) -> None:
        """Add a NamedTuple to the run's output, as a row of `Result.records`.

        Example:
            ctx.emit(Served(wait=ctx.now - arrived))
        """
        self._kernels.emit(*self._records[type(record)](record))

    def promise(self, delay: float, not_before: float) -> None:
        """State a lookahead that changes. It binds what this LP's later events send to other LPs.

        A new promise replaces `delay`, but what has been ruled out stays so. The protocols
        "yawns", "null-messages" and "shortest-paths" gain by promises.

        Args:
            delay: Once an event comes, nothing will arrive sooner than this after it.
            not_before: Nothing will arrive before this time.

        Example:
            ctx.promise(0.0, self.end_of_service)
        """
        self._kernels.promise(delay + 0.0, not_before + 0.0)

    def degree(self) -> int:
        """How many LPs this one has a link to."""
        return self._kernels.degree()

    def neighbour(self, index: int) -> int:
        """The id of an LP that this one has a link to. Neighbours are counted in order of id."""
        return self._kernels.neighbour(operator.index(index))

    def link_weight(self, index: int) -> float:
        """The weight of the link to `neighbour(index)`. It is 1.0 unless `connect` gave another."""
        return self._kernels.link_weight(operator.index(index))

    def link_delay(self, to: int) -> float:
        """The least delay of a send to the LP `to`."""
        return self._kernels.link_delay(operator.index(to))
