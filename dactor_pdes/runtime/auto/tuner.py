"""For `auto`: moving a run to the protocol, processors and placement that the cost model favours.

All give one answer, so a wrong guess wastes only two moves and a batch. It is not made twice,
because what has been measured replaces what was predicted.
"""

import functools
import math

import numpy as np

from ...actors import driver as driving
from ...actors import inspection
from ...actors.driver import Driver
from ...partition.partitioners import MOST_IMBALANCE, cut_long_links
from ...protocols.auto import SPECULATIVE, Choice, Cluster, Pace, predict
from ...protocols.cost_model import barrier_rounds
from ..balancer import gather_profile
from ..launcher import Launcher
from ..simpy_rules import require_same_so_far
from ..supervisor import Supervisor
from .scale_out import CLEAR_GAIN, ScaleOutPolicy

_MEASURED_GAIN = 0.95  # enough for a rival that has run, since no prediction can be wrong
_PAYBACK = 2.0  # how many times the gain must cover a move
_FIRST_BATCH_SHARE = 0.25  # A first look at a network run comes early, as it may be very slow.
_SURE_LOSS = 0.5  # a rival's time over the holder's, for which one batch is proof enough
_TUNING_BATCHES = 3  # that a choice gets otherwise; Time Warp tunes itself in the first
_LATENCY_BOUND = 0.15  # the barriers' share of the time, from which a placement is sought
_LONGER_LINKS = 1.5  # that such a placement must cut
_MEMORY_FACTOR = 8  # A measurement holds for this many times the run's age when it was made.
_COPIES = 6  # of the state, for which each processor should have room


def is_allowed(launcher: Launcher) -> bool:
    """Whether a run may be moved. That pickles a `jit=False` model, so it must be able to stay."""
    options = launcher.options
    return options.begins_at_once or (
        options.is_free and launcher.blueprint.jit and not launcher.is_in_process
    )


