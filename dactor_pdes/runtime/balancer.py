"""Deciding when to move LPs, and where to."""

import math
import time

import numpy as np

from ..actors import inspection
from ..actors.driver import Driver
from ..partition.partitioners import Profile, cut, deal
from .supervisor import Supervisor

_LOOK_SECONDS = 0.3
_UNEVEN = 1.2  # the busiest processor's work over the mean
_LEAST_GAIN = 0.1
_CHUNKS = 128  # for each processor
_CROSSING_COST = 0.3  # of an event that comes from another processor, over one that does not


class Balancer:
    """Moves LPs once the imbalance has wasted as much time as a move takes."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._looked = -math.inf
        self._busy: list[float] = []
        self._wasted = self._cost = 0.0
        self._is_sampling = False
        self._owners: np.ndarray | None = None

    def is_due(self) -> bool:
        now = time.monotonic()
        if self._owners is None and self._is_sampling:
            self._owners = self._plan()
        elif now > self._looked + _LOOK_SECONDS:
            self._looked = now
            self._look()
        return self._owners is not None

    def move(self) -> None:
        began = time.monotonic()
        self._supervisor.move(self._owners)
        self._supervisor.rebalances += 1
        self._cost, self._wasted, self._busy = time.monotonic() - began, 0.0, []
        self._owners, self._looked = None, -math.inf

    def _look(self) -> None:
        before, self._busy = self._busy, self._supervisor.driver.counters["busy_seconds"].tolist()
        if len(before) != len(self._busy):
            return
        work = np.subtract(self._busy, before)
        self._wasted = (
            self._wasted + work.max() - work.mean() if work.max() > _UNEVEN * work.mean() else 0.0
        )
        if self._wasted and not self._cost:
            self._cost = self._supervisor.seconds_to_move()
        if self._wasted > self._cost:
            self._supervisor.call(Driver.ask_all, inspection.start_profile)
            self._is_sampling = True

    def _plan(self) -> np.ndarray | None:
        supervisor, self._is_sampling, self._wasted = self._supervisor, False, 0.0
        profile = gather_profile(supervisor, keep_sampling=False)
        loads, processors = profile.loads(), supervisor.driver.placement.processors
        chunks = np.arange(profile.lps) * min(profile.lps, _CHUNKS * processors) // profile.lps
        whole, dealt = cut(loads, processors), deal(np.bincount(chunks, loads), processors)[chunks]
        present = _cost(profile, supervisor.driver.placement.owners(np.arange(profile.lps)))
        # Dealt chunks stay even when the load moves on, which is worth a little more traffic.
        best = dealt if (1 - _LEAST_GAIN) * _cost(profile, dealt) < _cost(profile, whole) else whole
        is_better = _cost(profile, best) < (1 - _LEAST_GAIN) * present
        return best if is_better and best.max() == processors - 1 else None


def gather_profile(supervisor: Supervisor, keep_sampling: bool) -> Profile:
    """The events between each pair of LPs, as the processors have sampled them."""
    parts = supervisor.call(Driver.ask_all, inspection.take_profile, keep_sampling)
    lps = supervisor.launcher.blueprint.lps
    pairs, places = np.unique(np.concatenate([pairs for pairs, _ in parts]), return_inverse=True)
    weights = np.concatenate([np.full(len(each), stride) for each, stride in parts])
    return Profile(
        lps, pairs >> 32, pairs & 0xFFFF_FFFF, np.bincount(places, weights).astype(np.int64)
    )


def _cost(profile: Profile, owners: np.ndarray) -> float:
    """The busiest processor's. A command's sender is past the last LP."""
    targets = owners[profile.targets]
    crossing = owners[np.minimum(profile.senders, profile.lps - 1)] != targets
    return float(
        np.bincount(targets, profile.events * (1 + _CROSSING_COST * crossing)).max(initial=0)
    )
