"""Edge tables with no usable header: telling edges from titles, counts and row numbers."""

import re
import warnings

from .edge_headers import HEADER_ROWS, EdgeRows, end_columns
from .names import words
from .numerals import duration, number, saved_as_float
from .tables import Row, Table, counts_up, usual_width, without_first_columns

_ADD_HEADER = "put the header Source, Target above it"


def read_bare_rows(table: Table, rows: list[Row]) -> EdgeRows:
    """Take the columns as source, target and weight, after what is not an edge is set aside."""
    _refuse_matrix(rows)
    rows = _without_index(rows, table.delimiter)
    rows = _without_counts(_without_titles(rows, table))
    if rows:
        _check_first_row(rows, table.delimiter)
    _warn_of_other_layouts(rows)
    return EdgeRows(["source", "target", "weight"], rows)


def _ids(rows: list[Row]) -> set[str]:
    return {cell for row in rows for cell in row.cells[:2] if cell}


def _is_numbered(row: Row) -> bool:
    return all(number(cell) is not None for cell in row.cells[:2] if cell) and bool(row.cells[0])


def _refuse_matrix(rows: list[Row]) -> None:
    names, labels = rows[0].cells[: rows[0].width()], [row.cells[0] for row in rows[1:]]
    width = usual_width(rows)
    if width < len(rows) - 1 or not all(duration(c) for row in rows[1:] for c in row.cells[1:]):
        return
    is_labelled = len(labels) > 1 and names[-len(labels) :] == labels and number(names[0]) is None
    has_zero_diagonal = any(
        len(body) > 3
        and width == len(body) + shift
        and all(number(row.cell(i + shift) or "0") == 0 for i, row in enumerate(body))
        for body in (rows, rows[1:])
        for shift in (0, 1)
    )
    if is_labelled or has_zero_diagonal:
        raise ValueError(
            f"{rows[0].path} looks like an adjacency matrix, which is not read. Save it as an "
            "edge list, with a source, a target and a delay on each line."
        )


def _without_index(rows: list[Row], delimiter: str) -> list[Row]:
    """Drop the row and column numbers that pandas writes for a table without column names."""
    first, width = rows[0], usual_width(rows)
    if rows[1:] and not first.cells[0] and all(row.cells[0].isdecimal() for row in rows[1:]):
        rows = without_first_columns(rows)
        return rows[1:] if counts_up(rows[0].cells) else rows
    if first.cells in (["0", "1"], ["0", "1", "2"]) and delimiter != " ":
        ids = _ids(rows[1:])
        if ids and all(number(each) is None for each in ids):
            return rows[1:]
    if len(rows) > 1 and width in (3, 4) and counts_up([row.cells[0] for row in rows]):
        thirds = [row.cell(2) for row in rows]
        if not any(duration(cell) or cell.startswith("{") for cell in thirds):
            return without_first_columns(rows)
    return rows


def _without_titles(rows: list[Row], table: Table) -> list[Row]:
    # Above edges between numbered nodes, a row of words is a title.
    count = next((i for i, row in enumerate(rows[:HEADER_ROWS]) if _is_numbered(row)), 0)
    starts = [row.cells[0] for row in rows[:count]]
    if (
        not all(_is_numbered(row) or row.width() == 1 for row in rows[count:])
        or len(set(starts)) < count
        or any(number(start) is not None for start in starts)
        or any(
            row.width() == 3 and duration(row.cells[2]) and _joins(row, rows)
            for row in rows[:count]
        )
    ):
        count = 0
    # Above any others, a title is a phrase alone in its row.
    while not any(map(_is_numbered, rows[count : count + 1])) and rows[count + 1 :]:
        row = rows[count]
        if row.width() > 1 or " " not in row.cells[0] or row.cells[0] in _ids(rows[count + 1 :]):
            break
        count += 1
    width = usual_width(rows[count:])
    for row in rows[:count]:
        if row.width() == width > 3:
            raise _not_a_header(row)
        if row.width() == width and table.delimiter != " ":
            meaning = ", ".join(["source", "target", "delay"][:width])
            row.warn(f"a title above columns of {meaning}", f"If it is an edge, {_ADD_HEADER}.")
        else:
            row.warn("a title", f"If it is an edge or a node, {_ADD_HEADER}.")
    return rows[count:]


