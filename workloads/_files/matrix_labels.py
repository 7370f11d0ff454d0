"""Separating the times of a square matrix from its titles and the names of its sites."""

import re

from .edge_headers import end_columns
from .names import tidy, words
from .numerals import duration, is_missing, number, saved_as_float, time_unit
from .tables import SPREADSHEET_ERROR, Row, counts_up, usual_width, without_first_columns


def split_headings(rows: list[Row]) -> tuple[list[Row], Row | None, list[Row]]:
    """Give the titles, the header that names the columns if there is one, and the other rows."""
    count = next((i for i, row in enumerate(rows) if not _is_heading(row, rows)), len(rows) - 1)
    for index in reversed(range(count)):
        header = rows[index]
        _refuse_list_of_pairs(header, rows[count:])
        names = {_key(cell) for cell in header.cells if cell}
        # A site's own row has only its name where all its times are missing.
        start = next((i for i in range(index + 1, count) if _key(rows[i].cells[0]) in names), count)
        if header.width() > 1 and (start < count or _fits(header, rows[count:])):
            return rows[:index] + rows[index + 1 : start], header, rows[start:]
    titles, rows = rows[:count], rows[count:]
    return (titles, rows[0], rows[1:]) if _has_numbers_as_header(rows) else (titles, None, rows)


def without_labels(header: Row | None, rows: list[Row]) -> list[Row]:
    """Drop the names of the rows, and put the columns in the order of the rows."""
    if _is_named(without_first_columns(rows)) and counts_up([row.cells[0] for row in rows]):
        rows = without_first_columns(rows)  # pandas' index, before a column of names
    labels = [row.cells[0] for row in rows]
    if header and header.width() > len(rows) and not any(labels):
        return without_first_columns(rows)
    if all(_is_text(row.cell(row.width() - 1)) for row in rows) and not _is_named(rows):
        raise rows[0].error("the sites are named in the last column. Move it to the front.")
    repeats_header = header is not None and labels == header.cells[1 : header.width()]
    if not (repeats_header or _is_named(rows) or _has_numbers_as_labels(header, rows)):
        return rows
    rows = without_first_columns(rows)
    if header is None:
        return rows
    names = header.cells[: header.width()]
    # The header may lack the corner cell, or have another above an index.
    width = max(max(row.width() for row in rows), min(len(rows), len(names) - 1))
    order = _column_order(header, names[-width:], labels, rows)
    if order is None:
        return rows
    return [
        row._replace(cells=[row.cells[column] for column in order] + row.cells[len(order) :])
        if len(row.cells) >= len(order)
        else row
        for row in rows
    ]


def has_empty_diagonal(rows: list[Row], shift: int = 0) -> bool:
    """Tell whether the diagonal that starts in the column `shift` has no time above 0."""
    times = (duration(row.cell(index + shift)) for index, row in enumerate(rows))
    return all(time is not None and not time[0] > 0 for time in times)


def _is_text(cell: str) -> bool:
    return duration(cell) is None and not SPREADSHEET_ERROR.fullmatch(cell)


def _is_named(rows: list[Row]) -> bool:
    return 2 * sum(_is_text(row.cell(0)) for row in rows) > len(rows)


def _is_heading(row: Row, rows: list[Row]) -> bool:
    texts = sum(map(_is_text, row.cells[1:]))
    numbers = sum(not _is_text(cell) and any(map(str.isdigit, cell)) for cell in row.cells[1:])
    if not numbers:  # Below a header, a row of dashes stands for units.
        return bool(texts) or _is_text(row.cells[0]) or (not row.cells[0] and _is_named(rows))
    if row.cells[0] and not _is_text(row.cells[0]):
        return False
    is_phrase = bool(row.cells[0]) and not _is_named(rows[1:])
    return texts > numbers or (is_phrase and (texts > 0 or row.width() < rows[-1].width()))


def _fits(header: Row, rows: list[Row]) -> bool:
    """Tell a header from a title of several words, and from a row of units."""
    names = [cell for cell in header.cells[1:] if cell]
    is_one_unit = len(names) > 1 and len(set(names)) == 1 and time_unit(names[0].strip("()[]"))
    if is_one_unit or all(map(is_missing, header.cells)):
        return False
    width = max(row.width() for row in rows)
    if _is_named(rows):
        return header.width() in (width, width - 1, len(rows) + 1)
    return header.width() in (width, len(rows))


