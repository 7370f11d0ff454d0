"""Noticing runs that were meant as replications, and are all the same.

A SimPy model draws from wherever the `random` module stands, so a loop of runs gives replications.
Here the module's functions draw from each LP's stream, which the run's `seed` fixes.
"""

import random
import warnings
from typing import Any, NamedTuple

import numpy as np

from ..output.result import Result
from ..state.blueprint import Blueprint


class _Run(NamedTuple):
    outcome: tuple[Any, ...]
    options: dict[str, str]  # but for the seed
    seed: int | None  # if one was given
    modules: tuple[Any, ...]  # the states of `random` and `numpy.random`
    repeats: int


_latest: list[_Run] = []


def warn_if_repeated(blueprint: Blueprint, options: dict[str, Any], result: Result) -> None:
    """Compare a finished run of a model that uses module-level draws with the one before it."""
    if not blueprint.follows_modules or not result.exact or options.get("resume"):
        return
    outcome = blueprint.title, result.digest, result.events, result.until
    plain = {name: repr(each) for name, each in options.items() if name != "seed"}
    modules = random.getstate(), np.random.get_state(legacy=False)["state"]
    run = _Run(outcome, plain, options.get("seed"), (modules[0], _bytes_of(modules[1])), 0)
    before, _latest[:] = _latest[0] if _latest else None, [run]
    if before is None or (before.outcome, before.options) != (outcome, plain):
        return
    if run.seed != before.seed:
        if blueprint.seeds_itself and result.events and None not in (run.seed, before.seed):
            _warn(
                "though its seed is another: the model calls seed() itself, which overrides the "
                "run's. Take that call out."
            )
    elif run.seed is None:
        _latest[0] = run._replace(repeats=before.repeats + 1)
        # Running a model twice is usual, unless the modules were seeded in between.
        if before.repeats or run.modules != before.modules:
            _warn(
                "since both have the seed 0. Within a run, random and numpy.random follow that "
                "seed, and not their state outside it. For replications, give each run its own "
                "seed=..., or use pdes.sweep; to repeat a run, give seed=0."
            )


def _bytes_of(state: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(
        each.tobytes() if isinstance(each, np.ndarray) else each for each in state.values()
    )


def _warn(reason: str) -> None:
    message = f"This run had the same events as the last, {reason}"
    warnings.warn(message, RuntimeWarning, stacklevel=6)
