"""Streaming records to Parquet files that outlast the driver.

A Parquet file can be read only once it has its footer. So the file that is being written is hidden,
and each checkpoint finishes it as a *segment*. Closing joins a type's segments into one file.
"""

import contextlib
import json
import os
import re
import uuid
import warnings
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from ..actors.records import RecordBatch
from ..paths import Location, locate, saving
from .tables import Table, merge_records

_NAME = re.compile(r"(?P<stem>.*?)(?:\.rows-(?P<first>\d+))?\.parquet")
_UNFINISHED = re.compile(r"\..*\.part")
_STREAM_ID = b"dactor-pdes-stream"  # in a file's metadata
_JOINED_ROWS = 1 << 18  # at a time

RecordType = tuple[str, tuple[str, ...]]  # its name and its fields


class SinkError(Exception):
    """A sink cannot store any more records."""


class FolderMark(NamedTuple):
    """How far a folder had been written at a checkpoint."""

    path: str
    id: str  # which each of its files carries
    files: dict[str, tuple[str, list[str], int]]  # by stem: the type's name and fields, and rows
    parts: int = 0  # if the processors write them: the number of the next


class _File(NamedTuple):
    """A finished file, as it is found in a folder."""

    path: Location
    stem: str
    is_segment: bool
    rows: int
    schema: Any


class _TypeFiles:
    """The files of one type of record."""

    def __init__(self, folder: Location, stem: str, schema: Any) -> None:
        self.stem, self.rows, self._folder, self._schema = stem, 0, folder, schema
        self.unfinished = folder / f".{stem}.part"
        self._segments: list[Location] = []
        self._finished_rows = 0
        self._open: tuple[IO[bytes], Any] | None = None

    def append(self, table: Any) -> None:
        self._write(table)
        self.rows += len(table)

    def finish_segment(self) -> None:
        if self._open:
            first, self._finished_rows = self._finished_rows, self.rows
            self._segments.append(self._finish(self.segment_from(first)))

    def segment_from(self, row: int) -> Location:
        return self._folder / f"{self.stem}.rows-{row:012d}.parquet"

    def take_over(self, file: _File, rows: int) -> None:
        """Make the first `rows` rows of an earlier run's file the next segment."""
        segment = self.segment_from(self.rows)
        if rows < file.rows:
            wanted = rows
            for table in _read(file.path):
                self._write(table[:wanted])
                wanted = max(0, wanted - len(table))
            self._finish(file.path)
        if file.path.path != segment.path:
            file.path.rename(segment)
        self._segments.append(segment)
        self.rows = self._finished_rows = self.rows + rows

    def join(self) -> None:
        """Leave one file. Until it has its name, the segments stay."""
        whole = self._folder / f"{self.stem}.parquet"
        if self._open and not self._segments:
            self._finish(whole)
        self.finish_segment()
        if len(self._segments) == 1:
            self._segments.pop().rename(whole)
        elif self._segments:
            try:
                for table in (table for each in self._segments for table in _read(each)):
                    self._write(table)
                self._finish(whole)
            except OSError as error:
                self.unfinished.remove()
                raise OSError(f"{_cause(error)}. The records stay in several files") from None
            while self._segments:
                self._segments.pop().remove()

    def _write(self, table: Any) -> None:
        import pyarrow.parquet as pq

        if not self._open:
            file = self.unfinished.open("wb")
            self._open = file, pq.ParquetWriter(file, self._schema)
        if len(table):
            self._open[1].write_table(table)

    def _finish(self, path: Location) -> Location:
        assert self._open
        (file, writer), self._open = self._open, None
        with file:
            writer.close()
            if path.is_local:
                file.flush()
                os.fsync(file.fileno())
        self.unfinished.rename(path)
        return path


class ParquetFolder:
    """A sink that leaves a file for each type of record.

    If the folder is the one that `earlier` tells of, it is cut back to that mark and goes on.
    """

    def __init__(self, folder: Location, earlier: FolderMark | None) -> None:
        self._folder, self._id = folder, uuid.uuid4().hex
        self._types: dict[RecordType, _TypeFiles] = {}
        self.is_continued = False
        folder.prepare_output()
        names = _NAME, _UNFINISHED
        present = [each for each in folder.children() if any(n.fullmatch(each.name) for n in names)]
        if not present:
            return
        own = _files_of(folder, earlier) if earlier else []
        strangers = [each for each in present if each.path not in {file.path.path for file in own}]
        if earlier and (own or earlier.path == folder.absolute):
            strangers = [each for each in strangers if not _UNFINISHED.fullmatch(each.name)]
        if strangers or not earlier:
            raise ValueError(
                f"{strangers[0]} is in the way. Give records a folder with no Parquet file."
            )
        self._id, self.is_continued = earlier.id, True
        with saving(folder):
            self._cut_back(own, earlier)

    def __call__(self, batches: list[RecordBatch]) -> None:
        for key, table in by_type(batches):
            try:
                with saving(self._folder):
                    self._append(key, table)
            except OSError as error:
                raise SinkError(error) from None
            except (TypeError, ValueError) as error:
                raise misfit(key, error) from None

    def secure(self) -> FolderMark:
        """Make all that has been written readable, whatever becomes of this process."""
        for each in self._types.values():
            with self._warning_of_failure(each):
                each.finish_segment()
        files = {
            each.stem: (name, list(fields), each.rows)
            for (name, fields), each in self._types.items()
        }
        return FolderMark(self._folder.absolute, self._id, files)

    def close(self) -> None:
        """Finish the files. A failure only warns, since the result is still good."""
        for each in self._types.values():
            with self._warning_of_failure(each):
                each.join()

    @contextlib.contextmanager
    def _warning_of_failure(self, files: _TypeFiles) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            loss = " The latest of them cannot be read." * files.unfinished.exists()
            warnings.warn(
                f"Cannot save the {files.stem} records in {self._folder}: {_cause(error)}.{loss}",
                RuntimeWarning,
                stacklevel=2,
            )

    def _append(self, key: RecordType, table: Table) -> None:
        part = to_arrow(table)
        if key not in self._types:
            stem = stem_of(key)
            schema = part.schema.with_metadata({_STREAM_ID: self._id})
            while self._is_taken(files := _TypeFiles(self._folder, stem, schema)):
                stem += "_"
            self._types[key] = files
        self._types[key].append(part)

    def _is_taken(self, files: _TypeFiles) -> bool:
        """The folder is asked too, since it may not tell capitals from small letters."""
        is_known = any(each.stem == files.stem for each in self._types.values())
        return is_known or files.unfinished.exists() or files.segment_from(0).exists()

    def _cut_back(self, found: list[_File], mark: FolderMark) -> None:
        _warn_of_lack(found, mark)
        kept = _without_joined(found)
        unwanted = [each.path for each in found if each not in kept]
        for each in unwanted + self._folder.children():
            if each in unwanted or _UNFINISHED.fullmatch(each.name):
                each.remove()
        for file in kept:
            name, fields, rows = mark.files.get(file.stem, ("", [], 0))
            files = self._types.get((name, tuple(fields)))
            if (wanted := rows - (files.rows if files else 0)) <= 0:
                file.path.remove()
                continue
            files = files or _TypeFiles(self._folder, file.stem, file.schema)
            files.take_over(file, min(wanted, file.rows))
            self._types[name, tuple(fields)] = files


