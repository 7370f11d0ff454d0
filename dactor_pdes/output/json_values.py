"""Values as JSON can hold them."""

import math
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np


def json_ready(value: Any) -> Any:
    """A value that JSON can hold. Numbers that it lacks become null."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if isinstance(value, float | Decimal | Fraction):
        return float(value) if math.isfinite(value) else None
    return value if isinstance(value, int | str | None) else str(value)
