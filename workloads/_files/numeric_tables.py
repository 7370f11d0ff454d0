"""Tables of numbers in Parquet or CSV files, which the workers read a file at a time."""

import functools
import io
import re
import warnings
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd

from dactor_pdes.paths import Location, locate

from .numerals import is_missing, number, thousands_mark
from .tables import HEADING_ROWS, Row, split_table
from .text import read_text


class Column(NamedTuple):
    """A column that is looked for, under any of its names."""

    names: tuple[str, ...]
    is_whole: bool
    is_required: bool = False


def read_table(path: str, wanted: list[Column]) -> Any:
    """A Dask DataFrame of those columns that a file has, or the files of a folder.

    Each has the first of its names.
    """
    place = locate("A file", path)
    files = [e for e in place.children() if e.name[0] not in "._" and e.is_file()] or [place]
    files.sort(key=lambda each: re.sub(r"\d+", lambda digits: digits[0].zfill(20), each.name))
    if not files[0].is_file():
        raise ValueError(f"Cannot read {path}: there is no file there.")
    if _is_parquet(files[0]):
        frame = dd.read_parquet([each.absolute for each in files], index=False)
        found = _find_columns(Row(str(files[0]), 0, list(map(str, frame.columns))), wanted)
        names = {frame.columns[index]: column.names[0] for column, index in found.items()}
        return frame[[*names]].rename(columns=names)
    present = list(_find_header(read_text(files[0].absolute), str(files[0]), wanted)[2])
    required = [each._replace(is_required=True) for each in present]
    meta = pd.DataFrame({e.names[0]: np.empty(0, int if e.is_whole else float) for e in present})
    read = functools.partial(_read_csv, wanted=required)
    return dd.from_map(read, [each.absolute for each in files], meta=meta, enforce_metadata=False)


def _is_parquet(file: Location) -> bool:
    with file.open("rb") as opened:
        return opened.read(4) == b"PAR1"


def _find_columns(header: Row, wanted: list[Column]) -> dict[Column, int]:
    words = [re.sub(r"[(\[].*|[\W_]", "", each.casefold()) for each in header.cells]
    found: dict[Column, int] = {}
    for column in wanted:
        places = [index for index, word in enumerate(words) if word in column.names]
        if len(places) > 1 or (column.is_required and not places):
            count = "more than one" if places else "no"
            raise header.error(f"{count} column is called {' or '.join(column.names)}.")
        found |= {column: places[0]} if places else {}
    return found


def _find_header(text: str, path: str, wanted: list[Column]) -> tuple[str, Row, dict[Column, int]]:
    """The delimiter, the header's row, and the columns' places."""
    head = text.split("\n", 3 * HEADING_ROWS)[: 3 * HEADING_ROWS]
    with warnings.catch_warnings(action="ignore"):  # They are of rows that are read again later.
        table = split_table("\n".join(head), path)
    optional = [each._replace(is_required=False) for each in wanted]
    rows = [row for row in table.rows[:HEADING_ROWS] if _find_columns(row, optional)]
    if not rows:
        names = ", ".join(each.names[0] for each in wanted)
        raise ValueError(f"{path} needs a header, with column names such as {names}.")
    header = max(rows, key=lambda row: len(_find_columns(row, optional)))
    return table.delimiter, header, _find_columns(header, wanted)


def _read_csv(path: str, wanted: list[Column]) -> pd.DataFrame:
    delimiter, header, places = _find_header(text := read_text(path), path, wanted)
    try:
        cells = pd.read_csv(
            io.StringIO(text.split("\n", header.line - 1)[-1]),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).fillna("")
    except pd.errors.ParserError as error:
        raise ValueError(f"{path}, counting from line {header.line}: {error}".strip()) from None
    cells.index += header.line
    first = cells[0].str.strip()
    is_row = ((cells != "").any(axis=1) & ~first.str.startswith("#")) & (cells.index > header.line)
    columns = {
        column.names[0]: _numbers(cells[index][is_row].str.strip(), column, delimiter, path)
        for column, index in places.items()
    }
    return pd.DataFrame(columns)


def _numbers(cells: pd.Series, column: Column, delimiter: str, path: str) -> np.ndarray:
    kind = np.int64 if column.is_whole else np.float64
    if cells.str.fullmatch("[0-9]{1,18}").all():
        return cells.astype(np.int64).to_numpy(kind)
    distinct = cells.drop_duplicates()

    def place(index: int) -> str:
        return f"{path}, line {distinct.index[index]}"

    mark, values = thousands_mark(distinct.tolist(), delimiter, place), {}
    for index, cell in enumerate(distinct):
        value = None if is_missing(cell) else number(cell, mark)
        if value is None or not abs(value) < 2**53 or (column.is_whole and value % 1):
            needed = "a whole number" if column.is_whole else "a number"
            raise ValueError(
                f"{place(index)}: {column.names[0]} must be {needed}, not {cell!r:.40}."
            )
        values[cell] = value
    return cells.map(values).to_numpy(kind)
