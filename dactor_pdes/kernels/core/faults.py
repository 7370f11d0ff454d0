"""What an event loop leaves for Python to read: its report, and why a handler failed."""

from __future__ import annotations

from ..native.structs import Struct

# Why a handler failed.
RAISED, BAD_DELAY, BAD_TARGET, NO_LINK, TOO_SOON, NO_HANDLER, ENDLESS, BAD_TIMER = range(1, 9)
BROKEN_PROMISE = 9


class Fault(Struct):
    """The frame still describes the event; `when`, `subject` and `tag` describe the request."""

    cause: int
    when: float
    subject: int
    tag: int
    lookahead: float


class Status(Struct):
    """The fields of `protocols.base.Report`, in its order."""

    next_time: float
    next_generation: int
    transit_time: float
    transit_generation: int
    held_time: float
    held_generation: int
    fault_time: float
    fault_generation: int
    sent: int
    received: int
    committed: int
    worked: int
    overdue: int
    busy_seconds: float
    reached: float
    promised_time: float
    null_messages: int
    stalled: int
    undone: int
    rollbacks: int
    anti_messages: int
    depth: int
    delays: float
    logged_bytes: int
    ranked: int
    last_ranked: float
    next_ranked: float
    border_time: float
    missed_time: float
    missed_generation: int
