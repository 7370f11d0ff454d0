"""A model's large arrays on a worker. They come in chunks, and `params` only once to a host."""

import contextlib
import mmap

from ..system import create_shared, open_shared, unlink_shared

CHUNK_BYTES = 8 << 20


class Hold:
    """One processor's arrays, by names that are the same for all processors of a run."""

    def __init__(self) -> None:
        self._arrays: dict[str, memoryview] = {}
        self._shared: set[str] = set()
        self._created: list[str] = []

    def reserve(self, name: str, size: int, may_share: bool) -> None:
        """Make room for an array, where this host's other processors can find it if it can be."""
        if name in self._arrays:  # Dask has repeated the call.
            return
        if may_share:
            self._created.append(name)
            with contextlib.suppress(OSError):  # A container may have little shared memory.
                self._arrays[name] = memoryview(create_shared(name, size + 1))[:size]
                self._shared.add(name)
                return
            unlink_shared(name)
        self._arrays[name] = memoryview(mmap.mmap(-1, size))

    def fill(self, name: str, offset: int, chunk: bytes) -> None:
        self._arrays[name][offset : offset + len(chunk)] = chunk

    def find(self, name: str, size: int) -> bool:
        """Map an array that another processor of this host has, if one does."""
        with contextlib.suppress(OSError, ValueError):
            self._arrays[name] = memoryview(open_shared(name, size + 1))[:size]
            self._shared.add(name)
        return name in self._arrays

    def take(self, names: list[str]) -> list[memoryview]:
        """These arrays, which end with their last use."""
        self.unlink()
        arrays, self._arrays = self._arrays, {}
        return [arrays[e].toreadonly() if e in self._shared else arrays[e] for e in names]

    def unlink(self) -> None:
        while self._created:
            unlink_shared(self._created.pop())
