"""Square matrices of times, with or without titles and the names of their sites."""

import math
import re
import warnings

import numpy as np

from .headers import paired_columns
from .names import tidy, words
from .numerals import convert, counts_up, duration, saved_as_float, thousands_mark, time_unit
from .tables import ERROR_CELL, Row, Table, column, drop_columns, split_table
from .text import read_text

MAX_SITES = 5000
_UNIT_IN_HEADING = re.compile(r"(?:[(\[_]|\bin )([a-z\u00b5\u03bc]+)[)\]]?$")


def read_matrix(path: str, bare_unit: str | None) -> tuple[np.ndarray, str | None, str | None]:
    """Give the times, with NaN where missing; ms if cells have units; and a heading's unit."""
    text = read_text(path)
    if re.match(r"\s*\[\s*\[", text):  # JSON, or a printed NumPy array
        text = "\n".join(re.sub(r"[,\s]+", " ", row) for row in re.findall(r"\[([^][]*)\]", text))
    elif re.match(r"\s*\[,1\]", text):  # a printed R matrix
        text = re.sub(r"\[,?(\d+),?\]", r"\1", text)
    if not (table := split_table(text, path)).rows:
        raise ValueError(f"{path} is empty.")
    titles, header, rows = _split_headings(_without_frame(table.rows))
    for title in titles:
        title.warn("a title")
    rows = _make_square(_without_labels(header, rows), [] if header else table.empty_rows)
    headings = [" ".join(row.cells).strip() for row in titles + table.comments]
    found = map(_UNIT_IN_HEADING.search, headings + (header.cells[:1] if header else []))
    heading_unit = next(filter(None, (time_unit(each[1]) for each in found if each)), None)
    lettered = (duration(cell) for row in rows for cell in row.cells if cell[-1:].isalpha())
    unit = next((time[1] for time in lettered if time and time[1]), None)
    return _read_times(rows, table, unit, bare_unit or heading_unit), unit and "ms", heading_unit


def _without_frame(rows: list[Row]) -> list[Row]:
    """Drop a last line of words, a first that counts the sites, and empty columns at the left."""
    rows, is_note = list(rows), all(map(_is_text, filter(None, rows[-1].cells)))
    if is_note and rows[2:] and not any(rows[-1].cells[0] in row.cells for row in rows[:-1]):
        rows.pop().warn("a note, and skipped")
    size = rows[0].cells[: rows[0].width()]
    if set(size) == {str(len(rows) - 1)} and len(size) < min(3, rows[-1].width()):
        rows.pop(0).warn("the size of the matrix, and skipped")
    if not any(re.search(r"\d", cell) for row in rows for cell in row.cells):
        raise rows[0].error("there are only words here, and no rows of times below.")
    is_upper_triangle = all(not any(row.cells[: index + 1]) for index, row in enumerate(rows))
    return rows if is_upper_triangle else drop_columns(rows)


def _split_headings(rows: list[Row]) -> tuple[list[Row], Row | None, list[Row]]:
    """Give the titles, the header that names the columns if there is one, and the other rows."""
    count = next((i for i, row in enumerate(rows) if not _is_heading(row, rows)), len(rows) - 1)
    titles, body = rows[:count], rows[count:]
    width, labels = max(map(Row.width, body)), set(map(_key, filter(None, column(body, 0))))
    widths = (width, width - 1, len(body) + 1) if _is_named(body) else (width, len(body))
    for index, row in reversed(list(enumerate(titles))):
        names = set(map(_key, filter(None, row.cells)))
        is_series = width - len(body) in (0, 1) and any(re.search(r" \w$", name) for name in names)
        is_square = is_series or names & labels or _has_empty_diagonal(body)
        if not is_square and 2 < row.width() <= 4 and paired_columns(row):
            raise row.error("this is a list of pairs. Pivot it to a row and a column per site.")
        # A site's own row has only its name where all its times are missing.
        start = next((i for i in range(index + 1, count) if _key(rows[i].cells[0]) in names), count)
        is_units = all(time_unit(cell) or not _is_text(cell) for cell in row.cells[1:])
        fits = row.width() in widths or (row.width() > width and names & labels)
        if start < count or (fits and not (is_units and len(set(row.cells[1:]) - {""}) < 2)):
            return titles[:index] + titles[index + 1 : start], row, rows[start:]
    is_header = body[1:] and _numbers_the_sites(body[0], body[1:])
    return (titles, body[0], body[1:]) if is_header else (titles, None, body)