def by_type(batches: list[RecordBatch]) -> Iterator[tuple[RecordType, Table]]:
    """The records of each type, in event order."""
    for key in dict.fromkeys(map(_type_of, batches)):
        yield key, *merge_records([each for each in batches if _type_of(each) == key]).values()  # type: ignore[misc]


def to_arrow(table: Table) -> Any:
    """Records as they are streamed: what is not a number or a text is JSON."""
    import pyarrow as pa

    return pa.table({name: _plain(values) for name, values in table.items()})


def stem_of(key: RecordType) -> str:
    """A type's name, as part of a file's."""
    return re.sub(r"[^\w.-]+", "_", key[0])[:100]


def misfit(key: RecordType, error: Exception) -> ValueError:
    """The error for records that Arrow refuses."""
    return ValueError(
        f"The records of type {key[0]} do not fit in Parquet: {error}. Give records a function "
        "instead."
    )


def compare_with_mark(mark: FolderMark, time: float) -> None:
    """Warn unless an earlier run's folder, if it can be seen, ends just where a resume begins."""
    try:
        found = _files_of(locate("records", mark.path), mark)
    except (OSError, ValueError):
        return
    if not found:
        return
    _warn_of_lack(found, mark)
    repeats = [
        f"the last {extra:,} of {stem}"
        for stem, rows in _count_rows(found).items()
        if (extra := rows - mark.files.get(stem, ("", [], 0))[2]) > 0
    ]
    kept = _without_joined(found)
    repeats += [f"all in {each.path.name}" for each in found if each not in kept]
    if repeats:
        warnings.warn(
            f"This run goes on from time {time:g}, and some records in {mark.path} are repeated: "
            f"{', '.join(repeats):.500}. Leave those out, or give that folder as records, which "
            "cuts it back and goes on in it.",
            RuntimeWarning,
            stacklevel=2,
        )


def _warn_of_lack(found: list[_File], mark: FolderMark) -> None:
    counts = _count_rows(found)
    for stem, (_, _, rows) in mark.files.items():
        if counts.get(stem, 0) < rows:
            warnings.warn(
                f"The checkpoint comes after {rows:,} records of {stem}, but only "
                f"{counts.get(stem, 0):,} can be read in {mark.path}. To make the others again, "
                "run from an earlier checkpoint or from the start.",
                RuntimeWarning,
                stacklevel=2,
            )


def _count_rows(found: list[_File]) -> dict[str, int]:
    counts: dict[str, int] = {}
    for each in _without_joined(found):
        counts[each.stem] = counts.get(each.stem, 0) + each.rows
    return counts


def _without_joined(found: list[_File]) -> list[_File]:
    """A driver that dies as it closes may leave segments beside the file that joins them."""
    joined = {each.stem for each in found if not each.is_segment}
    return [each for each in found if not (each.is_segment and each.stem in joined)]


def _files_of(folder: Location, mark: FolderMark) -> list[_File]:
    """List the files that the marked run wrote, with each type's segments in order."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    found = []
    for path in folder.children():
        if (name := _NAME.fullmatch(path.name)) and path.is_file():
            with contextlib.suppress(pa.ArrowInvalid), path.open("rb") as file:
                parquet = pq.ParquetFile(file)
                schema, rows = parquet.schema_arrow, parquet.metadata.num_rows
                if (schema.metadata or {}).get(_STREAM_ID) == mark.id.encode():
                    found.append(_File(path, name["stem"], bool(name["first"]), rows, schema))
    return found


def _read(path: Location) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        for batch in pq.ParquetFile(file).iter_batches(_JOINED_ROWS):
            yield pa.Table.from_batches([batch])


def _cause(error: OSError) -> str:
    return error.strerror or str(error)


def _type_of(batch: RecordBatch) -> RecordType:
    return batch.name, tuple(batch.kinds)


def _plain(values: Any) -> Any:
    if isinstance(values, np.ndarray) and values.ndim == 1:
        return values
    values = values.tolist() if isinstance(values, np.ndarray) else values
    return [value if isinstance(value, str) else json.dumps(value) for value in values]
