"""Square matrices of times, with or without the names of their sites."""

import itertools
import math
import re
import warnings
from typing import NamedTuple

import numpy as np

from .matrix_labels import has_empty_diagonal, split_headings, without_labels
from .names import unit_in
from .numerals import convert, duration, thousands_mark
from .tables import Row, Table, split_table, usual_width, without_first_columns, without_totals
from .text import read_text

MAX_SITES = 5000
_HEADING_ROWS = 20
_UNIT_IN_HEADING = re.compile(r"(?:[(\[_]|\bin )([a-z\u00b5\u03bc]+)[)\]]?$")


class Matrix(NamedTuple):
    """Times between sites, with NaN where one is missing."""

    times: np.ndarray
    unit: str | None  # where the cells themselves have units
    heading_unit: str | None  # where a title, a comment or the corner cell names one


def read_matrix(path: str, bare_unit: str | None) -> Matrix:
    """Read a square matrix. Among times with units, one without is in `bare_unit`."""
    table = split_table(_without_brackets(read_text(path)), path)
    if not table.rows:
        raise ValueError(f"{path} is empty.")
    if len(table.rows) > MAX_SITES + _HEADING_ROWS:
        raise _too_large(path, len(table.rows))
    rows = _without_size(without_totals(_without_notes(table.rows)))
    if not any(re.search(r"\d", cell) for row in rows for cell in row.cells):
        raise rows[0].error("there are only words here, and no rows of times below.")
    titles, header, rows = split_headings(_without_margin(rows))
    for title in titles:
        title.warn("a title")
    rows = without_labels(header, rows)
    rows = rows if header else _with_empty_rows(rows, table)
    if len(rows) > MAX_SITES:
        raise _too_large(path, len(rows))
    rows = _make_square(rows, table.delimiter)
    headings = [" ".join(row.cells).strip() for row in titles + table.comments[:_HEADING_ROWS]]
    headings += header.cells[:1] if header else []
    units = (unit_in(found[1]) for found in map(_UNIT_IN_HEADING.search, headings) if found)
    heading_unit = next(filter(None, units), None)
    return Matrix(*_read_times(rows, table, bare_unit or heading_unit), heading_unit)


def _too_large(path: str, rows: int) -> ValueError:
    return ValueError(f"{path} has {rows:,} rows; the limit is {MAX_SITES:,} sites.")


def _without_brackets(text: str) -> str:
    """Give a row on each line for what JSON, a printed NumPy array or an R matrix has."""
    if re.match(r"\s*\[,1\]", text):
        return re.sub(r"\[,?(\d+),?\]", r"\1", text)
    if not re.match(r"\s*\[\s*\[", text):
        return text
    rows = re.findall(r"\[([^\[\]]*)\]", text)
    return "\n".join(" ".join(row.replace(",", " ").split()) for row in rows)


def _without_notes(rows: list[Row]) -> list[Row]:
    """Drop a last line of words, unless it is the row of a site that the header names."""
    last = rows[-1]
    names = (cell for row in rows[:-1][:_HEADING_ROWS] for cell in row.cells)
    if (
        len(rows) < 3
        or any(duration(cell) for cell in last.cells if cell)
        or last.cells[0] in names
    ):
        return rows
    last.warn("a note, and skipped")
    return rows[:-1]


def _without_size(rows: list[Row]) -> list[Row]:
    """Drop a first line that gives the number of sites."""
    first, sites = rows[0], len(rows) - 1
    size = first.cells[: first.width()]
    if size in ([str(sites)], [str(sites)] * 2) and usual_width(rows[1:]) > len(size):
        first.warn("the size of the matrix, and skipped")
        return rows[1:]
    return rows


def _without_margin(rows: list[Row]) -> list[Row]:
    """Drop empty columns at the left, unless an upper triangle starts with one."""
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    is_triangle = all(not any(row.cells[: index + 1]) for index, row in enumerate(rows))
    return rows if is_triangle else without_first_columns(rows, margin)


def _with_empty_rows(rows: list[Row], table: Table) -> list[Row]:
    """Put back the rows with no time at all, where the matrix needs them to be square."""
    every = sorted(rows + table.empty_rows, key=lambda row: row.line)
    if not table.empty_rows or any(len(row.cells) != len(every) for row in every):
        return rows
    width = max(row.width() for row in rows)
    if width > len(rows) or (has_empty_diagonal(every) and not has_empty_diagonal(rows)):
        return every
    table.empty_rows[0].warn("a blank line", "If it is a site with no times, put NA in its cells.")
    return rows


def _make_square(rows: list[Row], delimiter: str) -> list[Row]:
    """Drop empty columns at the right, and refuse any other shape than a square."""
    sites = len(rows)
    rows = [
        row._replace(cells=row.cells[: max(sites, row.width())]) if len(row.cells) > sites else row
        for row in rows
    ]
    widths = [len(row.cells) for row in rows]
    if len(set(widths)) == 1 and widths[0] != sites:
        raise rows[-1].error(
            f"the matrix ends after {sites:,} rows of {widths[0]:,} times. It must be square, "
            "with a row and a column for each site."
        )
    if odd := next((row for row in rows if len(row.cells) != sites), None):
        if widths[0] != sites and sites not in widths:
            odd = next(row for row in rows if len(row.cells) != widths[0])
        usual = (
            f"the first row has {widths[0]:,}"
            if odd is not rows[0]
            else f"there are {sites:,} rows"
        )
        advice = "Give each row a cell for every site, with NA for a missing time."
        if delimiter == "," and len(odd.cells) > sites:
            advice += " A number that holds a comma needs quotes."
        raise odd.error(f"{len(odd.cells):,} times, where {usual}. {advice}")
    return rows


def _read_times(
    rows: list[Row], table: Table, bare_unit: str | None
) -> tuple[np.ndarray, str | None]:
    mark = thousands_mark(
        [" | ".join(row.cells) for row in rows], table.delimiter, lambda i: rows[i].place
    )
    times = np.empty((len(rows), len(rows)))
    units: dict[tuple[int, int], str] = {}
    for index, row in enumerate(rows):
        values = []
        for column, cell in enumerate(row.cells):
            time = duration(cell, mark)
            if time is None or time[0] < 0 or time[0] == math.inf:
                cause = "negative" if time and time[0] < 0 else "not a finite number"
                in_file = next(each for each in table.rows if each.line == row.line)
                raise row.error(
                    f"the time {cell[:40]!r} in column {in_file.cells.index(cell) + 1} is "
                    f"{cause}. Correct it, or write NA if it is missing."
                )
            values.append(time[0])
            if time[1]:
                units[index, column] = time[1]
        times[index] = values
    if not units:
        return times, None
    for place in itertools.product(range(len(rows)), range(len(rows))):
        if times[place] > 0 and place not in units and bare_unit is None:
            bare_unit = next(iter(units.values()))
            warnings.warn(
                f"{rows[place[0]].place}: {rows[place[0]].cells[place[1]]!r} has no unit, and is "
                f"taken as {bare_unit}. If that is wrong, give latency_unit.",
                stacklevel=2,
            )
        times[place] = convert(float(times[place]), units.get(place, bare_unit or "ms"), "ms")
    return times, "ms"