def _refuse_list_of_pairs(header: Row, rows: list[Row]) -> None:
    """Refuse a table of from, to and time, unless those words are the names of sites."""
    is_square = has_empty_diagonal(rows) or any(row.cells[0] in header.cells for row in rows)
    are_counted = any(re.fullmatch(r"(?i)(v|x|node|column) ?\d", cell) for cell in header.cells)
    if header.width() <= 4 and not is_square and not are_counted and end_columns(header):
        raise header.error(
            "this is a list of pairs, not a matrix. Pivot it, so that each site has a row and a "
            "column."
        )


def _has_numbers_as_header(rows: list[Row]) -> bool:
    """Tell whether a first row of integers numbers the columns."""
    first, body = rows[0], rows[1:]
    cells, labels = first.cells[: first.width()], [row.cells[0] for row in body]
    names = [saved_as_float(cell) for cell in cells[-len(body) :]]
    if not body or len(cells) < len(body) or len(set(names) - {None}) < len(body):
        return False
    corner = cells[: -len(body)]
    if not corner:  # One row too many for a square.
        is_labelled = set(names) == set(map(saved_as_float, labels)) or _is_named(body)
        if usual_width(body) > len(body):
            return is_labelled
        return has_empty_diagonal(body) or (len(body) > 2 and counts_up(cells))
    if _is_text(corner[0]) or (corner == [""] and _is_named(body)):
        return not _is_named(body) or (counts_up(cells[1:]) and not corner[0])
    if corner != [""]:
        return False
    # The times of a symmetric matrix with a blank diagonal repeat just as labels do.
    if any(number(row.cell(index)) is not None for index, row in enumerate(body, 1)):
        return set(names) == set(map(saved_as_float, labels)) or counts_up(labels)
    if cells[1:] != labels:
        return False
    times = {(i, j): row.cell(j) for i, row in enumerate(body, 1) for j in range(1, len(rows))}
    is_like_the_rest = all(
        cell == times[j, i] and (cell.isdecimal() or is_missing(cell) or not labels[0].isdecimal())
        for (i, j), cell in times.items()
    )
    if is_like_the_rest and not counts_up(labels):
        first.warn("times", "If it numbers the sites, put a word in its first cell.")
        return False
    first.warn("the numbers of the sites", "If it holds times, put 0 in its first cell.")
    return True


def _has_numbers_as_labels(header: Row | None, rows: list[Row]) -> bool:
    """Tell whether a first column of integers numbers the rows."""
    labels = [row.cells[0] for row in rows]
    if len({saved_as_float(label) for label in labels} - {None}) < len(rows):
        return False
    width = max(row.width() for row in [*rows, *([header] if header else [])])
    if width != len(rows) + 1:
        return False
    has_corner = header is not None and (not header.cells[0] or header.width() != usual_width(rows))
    return (
        has_corner
        or has_empty_diagonal(rows, 1)
        or (counts_up(labels) and len(rows) > 2)
        or (header is not None and set(map(_key, labels)) <= set(map(_key, header.cells)))
    )


def _key(name: str) -> str:
    """Reduce a site's name to what survives a change of case, a float, or R's make.names."""
    if (whole := saved_as_float(name)) is not None:
        return str(whole)
    return re.sub(r"^x (?=\d)", "", " ".join(words(name.lower()))) or name


def _column_order(
    header: Row, names: list[str], labels: list[str], rows: list[Row]
) -> list[int] | None:
    """Give the column of each row's site, or None where the columns stay as they are."""
    for key in (tidy, _key):
        columns, keys = [key(name) for name in names], [key(label) for label in labels]
        if columns == keys:
            return None
        if sorted(columns) == sorted(keys) and len(set(keys)) == len(keys):
            places = {column: place for place, column in enumerate(columns)}
            return [places[each] for each in keys]
    # Where rows or columns are only counted, as 0, 1, 2 or V1, V2, V3, their order is all there is.
    counted = [counts_up([re.sub(r"^[VX]", "", n) for n in each]) for each in (names, labels)]
    if all(counted) or (any(counted) and set(columns).isdisjoint(keys)):
        return None
    for row, label, each in zip(rows, labels, keys, strict=True):
        if keys.count(each) > 1:
            raise row.error(f"the site {label!r} has more than one row. Rename or delete one.")
        if each not in columns:
            spare = [
                name for name, column in zip(names, columns, strict=True) if column not in keys
            ]
            instead = f", and {spare[0]!r} has no row" if spare else ""
            raise row.error(
                f"the site {label!r} has no column in line {header.line}{instead}. Rows and "
                "columns must name the same sites."
            )
    spare = [name for name, column in zip(names, columns, strict=True) if column not in keys]
    problem = f"the site {spare[0]!r} has no row" if spare else "a site has more than one column"
    raise header.error(f"{problem}. Rows and columns must name the same sites.")
