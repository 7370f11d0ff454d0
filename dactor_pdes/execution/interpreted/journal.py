"""Saving and restoring the objects of a `jit=False` model, for the rollback engine."""

import collections
import pickle
import weakref
from typing import Any, NamedTuple

import numpy as np

from ...errors import ModelError
from ...kernels.core.frame import Frame
from ...kernels.native.memory import view
from ...model.processes.agenda import pickling
from ..saving import freeze as freeze
from ..saving import freeze_state as freeze_state
from .program import IMMUTABLE, Entry, address_of

_SMALL_BYTES = 512
_OVERHEAD_BYTES = 300

SavedState = dict[str, Any] | bytes


def save(lp: Any) -> SavedState:
    """A copy of an LP's state."""
    state = vars(lp)
    return state.copy() if IMMUTABLE.issuperset(map(type, state.values())) else freeze_state(lp)


def restore(lp: Any, snapshot: SavedState) -> None:
    """Give an LP the state that `save` copied."""
    if isinstance(snapshot, bytes):
        with pickling(lp):
            lp.__dict__ = pickle.loads(snapshot)
    else:
        lp.__dict__ = snapshot.copy()


class _Delta(NamedTuple):
    """An older pickle, as what differs from a newer one: a head, and single bytes after it."""

    head: bytes
    tail_size: int
    places: bytes
    values: bytes
    from_front: bool  # Then both pickles were compared, and are kept, in reverse.

    @classmethod
    def between(cls, older: bytes, newer: bytes) -> "_Delta | bytes":
        size = min(len(older), len(newer))
        best: _Delta | bytes = older
        for from_front in (False, True):
            old, new = (older[::-1], newer[::-1]) if from_front else (older, newer)
            tail = np.frombuffer(old, np.uint8)[-size:]
            places = np.flatnonzero(tail != np.frombuffer(new, np.uint8)[-size:])
            if 9 * len(places) + len(old) - size < _weight(best):
                best = cls(old[:-size], size, places.tobytes(), tail[places].tobytes(), from_front)
            if _weight(best) < _SMALL_BYTES:
                break
        return best

    def apply(self, newer: bytes) -> bytes:
        new = newer[::-1] if self.from_front else newer
        tail = np.frombuffer(new, np.uint8)[-self.tail_size :].copy()
        tail[np.frombuffer(self.places, np.intp)] = np.frombuffer(self.values, np.uint8)
        old = self.head + tail.tobytes()
        return old[::-1] if self.from_front else old


def _weight(kept: Any) -> int:
    if isinstance(kept, _Delta):
        return len(kept.head) + len(kept.places) + len(kept.values)
    return len(kept) if isinstance(kept, bytes) else 0


class Journal:
    """For each LP, its state before each uncommitted event. Only the newest is kept whole."""

    def __init__(self, lps: dict[int, Any], frame: Frame) -> None:
        self._lps = lps
        self._time = view(frame.event, 8).cast("d")
        self._chains: dict[int, collections.deque[list[Any]]] = collections.defaultdict(
            collections.deque
        )
        self._error: BaseException | None = None
        self.size = self._trim_at = 0
        journal = weakref.proxy(self)

        def dispatch(lp: int) -> int:
            try:
                journal._save(lp) if lp >= 0 else journal._restore(~lp)
            except BaseException as error:  # Nothing can be raised through the kernel.
                journal._fail(max(lp, ~lp), error)
            return 0

        self._callback = Entry(dispatch)
        self.entry = address_of(self._callback)

    def check(self) -> None:
        if self._error:
            raise self._error

    def commit(self, time: float, at_once: bool) -> None:
        """Forget the states before a time, if there are enough of them to be worth a pass."""
        if self.size < self._trim_at and not at_once:
            return
        for lp, chain in list(self._chains.items()):
            while chain and chain[0][0] < time:
                self.size -= _OVERHEAD_BYTES + _weight(chain.popleft()[1])
            if not chain:
                del self._chains[lp]
        self._trim_at = 2 * self.size

    def _save(self, lp: int) -> None:
        chain, snapshot = self._chains[lp], save(self._lps[lp])
        self.size += _OVERHEAD_BYTES
        if isinstance(snapshot, bytes):
            self.size += len(snapshot)
            if chain and _weight(chain[-1][1]) > _SMALL_BYTES:
                self._replace(chain[-1], _Delta.between(chain[-1][1], snapshot))
        chain.append([self._time[0], snapshot])

    def _restore(self, lp: int) -> None:
        chain = self._chains[lp]
        _, snapshot = chain.pop()
        self.size -= _OVERHEAD_BYTES + _weight(snapshot)
        restore(self._lps[lp], snapshot)
        if chain and isinstance(chain[-1][1], _Delta):
            self._replace(chain[-1], chain[-1][1].apply(snapshot))

    def _replace(self, link: list[Any], kept: Any) -> None:
        self.size += _weight(kept) - _weight(link[1])
        link[1] = kept

    def _fail(self, lp: int, error: BaseException) -> None:
        if isinstance(error, Exception) and not isinstance(error, MemoryError):
            error = ModelError(
                f"{type(self._lps[lp]).__name__} {lp} at time {self._time[0]!r}: its state must "
                f"pickle, so that it can be rolled back, but: {type(error).__name__}: {error}"
            )
        self._error = self._error or error
