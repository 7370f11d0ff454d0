"""Describing a handler's failure to its author."""

import math
from typing import NamedTuple

from ..errors import LookaheadError, ModelError
from ..kernels.core import faults
from ..kernels.core.event import ABSOLUTE, KIND_MASK, MAX_GENERATION, TIMER
from .checking import NotRepeatableError
from .program import Program

_ROUNDING_ULPS = 4  # A shortfall this small comes of a subtraction or two.


class Failure(NamedTuple):
    """A handler's error, with the key of its event."""

    key: tuple[float, int, int]  # of the event: of several failures, the first one counts
    error: BaseException


def describe(program: Program, fault: faults.Fault) -> Failure:
    """The error that a fault stands for."""
    frame, blueprint = program.frame, program.blueprint
    handler = blueprint.handlers[frame.handler]
    name = blueprint.schemas[handler.schema].name
    where = f"{name} {frame.id} at time {frame.now!r}, in {handler.method}"
    key = frame.event.time, frame.event.origin, frame.event.stamp
    if fault.cause == faults.RAISED:
        raised, place = (program.complaint, "") if program.complaint else program.exception()
        if isinstance(raised, NotRepeatableError):
            return Failure(key, ModelError(f"{where}: {raised}"))
        if isinstance(raised, MemoryError | KeyboardInterrupt):
            raise raised
        if process := getattr(raised, "_pdes_process", None):
            where = f"{where.rpartition(', in ')[0]}, in the process {process}"
        cause = f"{type(raised).__name__}: {raised}".removesuffix(": ")
        return Failure(key, ModelError(f"{where}: {cause}\n{place}".rstrip()))
    error = (
        LookaheadError if fault.cause in (faults.TOO_SOON, faults.BROKEN_PROMISE) else ModelError
    )
    return Failure(key, error(f"{where}: {_refusal(program, fault)}"))


def _refusal(program: Program, fault: faults.Fault) -> str:
    blueprint = program.blueprint
    if fault.cause == faults.BAD_TIMER:
        return f"cancelled {fault.subject}, which is not a timer that this LP has scheduled."
    event = program.events.layouts[fault.tag & KIND_MASK].name
    act = f"scheduled {event}" if fault.tag & TIMER else f"sent {event} to LP {fault.subject}"
    if fault.cause in (faults.BAD_DELAY, faults.TOO_SOON, faults.BROKEN_PROMISE):
        return f"{act} {_too_early(program, fault)}"
    return {
        faults.BAD_TARGET: f"{act}, an unknown target. The ids are 0 to {blueprint.lps - 1}.",
        faults.NO_LINK: f"{act}, to which it has no link. Declare one with Model.connect.",
        faults.NO_HANDLER: (
            f"{act}, but the receiver has no handler for it. "
            f"Give its class an on_... method whose last parameter is annotated {event}."
        ),
        faults.ENDLESS: (
            f"{act}, which takes a chain of zero delays past the limit of {MAX_GENERATION:,} "
            "events at one time. Let time advance in this loop."
        ),
    }[fault.cause]


def _too_early(program: Program, fault: faults.Fault) -> str:
    """Why an event's time was refused, and what to do about it."""
    now, is_absolute = program.frame.now, fault.tag & ABSOLUTE
    time = fault.when if is_absolute else now + fault.when
    given = f"for time {time!r}" if is_absolute else f"with delay {fault.when!r}"
    if fault.cause == faults.BAD_DELAY:
        earliest, spelling, remedy = now, "ctx.now", ""
        rule = "A time cannot be in the past" if is_absolute else "A delay cannot be negative"
        problem = f"{given}. {rule} or NaN."
    elif fault.cause == faults.TOO_SOON:
        earliest, spelling = now + fault.lookahead, f"ctx.now + {fault.lookahead!r}"
        owner, setting = "model", "Model(lookahead=...)"
        if fault.lookahead > program.blueprint.lookahead:
            owner, setting = "link", "the lookahead given to Model.connect"
        verb, advice = ("within", "Send it for later") if is_absolute else ("below", "")
        problem = f"{given}, {verb} the {owner}'s lookahead of {fault.lookahead!r}."
        remedy = f" {advice or 'Lengthen the delay'}, or lower {setting}."
    else:
        earliest, spelling, remedy = fault.lookahead, "the promised time", ""
        problem = (
            f"for time {time!r}, which breaks its promise to send nothing for a time before "
            f"{earliest!r}."
        )
    if not earliest - time <= _ROUNDING_ULPS * math.ulp(earliest) < math.inf:
        return problem + remedy
    if is_absolute:
        return f"{problem} The cause is rounding: give it max(time, {spelling})."
    return (
        f"{problem} The cause is rounding, as in time - ctx.now. To name a time exactly, use "
        "ctx.schedule_at(time, event) or ctx.send_at(to, time, event)."
    )
