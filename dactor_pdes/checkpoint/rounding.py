"""The floats that a model was built with, which another CPU may round differently.

NumPy's `sin`, `exp` and their like differ in the last bit with the vector instructions. So a
checkpoint keeps these floats, and a resumed model takes them where its own are all but equal.
"""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.links import shared_if_equal
from ..state.blueprint import Blueprint
from .identity import LINKS, LOOKAHEAD, PARAMETER, WEIGHTS

Floats = dict[str, np.ndarray]  # by the name of a trait: its floats, one after another
# Floats that agree in this share of their bits count as equal: to 1e-11, for those of 64 bits.
_AGREEING_BITS = 0.7


def floats_of(blueprint: Blueprint) -> Floats:
    """The floats in a model's parameters, links and lookahead."""
    found = {name: _gather(value) for name, value in _inputs(blueprint).items()}
    return {name: floats for name, floats in found.items() if len(floats)}


def floats_in_traits(traits: dict[str, str]) -> Floats:
    """Read the floats that a checkpoint of version 1 or 2 has in full: single numbers, as text."""
    found = {}
    for name, text in traits.items():
        if name == LOOKAHEAD or name.startswith(PARAMETER):
            with contextlib.suppress(ValueError):
                found[name] = np.array([float(text)])
    return found


def with_floats(blueprint: Blueprint, stored: Floats) -> Blueprint:
    """The model with each stored float that differs from its own only by rounding."""
    inputs, links = _inputs(blueprint), blueprint.links
    if links and len(stored.get(LINKS, ())) not in (0, links.lookaheads.size):
        # Rounding decides whether they share one number.
        inputs[LINKS] = links.each_lookahead()
        stored = stored | {LINKS: np.resize(stored[LINKS], len(links.targets))}
    for name in inputs.keys() & stored.keys():
        own = _gather(inputs[name])
        if own.shape == stored[name].shape and not np.array_equal(own, stored[name], True):
            inputs[name] = _restore(inputs[name], stored[name])
    lookahead, lookaheads, weights, *values = inputs.values()
    return dataclasses.replace(
        blueprint,
        lookahead=lookahead,
        links=links
        and dataclasses.replace(links, lookaheads=shared_if_equal(lookaheads), weights=weights),
        params=blueprint.params and blueprint.params._make(values),
    )


def _inputs(blueprint: Blueprint) -> dict[str, Any]:
    params = blueprint.params._asdict() if blueprint.params else {}
    links = blueprint.links
    inputs = {
        LOOKAHEAD: blueprint.lookahead,
        LINKS: links and links.lookaheads,
        WEIGHTS: links and links.weights,
    }
    return inputs | {PARAMETER + name: value for name, value in params.items()}


def _gather(value: Any) -> np.ndarray:
    pieces: list[np.ndarray] = []

    def note(floats: Any) -> Any:
        pieces.append(np.ravel(floats))
        return floats

    _map_floats(note, value)
    return pieces[0] if len(pieces) == 1 else np.concatenate([np.empty(0), *pieces])


def _restore(value: Any, stored: np.ndarray) -> Any:
    def replace(floats: Any) -> Any:
        nonlocal stored
        own = np.asarray(floats)
        old, stored = stored[: own.size].reshape(own.shape).astype(own.dtype), stored[own.size :]
        if not _is_rounding(own, old):
            return floats
        return old if isinstance(floats, np.ndarray) else type(floats)(old)

    return _map_floats(replace, value)


def _is_rounding(own: np.ndarray, old: np.ndarray) -> bool:
    step = float(np.finfo(own.dtype).eps)
    # Where terms cancel, as in the sine of pi, the error follows the size of the largest values.
    noise = 4 * step * float(np.abs(old[np.isfinite(old)]).max(initial=0.0))
    return bool(np.allclose(own, old, rtol=step**_AGREEING_BITS, atol=noise, equal_nan=True))


def _map_floats(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to each float and array of floats. What it leaves alone is not copied."""
    if isinstance(value, float) or (type(value) is np.ndarray and value.dtype.kind == "f"):
        return function(value)
    if type(value) is np.ndarray and value.dtype.names:
        keys: Any = value.dtype.names
    elif type(value) in (dict, list, tuple) or (
        isinstance(value, tuple) and hasattr(value, "_make")
    ):
        keys = value if isinstance(value, dict) else range(len(value))
    else:
        return value
    parts = ((key, value[key]) for key in keys)
    changed = {key: new for key, old in parts if (new := _map_floats(function, old)) is not old}
    if not changed:
        return value
    made = list(value) if isinstance(value, tuple) else value.copy()
    for key, new in changed.items():
        made[key] = new
    return getattr(value, "_make", tuple)(made) if isinstance(value, tuple) else made
