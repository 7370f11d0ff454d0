"""Running one LP's environment, as far ahead of the engine as no message can come.

The engine has a wake-up for the environment's next event. How often it is woken depends on the
protocol, so a wake-up takes no serial, is not counted, and leaves the digest as it was.
"""

import heapq
import math
import time
from collections.abc import Callable, Hashable
from typing import Any

from ...errors import unknown
from ...kernels.core.faults import Fault
from ...kernels.native.memory import view
from .contexts import GuestContext
from .generators import States
from .lp import Parcel

_MOST_UNTIMED_STEPS = 64  # between two looks at the wall clock


class RefusedError(BaseException):
    """The engine has refused a request. It must get through the user's `except Exception`."""


class Sender:
    """The near end of a channel."""

    def __init__(self, guest: "Guest", number: int, target: int, delay: float) -> None:
        self._send, self._terms, self._number = guest.ctx.send, (target, delay), number
        self._done = guest.lp.env.event().succeed()

    def put(self, item: Any) -> Any:
        """Gives an event that has happened, for code that yields a `put`."""
        self._send(*self._terms, Parcel(self._number, item))
        return self._done


class Guest:
    """One SimPy LP on its processor."""

    states: States

    def __init__(self, host: Any, lp: Any, ctx: GuestContext, lookahead: float) -> None:
        """`lookahead` is the least delay of a message from another LP of this processor."""
        self.lp, self.ctx, self._host, self._lookahead = lp, ctx, host, lookahead
        self.arrivals = [math.inf]  # a heap of the times of the events that are on their way
        self.wakes = [(math.inf, 0)]  # their moments, falling
        self.has_timers = False  # Then an arrival may have been cancelled.
        self.steps, self.last_time = 0, 0.0  # of the environment's own events
        self.limit = 0.0  # before which it may run now
        self._moment, self._digest, self._emitted = (0.0, 0), 0, 0
        self._failure: tuple[BaseException, bytes] | None = None
        self._stores: dict[int, Any] = {}

    def sender(self, name: Hashable) -> Sender:
        number, (_, target, delay) = self._find_channel(name, "source")
        return Sender(self, number, target, delay)

    def receiver(self, name: Hashable) -> Any:
        return self.store_of(self._find_channel(name, "target")[0])

    def store_of(self, channel: int) -> Any:
        if channel not in self._stores:
            self._stores[channel] = self._host.simpy.Store(self.lp.env)
        return self._stores[channel]

    def start(self, method: Callable[..., None]) -> None:
        method(self.lp, self.ctx)
        env = self.lp.env
        if not isinstance(env, self._host.simpy.Environment) or env.now != 0:
            raise ValueError(
                "after start, self.env must be a simpy.Environment at time 0. Leave env.run() out"
            )
        self._moment = 0.0, 1  # as that of any event which `start` makes for time 0
        self._leave(0, is_wake=False)

    def handle(self, now: float, generation: int, method: Callable[..., None], event: Any) -> None:
        arrivals, self._moment = self.arrivals, (now, generation)
        while arrivals[0] < now:
            heapq.heappop(arrivals)
        if arrivals[0] == now:
            heapq.heappop(arrivals)
        self.set_clock(now)
        method(self.lp, self.ctx, event)
        # Other messages of this time go first.
        self._leave(self._run() if arrivals[0] > now else 0, is_wake=False)

    def wake(self, now: float) -> None:
        self._moment = self.wakes.pop()
        while self.arrivals[0] < now:
            heapq.heappop(self.arrivals)
        if self._failure and now >= self.lp.env.now:
            error, self._fault_bytes[:] = self._failure
            raise error
        self._leave(0 if self._failure else self._run(), is_wake=True)

    def set_clock(self, now: float) -> None:
        """Bring the environment to exactly this time, before which it has nothing to do."""
        env = self.lp.env
        if env.now < now / 2:  # Or `now - env.now` could be rounded.
            env.timeout(0.75 * now - env.now)
            env.step()
        if env.now >= now:
            return
        if env.peek() > now:
            env.timeout(now - env.now)
            env.step()
        else:
            env.run(until=now)
            if self._host.run_leaves_an_event:
                env.step()

    def flush(self) -> None:
        """Have the engine act on what `ctx` has just asked for."""
        if self._host.flush(*self._present()):
            raise RefusedError

    def emit(self, *record: int) -> None:
        self._emitted += 1
        self._host.emit_at(*self._present(), self._emitted, *record)

    @property
    def _fault_bytes(self) -> memoryview:
        return view(self._host.fault, Fault.size_in_bytes)

    def _present(self) -> tuple[float, int]:
        now = self.lp.env.now
        return self._moment if now == self._moment[0] else (now + 0.0, 0)

    def _run(self) -> int:
        """Let SimPy run the events of this moment, and the later ones that are safe."""
        host, env, now = self._host, self.lp.env, self._moment[0]
        safe = (
            min(host.horizon[0], self.arrivals[0], now + self._lookahead)
            if host.may_run_ahead
            else now
        )
        self.limit = max(safe, math.nextafter(now, math.inf))
        peek, step, steps, done, chunk = env.peek, env.step, 0, 0, 4
        try:
            while True:
                for done in range(chunk):
                    if peek() >= self.limit:
                        return steps + done
                    step()
                steps, chunk = steps + chunk, min(2 * chunk, _MOST_UNTIMED_STEPS)
                if time.monotonic() > host.deadline:
                    return steps
        except (Exception, SystemExit, RefusedError) as error:
            # It counts only when the engine gets there, as another LP may fail earlier.
            self._failure, self._fault_bytes[:] = (
                (error, bytes(self._fault_bytes)),
                bytes(Fault.size_in_bytes),
            )
            return steps + done

    def _leave(self, steps: int, is_wake: bool) -> None:
        """Account for the steps, and make sure of being woken for the next."""
        env, (now, generation) = self.lp.env, self._moment
        if steps:
            self.steps, self.last_time = self.steps + steps, env.now + 0.0
        self._digest = self._host.account(steps, self.last_time, is_wake, self._digest)
        due = (env.now if self._failure else env.peek()) + 0.0
        moment = due, generation if due == now else 0
        comes_anyway = now < self.arrivals[0] <= due and not (self.has_timers or self._failure)
        if moment < self.wakes[-1] and not comes_anyway:
            self.wakes.append(moment)
            self._host.add_wake(*moment)

    def _find_channel(self, name: Hashable, end: str) -> tuple[int, Any]:
        channels = self._host.channels
        if name not in channels:
            raise ValueError(unknown("channel", str(name), [*map(str, channels)]))
        if (own := getattr(channels[name][1], end)) != self.ctx.id:
            raise ValueError(f"the {end} of the channel {name!r} is LP {own}")
        found: tuple[int, Any] = channels[name]
        return found
