"""Describing a handler's failure to its author."""

from typing import NamedTuple

from ..errors import LookaheadError, ModelError
from ..kernels import status
from ..kernels.event import KIND_MASK, MAX_GENERATION, TIMER
from .checking import NotRepeatableError
from .program import Program


class Failure(NamedTuple):
    key: tuple[float, int, int]  # of the event: of several failures, the first one counts
    error: BaseException


def describe(program: Program, fault: status.Fault) -> Failure:
    frame, blueprint = program.frame, program.blueprint
    handler = blueprint.handlers[frame.handler]
    name = blueprint.schemas[handler.schema].name
    where = f"{name} {frame.id} at time {frame.now!r}, in {handler.method}"
    key = frame.event.time, frame.event.origin, frame.event.stamp
    if fault.cause == status.RAISED:
        raised, place = (program.complaint, "") if program.complaint else program.exception()
        if isinstance(raised, NotRepeatableError):
            return Failure(key, ModelError(f"{where}: {raised}"))
        if isinstance(raised, MemoryError | KeyboardInterrupt):
            raise raised
        cause = f"{type(raised).__name__}: {raised}".removesuffix(": ")
        return Failure(key, ModelError(f"{where}: {cause}\n{place}".rstrip()))
    error = (
        LookaheadError if fault.cause in (status.TOO_SOON, status.BROKEN_PROMISE) else ModelError
    )
    return Failure(key, error(f"{where}: {_refusal(program, fault)}"))


def _refusal(program: Program, fault: status.Fault) -> str:
    blueprint = program.blueprint
    if fault.cause == status.BAD_TIMER:
        return f"cancelled {fault.subject}, which is not a timer that this LP has scheduled."
    event = program.events.layouts[fault.tag & KIND_MASK].name
    act = f"scheduled {event}" if fault.tag & TIMER else f"sent {event} to LP {fault.subject}"
    if fault.cause == status.TOO_SOON and fault.lookahead > blueprint.lookahead:
        owner, remedy = "link", "the lookahead given to Model.connect"
    else:
        owner, remedy = "model", "Model(lookahead=...)"
    return {
        status.BAD_DELAY: f"{act} with delay {fault.delay!r}. A delay cannot be negative or NaN.",
        status.BAD_TARGET: f"{act}, an unknown target. The ids are 0 to {blueprint.lps - 1}.",
        status.NO_LINK: f"{act}, to which it has no link. Declare one with Model.connect.",
        status.TOO_SOON: (
            f"{act} with delay {fault.delay!r}, below the {owner}'s lookahead of "
            f"{fault.lookahead!r}. Lengthen the delay, or lower {remedy}."
        ),
        status.BROKEN_PROMISE: (
            f"{act} for time {program.frame.now + fault.delay!r}, which breaks its promise to send "
            f"nothing for a time before {fault.lookahead!r}."
        ),
        status.NO_HANDLER: (
            f"{act}, but the receiver has no handler for it. "
            f"Give its class an on_... method whose last parameter is annotated {event}."
        ),
        status.ENDLESS: (
            f"{act}, which takes a chain of zero delays past the limit of {MAX_GENERATION:,} "
            "events at one time. Let time advance in this loop."
        ),
    }[fault.cause]
