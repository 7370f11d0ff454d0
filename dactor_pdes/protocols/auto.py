"""What `protocol="auto"` picks: first from the lookahead, then from how full its windows are."""

from .base import Setting

TRIAL_SUPERSTEPS = 32
# For each processor. With fewer, the barriers cost more than speculation does; and saving a Python
# object's state costs far more than saving a compiled one's.
_LEAST_EVENTS_COMPILED, _LEAST_EVENTS_INTERPRETED = 32, 4


def choose(setting: Setting) -> tuple[str, str]:
    """An exact protocol's name, and the reason for it."""
    if setting.processors == 1:
        return "sequential", "there is one processor"
    if setting.event_limit:
        return "time-warp", "an event limit was given"
    if setting.lookahead == 0:
        return "time-warp", "the model has no lookahead between processors"
    return "window", f"the lookahead between processors is {setting.lookahead:g}"


def review(setting: Setting, events_per_window: float, jit: bool) -> tuple[str, str]:
    """The same, once `window` has had its trial."""
    least = _LEAST_EVENTS_COMPILED if jit else _LEAST_EVENTS_INTERPRETED
    is_sparse = events_per_window < least * setting.processors
    return "time-warp" if is_sparse else "window", (
        f"a lookahead of {setting.lookahead:g} holds {'only ' if is_sparse else ''}"
        f"about {events_per_window:,.0f} events"
    )
