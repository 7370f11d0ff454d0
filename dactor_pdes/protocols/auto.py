"""What `protocol="auto"` picks: first from the lookahead, then from how full its supersteps are."""

from .base import Setting

TRIAL_SUPERSTEPS = 32
# For each processor. With fewer, the barriers cost more than speculation does; and saving a Python
# object's state costs far more than saving a compiled one's.
_LEAST_EVENTS_COMPILED, _LEAST_EVENTS_INTERPRETED = 32, 4
_UNEVEN = 8  # the typical link's lookahead, over the shortest between processors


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
    """The same, once a conservative protocol has had its trial, with `events` in a superstep."""
    least = _LEAST_EVENTS_COMPILED if jit else _LEAST_EVENTS_INTERPRETED
    is_sparse = events < least * setting.processors
    amount = f"{'only ' if is_sparse else ''}about {events:,.0f} events"
    if tried == "window":
        reason = f"a lookahead of {setting.lookahead:g} holds {amount}"
    else:
        reason = f"{choose(setting)[1]}; a superstep of {tried} holds {amount}"
    return "time-warp" if is_sparse else tried, reason
