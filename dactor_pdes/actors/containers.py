"""A line of JSON followed by raw arrays: the form of a checkpoint, and of each of its parts."""

import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np


def encode(header: dict[str, Any], arrays: list[np.ndarray]) -> list[Any]:
    """The pieces to write, one after another."""
    forms = [[np.lib.format.dtype_to_descr(each.dtype), each.shape] for each in arrays]
    line = json.dumps({**header, "arrays": forms}).encode() + b"\n"
    return [line, *(np.ascontiguousarray(each).reshape(-1).view(np.uint8) for each in arrays)]


def decode(line: bytes, read: Callable[[int], Any]) -> tuple[dict[str, Any], list[np.ndarray]]:
    """The header in `line`, and its arrays, whose bytes `read(size)` gives in turn."""
    header, arrays = json.loads(line), []
    for description, shape in header.pop("arrays"):
        dtype = np.lib.format.descr_to_dtype(description)
        arrays.append(np.frombuffer(read(dtype.itemsize * math.prod(shape)), dtype).reshape(shape))
    return header, arrays
