"""Telling that two models differ only in the numbers in `params`, so one processor can run both."""

import enum
import io
import pickle
import types
from typing import Any

import numpy as np

from ...model.model import Model
from ...usercode.ownership import is_users_code

_MOST_BYTES = 1 << 20  # Beside the set-up of a larger model, a new processor costs little.
_LIMIT = 2**63


def likeness_of(model: Model) -> bytes | None:
    """All of a model but the numbers in `params`; None if it cannot be compared.

    It has the ids of classes, so it holds only while a blueprint keeps them alive.
    """
    if not model.jit:
        return None
    file = _SmallFile()
    parts = {**vars(model), "_params": (type(model.params), *map(_kind_of, model.params or ()))}
    try:
        _Describer(file, 5).dump(parts)
    except Exception:
        return None
    return file.getvalue()


def _kind_of(value: Any) -> Any:
    if type(value) is np.ndarray:
        return value.dtype.str, value.dtype.descr, value.shape
    is_number = isinstance(value, float | np.number) or (type(value) is int and abs(value) < _LIMIT)
    return type(value) if is_number and not isinstance(value, np.uint64) else value


class _Describer(pickle.Pickler):
    """Its pickles are only compared. A class that is defined again must not pass for the old."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | types.FunctionType) and value is not int:
            return int, (id(value),)
        if not isinstance(value, tuple | enum.Enum) and is_users_code(type(value)):
            raise pickle.PicklingError  # Its pickle may leave something out.
        return NotImplemented


class _SmallFile(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _MOST_BYTES:
            raise pickle.PicklingError
        return super().write(data)
