"""Events and records of `jit=False` models, as the words that kernels carry.

Values that fit their annotations are packed as in compiled models. Anything else is pickled, so
that a receiver gets a copy wherever it runs, and travels as a handle to those bytes: a box.
"""

import ctypes
import itertools
import pickle
import struct
from collections.abc import Iterable
from typing import Any

import cloudpickle
import numpy as np

from ..kernels.event import BOXED, HEADER_WORDS
from ..kernels.structs import WORD
from .kinds import Kinds

HANDLE = struct.Struct("<q")
_SCRATCH_WORDS = 1024
_BOX_OVERHEAD = 120
_CONVERTIBLE: dict[Any, Any] = {
    int: (int, np.integer),
    float: (float, int, np.floating, np.integer),
    bool: (bool, np.bool_),
}


def dumps(value: Any) -> bytes:
    try:
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError):  # It is, or holds, a local class or function.
        return bytes(cloudpickle.dumps(value))


def handles_in(events: np.ndarray) -> np.ndarray:
    """Those of the boxed ones, among events given as rows of words."""
    return events[events[:, 2] & BOXED != 0, HEADER_WORDS]


class Boxes:
    """Pickled values, by handles that no other processor uses."""

    def __init__(self, rank: int, processors: int) -> None:
        self.contents: dict[int, bytes] = {}
        self.size = 0
        self._handles = itertools.count(rank, processors)

    def put(self, value: Any) -> int:
        return self.keep(dumps(value))

    def keep(self, pickled: bytes) -> int:
        handle = next(self._handles)
        self.contents[handle] = pickled
        self.size += len(pickled) + _BOX_OVERHEAD
        return handle

    def get(self, handle: int) -> Any:
        return pickle.loads(self.contents[handle])

    def export(self, handles: Iterable[int]) -> bytes:
        return pickle.dumps({handle: self.contents[handle] for handle in handles})

    def adopt(self, exported: bytes) -> None:
        adopted = pickle.loads(exported)
        self.contents.update(adopted)
        self.size += len(exported) + _BOX_OVERHEAD * len(adopted)

    def keep_only(self, handles: Iterable[int]) -> None:
        self.contents = {handle: self.contents[handle] for handle in handles}
        self.size = sum(map(len, self.contents.values())) + _BOX_OVERHEAD * len(self.contents)


class _Form:
    """How one NamedTuple class is packed."""

    def __init__(self, kind: int, kinds: Kinds, room: int) -> None:
        layout = kinds.layouts[kind]
        self.kind = kind
        self.words = len(layout.kinds)
        self.types = layout.kinds if layout.is_scalar and self.words <= room else None
        self.pack_into = struct.Struct(layout.format).pack_into

    def accepts(self, values: tuple[Any, ...]) -> bool:
        if self.types is None:
            return False
        # A subclass, such as an IntEnum, would lose its class in a word.
        return all(
            isinstance(value, _CONVERTIBLE[kind])
            and (type(value) in (int, float, bool) or isinstance(value, np.generic))
            for kind, value in zip(self.types, values, strict=True)
        )


class Packer:
    """Its methods give the (tag, address, words) that a frame's methods take."""

    def __init__(self, events: Kinds, records: Kinds, boxes: Boxes, payload_words: int) -> None:
        self._events, self._records, self._boxes = events, records, boxes
        self._payload_words = payload_words
        self._scratch = ctypes.create_string_buffer(max(_SCRATCH_WORDS, payload_words) * WORD)
        self._address = ctypes.addressof(self._scratch)
        self._event_forms: dict[type, _Form] = {}
        self._record_forms: dict[type, _Form] = {}

    def pack_event(self, event: Any) -> tuple[int, int, int]:
        form = self._event_forms.get(type(event))
        if form is None:
            form = _Form(self._events.number(type(event)), self._events, self._payload_words)
            self._event_forms[type(event)] = form
        return self._pack(form, event)

    def pack_record(self, record: Any) -> tuple[int, int, int]:
        form = self._record_forms.get(type(record))
        if form is None:
            form = _Form(self._records.number(type(record)), self._records, _SCRATCH_WORDS)
            self._record_forms[type(record)] = form
        return self._pack(form, record)

    def _pack(self, form: _Form, values: tuple[Any, ...]) -> tuple[int, int, int]:
        if tuple(map(type, values)) == form.types or form.accepts(values):
            try:
                form.pack_into(self._scratch, 0, *values)
                return form.kind, self._address, form.words
            except struct.error:  # An integer past 64 bits.
                pass
        HANDLE.pack_into(self._scratch, 0, self._boxes.put(tuple(values)))
        return form.kind | BOXED, self._address, 1
