"""Copies of the items that cross a channel.

A packet's class and the names of its attributes take half of the time to pickle it. So those of a
plain object, its *shape*, are pickled once, and then only its values.
"""

import copyreg
import functools
import pickle
from typing import Any

from ...state.payloads import dumps

_HOOKS = (
    *("__reduce_ex__", "__reduce__", "__getstate__", "__setstate__"),
    *("__new__", "__getnewargs__", "__getnewargs_ex__", "__getattr__", "__getattribute__"),
)
_KEPT_SHAPES = 1024


def pack(item: Any) -> tuple[bytes, bytes]:
    """Its shape and its values; or no shape, and the whole item."""
    cls: Any = type(item)
    if name := _name_if_plain(cls):
        attributes = item.__dict__
        values = dumps(tuple(attributes.values()))
        if name not in values:  # Or one of them may lead back to the item.
            return _pack_shape(cls, tuple(attributes)), values
    return b"", dumps(item)


def unpack(shape: bytes, values: bytes) -> Any:
    """What `pickle` would give."""
    if not shape:
        return pickle.loads(values)
    cls, names = _unpack_shape(shape)
    item = object.__new__(cls)
    item.__dict__.update(zip(names, pickle.loads(values), strict=False))
    return item


@functools.lru_cache(_KEPT_SHAPES)
def _name_if_plain(cls: type) -> bytes:
    """A plain class's objects are pickled as their `__dict__`, and nothing else."""
    is_plain = (
        cls.__dictoffset__ != 0
        and cls not in copyreg.dispatch_table
        and not any("__slots__" in vars(base) and base.__slots__ for base in cls.__mro__)  # type: ignore[attr-defined]
        and all(getattr(cls, hook, None) is getattr(object, hook, None) for hook in _HOOKS)
    )
    return cls.__name__.encode() if is_plain else b""


@functools.lru_cache(_KEPT_SHAPES)
def _pack_shape(cls: type, names: tuple[str, ...]) -> bytes:
    return dumps((cls, names))


_unpack_shape = functools.lru_cache(_KEPT_SHAPES)(pickle.loads)
