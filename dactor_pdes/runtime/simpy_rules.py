"""What a run cannot do with SimPy LPs, and how the globals that they share are found."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..actors import inspection
from ..actors.driver import Driver
from ..errors import ModelError
from ..inputs.shares import Inputs
from ..model.simpy_lp import CANNOT_COPY
from ..output.result import Result
from ..partition.placement import place_in_blocks
from ..protocols import PROTOCOLS
from ..state.blueprint import Blueprint
from ..usercode.reach import shared_data
from .options import Options
from .planning import lookahead_between, with_lookahead
from .states import fetch_states


def require_possible(options: Options) -> None:
    """Refuse the options that would need a copy of an LP."""
    protocol = PROTOCOLS.get(options.protocol)
    if protocol and not (protocol.is_conservative or protocol.name == "sequential"):
        if not protocol.is_exact:
            raise ValueError(
                f"{protocol.name!r} delivers events late, but a SimPy environment has no way "
                "to take one. Use 'window'."
            )
        raise ValueError(f"{protocol.name!r} rolls LPs back. {CANNOT_COPY}")
    needs = {
        "event_limit is for rolling LPs back": options.event_limit,
        "checkpoint saves LPs": options.checkpoint,
        "resume restores LPs": options.resume,
        "rebalance moves LPs": options.rebalance,
        "on_failure='drop' moves LPs": options.on_failure == "drop",
    }
    for need in filter(needs.get, needs):
        raise ValueError(f"{need}. {CANNOT_COPY}")


def can_split(blueprint: Blueprint, inputs: Inputs, processors: int) -> bool:
    """Whether so many processors would have lookahead between them."""
    placement = with_lookahead(blueprint, inputs, place_in_blocks(blueprint, processors))
    lookahead = lookahead_between(blueprint, inputs.survey(placement))
    return placement.most_lps() < blueprint.lps and lookahead > 0


def compare_placements(blueprint: Blueprint, run: Callable[[np.ndarray], Result]) -> None:
    """Run all LPs in one new process, and then in two, so that each pair is apart at least once."""
    ids, together = np.arange(blueprint.lps), None
    for bit in range((blueprint.lps - 1).bit_length()):
        with warnings.catch_warnings(action="ignore"):
            together = together or run(np.zeros_like(ids))
            try:
                apart = run(ids >> bit & 1)
            except ValueError:  # Links with no delay hold them together.
                continue
        if difference := _first_difference(together, apart):
            raise ModelError(
                f"The model's answer depends on which LPs share a process: {difference} "
                f"differs once LP 0 and LP {1 << bit} are apart. LPs must not share a global "
                f"that changes{_suspects(blueprint)}. Keep it in each LP, or send it."
            )


def require_same_so_far(blueprint: Blueprint, now: float, old: Driver, new: Driver) -> None:
    """A run that was begun again differs if it has met a global that its first try had changed."""

    def outcome(driver: Driver) -> tuple[int, Any]:
        parts = driver.ask_all(inspection.partial_result, now)
        return sum(part.digest for part in parts) % 2**64, fetch_states(driver, blueprint, now)

    if not _are_same(outcome(old), outcome(new)):
        raise ModelError(
            "run again there, the model gave another answer. It depends on a global that "
            f"changes{_suspects(blueprint)}."
        )


def _first_difference(one: Result, other: Result) -> str | None:
    for kind, tables, others in (
        ("states", one._states, other._states),
        ("records", one._records, other._records),
    ):
        for name in dict.fromkeys([*tables, *others]):
            for column in dict.fromkeys([*tables.get(name, ()), *others.get(name, ())]):
                if not _are_same(*(each.get(name, {}).get(column) for each in (tables, others))):
                    return f"{column!r} in the {kind} of {name}"
    return None if one.digest == other.digest else "the digest"


def _are_same(one: Any, other: Any) -> bool:
    """By value, with NaN equal to itself."""
    if hasattr(one, "equals"):  # from pandas
        return bool(one.equals(other))
    one, other = (each.tolist() if isinstance(each, np.ndarray) else each for each in (one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        return _are_same([*one.items()], [*other.items()])
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_are_same, one, other))
    if type(one).__eq__ is object.__eq__ and one is not None:
        return _are_same(getattr(one, "__dict__", {}), getattr(other, "__dict__", {}))
    return bool(one == other or (one != one and other != other))


def _suspects(blueprint: Blueprint) -> str:
    variables = (each for schema in blueprint.schemas for each in shared_data(schema.cls))
    names = [
        name for name, read in variables if not isinstance(read(), int | float | str | tuple | None)
    ]
    return f", as {', '.join(dict.fromkeys(names)):.200} may" if names else ""