def _is_text(cell: str) -> bool:
    return duration(cell) is None and not ERROR_CELL.fullmatch(cell)


def _is_named(rows: list[Row], index: int = 0) -> bool:
    return 2 * sum(map(_is_text, column(rows, index))) > len(rows)


def _has_empty_diagonal(rows: list[Row], shift: int = 0) -> bool:
    times = (duration(row.cell(index)) for index, row in enumerate(rows, shift))
    return all(time is not None and not time[0] > 0 for time in times)


def _is_heading(row: Row, rows: list[Row]) -> bool:
    first, texts = row.cells[0], sum(map(_is_text, row.cells[1:]))
    numbers = sum(not _is_text(cell) and any(map(str.isdigit, cell)) for cell in row.cells[1:])
    if not numbers:  # Below a header, a row of dashes stands for units.
        return bool(texts) or _is_text(first) or (not first and _is_named(rows))
    if _is_text(first) and not _is_named(rows[1:]):
        return bool(texts) or row.width() < rows[-1].width()
    return texts > numbers and (not first or _is_text(first))


def _numbers_the_sites(first: Row, body: list[Row]) -> bool:
    """Tell whether a first row of integers is a header."""
    cells, labels = first.cells[: first.width()], column(body, 0)
    corner, names = cells[: -len(body)], set(map(saved_as_float, cells[-len(body) :])) - {None}
    if len(names) < len(body):
        return False
    is_repeated = 2 * len(names & set(map(saved_as_float, labels))) > len(names)
    if not corner and max(map(Row.width, body)) <= len(body):  # One row too many for a square.
        return _has_empty_diagonal(body) or (len(body) > 2 and counts_up(cells))
    if _is_named(body):
        return not corner or (corner == [""] and counts_up(cells[1:]))
    if corner != [""]:
        return _is_text(corner[0]) if corner else is_repeated
    grid = np.array([column(body, index) for index in range(1, len(cells))])
    if (has_diagonal := bool(re.search(r"\d", "".join(grid.diagonal())))) or cells[1:] != labels:
        return has_diagonal and (is_repeated or counts_up(labels))
    # The times of a symmetric matrix with a blank diagonal repeat just as labels do.
    are_unlike = labels[0].isdecimal() and re.search(r"\d[.,]", " ".join(grid.flat))
    is_header = bool(counts_up(labels) or are_unlike or (grid != grid.T).any())
    advice = "Put 0 in its first cell if it holds times, or a word if it numbers the sites."
    first.warn("the numbers of the sites" if is_header else "times", advice)
    return is_header


def _without_labels(header: Row | None, rows: list[Row]) -> list[Row]:
    """Drop a first column that names or numbers the rows, and match the columns to it."""
    has_index = _is_named(rows, 1) and counts_up(column(rows, 0))  # pandas', before the names
    rows = drop_columns(rows, int(has_index))
    labels, names = column(rows, 0), header.cells[: header.width()] if header else []
    width = max(len(names), *map(Row.width, rows))
    if not _is_named(rows) and labels != names[1:]:
        if all(_is_text(row.cell(row.width() - 1)) for row in rows):
            raise rows[0].error("the sites are named in the last column. Move it to the front.")
        are_ids = len(set(map(saved_as_float, labels)) - {None}) == len(rows) == width - 1
        has_corner = names and (not names[0] or len(names) < width or set(labels) & set(names))
        is_index = _has_empty_diagonal(rows, 1) or (counts_up(labels) and len(rows) > 2)
        if not (are_ids and (has_corner or is_index)):
            return drop_columns(rows, int(len(names) > len(rows) and not any(labels)))
    rows = drop_columns(rows, 1)
    # The header may lack the corner cell, or have another above an index.
    width = max(*map(Row.width, rows), len(names) - 1 - has_index)
    return _match_sites(header, names[-width:], labels, rows) if header else rows


def _key(name: str) -> str:
    """Reduce a site's name to what survives a change of case, a float, or R's make.names."""
    whole, spelt = saved_as_float(name), re.sub(r"^x (?=\d)", "", " ".join(words(name.lower())))
    return (spelt or name) if whole is None else str(whole)


