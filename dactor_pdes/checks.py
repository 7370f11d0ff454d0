"""Checks of users' arguments."""

import math
import numbers
from collections.abc import Collection
from typing import Any

from .errors import unknown


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """The argument `name` as an int within these bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if not least <= int(value) <= most:
        allowed = f"at least {least:,}" if int(value) < least else f"at most {most:,}"
        raise ValueError(f"{name} must be {allowed}, not {value:,}.")
    return int(value)


def duration(name: str, value: Any) -> float:
    """The argument `name` as a float of 0 or more, perhaps infinite."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not float(value) >= 0:
        raise ValueError(f"{name} must be 0 or more, not {value}.")
    return float(value) + 0.0


def positive(name: str, value: Any) -> float:
    """The argument `name` as a finite float above 0."""
    if not 0 < duration(name, value) < math.inf:
        raise ValueError(f"{name} must be finite and above 0, not {value}.")
    return float(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    """The argument `name`, which must be one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(unknown(name, value, choices))
    return value


def client(value: Any) -> None:
    """Raise unless this is a Dask client."""
    if not hasattr(value, "wait_for_workers") or not hasattr(value, "submit"):
        raise TypeError(f"client must be a distributed.Client, not {value!r}.")