class Tuner:
    """Weighs the run's pace against the predictions after each batch."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._next: tuple[Choice, str] | None = None
        self._has_simpy = supervisor.launcher.blueprint.has_simpy
        self._seconds = 0.0
        self._measured: dict[Choice, tuple[float, float]] = {}  # seconds an event, and until when
        self._paces: list[Pace] = []  # of the holder's latest batches
        self._scale_out = (
            ScaleOutPolicy(supervisor) if supervisor.launcher.options.begins_at_once else None
        )
        self.until = math.inf  # where the run is to end
        self._survey()

    def is_due(self) -> bool:
        """Between two batches: whether the run should move."""
        driver = self._supervisor.driver
        if self._changes != self._count_changes():
            self._measured = {}
            self._survey()
        may_change = self._cluster.setting.processors > 1 and not self._has_simpy
        if self._next is None and driver.pace and (self._scale_out or may_change):
            pace, driver.pace, driver.batch_seconds = driver.pace, None, driving.BATCH_SECONDS
            self._seconds += pace.seconds
            if pace.events > 0:
                self._paces = [*self._paces[1 - _TUNING_BATCHES :], pace]
                self._next = self._consider(driver)
        return self._next is not None

    def move(self) -> None:
        """Go on with the new choice."""
        supervisor, launcher = self._supervisor, self._supervisor.launcher
        assert self._next
        before, rival, launcher.verdict = self._holder, self._next[0], self._next
        self._next, self._paces, self._scale_out = None, [], None

        def fall_back(error: Exception) -> np.ndarray | None:
            launcher.verdict = before, f"{rival} could not take over: {error}"
            self._measured[rival] = math.inf, math.inf
            return self._owners_for(before)

        if self._has_simpy:
            check = functools.partial(require_same_so_far, launcher.blueprint, supervisor.final)
            supervisor.run_again(check, fall_back)
        else:
            supervisor.move(self._owners_for(rival), fall_back)
        if rival.protocol == "auto":
            self._survey()

    @property
    def _holder(self) -> Choice:
        driver, verdict = self._supervisor.driver, self._supervisor.launcher.verdict
        placement = verdict[0].placement if verdict else "blocks"
        return Choice(driver.sync.requested.name, driver.placement.processors, placement)

    def _count_changes(self) -> int:
        """How often the run has been given other workers."""
        return self._supervisor.recoveries + self._supervisor.rebalances

    def _survey(self) -> None:
        """Start from what the present processors are, and from their barrier."""
        driver, options = self._supervisor.driver, self._supervisor.launcher.options
        self._changes, self._next = self._count_changes(), None
        self._cluster = Cluster(
            driver.sync.setting,
            driver.backend.barrier_seconds / max(1, barrier_rounds(driver.placement.processors)),
            driver.backend.has_sockets,
            may_shrink=not (options.processors or options.memory_limit),
            may_speculate=driver.backend.exchange != "shared-memory",
            long_cut=None,
        )
        self._paces = []
        self._owners: np.ndarray | None = None  # of the long cut
        self._may_seek_cut = driver.sync.setting.topology is not None and driver.backend.has_sockets
        self._is_profiling = False
        if driver.backend.exchange != "shared-memory":
            driver.batch_seconds = _FIRST_BATCH_SHARE * driving.BATCH_SECONDS

    def _consider(self, driver: Driver) -> tuple[Choice, str] | None:
        holder, paces = self._holder, self._paces
        if holder.protocol in SPECULATIVE:
            self._cluster = self._cluster._replace(may_speculate=True)
        # The best batch stands for them, since noise and self-tuning only ever slow one down.
        pace = min(paces, key=lambda each: each.seconds / each.events)
        self._measured[holder] = pace.seconds / pace.events, _MEMORY_FACTOR * (self._seconds + 1)
        if self._scale_out:
            proposal = self._scale_out.propose(pace, self._seconds_left(driver, paces[-1]))
            is_worthwhile = proposal and self._is_worth_moving(driver, pace, proposal[0], 0.5)
            return proposal if is_worthwhile else None
        if self._seek_cut(driver, pace):
            return None
        times = dict(predict(self._cluster, holder, pace))
        for choice, (each_event, until) in self._measured.items():
            if self._seconds < until:
                times[choice] = each_event * pace.events
        rival = min(times, key=times.__getitem__)
        ratio = max(times[rival] / pace.seconds, 1e-9)
        is_proven = len(paces) == _TUNING_BATCHES or (
            holder.protocol not in SPECULATIVE and (ratio < _SURE_LOSS or len(paces) > 1)
        )
        if (
            not is_proven
            or ratio > (_MEASURED_GAIN if rival in self._measured else CLEAR_GAIN)
            or not self._is_worth_moving(driver, pace, rival, ratio)
        ):
            return None
        barrier = self._cluster.latency * barrier_rounds(self._cluster.setting.processors)
        how = "was measured" if rival in self._measured else "was predicted"
        return rival, (
            f"{rival} {how} to be {1 / ratio:.3g} times as fast as {holder}; a barrier of all "
            f"{self._cluster.setting.processors} processors takes {barrier * 1e6:,.0f} microseconds"
        )

    def _seconds_left(self, driver: Driver, pace: Pace) -> float:
        """With no end time, a run is expected to last as long again."""
        left = self.until - driver.gvt
        return (
            pace.seconds * left / pace.time if pace.time > 0 and left < math.inf else self._seconds
        )

    def _is_worth_moving(self, driver: Driver, pace: Pace, rival: Choice, ratio: float) -> bool:
        gain = self._seconds_left(driver, pace) * (1 - ratio)
        if gain < _PAYBACK * self._supervisor.seconds_to_move():
            return False
        samples = self._supervisor.call(Driver.samples)
        needed = _COPIES * sum(each.memory_bytes for each in samples) / rival.processors
        return needed < min(each.memory_limit for each in samples)

    def _seek_cut(self, driver: Driver, pace: Pace) -> bool:
        """Look once for a placement that cuts only long links. True if it needs another batch."""
        supervisor, links = self._supervisor, self._supervisor.launcher.blueprint.links
        waiting = pace.supersteps * driver.backend.barrier_seconds
        if not self._may_seek_cut or links is None or waiting < _LATENCY_BOUND * pace.seconds:
            return False
        setting = self._cluster.setting
        if self._is_profiling:
            loads = gather_profile(supervisor, keep_sampling=False).loads()
        else:
            loads = np.ones(supervisor.launcher.blueprint.lps)
        found = cut_long_links(links, loads, setting.processors)
        is_promising = found is not None and found[1] > _LONGER_LINKS * setting.lookahead
        if is_promising and not self._is_profiling:  # Now the true loads are worth their cost.
            supervisor.call(Driver.ask_all, inspection.start_profile)
            driver.batch_seconds = _FIRST_BATCH_SHARE * driving.BATCH_SECONDS
            self._is_profiling = True
            return True
        if found and is_promising:
            self._owners = found[0]
            self._cluster = self._cluster._replace(long_cut=(found[1], MOST_IMBALANCE))
        self._may_seek_cut = False
        return False

    def _owners_for(self, choice: Choice) -> np.ndarray | None:
        return self._owners if choice.placement == "long links" else None
