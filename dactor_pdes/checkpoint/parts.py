"""Where the parts of a snapshot lie: on their processors, in a file, or in the workers' memory.

They go between workers and a shared file system, or from worker to worker, directly. Otherwise they
pass through the driver in chunks, so that its memory does not grow with the model.
"""

import itertools
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO, Any, Protocol

from ..actors import capture
from ..actors.capture import Part
from ..actors.driver import Driver
from ..actors.run_state import RunState
from ..partition.placement import Placement

CHUNK_BYTES = 4 << 20


class Parts(Protocol):
    """A snapshot's state, wherever it is."""

    def deliver(self, driver: Driver) -> None:
        """Have each new processor accept the parts that hold its LPs."""


class FileParts:
    """Parts that follow each other in an open file, which serves even if it loses its name."""

    def __init__(self, file: IO[bytes], offset: int, parts: list[Part], path: str | None) -> None:
        self._file, self._path = file, path
        self._placed = list(zip(offsets_of(parts, offset), parts, strict=True))
        weakref.finalize(self, file.close)

    @classmethod
    def of(cls, state: RunState) -> "FileParts":
        file, pieces = new_spool(), state.encode()
        file.writelines(pieces)
        return cls(file, 0, [Part.of(state, pieces)], None)

    def deliver(self, driver: Driver) -> None:
        wanted: dict[int, list[tuple[int, Part]]] = {}
        for offset, part in self._placed:
            for rank in _takers(driver.placement, part):
                wanted.setdefault(rank, []).append((offset, part))
        if self._path:
            calls = {rank: (self._path, each) for rank, each in wanted.items()}
            found = zip(calls, driver.ask(capture.accept_from_file, calls), strict=True)
            wanted = {rank: wanted[rank] for rank, has_read in found if not has_read}
        for offset, part in self._placed:
            ranks = [rank for rank in _takers(driver.placement, part) if rank in wanted]
            self._file.seek(offset)
            for done in range(0, part.size, CHUNK_BYTES) if ranks else ():
                chunk = self._file.read(min(CHUNK_BYTES, part.size - done))
                # Each call has a copy of the chunk, so a large one goes to one rank at a time.
                for group in [ranks] if len(chunk) * len(ranks) <= CHUNK_BYTES else zip(ranks):
                    driver.ask(capture.accept, dict.fromkeys(group, (chunk, done, part.size)))


class WorkerParts:
    """Parts as Dask futures, for a move. They are lost with their workers."""

    def __init__(self, parts: list[Part], futures: list[Any]) -> None:
        self._held = list(zip(parts, futures, strict=True))

    def deliver(self, driver: Driver) -> None:
        backend: Any = driver.backend
        backend.fetch_parts(
            [(rank, each) for part, each in self._held for rank in _takers(driver.placement, part)]
        )


class StagedParts:
    """Parts that their processors have just encoded. They must be put somewhere, or dropped."""

    def __init__(self, driver: Driver, keeps_small: bool = False) -> None:
        self._driver = driver
        small = 0 if keeps_small else CHUNK_BYTES // driver.placement.processors
        answers = driver.ask_all(capture.stage, small)
        self.parts, self._small = [part for part, _ in answers], [data for _, data in answers]

    def chunks(self, rank: int) -> Iterator[bytes]:
        if (data := self._small[rank]) is not None:
            yield data
            return
        for _ in range(0, self.parts[rank].size, CHUNK_BYTES):
            yield self._driver.ask(capture.read_staged, {rank: (CHUNK_BYTES,)})[0]

    def all_chunks(self) -> Iterator[bytes]:
        return itertools.chain.from_iterable(map(self.chunks, range(len(self.parts))))

    def write_directly(self, path: str, start: bytes, offset: int) -> list[int]:
        """Have the processors write into a file that begins so. Gives those that did not."""
        calls = {
            rank: (path, start, place)
            for rank, place in enumerate(offsets_of(self.parts, offset))
            if self._small[rank] is None
        }
        done = zip(calls, self._driver.ask(capture.write_staged, calls), strict=True)
        return sorted(set(range(len(self.parts))) - {rank for rank, is_done in done if is_done})

    def spool(self) -> FileParts:
        """Copy them to a temporary file of the driver's."""
        file = new_spool()
        for chunk in self.all_chunks():  # `writelines` may hold them all in memory at once.
            file.write(chunk)
        return FileParts(file, 0, self.parts, None)

    def publish(self) -> WorkerParts:
        """Leave them with their workers, for other processors to fetch."""
        backend: Any = self._driver.backend
        return WorkerParts(self.parts, backend.publish_staged(list(range(len(self.parts)))))

    def drop(self) -> None:
        self._driver.ask_all(capture.drop_staged)


def new_spool() -> IO[bytes]:
    """A nameless file, which stays in memory while it is small."""
    return tempfile.SpooledTemporaryFile(CHUNK_BYTES)


def offsets_of(parts: list[Part], first: int) -> list[int]:
    """Where each part starts, if they follow each other from `first` on."""
    return list(itertools.accumulate((part.size for part in parts), initial=first))[:-1]


def _takers(placement: Placement, part: Part) -> list[int]:
    return placement.ranks_among(range(part.first, part.end))