def _joins(row: Row, rows: list[Row]) -> bool:
    """Tell whether a row shares a node with another."""
    return not _ids([each for each in rows if each is not row]).isdisjoint(row.cells[:2])


def _without_counts(rows: list[Row]) -> list[Row]:
    """Drop the counts of nodes and edges with which many published edge lists start."""
    lines = 2 if len(rows) > 2 and rows[0].width() == rows[1].width() == 1 else 1
    head, body = rows[:lines], rows[lines:]
    counts = [saved_as_float(cell) for row in head for cell in row.cells if cell]
    if not body or not counts or None in counts:
        return rows
    nodes, edges = len(_ids(body)), len(body)
    if len(counts) == 1:
        fits = counts[0] in (nodes, edges)
    else:
        fits = len(set(counts[:-1])) == 1 and (counts[0] or 0) >= nodes and counts[-1] == edges
    if fits and all(row.width() != head[0].width() for row in body):
        head[0].warn("a count of nodes or edges, and skipped", f"If it is not, {_ADD_HEADER}.")
        return body
    is_shorter = all(row.width() > len(counts) for row in body)
    if len(counts) > 1 and (is_shorter or (fits and (counts[0] or 0) <= 2 * nodes)):
        head[0].warn("an edge", f"If it counts nodes and edges, delete it; if not, {_ADD_HEADER}.")
    return rows


def _not_a_header(row: Row) -> ValueError:
    return row.error(
        "this is neither an edge nor a header with Source and Target. If it is a header, give "
        "the two columns of nodes those names; if a name holds a space, put it in quotes."
    )


def _check_first_row(rows: list[Row], delimiter: str) -> None:
    first, later = rows[0], _ids(rows[1:])
    if re.fullmatch(r"<?-+>?|<?=+>|\u2192", first.cell(1)):
        raise first.error(f"{first.cell(1)!r} is not a node. Write an edge as two ids, without it.")
    if re.fullmatch(r"[(\[][^)\]]*", first.cells[0]):
        raise first.error(f"{first.cells[0]!r} is not a node. Write an edge without brackets.")
    is_new, third = later.isdisjoint(first.cells[:2]), first.cell(2)
    names_an_end = {"source", "target"} & {word for cell in first.cells[:2] for word in words(cell)}
    has_heading = re.search(r"[^\W\d]", third) and not re.search(r"[\d{#]", third)
    if is_new and not end_columns(first):
        if (has_heading and not duration(third)) or (names_an_end and number(third) is None):
            raise _not_a_header(first)
        if later and first.width() > 1 and not _is_numbered(first) and number(third) is None:
            first.warn(
                "an edge",
                "If it is a title, delete it; if a header, call its columns Source and Target.",
            )
    if first.cells in (["0", "1"], ["0", "1", "2"]) and delimiter != " " and later:
        has_floats = third and all("." in row.cell(2) for row in rows[1:])
        if is_new or has_floats or (third and "0" not in later):
            first.warn("an edge", "If pandas wrote it as a header, replace it with Source, Target.")


def _warn_of_other_layouts(rows: list[Row]) -> None:
    """Warn where three columns of integers could as well be something other than edges."""
    if len(rows) < 3 or max(row.width() for row in rows) != 3:
        return
    firsts, seconds, thirds = ([row.cell(column) for row in rows] for column in range(3))
    if len(rows) == 3 and all(number(row.cell(i)) == 0 for i, row in enumerate(rows)):
        other = "it is an adjacency matrix, save it as an edge list"
    elif not all(cell.isdecimal() for cell in thirds if cell) or len(set(firsts)) < len(rows):
        return
    elif "" in thirds and set(thirds) - {""} <= _ids(rows):
        other = "it is an adjacency list, save it as an edge list"
    elif counts_up(firsts) and seconds[:-1] != firsts[1:] and set(seconds) & set(thirds):
        other = "its first column numbers the rows, delete that"
    else:
        return
    warnings.warn(
        f"{rows[0].path} is taken as {len(rows):,} edges with weights. If {other}; if not, give "
        "it the header Source, Target, Weight.",
        stacklevel=2,
    )
