"""Reading scenarios from a table, as a spreadsheet saves it."""

import ast
import contextlib
import csv
import io
import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple
from unicodedata import normalize

from ..paths import Location
from ..text_files import decode_text
from .design import NAME, Point
from .workloads import Workload

NAME_COLUMNS = (NAME, "name")
_MAX_BYTES = 16 << 20
_DELIMITERS = ";\t,|"  # The comma comes late, since in a table of one column it is a decimal mark.
_HEADING_ROWS = 20  # how far down the header is looked for
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_NOTES = re.compile(r"(?i)(note|comment|remark|description)s?")
_TOTAL = re.compile(r"(?i)(grand )?totals?:?")


class _Row(NamedTuple):
    line: int
    cells: list[str]


class Placed(dict[str, Point]):
    """Scenarios, each under the words by which a message finds it, such as its file and line."""


def read_scenarios(file: Location, workload: Workload) -> Placed:
    """Each row's values. An empty cell gives none."""
    known = {_plain(name): name for name in (*NAME_COLUMNS, *workload.parameters)}
    text = _read_text(file)
    try:
        delimiter, header, rows = _find_table(text, known)
    except csv.Error as error:
        raise ValueError(f"{file} cannot be read as CSV: {error}.") from None
    names = [
        cell if cell in workload.parameters else known.get(_plain(cell), cell)
        for cell in header.cells
    ]
    notes = {each for each in names if _NOTES.fullmatch(each) and each not in workload.parameters}
    label = name_column(names, workload)
    mark = _decimal_mark(rows, delimiter)
    scenarios, line = Placed(), header.line
    try:
        for name in filter(None, names):
            if names.count(name) > 1:
                raise ValueError(f"two columns are called {name}.")
            if name != label and name not in notes:
                workload.require_known(name)
        for line, cells in rows:
            values = _read_row(names, cells)
            if _TOTAL.fullmatch(values.get(label or "", "")) and line == rows[-1].line:
                raise ValueError("this looks like a row of totals. Delete it, or rename it.")
            scenarios[f"{file}, line {line}"] = {
                name: normalize("NFC", cell)
                if name == label
                else _read_value(workload, name, cell, mark)
                for name, cell in values.items()
                if name not in notes
            }
    except ValueError as error:
        raise ValueError(f"{file}, line {line}: {error}") from None
    if not scenarios:
        raise ValueError(f"{file} needs a row of parameters' names, and a row for each scenario.")
    return scenarios


def name_column(columns: Collection[str], workload: Workload) -> str | None:
    """The column that names the scenarios: `scenario` or `name`, unless `build` declares it."""
    free = (each for each in NAME_COLUMNS if each not in workload.parameters)
    return next((each for each in free if each in columns), None)


def _read_text(file: Location) -> str:
    try:
        with file.open("rb") as stream:
            data = stream.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {file}: {error.strerror or error}.") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x1f\x8b")):
        raise ValueError(f"{file} is not text. Save it as CSV, or give a DataFrame in Python.")
    if len(data) > _MAX_BYTES:
        raise ValueError(f"{file} is larger than the limit of {_MAX_BYTES >> 20} MB.")
    return decode_text(data)


def _find_table(text: str, known: Collection[str]) -> tuple[str, _Row, list[_Row]]:
    """The delimiter, header and rows. The header is the first row with the most known names."""

    def rank(row: _Row) -> tuple[int, int]:
        names = [_plain(cell) for cell in row.cells if cell]
        return sum(name in known for name in names), sum(map(str.isidentifier, names))

    tables = {each: _split(text, each) for each in _DELIMITERS}
    starts = [
        (each, at) for each, rows in tables.items() for at in range(len(rows[:_HEADING_ROWS]))
    ]
    if not starts:
        return ",", _Row(1, []), []
    delimiter, start = max(starts, key=lambda each: rank(tables[each[0]][each[1]]))
    header, *rows = tables[delimiter][start:]
    return delimiter, header, [row for row in rows if row.cells != header.cells]


def _split(text: str, delimiter: str) -> list[_Row]:
    """The rows that are neither empty nor comments."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows = (_Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    return [row for row in rows if any(row.cells) and not _is_comment(row.cells)]


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ") and not any(map(_NUMBER.fullmatch, cells))


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.casefold())


def _read_row(names: list[str], cells: list[str]) -> dict[str, str]:
    for column, cell in enumerate(cells):
        if cell and not any(names[column : column + 1]):
            raise ValueError(
                f"{cell!r:.40} is in column {column + 1}, which has no name. Name or delete that "
                "column, or put quotes around a value that holds the separator."
            )
    if any(names[len(cells) :]):
        raise ValueError(
            f"{cells[0]!r:.40} begins a row with fewer cells than the header. Delete it if it is a "
            "note. An empty cell, for a default, still needs its separator."
        )
    return {name: cell for name, cell in zip(names, cells, strict=False) if cell}


def _decimal_mark(rows: list[_Row], delimiter: str) -> str | None:
    """The mark that the file's numbers show, so that 1,500 and 1.500 can be read."""
    numbers = (cell for row in rows for cell in row.cells if _NUMBER.fullmatch(cell))
    clear = (re.findall("[.,]", each) for each in numbers if not _GROUPED.fullmatch(each))
    marks = {each[-1] for each in clear if each}
    return marks.pop() if len(marks) == 1 else None if marks or delimiter == ";" else ""


def _read_value(workload: Workload, name: str, cell: str, mark: str | None) -> Any:
    if cell[0] in "[{(":
        for read in (json.loads, ast.literal_eval):
            with contextlib.suppress(ValueError, TypeError, SyntaxError, RecursionError):
                return read(cell)
    if not _NUMBER.fullmatch(cell) or workload.kinds_of(name)[0] in (str, Path):
        return workload.read(name, cell)[1]
    if grouped := _GROUPED.fullmatch(cell):
        if mark is None or (not mark and grouped[1] == ","):
            whole, part = re.sub("[.,]", "", cell), cell.replace(",", ".")
            raise ValueError(f"{name} is {cell}, which may mean {whole}. Write {whole} or {part}0.")
        cell = cell.replace(grouped[1], "") if grouped[1] != (mark or ".") else cell
    # A spreadsheet may show a whole number with decimals.
    return workload.read(name, re.sub(r"(?<=\d)\.0*$", "", cell.replace(",", ".")))[1]
