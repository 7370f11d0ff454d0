"""Why a handler failed, as an event loop leaves it for Python to describe."""

from __future__ import annotations

from ..native.structs import Struct

RAISED, BAD_DELAY, BAD_TARGET, NO_LINK, TOO_SOON, NO_HANDLER, ENDLESS, BAD_TIMER = range(1, 9)
BROKEN_PROMISE = 9


class Fault(Struct):
    """Why a handler failed, and the request that was refused. The frame has the event."""

    cause: int
    when: float
    subject: int
    tag: int
    lookahead: float
