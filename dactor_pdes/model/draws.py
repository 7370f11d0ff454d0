"""The functions of `random` and `numpy.random` that a model may call, and their names."""

import copy
import random
from collections.abc import Callable
from typing import Any

import numpy as np

_NOT_DRAWS = "Random", "SystemRandom", "RandomState", "get_bit_generator", "set_bit_generator"
MODULES: dict[str, Any] = {"random": random, "numpy.random": np.random}
ORIGINALS: dict[str, Any] = {
    f"{module}.{name}": getattr(MODULES[module], name)
    for module, names in (("random", random.__all__), ("numpy.random", np.random.mtrand.__all__))
    for name in names
    if name not in _NOT_DRAWS
}
_NAMES = {id(function): name for name, function in ORIGINALS.items()}


def name_of(value: Any) -> str | None:
    """The full name of a module-level function of `random` or `numpy.random`, if it is one."""
    return _NAMES.get(id(value))


def copy_keeping_draws(
    value: Any, in_place_of: Callable[[str], Any] = ORIGINALS.__getitem__
) -> Any:
    """A deep copy, in which a module-level draw does not get a copy of its module's generator."""
    return copy.deepcopy(value, {key: in_place_of(name) for key, name in _NAMES.items()})
