"""Check mode's comparison of a compiled model with the same model as plain Python."""

import collections
import contextlib
import dataclasses
import enum
import io
import itertools
import math
import numbers
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..actors.records import Trace
from ..errors import ModelError
from ..model.model import Model
from ..output.result import Result
from ..state.blueprint import Blueprint
from ..usercode.classes import is_plain_class
from .supervisor import Supervisor

_FIRST_SPANS, _USUAL_EVENTS = 1024, 2000  # The two runs take turns, of about so many events.
_ROUNDING = 1e-9
_ADVICE = "The manual lists how the two modes may differ. Anything else is a fault of dactor-pdes."


class _Step(NamedTuple):
    """What one event did."""

    time: float
    lp: int
    event: str
    state: dict[str, Any]
    records: list[Any]


def compare_modes(
    model: Model, result: Result, supervisor: Supervisor, simulation: Callable[..., Any]
) -> None:
    """Repeat a run in both modes, and raise ModelError at the first event after which they differ.

    `model` is a copy, whose mode is changed here. `simulation` is the class Simulation.
    """

    def begin(jit: bool, **options: Any) -> Any:
        model._jit = jit
        same = {"seed": result.seed, "commands": result.commands(), "progress": False}
        return simulation(model, protocol="sequential", **same, **options)

    blueprint, end = supervisor.launcher.blueprint, supervisor.end_of_averages(result.until)
    until = end if end == result.until else math.nextafter(end, math.inf)
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(io.StringIO()))  # It has printed once.
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        runs = [
            stack.enter_context(contextlib.closing(_steps(blueprint, until, begin, jit)))
            for jit in (True, False)
        ]
        difference = _first_difference(blueprint, *runs)
    if difference and difference[1]:
        warnings.warn(
            f"{difference[0]} That is only rounding, but the modes are compared no further.",
            RuntimeWarning,
            stacklevel=3,
        )
    elif difference:
        raise ModelError(f"{difference[0]} {_ADVICE}")


def _steps(blueprint: Blueprint, until: float, begin: Callable[..., Any], jit: bool) -> Any:
    """Each LP's `start`, and then each event in order."""
    records: list[tuple[float, int, Any]] = []
    try:
        with begin(jit, trace=True, records=lambda *record: records.append(record)) as run:
            run.advance(0.0)
            for lp in range(blueprint.lps):
                own = [record for _, emitter, record in records if emitter == lp]
                yield _Step(0.0, lp, "start", run.query(lp).state, own)
            monitor, span = run.monitor(range(blueprint.lps)), until / _FIRST_SPANS
            while run.now < until:
                records.clear()
                run.advance(min(until, max(run.now + span, math.nextafter(run.now, math.inf))))
                readings = monitor.poll()
                span *= 2.0 if len(readings) < _USUAL_EVENTS else 0.5
                for (time, lp, state), (event, own) in zip(
                    readings, _by_event(records), strict=True
                ):
                    yield _Step(time, lp, event, state, own)
    except ModelError as error:
        if jit:
            raise
        raise ModelError(
            f"The model runs when it is compiled, but not as plain Python: {error}"
        ) from None


def _by_event(records: list[tuple[float, int, Any]]) -> Iterator[tuple[str, list[Any]]]:
    """An event's trace follows the records that it has emitted."""
    own: list[Any] = []
    for _, _, record in records:
        if isinstance(record, Trace):
            yield record.event, own
            own = []
        else:
            own.append(record)


def _first_difference(
    blueprint: Blueprint, compiled: Iterator[_Step], plain: Iterator[_Step]
) -> tuple[str, bool] | None:
    """Its description, and whether it is only of rounding."""
    for steps in itertools.zip_longest(compiled, plain):
        first, second = (each and (*each[:2], each.event.partition("(")[0]) for each in steps)
        if not _are_alike(first, second, 0.0):
            words = (_describe(blueprint, each) for each in steps)
            text = "The next event is {} when compiled, and {} as plain Python.".format(*words)
            return text, _are_alike(first, second, _ROUNDING)
        one, other = ({**each.state, "the list of its records": each.records} for each in steps)
        for name in (name for name in one if not _are_alike(one[name], other[name], 0.0)):
            text = (
                f"After {_describe(blueprint, steps[0])}, {name} is {one[name]!r:.200} when "
                f"compiled, and {other[name]!r:.200} as plain Python."
            )
            return text, _are_alike(one, other, _ROUNDING)
    return None


def _describe(blueprint: Blueprint, step: _Step | None) -> str:
    if step is None:
        return "none"
    name = blueprint.schemas[blueprint.schema_of(step.lp)].name
    return f"{step.event:.200} of {name} {step.lp} at time {step.time!r}"


def _are_alike(one: Any, other: Any, tolerance: float) -> bool:
    """By value: 3 is as 3.0, and NaN as NaN. Objects may lead back to themselves."""
    pairs, seen = [(one, other)], set()
    for pair in pairs:  # It grows.
        if (key := tuple(map(id, pair))) in seen:
            continue
        seen.add(key)
        first, second = map(_as_plain, pair)
        if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
            pairs += zip(first, second, strict=True)
        elif isinstance(first, float) or isinstance(second, float):
            if not (isinstance(first, numbers.Real) and isinstance(second, numbers.Real)):
                return False
            is_nan = math.isnan(first) and math.isnan(second)
            if not (is_nan or math.isclose(first, second, rel_tol=tolerance)):
                return False
        elif first != second:
            return False
    return True


def _as_plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, dict):
        return [*value.items()]
    if isinstance(value, tuple | list | collections.deque):
        return list(value)
    if isinstance(value, set):  # Objects have no order by which to pair them.
        return {each for each in value if isinstance(each, int | str)}, len(value)
    if dataclasses.is_dataclass(value) or is_plain_class(type(value)):
        state: Any = object.__getstate__(value)  # It is a pair if there are slots.
        parts = state if isinstance(state, tuple) else [state]
        return [
            type(value).__name__,
            *sorted(pair for each in parts for pair in (each or {}).items()),
        ]
    # A resource is compared by its columns. Events, functions and `ctx` are not read out.
    return value if isinstance(value, numbers.Number | str | bytes) else None
