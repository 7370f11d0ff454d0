"""What `protocol="auto"` picks: from the lookahead, from how full supersteps are, then by speed."""

from typing import NamedTuple

from .base import Setting

TRIAL_SUPERSTEPS = 32
# For each processor. With fewer, the barriers cost more than speculation does; and saving a Python
# object's state costs far more than saving a compiled one's.
_LEAST_EVENTS_COMPILED, _LEAST_EVENTS_INTERPRETED = 32, 4
_UNEVEN = 8  # the typical link's lookahead, over the shortest between processors
_SPECULATIVE = "time-warp", "border-zone"
_MOST_BORDER_SHARE = 0.3
_GOOD_SHARE = 0.7  # of the processors' time, or of the busiest one's events
_SPEED_WHILE_LOGGING = 0.5  # at worst, over the speed of events that are safe
_SURE_SPEED_UP = 1.3


class Choice(NamedTuple):
    """A protocol and a placement."""

    protocol: str
    placement: str = "blocks"

    def __str__(self) -> str:
        return self.protocol + (" with LPs at random" if self.placement == "random" else "")


class Form(NamedTuple):
    """How a choice has been doing."""

    useful_share: float  # of the processors' time: spent on events that commit
    balance: float  # the mean processor's events over the busiest one's


def choose(setting: Setting) -> tuple[str, str]:
    """An exact protocol's name, and the reason for it."""
    if setting.processors == 1:
        return "sequential", "there is one processor"
    if setting.event_limit:
        return "time-warp", "an event limit was given"
    if setting.has_promises:
        return "yawns", "the LPs make promises"
    if setting.lookahead == 0:
        return "time-warp", "the model has no lookahead between processors"
    if setting.topology and setting.topology.typical > _UNEVEN * setting.lookahead:
        return "distance", (
            f"a link between processors has a lookahead of {setting.lookahead:g}, and a typical "
            f"one {setting.topology.typical:g}"
        )
    return "window", f"the lookahead between processors is {setting.lookahead:g}"


def review(setting: Setting, tried: str, events: float, jit: bool) -> tuple[str, str]:
    """Choose again after a conservative protocol's trial, which had `events` in a superstep."""
    least = _LEAST_EVENTS_COMPILED if jit else _LEAST_EVENTS_INTERPRETED
    is_sparse = events < least * setting.processors
    amount = f"{'only ' if is_sparse else ''}about {events:,.0f} events"
    if tried == "window":
        reason = f"a lookahead of {setting.lookahead:g} holds {amount}"
    else:
        reason = f"{choose(setting)[1]}; a superstep of {tried} holds {amount}"
    return "time-warp" if is_sparse else tried, reason


def rivals(
    setting: Setting, first: Choice, holder: Choice, form: Form, may_run_alone: bool
) -> list[Choice]:
    """What might be faster than the holder. The setting is that of all the processors.

    `first` is what the run had after its trial. If that is conservative, so are all rivals: a
    handler can hang on a speculative state, and whether it meets one must not depend on timing.
    """
    is_safe = holder.protocol not in _SPECULATIVE
    if is_safe and holder.protocol != "sequential" and form.useful_share >= _GOOD_SHARE:
        return []
    found = [first, Choice("window")] if setting.lookahead > 0 else [first]
    if first.protocol in _SPECULATIVE:
        topology = setting.topology
        if not setting.lookahead and topology and topology.border_share <= _MOST_BORDER_SHARE:
            found.append(Choice("border-zone"))
        if form.balance < _GOOD_SHARE and not is_safe:
            found.append(Choice("time-warp", "random"))
    speed_up = setting.processors * form.useful_share * (1.0 if is_safe else _SPEED_WHILE_LOGGING)
    if may_run_alone and speed_up < _SURE_SPEED_UP:
        found.append(Choice("sequential"))
    return [each for each in dict.fromkeys(found) if each != holder]
