"""An order, as one processor's kernel reads it."""

from __future__ import annotations

from ..native.structs import Struct

# What limits optimism, beside `until` and the number of events.
FREELY = 0
BY_POSITION = 1  # Uncommitted events that come before the next one count against the limit.
HOLDING_LATE = 2  # Messages for a time past `release` wait at the sender.
TO_HORIZON = 3  # Messages wait until their cause is safe, and the earliest of them ends the step.


class Directive(Struct):
    until_time: float
    until_generation: int
    safe_time: float  # Nothing can arrive before this moment any more.
    safe_generation: int
    floor_time: float
    floor_generation: int
    limit: int
    rule: int
    release: float
    falls_back: int
    step: int
    foreign_bytes: int  # what Python holds for the sake of undoing