def _match_sites(header: Row, names: list[str], labels: list[str], rows: list[Row]) -> list[Row]:
    """Give each site a row and a column, in the order of the rows and then of the other columns."""
    key = _key if len(set(map(_key, labels))) == len(labels) else tidy
    columns, keys = list(map(key, names)), list(map(key, labels))
    sites, shared = dict(zip(keys + columns, labels + names, strict=True)), {*keys} & {*columns}
    # Where rows or columns are only counted, as 0, 1, 2 or V1, V2, V3, their order is all there is.
    counted = sum(counts_up([re.sub(r"^[VX]", "", n) for n in each]) for each in (names, labels))
    if columns == keys or counted > bool(shared):
        return rows
    for kind, each in ("row", keys), ("column", columns):
        if twin := next((sites[site] for site in each if each.count(site) > 1), None):
            raise header.error(f"the site {twin!r} has more than one {kind}. Rename or delete one.")
    if not shared:
        raise header.error("no site has both a row and a column. They must name the same sites.")
    if odd := ", ".join([repr(name) for site, name in sites.items() if site not in shared][:10]):
        advice = f"These lack a row or a column: {odd}. If two are one site, spell them alike."
        header.warn(f"the header of {len(sites):,} sites, with missing times", advice)
    for row in rows:
        if not row.width() <= len(names) <= len(row.cells):
            raise row.error(f"{len(row.cells)} times, for {len(names)} columns. Write NA in gaps.")
        times = dict(zip(columns, row.cells, strict=False))
        row.cells[:] = [times.get(site, "") for site in sites]
    return rows + [header._replace(cells=[""] * len(sites))] * (len(sites) - len(rows))


def _make_square(rows: list[Row], empty_rows: list[Row]) -> list[Row]:
    """Put back the rows with no time at all that a square needs, and refuse any other shape."""
    every = sorted(rows + empty_rows, key=lambda row: row.line)
    if empty_rows and all(len(row.cells) == len(every) for row in every):
        is_triangle = _has_empty_diagonal(every) and not _has_empty_diagonal(rows)
        if is_triangle or max(map(Row.width, rows)) > len(rows):
            return every
        empty_rows[0].warn("a blank line", "If it is a site with no times, put NA in its cells.")
    if (sites := len(rows)) > MAX_SITES:
        raise rows[-1].error(f"the matrix has {sites:,} sites; the limit is {MAX_SITES:,}.")
    widths = [max(row.width(), min(len(row.cells), sites)) for row in rows]
    if len(set(widths)) == 1 and widths[0] != sites:
        raise rows[-1].error(f"the matrix ends after {sites} rows of {widths[0]}. Make it square.")
    for row, width in zip(rows, widths, strict=True):
        if width != (due := sites if sites in widths else widths[0]):
            usual = f"there are {sites:,} rows" if row is rows[0] else f"the first row has {due:,}"
            advice = "Write NA for a missing time. A number that holds a comma needs quotes."
            raise row.error(f"{width:,} times, where {usual}. {advice}")
    return rows


def _read_times(rows: list[Row], table: Table, unit: str | None, bare: str | None) -> np.ndarray:
    """Read the cells. If any has a `unit`, all become ms, and those that have none are `bare`."""
    texts = [" | ".join(row.cells) for row in rows]
    mark = thousands_mark(texts, table.delimiter, lambda index: rows[index].place)
    times = np.empty((len(rows), len(rows)))
    for index, row in enumerate(rows):
        for site, cell in enumerate(row.cells[: len(rows)]):
            value, own = duration(cell, mark) or (math.inf, None)
            if value < 0 or value == math.inf:
                cause = "negative" if value < 0 else "not a finite number"
                place = next(r.cells.index(cell) + 1 for r in table.rows if r.line == row.line)
                advice = "Correct it, or write NA if it is missing."
                raise row.error(f"the time {cell[:40]!r} in column {place} is {cause}. {advice}")
            if unit and not bare and not own and value > 0:
                bare, advice = unit, f"It is taken as {unit}; if it is not, give latency_unit."
                warnings.warn(f"{row.place}: {cell!r} has no unit. {advice}", stacklevel=2)
            times[index, site] = convert(value, own or bare or "ms", "ms") if unit else value
    return times
