"""The width of a round of `smr`: fixed, or climbing toward the user's aim."""

import math
import random
from typing import NamedTuple

from ..base import Setting

_DEFAULT_SLOW_SHARE = 0.01
_STEPS_ACROSS = 8
_MOST_SAMPLES = 512
_FEWEST_MESSAGES = 200  # that tell a share
_MOST_EVENTS = 1 << 20  # in a round, for each processor: a wider one would save nothing


class Experience(NamedTuple):
    """What one round came to."""

    advance: float
    seconds: float
    events: int
    messages: int
    slow: int


class Width:
    """Tunes the width R after each round, and keeps its history."""

    def __init__(self, setting: Setting) -> None:
        aim, timeout = setting.relaxation, setting.shortest_timeout
        if aim.fixed is not None and aim.fixed > timeout / 2:
            raise ValueError(
                f"relaxation is {aim.fixed:g}, but may be at most {timeout / 2:g}: half the "
                "model's shortest timeout. In a wider round a timer could fire before the reply "
                "that should cancel it."
            )
        self._aim, self._processors = aim, setting.processors
        self._least = setting.lookahead
        self._most = max(self._least, min(timeout / 2, aim.max_extra_delay + self._least))
        # With no bound at all, speed alone would widen the round for ever.
        unbounded = self._most == math.inf
        self._share = aim.slow_share or (_DEFAULT_SLOW_SHARE if unbounded else None)
        self._random = random.Random(0)
        self._direction, self._speed = 1, 0.0
        self._slow = self._messages = 0
        self.value = self._least if self._share else self._most / _STEPS_ACROSS
        self.value = max(self._least, self.value if aim.fixed is None else aim.fixed)
        self.history: list[list[float]] = []  # of GVT and width, thinned as it grows
        self._rounds, self._stride = 0, 1

    def note_round(self, gvt: float) -> None:
        if self._rounds % self._stride == 0:
            self.history.append([gvt, self.value])
            if len(self.history) > _MOST_SAMPLES:
                self.history, self._stride = self.history[::2], 2 * self._stride
        self._rounds += 1

    def adapt(self, last: Experience) -> None:
        if self._aim.fixed is not None or not 0 < last.advance < math.inf:
            return
        if self._share:
            slope, step = self._toward_share(last, self._share), self.value or last.advance
        else:
            slope, step = self._toward_speed(last), self._most / _STEPS_ACROSS
        if slope is not None:
            if last.events > _MOST_EVENTS * self._processors:
                slope = -abs(slope)
            if self._share:
                step /= 2  # Then even the longest move leaves the width above zero.
            move = step * (slope + self._random.uniform(-1, 1) / 3)
            self.value = min(self._most, max(self._least, self.value + move))

    def _toward_speed(self, last: Experience) -> float:
        before, self._speed = self._speed, last.advance / max(last.seconds, 1e-9)
        if self._speed < before:
            self._direction = -self._direction
        return self._direction * abs(self._speed - before) / (self._speed + before)

    def _toward_share(self, last: Experience, wanted: float) -> float | None:
        self._slow, self._messages = self._slow + last.slow, self._messages + last.messages
        if self._slow and self._messages < _FEWEST_MESSAGES:
            return None
        share, self._slow, self._messages = self._slow / max(1, self._messages), 0, 0
        return (wanted - share) / (wanted + share)
