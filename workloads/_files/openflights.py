"""Tables of airports and routes: those of OpenFlights, and others with a header."""

import re
from collections.abc import Callable

from .headers import paired_columns, rows_below
from .names import mend, words
from .numerals import counts_up, is_missing, is_number, number, whole_numbers
from .tables import HEADING_ROWS, Row, column, split_table, usual_width
from .text import read_text

Stop = tuple[int | None, list[str]]  # how a table knows an airport: its id, and its codes
_Columns = dict[str, int]  # by what they hold
_AIRPORTS_DAT = {"id": 0, "name": 1, "iata": 4, "icao": 5, "latitude": 6, "longitude": 7}
_ROUTES_DAT = {"source code": 2, "source id": 3, "target code": 4, "target id": 5}
_AIRPORT_HEADING = re.compile(
    "(?:airport)?(?:(?P<id>id)|(?P<name>name|airport)|(?P<iata>iata(code|faa)?)|(?P<icao>icao(code)?)|"
    "(?P<code>code|ident|faa)|(?P<latitude>lat(itude)?(deg)?)|(?P<longitude>lo?ng?(itude)?(deg)?))"
)
_HEADINGS_NEEDED = (
    "Unless its columns are those of OpenFlights, a table of airports needs the headings Latitude, "
    "Longitude, and Airport ID, IATA or ICAO; one of routes needs Origin and Destination."
)


def read_airports(path: str) -> list[tuple[Stop, str, float, float]]:
    """Read each airport's id and codes, its name, and its latitude and longitude in degrees."""
    rows, columns = _read_rows(path, _AIRPORTS_DAT, _airport_columns)
    stops = _read_stops(rows, columns, "id", "iata", "icao", "code")
    width, seen, airports = usual_width(rows), set(), []
    for row, (id_, codes) in zip(rows, stops, strict=True):
        cells = {kind: row.cells[index] for kind, index in columns.items()}
        if "id" in cells and (id_ is None or id_ in seen):
            raise row.error(f"the airport id {cells['id']!r} is missing or repeated.")
        seen.add(id_)
        name, code = mend(cells.get("name", "")), cells.get("iata", "".join(codes[:1]))
        name = name.replace("\u00a0", " ") + (f" ({code})" if code in codes else "")
        airports.append(((id_, codes), name.lstrip(), *_read_place(row, columns, width)))
    return airports


def read_routes(path: str) -> list[tuple[Stop, Stop]]:
    """Read the two airports of each route."""
    rows, columns = _read_rows(path, _ROUTES_DAT, _route_columns)
    ends = (_read_stops(rows, columns, f"{end} id", f"{end} code") for end in ("source", "target"))
    return list(zip(*ends, strict=True))


def _airport_columns(header: Row) -> _Columns:
    found = enumerate(_AIRPORT_HEADING.fullmatch("".join(words(cell))) for cell in header.cells)
    columns = {str(match.lastgroup): index for index, match in reversed(list(found)) if match}
    return columns if columns.keys() - {"name"} > {"latitude", "longitude"} else {}


def _route_columns(header: Row) -> _Columns:
    columns: _Columns = {}
    for _, source, target in reversed(paired_columns(header)):
        kind = "id" if header.cells[source].lower().endswith("id") else "code"
        columns |= {f"source {kind}": source, f"target {kind}": target}
    return {} if {"v1", "x1", "column1"} & set(map(str.lower, header.cells)) else columns


def _read_rows(path: str, layout: _Columns, find: Callable) -> tuple[list[Row], _Columns]:
    """Give the rows of data and their columns: by the header, or else as in OpenFlights."""
    table = split_table(read_text(path), path)
    rows, top = table.rows, table.rows[:HEADING_ROWS]
    headings = top[: next((index for index, row in enumerate(top) if not _is_heading(row)), 0)]
    header = next(filter(find, headings or filter(_is_heading, top)), None)
    named = find(header) if header else {}
    if header := header or max(reversed(headings), key=Row.width, default=None):
        rows = rows_below(header, rows, table, (named or layout).values())
        if not named and header.width() <= max(layout.values()):
            header.warn("a title")
    numeric = [index for kind, index in layout.items() if kind.endswith(("id", "itude"))]
    fits = []
    for shift in range(3):  # pandas and R put one or two columns of row numbers first.
        indexed = (r for r in rows[:100] if re.fullmatch(r"\d*", "".join(r.cells[:shift])))
        fits.append(sum(all(is_number(row.cell(n + shift)) for n in numeric) for row in indexed))
    columns = {kind: index + fits.index(max(fits)) for kind, index in layout.items()}
    if named and not (any(fits) and named.items() <= columns.items()):
        # A column such as `id` may hold codes.
        coded = {k for k, n in named.items() if all(c[:1].isalpha() for c in column(rows, n))}
        columns = {k.replace("id", "code") if k in coded else k: n for k, n in named.items()}
    if header and (usual_width(rows) > len(header.cells) if named else rows and not any(fits)):
        raise header.error(f"a heading is missing. {_HEADINGS_NEEDED}")
    if short := next((row for row in rows if len(row.cells) <= max(columns.values())), None):
        raise short.error(f"{len(short.cells)} columns are too few. {_HEADINGS_NEEDED}")
    return rows, columns


def _is_heading(row: Row) -> bool:
    """Tell whether a row is a title, a header of words, or pandas' header of column numbers."""
    filled = list(filter(None, row.cells))
    numbers = sum(is_number(cell) or cell == "\\N" for cell in filled)
    is_title = numbers == 1 and not is_number(filled[0]) and row.width() < 6
    return not numbers or is_title or (len(filled) > 5 and counts_up(filled))


def _read_stops(rows: list[Row], columns: _Columns, id_: str, *codes: str) -> list[Stop]:
    cells = column(rows, columns[id_]) if id_ in columns else [""] * len(rows)
    ids, stops = whole_numbers(set(cells)), []
    for row, cell in zip(rows, cells, strict=True):
        if cell in ids and (ids[cell] is None or cell.startswith("-")):
            advice = "Check the columns' order, and that airports and routes are not swapped."
            raise row.error(f"{cell[:40]!r} is not an airport id, a whole number. {advice}")
        found = [row.cells[columns[kind]] for kind in codes if kind in columns]
        stops.append((ids.get(cell), [c for c in found if c == "NAN" or not is_missing(c)]))  # Nadi
    return stops


def _read_place(row: Row, columns: _Columns, usual: int) -> tuple[float, float]:
    """Read the coordinates, and refuse a row whose moved cells could put other numbers in them."""
    north, east, width = columns["latitude"], columns["longitude"], row.width()
    before, *after = (row.cell(north + step) for step in range(-1, 4))
    if width < usual and north < east and "." in before and is_number(before):
        raise row.error(f"a cell is missing before the latitude {before!r}. Add an empty one.")
    if width > usual and not is_number(after[0]):
        raise row.error(f"{width} columns, where the other rows have {usual}. Quote the names.")
    if width > min(usual, north + 9) and re.fullmatch(r"-?\d+ -?\d+ \S* \d+", " ".join(after)):
        raise row.error(f"the latitude '{after[0]},{after[1]}' is cut at its decimal comma.")
    for cell, most in (row.cells[north], 90), (row.cells[east], 180):
        if (degrees := number(cell)) is None or abs(degrees) > most:
            raise row.error(f"{cell[:40]!r} is not a coordinate: decimal degrees up to {most}.")
    return number(row.cells[north]) or 0.0, number(row.cells[east]) or 0.0
