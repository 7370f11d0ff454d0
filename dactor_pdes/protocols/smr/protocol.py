"""Slow message relaxation, as in US patent 7,590,519."""

import math
from typing import Any

from ...kernels.core.orders import Order, later
from ...kernels.native.structs import Bits
from ...kernels.random.streams import scramble
from ...kernels.smr.rounds import SmrReport
from ..base import Protocol, Setting

_DEFAULT_SLOW_SHARE = 0.01
_STEPS_ACROSS = 8
_FEWEST_MESSAGES = 200  # that tell a share
_MOST_EVENTS = 1 << 20  # in a round, for each processor: a wider one would save nothing


class SlowMessageRelaxation(Protocol):
    """Approximate: rounds far wider than the lookahead, in which late messages are delayed.

    Their width R is fixed, or climbs after each round toward speed or a share of slow messages.
    """

    name = "smr"
    loop = "smr"
    is_exact = False

    width: float
    is_fixed: int
    widest: float
    wanted_share: float  # 0 if the aim is speed
    most_events: int
    moves: int
    last_gvt: float
    direction: float
    speed: float  # in the last round
    messages: int  # since the last move
    slow: int

    @classmethod
    def initial_fields(cls, setting: Setting) -> dict[str, Any]:
        aim, timeout, least = setting.relaxation, setting.shortest_timeout, setting.lookahead
        if aim.fixed is not None and aim.fixed > timeout / 2:
            raise ValueError(
                f"relaxation is {aim.fixed:g}, but may be at most {timeout / 2:g}: half the "
                "model's shortest timeout. In a wider round a timer could fire before the reply "
                "that should cancel it."
            )
        widest = max(least, min(timeout / 2, aim.max_extra_delay + least))
        # With no bound at all, speed alone would widen the round for ever.
        share = aim.slow_share or (_DEFAULT_SLOW_SHARE if widest == math.inf else 0.0)
        first = (least if share else widest / _STEPS_ACROSS) if aim.fixed is None else aim.fixed
        return super().initial_fields(setting) | {
            "width": max(least, first),
            "is_fixed": aim.fixed is not None,
            "widest": widest,
            "wanted_share": share,
            "most_events": _MOST_EVENTS * setting.processors,
            "direction": 1.0,
        }

    def next_order(self, reports: SmrReport, order: Order) -> None:
        advance, self.last_gvt = order.gvt[0] - self.last_gvt, order.gvt[0]
        if not (self.is_fixed or order.is_fresh) and 0 < advance < math.inf:
            if self.wanted_share:
                self.move_toward_share(reports, advance)
            else:
                self.move_toward_speed(reports, advance)
        order.until = later(self.safe_after(order.gvt), (order.gvt[0] + self.width, 0))

    def move_toward_speed(self, reports: SmrReport, advance: float) -> None:
        before, self.speed = self.speed, advance / max(reports.seconds, 1e-9)
        if self.speed < before:
            self.direction = -self.direction
        slope = self.direction * abs(self.speed - before) / (self.speed + before)
        self.move(reports, slope, self.widest / _STEPS_ACROSS)

    def move_toward_share(self, reports: SmrReport, advance: float) -> None:
        self.slow, self.messages = self.slow + reports.slow, self.messages + reports.messages
        if not self.slow or self.messages >= _FEWEST_MESSAGES:
            share, self.slow, self.messages = self.slow / max(1, self.messages), 0, 0
            slope = (self.wanted_share - share) / (self.wanted_share + share)
            # Then even the longest move leaves the width above zero.
            self.move(reports, slope, (self.width if self.width else advance) / 2)

    def move(self, reports: SmrReport, slope: float, step: float) -> None:
        self.moves += 1
        chance = float(scramble(Bits(self.moves))) / 2.0**63 - 1
        slope = -abs(slope) if reports.events > self.most_events else slope
        self.width = min(self.widest, max(self.lookahead, self.width + step * (slope + chance / 3)))

    @property
    def control(self) -> tuple[str, float]:
        return "Width of a round, R", self.width
