"""Running one LP's environment, as far ahead of the engine as no message can come.

The engine has a wake-up for the environment's next event, and carries the channels' items in
batches. How many there are of both depends on the protocol, so they take no serial, are not
counted, and leave the digest as it was.
"""

import heapq
import math
import time
from collections.abc import Callable
from typing import Any

from ...kernels.core.faults import Fault
from ...kernels.native.memory import view
from ...model.simpy_lp import Batch, Parcel
from .channels import ChannelEnds
from .contexts import GuestContext
from .generators import States

_MOST_UNTIMED_STEPS = 64  # between two looks at the wall clock


class RefusedError(BaseException):
    """The engine has refused a request. It must get through the user's `except Exception`."""


class SimPyRunner:
    """One SimPy LP on its processor."""

    states: States

    def __init__(self, host: Any, lp: Any, ctx: GuestContext, lookahead: float) -> None:
        """`lookahead` is the least delay of a message from another LP of this processor."""
        self.lp, self.ctx, self._host, self._lookahead = lp, ctx, host, lookahead
        self.arrivals = [math.inf]  # a heap of the times of the events that are on their way
        self.wakes = [(math.inf, 0)]  # their moments, falling
        self.has_timers = False  # Then an arrival may have been cancelled.
        self.steps, self.last_time = 0, 0.0  # of the environment's own events, and its items
        self.limit = 0.0  # before which it may run now
        self._initial_time = 0.0  # Until then the environment stands still, and items wait.
        self._moment, self._digest, self._emitted = (0.0, 0), 0, 0
        self._failure: tuple[BaseException, bytes] | None = None
        self.ends = ChannelEnds(host, lp, ctx)
        self.batches = 0  # sent, less received

    def start(self, method: Callable[..., None]) -> None:
        method(self.lp, self.ctx)
        env = self.lp.env
        if not isinstance(env, self._host.simpy.Environment):
            raise ValueError("after start, self.env must be a simpy.Environment")
        if env.now != 0 and _has_run(env):
            raise ValueError("after start, self.env must not have run yet. Leave env.run() out")
        if not 0 <= env.now < math.inf:
            raise ValueError(
                f"the initial_time of self.env must be finite and 0 or more, not {env.now!r}"
            )
        self._initial_time = env.now + 0.0
        self._moment = 0.0, 1  # as that of any event which `start` makes for time 0
        self._leave(0, is_counted=True)

    def handle(self, now: float, generation: int, method: Callable[..., None], event: Any) -> None:
        arrivals, self._moment = self.arrivals, (now, generation)
        while arrivals[0] < now:
            heapq.heappop(arrivals)
        if arrivals[0] == now:
            heapq.heappop(arrivals)
        if is_batch := type(event) is Batch:
            self.batches -= 1
        elif now < self._initial_time and type(event) is not Parcel:
            raise ValueError(
                f"the event came before {self._initial_time!r}, the initial_time of self.env. "
                "Send it later, or through a channel, whose items wait"
            )
        else:
            self.set_clock(now)
        method(self.lp, self.ctx, event)
        # Other messages of this time go first.
        self._leave(self._run() if arrivals[0] > now else 0, is_counted=not is_batch)

    def wake(self, now: float) -> None:
        self._moment = self.wakes.pop()
        while self.arrivals[0] < now:
            heapq.heappop(self.arrivals)
        if self._failure and now >= self.lp.env.now:
            error, self._fault_bytes[:] = self._failure
            raise error
        self._leave(0 if self._failure else self._run(), is_counted=False)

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
        if self.limit <= self._initial_time:
            return 0
        incoming, deliver_next = self.ends.incoming, self.ends.deliver_next
        peek, step, steps, done, chunk = env.peek, env.step, 0, 0, 4
        arrival = incoming[0][0]
        try:
            while True:
                for done in range(chunk):
                    if (due := peek()) < arrival and due < self.limit:
                        step()
                    elif arrival < self.limit:
                        self.set_clock(arrival)
                        deliver_next()
                        arrival = incoming[0][0]
                    else:
                        return steps + done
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

    def _leave(self, steps: int, is_counted: bool) -> None:
        """Account for the steps, send their items, and make sure of being woken for the next."""
        env, (now, generation) = self.lp.env, self._moment
        if steps:
            self.steps, self.last_time = self.steps + steps, env.now + 0.0
        self._digest = self._host.account(steps, self.last_time, is_counted, self._digest)
        while self.ends.outgoing:
            target, items = self.ends.outgoing.popitem()
            self._host.send_batch(target, min(items)[0], Batch(items))
            self.batches += 1
        due = (env.now if self._failure else min(env.peek(), self.ends.incoming[0][0])) + 0.0
        due = max(due, self._initial_time)
        moment = due, generation if due == now else 0
        comes_anyway = now < self.arrivals[0] < due and not (self.has_timers or self._failure)
        if moment < self.wakes[-1] and not comes_anyway:
            self.wakes.append(moment)
            self._host.add_wake(*moment)

    def count_pending(self) -> int:
        """What to add to the engine's count: one unless it is idle, and items for batches."""
        items, unreal = self.ends.sent - self.ends.delivered, self.batches + len(self.wakes) - 1
        return int(self.lp.env.peek() < math.inf) + items - unreal


def _has_run(env: Any) -> bool:
    """Whether an environment has taken an event from its queue. SimPy numbers all that it adds."""
    return bool(next(env._eid) > len(env._queue))
