"""What a compiled model keeps in its LPs' rows and heaps."""

from typing import Any, NamedTuple

import numpy as np

from ..type_hints import Annotations

HEAP = "LP heap"  # in a compiled row. No field can have this name.
_COMPILED_DTYPES = frozenset(["b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"])


class CompiledState(NamedTuple):
    """What a compiled model keeps and sends beyond numbers and arrays."""

    annotations: Annotations = {}  # noqa: RUF012
    labels: tuple[str, ...] = ()  # among its first values and params
    has_labels: bool = False
    has_heap: bool = False
    payload_words: int = 0  # of the longest such event
    has_own_exceptions: bool = False  # that it catches, or gives to an event's `fail`
    # For each LP class, the fields whose types are inferred, with their first values' outlines.
    inferred: dict[type, dict[str, tuple[Any, ...]]] = {}  # noqa: RUF012
    attributes: dict[type, dict[str, Any]] = {}  # noqa: RUF012  of the objects among those values


def is_compiled_dtype(dtype: np.dtype[Any]) -> bool:
    """Whether compiled code can have an array of it."""
    return dtype.isnative and dtype.str[1:] in _COMPILED_DTYPES
