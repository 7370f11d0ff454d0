"""A processor's SimPy LPs, and what they share."""

import contextlib
import hashlib
import heapq
import math
import struct
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...compiler.linkage import served_draws
from ...errors import ModelError, is_engine_file
from ...kernels.conservative.run_ahead import RunAhead
from ...kernels.core.engine import Engine
from ...kernels.core.event import CANCEL, HEADER_WORDS, LOW_HALF
from ...kernels.core.frame import Frame
from ...kernels.native.memory import view
from ...kernels.native.structs import WORD, bind
from ...model.context import Context
from ...model.simpy_lp import GUEST, Batch, SimPyLP, SimPyWake
from ...state.blueprint import Blueprint
from .contexts import GuestContext, NotingContext
from .generators import States, Swapper
from .runner import RefusedError, SimPyRunner

_SUPERSTEP_SECONDS = 0.25
_MOMENT = struct.Struct("<d4xi")  # of an Event
_SHOWN_FRAMES = 12


class SimPyHost:
    """Runs the handlers of a model that has SimPy LPs."""

    def __init__(
        self, blueprint: Blueprint, frame: Frame, lps: dict[int, Any], ctx: Context
    ) -> None:
        try:
            import simpy
        except ImportError:
            raise ModelError("A SimPyLP needs SimPy. Install it with: pip install simpy") from None
        self.simpy, self._blueprint, self._frame = simpy, blueprint, frame
        (trial := simpy.Environment()).run(until=1)
        self.run_leaves_an_event = trial.peek() == 1  # as SimPy 4.1.1 does
        self.channels = {
            name: (number, each) for number, (name, each) in enumerate(blueprint.channels.items())
        }
        self.horizon = view(frame + Frame._offsets["horizon"], WORD).cast("d")
        kinds = [each.cls for each in blueprint.events]
        self._wake_kind = kinds.index(SimPyWake)
        self.uncounted_kinds = [self._wake_kind, kinds.index(Batch)]
        self.ctx, self._swapper = NotingContext.like(ctx, self), Swapper()
        self.deadline, self.may_run_ahead = 0.0, True
        self._guests: dict[int, SimPyRunner] = {}
        lookaheads = _local_lookaheads(blueprint, np.array([*lps], np.int64))
        for (number, lp), lookahead in zip(lps.items(), lookaheads.tolist(), strict=True):
            if isinstance(lp, SimPyLP):
                own = GuestContext.like(ctx, self)
                own.id, own._guest = number, SimPyRunner(self, lp, own, lookahead)
                lp.env, vars(lp)[GUEST] = simpy.Environment(), own._guest
                self._guests[number] = own._guest

    def attach(self, engine: Engine, queue: Any) -> None:
        """Once the processor has its event loop."""
        ahead, self._engine, self.fault, self._words = (
            RunAhead(engine),
            engine,
            engine.fault,
            queue.words,
        )
        self.flush, self._add_wake = (
            bind(RunAhead.flush, ahead, queue),
            bind(RunAhead.add_wake, ahead, queue),
        )
        self._flush_uncounted = bind(RunAhead.flush_uncounted, ahead, queue)
        self.emit_at, self.account = bind(RunAhead.emit_at, ahead), bind(RunAhead.account, ahead)

    def seed(self, seed: int) -> None:
        for number, guest in self._guests.items():
            guest.states = States.seeded(seed, number)

    def add_wake(self, time: float, generation: int) -> None:
        self._add_wake(time, generation, self._wake_kind)

    def send_batch(self, to: int, time: float, batch: Batch) -> None:
        self.ctx.send_at(to, time, batch)
        self._flush_uncounted()

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Around each superstep."""
        with self._swapper.holding():
            self.deadline = time.monotonic() + _SUPERSTEP_SECONDS
            self.may_run_ahead = not self._engine.watched.size  # A monitor sees each time.
            yield

    def expect(self, lp: int, time: float) -> None:
        """Note that an event is on its way."""
        if guest := self._guests.get(lp):
            heapq.heappush(guest.arrivals, time)
            guest.limit = min(guest.limit, max(time, math.nextafter(guest.lp.env.now, math.inf)))

    def expect_all(self, address: int, size: int) -> None:
        """Note each event in a message as on its way to a SimPy LP."""
        shape = f"<d8xqq{(self._words - HEADER_WORDS) * WORD}x"
        for when, stamp, route in struct.iter_unpack(shape, view(address, size)):
            if not stamp & CANCEL:
                self.expect(route & LOW_HALF, when)

    def wrap(self, method: Any, is_start: bool) -> Callable[..., None]:
        """A SimPy LP's handler, or None for its wake-up, as the interpreter calls it."""
        swapper, event_bytes = self._swapper, view(self._frame.event, _MOMENT.size)
        is_forwarded = self._blueprint.has_module_draws

        def handle(lp: Any, ctx: Context, *event: Any) -> None:
            guest = lp._pdes_guest
            if is_forwarded:  # Only the model's other LPs draw from their streams.
                served_draws.set_running_frame(0)
            if swapper.current is not guest.states:
                swapper.switch_to(guest.states)
            try:
                if method is None:
                    guest.wake(ctx.now)
                elif is_start:
                    guest.start(method)
                else:
                    guest.handle(*_MOMENT.unpack_from(event_bytes), method, *event)
            except RefusedError:  # The engine has the fault, and names it.
                pass

        return handle

    def report(self, ids: list[int], now: float) -> dict[str, list[Any]]:
        """The columns that these LPs report."""
        reports = []
        for number in ids:
            guest = self._guests[number]
            if now < math.inf and guest.lp.env.peek() >= now:
                guest.set_clock(now)
            try:
                reports.append(dict(guest.lp.report()))
            except Exception as error:
                where = f"{type(guest.lp).__name__} {number} at time {now!r}, in report"
                raise ModelError(
                    f"{where}: {type(error).__name__}: {error}\n{self.trace_back(error)}".rstrip()
                ) from None
        names = dict.fromkeys(name for each in reports for name in each)
        return {str(name): [_plain(each.get(name)) for each in reports] for name in names}

    def digest(self) -> int:
        """What the environments' own events and the channels' items add to the processor's."""
        texts = (
            f"{number} {each.steps} {each.last_time.hex()} {each.ends.digest}"
            for number, each in self._guests.items()
        )
        return sum(int.from_bytes(hashlib.sha256(each.encode()).digest()[:8]) for each in texts)

    def count_pending(self) -> int:
        """What they add to its pending events."""
        return sum(each.count_pending() for each in self._guests.values())

    def trace_back(self, error: BaseException) -> str:
        """The user's lines. SimPy raises a copy of a process's exception, caused by it."""
        while type(error.__cause__) is type(error) and error.__cause__.args == error.args:
            error = error.__cause__
        frames = traceback.extract_tb(error.__traceback__)
        own = [
            each
            for each in frames
            if not (
                is_engine_file(each.filename)
                or each.filename.startswith(tuple(self.simpy.__path__))
            )
        ]
        return "".join(traceback.format_list(own[-_SHOWN_FRAMES:]))


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _local_lookaheads(blueprint: Blueprint, ids: np.ndarray) -> np.ndarray:
    """For each of a processor's LPs: the least delay of a message from another of them."""
    if blueprint.links is None:
        return np.full(len(ids), blueprint.lookahead if len(ids) > 1 else math.inf)
    links, least = blueprint.links, np.full(len(ids), math.inf)
    local = np.isin(links.targets, ids) & (links.sources() != links.targets)
    np.minimum.at(least, np.searchsorted(ids, links.targets[local]), links.each_lookahead()[local])
    return least
