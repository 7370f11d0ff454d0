"""Where streamed records can go: to a function, or to Parquet files."""

import json
import re
import warnings
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from ..actors.records import RecordBatch
from ..paths import Location, saving
from .record_collector import Sink, SinkError, in_order
from .tables import Table, merge_records


def calling(function: Callable[[float, int, Any], object]) -> Sink:
    """A sink that calls `function(time, lp, record)`."""

    def sink(batches: list[RecordBatch]) -> None:
        for batch, (time, lp, fields) in in_order(batches):
            function(time, lp, batch.cls._make(fields.values()))

    return sink


class ParquetFolder:
    """A sink with a file for each type of record, readable once it is closed."""

    def __init__(self, folder: Location) -> None:
        self._folder = folder
        self._writers: dict[tuple[str, tuple[str, ...]], tuple[Location, IO[bytes], Any]] = {}
        folder.prepare_output()
        for path in folder.children():
            if path.name.endswith(".parquet"):
                raise ValueError(
                    f"{path} is in the way. Give records a folder with no Parquet file."
                )

    def __call__(self, batches: list[RecordBatch]) -> None:
        for key in dict.fromkeys(map(_type_of, batches)):
            (table,) = merge_records([each for each in batches if _type_of(each) == key]).values()
            try:
                with saving(self._folder):
                    self._append(key, table)
            except OSError as error:
                raise SinkError(error) from None
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"The records of type {key[0]} do not fit in Parquet: {error}. Give records a "
                    "function instead."
                ) from None

    def close(self) -> None:
        """Finish the files. A failure only warns, since the result is still good."""
        for path, file, writer in self._writers.values():
            try:
                with saving(path), file:
                    writer.close()
            except OSError as error:
                warnings.warn(f"{error} That file is incomplete.", RuntimeWarning, stacklevel=2)

    def _append(self, key: tuple[str, tuple[str, ...]], table: Table) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        part = pa.table({name: _plain(values) for name, values in table.items()})
        if key not in self._writers:
            stem = re.sub(r"[^\w.-]+", "_", key[0])[:100]
            taken = {path.name for path, _, _ in self._writers.values()}
            while (path := self._folder / f"{stem}.parquet").name in taken or path.exists():
                stem += "_"
            file = path.open("wb")
            self._writers[key] = path, file, pq.ParquetWriter(file, part.schema)
        self._writers[key][2].write_table(part)


def _type_of(batch: RecordBatch) -> tuple[str, tuple[str, ...]]:
    return batch.name, tuple(batch.kinds)


def _plain(values: Any) -> Any:
    if isinstance(values, np.ndarray) and values.ndim == 1:
        return values
    values = values.tolist() if isinstance(values, np.ndarray) else values
    return [value if isinstance(value, str) else json.dumps(value) for value in values]
