"""For `auto`: giving other protocols a turn at the run, and keeping the fastest.

All give one answer, so a turn wastes only the move to new processors and what it is slower by.
"""

import math

from ..actors.capacity import free_memory
from ..actors.driver import Driver, Pace
from ..errors import SetUpError
from ..protocols.auto import Choice, Form, rivals
from .launcher import Launcher
from .supervisor import Supervisor

_SLOW_TURN_SECONDS = 0.1
# Times that a contest's worst cost must fit in the rest of the run, and between two contests.
_FIRST_PATIENCE, _LATER_PATIENCE, _BACKOFF = 6, 100, 4
# A protocol needs some batches to tune itself, which only a long run can afford.
_SHARE_FOR_TURNS, _MOST_BATCHES = 0.03, 12
_MARGIN = 1.05  # by which the holder must be beaten
_HOPELESS_CORES = 0.5  # kept usefully busy, by a protocol that has nothing to tune
_COPIES = 6  # of the state, for which the driver and each processor should have room


def is_open(launcher: Launcher) -> bool:
    """Whether a contest is allowed: no option ties the run down, and no state needs pickling."""
    options = launcher.options
    is_free = (options.protocol, options.batch) == ("auto", "auto") and not (
        options.event_limit or options.profile or options.rebalance or options.on_failure == "drop"
    )
    is_placed = not isinstance(options.placement, str) or options.placement != "auto"
    return is_free and not is_placed and launcher.blueprint.jit and not launcher.is_in_process


class Contest:
    """Decides when to hold a contest, runs its turns, and names the winner."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self._setting = supervisor, supervisor.driver.sync.setting
        options = supervisor.launcher.options
        # A cluster that the user has given is used in full.
        self._may_run_alone = not (
            options.processors or options.client or options.hosts or options.memory_limit
        )
        self._first: Choice | None = None
        self._waiting: list[Choice] = []
        self._rates: dict[Choice, float] = {}  # of this contest, the holder's first
        self._paces: list[Pace] = []  # of this turn
        self._batches = 1  # in a turn
        self._next: tuple[Choice, str] | None = None
        self._seconds = self._rests_until = 0.0

    def is_due(self) -> bool:
        """Between two batches: whether the run should move."""
        driver = self._supervisor.driver
        if self._next is None and driver.pace and self._setting.processors > 1:
            pace, driver.pace = driver.pace, None
            self._seconds += pace.seconds
            self._score(pace) if self._is_on else self._consider(pace)
        return self._next is not None

    def move(self) -> None:
        """Change protocol, from the snapshot just taken."""
        launcher, before = self._supervisor.launcher, self._present
        launcher.verdict, self._next = self._next, None
        try:
            self._supervisor.move(None)
        except (MemoryError, SetUpError) as error:  # The run is worth more than a contest.
            reason = f"{self._present} could not take over: {error}"
            launcher.verdict = next(iter(self._rates), before), reason
            self._rates, self._waiting, self._rests_until = {}, [], math.inf
            self._supervisor.move(None)

    @property
    def is_decided(self) -> bool:
        return not self._is_on

    @property
    def _is_on(self) -> bool:
        return bool(self._rates or self._waiting)

    @property
    def _present(self) -> Choice:
        verdict = self._supervisor.launcher.verdict
        return verdict[0] if verdict else Choice(self._supervisor.driver.sync.requested.name)

    def _consider(self, pace: Pace) -> None:
        if self._seconds < self._rests_until:
            return
        supervisor, count = self._supervisor, self._supervisor.driver.placement.processors
        form = Form(
            pace.useful_seconds / (count * pace.seconds),
            pace.events / (count * max(1, pace.critical_events)),
        )
        self._first = self._first or self._present
        others = rivals(self._setting, self._first, self._present, form, self._may_run_alone)
        if not others or pace.events <= 0:
            return
        cost = (len(others) + 1) * supervisor.seconds_to_move() + len(others) * _SLOW_TURN_SECONDS
        left = supervisor.driver.progress.goal[0] - supervisor.driver.gvt
        likely = pace.seconds * left / pace.time if pace.time > 0 and left < math.inf else 0.0
        likely = max(likely, self._seconds)
        if likely < _FIRST_PATIENCE * cost:
            self._rests_until = 2 * self._seconds
            return
        self._rests_until = max(_BACKOFF * self._seconds, _LATER_PATIENCE * cost)
        if self._has_room():
            affordable = _SHARE_FOR_TURNS * likely / (len(others) * pace.seconds)
            self._waiting, self._batches = others, max(1, int(min(_MOST_BATCHES, affordable)))
            self._score(pace)

    def _has_room(self) -> bool:
        samples = self._supervisor.call(Driver.samples)
        return _COPIES * sum(each.memory_bytes for each in samples) < free_memory() and all(
            _COPIES * each.memory_bytes < each.memory_limit for each in samples
        )

    def _score(self, pace: Pace) -> None:
        self._paces.append(pace)
        is_hopeless = (
            self._supervisor.driver.sync.protocol.is_conservative
            and pace.useful_seconds < _HOPELESS_CORES * pace.seconds
        )
        if len(self._paces) < self._batches and not is_hopeless:
            return
        rates, tuned, self._paces = self._rates, self._paces[len(self._paces) // 2 :], []
        seconds = sum(each.seconds for each in tuned)
        rates[self._present] = sum(each.events for each in tuned) / seconds
        if self._waiting:
            self._next = self._waiting.pop(0), "it was being timed, in a contest"
            return
        holder, self._rates = next(iter(rates)), {}
        best = max(rates, key=lambda each: rates[each] * (_MARGIN if each == holder else 1.0))
        figures = ", ".join(f"{each} {rate / 1e6:.3g}" for each, rate in rates.items())
        verdict = best, f"no rival in a contest was clearly faster (M events/s: {figures})"
        if best == self._present:
            self._supervisor.launcher.verdict = verdict
            self._supervisor.driver.reason = verdict[1]
        else:
            self._next = verdict
