"""Where streamed records can go: to a function, or to Parquet files."""

import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..actors.records import RecordBatch
from ..results.tables import merge_records
from .outflow import Sink, in_order


def calling(function: Callable[[float, int, Any], object]) -> Sink:
    def sink(batches: list[RecordBatch]) -> None:
        for batch, (time, lp, fields) in in_order(batches):
            function(time, lp, batch.cls._make(fields.values()))

    return sink


class ParquetFolder:
    """A file for each type of record. They can be read once they are closed."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder)
        self._writers: dict[tuple[str, tuple[str, ...]], Any] = {}
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(f"Cannot write records in {folder}: {error.strerror}.") from None
        for path in self._folder.glob("*.parquet"):
            raise ValueError(f"{path} is in the way. Give records a folder with no Parquet file.")

    def __call__(self, batches: list[RecordBatch]) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        for key in dict.fromkeys(map(_type_of, batches)):
            (table,) = merge_records([each for each in batches if _type_of(each) == key]).values()
            try:
                part = pa.table({name: _plain(values) for name, values in table.items()})
                if key not in self._writers:
                    self._writers[key] = pq.ParquetWriter(self._free_path(key[0]), part.schema)
                self._writers[key].write_table(part)
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"The records of type {key[0]} do not fit in Parquet: {error}. Give records a "
                    "function instead."
                ) from None

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()

    def _free_path(self, name: str) -> Path:
        path = self._folder / (re.sub(r"[^\w.-]+", "_", name)[:100] + ".parquet")
        while path.exists():
            path = path.with_stem(path.stem + "_")
        return path


def _type_of(batch: RecordBatch) -> tuple[str, tuple[str, ...]]:
    return batch.name, tuple(batch.kinds)


def _plain(values: Any) -> Any:
    if isinstance(values, np.ndarray) and values.ndim == 1:
        return values
    values = values.tolist() if isinstance(values, np.ndarray) else values
    return [value if isinstance(value, str) else json.dumps(value) for value in values]
