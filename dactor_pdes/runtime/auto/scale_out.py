"""For a run that began in the caller's process: whether a cluster will pay, and is ready."""

import math
import os
import time

import psutil

from ...actors import inspection
from ...actors.capacity import count_cores
from ...actors.driver import Driver
from ...actors.first_compile import compile_in_background
from ...actors.loops import kernel_names
from ...actors.transport.mesh import EXCHANGE
from ...errors import ClusterError
from ...protocols.auto import Choice, Cluster, Pace, predict
from ..options import MAX_PROCESSORS
from ..planning import design
from ..simpy_rules import can_split
from ..supervisor import Supervisor

CLEAR_GAIN = 0.85  # a rival's time over the holder's
# Workers take about this long to start, and take so much from the run meanwhile.
START_SECONDS, _START_COST_SECONDS = 3.0, 1.0
_PAYBACK = 2.0  # how many times the gain must cover that cost and the move
_SHARED_MEMORY_LATENCY = 1e-6
_LEAST_PENDING = 32  # events, for each processor
_IDLE_SHARE = 0.6  # of a core's time, from which it counts as free
_LOOK_SECONDS = 0.4


class IdleCores:
    """Measures how many of this process's cores nobody uses."""

    def __init__(self) -> None:
        self._since, self._idle = time.monotonic(), self._idle_seconds()

    def count(self) -> int | None:
        """Since the last count. None if that was too short a time ago to tell."""
        if (seconds := time.monotonic() - self._since) < _LOOK_SECONDS:
            return None
        before, self._since, self._idle = self._idle, time.monotonic(), self._idle_seconds()
        return math.floor((self._idle - before) / seconds + 1 - _IDLE_SHARE)

    @staticmethod
    def _idle_seconds() -> float:
        cores = psutil.cpu_times(percpu=True)
        ours = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(len(cores))
        return sum(each.idle for number, each in enumerate(cores) if number in ours)


def is_start_worthwhile(seconds_left: float, ratio: float, more_cost: float = 0.0) -> bool:
    """Whether to start workers, with which the rest of some work takes `ratio` of the time."""
    gain = (seconds_left - START_SECONDS) * (1 - ratio)
    return ratio <= CLEAR_GAIN and gain > _PAYBACK * (_START_COST_SECONDS + more_cost)


class ScaleOutPolicy:
    """Starts workers in the background once the run's own pace promises that they will pay."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self._launcher = supervisor, supervisor.launcher
        self._idle_cores: IdleCores | None = None
        self._clusters: dict[int, tuple[Cluster, str]] = {}  # with its loop, by count of processors
        self._proposal: tuple[Choice, str] | None = None
        self._is_compiled = lambda: True
        self._has_failed = False

    def propose(self, pace: Pace, seconds_left: float) -> tuple[Choice, str] | None:
        """After each stretch of the run: where to move it, once there are workers for that."""
        cluster = self._launcher.own_cluster
        if cluster is None or self._has_failed:
            return None
        try:
            if self._proposal is None and (processors := self._weigh(pace, seconds_left)):
                cluster.start(processors)
                names = kernel_names(
                    self._launcher.options.event_list, self._clusters[processors][1]
                )
                self._is_compiled = compile_in_background([*names, EXCHANGE], cluster.on_close)
            if self._proposal is None or not (cluster.has_all_workers() and self._is_compiled()):
                return None
        except (ClusterError, OSError) as error:
            self._has_failed = True
            self._supervisor.driver.reason = f"a cluster would pay, but did not start: {error}"
            return None
        self._launcher.adopt_own_cluster(may_wait=True)
        return self._proposal

    def _weigh(self, pace: Pace, seconds_left: float) -> int:
        """How many workers to start now."""
        supervisor = self._supervisor
        if not is_start_worthwhile(seconds_left, 0.0):
            self._idle_cores = None
            return 0
        self._idle_cores = self._idle_cores or IdleCores()
        if not (idle := self._idle_cores.count()):
            return 0
        if (most := self._count_useful(1 + idle)) < 2:
            return 0
        times = dict(predict(self._survey(most), Choice("sequential", 1), pace))
        best = min(times, key=times.__getitem__)
        ratio = times[best] / pace.seconds
        if not is_start_worthwhile(seconds_left, ratio, supervisor.seconds_to_move()):
            return 0
        self._survey(best.processors)
        self._proposal = Choice("auto", best.processors), ""
        return best.processors

    def _count_useful(self, free_cores: int) -> int:
        """How many processors the model could keep busy."""
        blueprint = self._launcher.blueprint
        most = min(free_cores, count_cores(), MAX_PROCESSORS, blueprint.lps)
        if blueprint.has_simpy:  # Their events are not in the engine's list.
            return most if can_split(blueprint, self._launcher.inputs, most) else 1
        (pending,) = self._supervisor.call(Driver.ask_all, inspection.count_listed)
        return min(most, pending // _LEAST_PENDING)

    def _survey(self, processors: int) -> Cluster:
        if processors not in self._clusters:
            launcher = self._launcher
            sync = design(
                launcher.blueprint, launcher.options, launcher.inputs, processors, None
            ).sync
            may_speculate = not self._launcher.blueprint.has_simpy
            cluster = Cluster(
                sync.setting, _SHARED_MEMORY_LATENCY, False, True, may_speculate, None
            )
            self._clusters[processors] = cluster, sync.protocol.loop
        return self._clusters[processors][0]
