"""The driver: it gathers reports, issues orders, and grants batches."""

import collections
import math
import time
from collections.abc import Callable, Mapping
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from ..kernels.core.event import LARGEST
from ..kernels.core.orders import STARTED, Counters, Report
from ..kernels.native.structs import Moment, bind
from ..kernels.superstep.sync_state import Progress, SyncState
from ..partition.placement import Placement
from ..protocols import PROTOCOLS
from ..protocols.auto import TRIAL_SUPERSTEPS, Pace
from ..protocols.conservative.window import Window
from ..protocols.cost_model import may_overlap
from ..protocols.optimistic.time_warp import TimeWarp
from ..protocols.synchronizer import Synchronizer
from ..state.payloads import dumps
from . import capture, inspection
from .backend import Backend
from .commands import Command, inject
from .inspection import Sample
from .processor import Processor, Reply

T = TypeVar("T")
P = ParamSpec("P")
# A round trip through Dask takes some milliseconds, which a batch must dwarf.
BATCH_SECONDS = 0.15
# A run that nobody has halted for long takes longer batches, up to this many times.
_MOST_STRETCH, _SECONDS_PER_STRETCH = 3.0, 1.0


class Driver:
    """Advances one set of processors.

    `batch` is the most supersteps that they run between two of its orders.
    """

    def __init__(
        self, backend: Backend, placement: Placement, sync: Synchronizer, batch: float, reason: str
    ) -> None:
        self.backend, self.placement = backend, placement
        self.reason = reason  # for the protocol
        self.pace: Pace | None = None  # the latest
        self.wants_samples, self.batch_seconds = False, BATCH_SECONDS
        # While `auto` has a protocol on trial: from events a superstep to a name and a reason.
        self.review: Callable[[float], tuple[str, str]] | None = None
        self.counters = np.zeros(placement.processors, Counters.dtype())
        self._samples: list[Sample] = []  # that came with the last batch
        self._batch = batch if backend.is_concurrent else 1
        self._ranks = range(placement.processors)
        self._senders: dict[int, list[int]] = {}  # whose messages await each processor
        self._trial_start = self._events_before = 0
        self._inherited_time = self._advancing_since = 0.0
        self._use(sync)
        if isinstance(sync.protocol, Window) and self._batch > 1 and backend.has_sockets:
            sync.protocol.overlaps = may_overlap(placement.processors, backend.barrier_seconds)

    @property
    def gvt(self) -> float:
        return self.progress.gvt[0]

    @property
    def committed(self) -> int:
        return int(self.counters["committed"].sum())

    def advance(self, until: float, should_halt: Callable[[], bool] = lambda: False) -> float:
        """Run every event before `until`, or raise the error of the first one that fails.

        Once `should_halt`, it makes for the nearest time before which all has run and after which
        nothing has. Gives the time at which it stopped.
        """
        self.progress.goal, self._advancing_since = max((until, 0), STARTED), time.monotonic()
        while not self.sync.is_finished():
            self._samples = []
            if self.progress.gvt < STARTED or (self._batch == 1 and len(self._ranks) > 1):
                self._superstep()
            else:
                self._timed(self._superstep if self._batch == 1 else self._run_batch)
            if self.review and self._trial_left() <= 0:
                self._end_trial(self.review)
            if not self.sync.is_finished() and should_halt():
                self.halt()
        self._settle()
        self.progress.is_fresh = True
        if self.progress.has_failed:
            failures = self.ask_all(Processor.failure)
            raise min(filter(None, failures), key=lambda failure: failure.key).error
        return self.progress.goal[0]

    def halt(self) -> None:
        """Bring the goal forward to just after the latest event that has run."""
        nearest = max(math.nextafter(self.counters["reached"].max(), math.inf), self.gvt)
        self.progress.goal = min(self.progress.goal, (nearest, 0))

    def ask_all(
        self, function: Callable[Concatenate[Processor, P], T], *arguments: P.args, **_: P.kwargs
    ) -> list[T]:
        """Call a function on every processor."""
        return self.ask(function, dict.fromkeys(self._ranks, arguments))

    def ask(self, function: Callable[..., T], calls: Mapping[int, tuple[Any, ...]]) -> list[T]:
        """Call a function on the processors in `calls`, each with its own arguments."""
        return self.backend.call(function, calls)

    def ask_owner(
        self,
        lp: int,
        function: Callable[Concatenate[Processor, P], T],
        *arguments: P.args,
        **_: P.kwargs,
    ) -> T:
        """Call a function on the processor that has this LP."""
        return self.ask(function, {self.placement.owner(lp): arguments})[0]

    def last_event_time(self) -> float:
        """At a consistent point: the time of the whole run's last event."""
        return max(self._inherited_time, *self.ask_all(inspection.last_event_time))

    def samples(self) -> list[Sample]:
        return self._samples or self.ask_all(inspection.sample)

    def inject(self, commands: list[tuple[int, Command]]) -> None:
        """Give commands, each with its serial, at a consistent point."""
        by_rank = collections.defaultdict(list)
        for serial, command in commands:
            runs = command.runs()
            for rank in self.placement.ranks_among(range(runs.min(), runs.max())):
                by_rank[rank].append((serial, command))
            self.progress.gvt = min(self.progress.gvt, max((command.time, 0), STARTED))
        if calls := {rank: (dumps(each),) for rank, each in by_rank.items()}:
            self._note(dict(zip(calls, self.ask(inject, calls), strict=True)))

    def take_over(
        self, counts: list[dict[str, Any]], time: float, supersteps: int, last_event_time: float
    ) -> None:
        """Have each processor restore the parts that it has accepted, in place of `start`."""
        calls = {rank: (each,) for rank, each in enumerate(counts)}
        self._note(dict(enumerate(self.ask(capture.restore, calls))))
        self._compute_gvt(is_flushed=False)
        self.progress.goal, self._events_before = max((time, 0), STARTED), self.committed
        self.progress.supersteps = self._trial_start = supersteps
        self._inherited_time = last_event_time

    def adopt(self, shared: bytes, replies: list[Reply]) -> None:
        """Go on from where a batch has ended."""
        self.sync.shared.data[:] = shared
        self._note(dict(enumerate(replies)))
        self._senders = {}

    def _use(self, sync: Synchronizer) -> None:
        self.sync, self.progress = sync, sync.progress
        self._report_bytes = np.zeros((len(self._ranks), sync.state.report_bytes), np.uint8)
        common = self._report_bytes[:, : Report.size_in_bytes]
        self.reports = common.view(Report.dtype())[:, 0]  # each processor's latest
        if isinstance(sync.protocol, TimeWarp) and self._batch > 1:
            sync.protocol.has_quick_barrier = self.backend.exchange == "shared-memory"
        self._reduce = bind(SyncState.reduce, sync.state, self._report_bytes.ctypes.data)

    def _superstep(self, is_blank: bool = False) -> None:
        """Give one order. Under a plain window, processors with nothing to do are not called."""
        state, order, senders = self.sync.state, self.sync.order, self._senders
        state.blank_order() if is_blank else state.next_order()
        is_for_all = order.gvt >= STARTED and self.sync.protocol.loop != "window"
        called = self._is_before(order.until) | is_for_all
        called[list(senders)] = True
        contents = self.sync.order_bytes.tobytes()
        calls = {rank: (contents, senders.get(rank, [])) for rank in called.nonzero()[0].tolist()}
        replies = dict(zip(calls, self.backend.call(Processor.superstep, calls), strict=True))
        # What an idle processor last sent has arrived by now.
        self.reports["transit"], self.reports["worked"] = (math.inf, 0), 0
        self._note(replies)
        self._senders = {rank: [] for rank, reply in replies.items() if reply.is_sending}
        for rank, reply in replies.items():
            for peer in reply.recipients:
                self._senders.setdefault(peer, []).append(rank)
        self._compute_gvt()

    def _is_before(self, moment: Moment) -> np.ndarray:
        """For each processor: whether its next event is before this moment."""
        times, generations = self.reports["next"]["time"], self.reports["next"]["generation"]
        return np.asarray((times < moment[0]) | (times == moment[0]) & (generations < moment[1]))

    def _note(self, replies: Mapping[int, Reply]) -> None:
        for rank, reply in replies.items():
            self._report_bytes[rank].data[:] = reply.report
            self.counters[rank] = np.frombuffer(reply.counters, self.counters.dtype)[0]

    def _compute_gvt(self, is_flushed: bool = True) -> None:
        self._reduce(len(self._ranks))
        if not is_flushed:
            self.progress.due = self.sync.reports.received
        self.sync.state.compute_gvt(False)

    def _settle(self) -> None:
        """Have the messages in transit received."""
        if self._senders and not self.progress.has_failed:
            self.progress.is_fresh = True
            self._superstep(is_blank=True)

    def _run_batch(self) -> None:
        progress = self.progress
        supersteps = min(self._batch, self._trial_left() if self.review else LARGEST // 2)
        stretch = (time.monotonic() - self._advancing_since) / _SECONDS_PER_STRETCH
        seconds = self.batch_seconds * min(max(1.0, stretch), _MOST_STRETCH)
        terms = progress.step + int(supersteps), seconds
        shared = self.sync.shared.tobytes()
        calls = {rank: (shared, self._senders.get(rank, []), *terms) for rank in self._ranks}
        function: Any = inspection.sampled_batch if self.wants_samples else Processor.batch
        replies, returned, *samples = zip(*self.backend.call(function, calls), strict=True)
        self.adopt(returned[0], list(replies))
        self._samples = list(samples[0]) if samples else []

    def _timed(self, work: Callable[[], None]) -> None:
        """Do a batch or a lone processor's superstep, and note its Pace if it ran its full time."""
        progress, began, before = self.progress, time.perf_counter(), self.counters.copy()
        gvt, critical_events, first = self.gvt, progress.critical_events, progress.supersteps
        work()
        is_whole = not self.sync.is_finished() if self._batch == 1 else self.sync.reports.is_overdue
        if is_whole and not self.review:
            events, undone, busy = (
                (self.counters[name] - before[name]).sum().item()
                for name in ("committed", "undone", "busy_seconds")
            )
            self.pace = Pace(
                time.perf_counter() - began,
                self.gvt - gvt,
                progress.supersteps - first,
                events,
                progress.critical_events - critical_events,
                busy * events / max(1, events + undone),
            )

    def _trial_left(self) -> int:
        return self._trial_start + TRIAL_SUPERSTEPS - self.progress.supersteps

    def _end_trial(self, review: Callable[[float], tuple[str, str]]) -> None:
        self.review, events = None, (self.committed - self._events_before) / TRIAL_SUPERSTEPS
        name, reason = review(events * (2 if getattr(self.sync.protocol, "overlaps", 0) else 1))
        if self.sync.reports.fault[0] < math.inf:
            return  # A failure that is on its way to the user is left to come.
        self.reason = reason
        if name != self.sync.requested.name:
            self._settle()
            sync, size = Synchronizer(PROTOCOLS[name], self.sync.setting), Progress.size_in_bytes
            sync.shared[:size] = self.sync.shared[:size]
            self._use(sync)
            self._note(dict(enumerate(self.ask_all(Processor.change_to_time_warp, sync.requested))))
            self._reduce(len(self._ranks))
            self.progress.is_fresh = True
