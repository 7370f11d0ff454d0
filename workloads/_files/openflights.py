"""The airports and routes of OpenFlights, as published or as saved again by another program."""

import re
import unicodedata
from typing import NamedTuple

from .names import words
from .numerals import is_missing, number, whole_numbers
from .tables import Row, counts_up, split_table, usual_width, without_totals
from .text import read_text

_HEADING_ROWS = 20
_MAX_ID = 10**18


class Airport(NamedTuple):
    """An airport's name, with its IATA code if it has one, and its place in degrees."""

    name: str
    latitude: float
    longitude: float


class _Layout(NamedTuple):
    file: str
    headings: dict[int, str]  # a pattern for the heading of each column that is used
    numeric: tuple[int, ...]  # those of the columns that hold numbers


_AIRPORTS = _Layout(
    "airports.dat",
    {
        0: "(airport)?id",
        1: "(airport)?name",
        4: "iata(code|faa)?",
        6: "lat(itude)?(deg)?",
        7: "(lon|long|lng|longitude)(deg)?",
    },
    (0, 6, 7),
)
_ROUTES = _Layout(
    "routes.dat",
    {3: "(source|src|origin|from)(airport)?id", 5: "(destination|dest|dst|target|to)(airport)?id"},
    (3, 5),
)


def read_airports(path: str) -> dict[int, Airport]:
    """Read the airports, by id."""
    rows, columns = _read_rows(path, _AIRPORTS)
    width = usual_width(rows)
    airports: dict[int, Airport] = {}
    for row, key in zip(rows, _read_ids(rows, columns[0]), strict=True):
        id_, name, code, latitude, longitude = (row.cells[column] for column in columns)
        if key is None or key in airports:
            raise row.error(f"the airport id {id_!r} is missing or repeated.")
        _check_alignment(row, columns[3], width)
        name = unicodedata.normalize("NFC", name).replace("\u00a0", " ")
        if code == "NAN" or not is_missing(code):  # NAN is Nadi.
            name = f"{name} ({code})"
        airports[key] = Airport(name, _degrees(latitude, 90, row), _degrees(longitude, 180, row))
    return airports


def read_routes(path: str) -> list[tuple[int | None, int | None]]:
    """Read the ids of each route's two airports, with None for one that is missing."""
    rows, (origin, destination) = _read_rows(path, _ROUTES)
    return list(zip(_read_ids(rows, origin), _read_ids(rows, destination), strict=True))


def _read_rows(path: str, layout: _Layout) -> tuple[list[Row], list[int]]:
    """Give the rows below any titles and header, and where the layout's columns are in them."""
    rows = without_totals(split_table(read_text(path), path).rows)
    count = next((i for i, row in enumerate(rows[:_HEADING_ROWS]) if not _is_heading(row)), 0)
    headings, rows = rows[:count], rows[count:]
    header = next((row for row in reversed(headings) if row.width() > max(layout.numeric)), None)
    named = next(filter(None, (_named_columns(row, rows, layout) for row in headings)), None)
    for row in headings:
        if row is not header and not _named_columns(row, rows, layout):
            row.warn("a title")
    if header:
        rows = [row for row in rows if row.cells != header.cells]  # Joined files repeat it.
    shift = _index_columns(rows, layout)
    columns = named or [column + shift for column in layout.headings]
    needed = max(columns) + 1
    for row in rows:
        if len(row.cells) < needed:
            raise row.error(
                f"{len(row.cells)} columns, where OpenFlights' {layout.file} has at least "
                f"{needed}. Complete the row, or delete it."
            )
    return rows, columns


def _is_heading(row: Row) -> bool:
    """Tell whether a row is a title, a header of words, or pandas' header of column numbers."""
    filled = [cell for cell in row.cells if cell]
    if len(filled) > 5 and counts_up(filled):
        return True
    numbers = sum(number(cell) is not None or cell == "\\N" for cell in filled)
    return not numbers or (numbers == 1 and number(filled[0]) is None and row.width() < 6)


def _named_columns(header: Row, rows: list[Row], layout: _Layout) -> list[int] | None:
    names = ["".join(words(cell)) for cell in header.cells]
    found = [
        [column for column, name in enumerate(names) if re.fullmatch(pattern, name)]
        for pattern in layout.headings.values()
    ]
    if not all(found):
        return None
    # R's write.table has no heading for its row names.
    has_row_names = all(len(row.cells) == len(names) + 1 for row in rows) and any(
        row.cells[-1] for row in rows
    )
    return [columns[0] + has_row_names for columns in found]


def _index_columns(rows: list[Row], layout: _Layout) -> int:
    """Count the columns of row numbers that pandas or R put before the file's own."""
    sample = rows[:100]

    def fit(shift: int) -> int:
        return sum(
            all(not cell or cell.isdecimal() for cell in row.cells[:shift])
            and all(number(row.cell(column + shift)) is not None for column in layout.numeric)
            for row in sample
        )

    return max(range(3), key=fit)


def _read_ids(rows: list[Row], column: int) -> list[int | None]:
    """Read a column of airport ids, with None for one that is missing."""
    cells = [row.cells[column] for row in rows]
    ids = whole_numbers(set(cells))
    wrong = {cell for cell, key in ids.items() if key is None or not 0 <= key < _MAX_ID}
    for row, cell in zip(rows, cells, strict=True):
        if cell in wrong:
            raise row.error(
                f"{cell[:40]!r} is not an airport id, which is a whole number. Check that the "
                "columns are those of OpenFlights, and that airports and routes are not swapped."
            )
    return [ids.get(cell) for cell in cells]


def _check_alignment(row: Row, latitude: int, usual: int) -> None:
    """Refuse a row whose cells have moved, which could put other numbers in the coordinates."""
    if row.width() == usual <= latitude + 9:
        return
    before, *after = (row.cell(latitude + step) for step in range(-1, 4))
    if row.width() < usual and "." in before and number(before) is not None:
        raise row.error(f"a cell is missing before the latitude {before!r}. Add an empty one.")
    if row.width() > usual and number(after[0]) is None:
        raise row.error(
            f"{row.width()} columns, where the other rows have {usual}. Put quotes round a name "
            "that holds the delimiter."
        )
    is_wide = row.width() > min(usual, latitude + 9)
    if is_wide and all(re.fullmatch(r"-?\d+", cell) for cell in after[:2]) and after[3].isdecimal():
        raise row.error(
            f"the latitude '{after[0]},{after[1]}' is cut at its decimal comma. Use a point."
        )


def _degrees(cell: str, most: int, row: Row) -> float:
    degrees = number(cell)
    if degrees is None or abs(degrees) > most:
        raise row.error(
            f"{cell[:40]!r} is not a coordinate between -{most} and {most}. Write it in decimal "
            "degrees, such as -6.08."
        )
    return degrees
