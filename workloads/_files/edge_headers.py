"""Edge tables with a header: finding it, and what its columns mean."""

import re
from typing import NamedTuple

from .names import tidy, words
from .numerals import duration, is_missing, number, saved_as_float, time_unit
from .tables import Row, Table, counts_up, usual_width, without_first_columns

HEADER_ROWS = 20
_SOURCES = {"source", "from", "src", "start", "origin", "node1", "u"}
_TARGETS = {"target", "to", "dst", "dest", "end", "destination", "node2", "v"}
_OTHER_PAIRS = [
    ("tail", "head"),
    ("init", "term"),
    ("nodea", "nodeb"),
    ("sender", "receiver"),
    ("v1", "v2"),
    ("x1", "x2"),
    ("column1", "column2"),
]
_QUALIFIERS = re.compile(r"(?<=[a-z]{2})(node|vertex|router|site)?(id|name)?$")
_UNNAMED_THIRD = {"v3", "x3", "column3"}


class EdgeRows(NamedTuple):
    """The rows that hold edges, and their columns, of which two are `source` and `target`."""

    names: list[str]
    rows: list[Row]


def read_header(table: Table, rows: list[Row]) -> EdgeRows | None:
    """Find a header that names the source and target, if need be in a comment above the rows."""
    for index, row in enumerate(rows[:HEADER_ROWS]):
        if (ends := end_columns(row)) and not _is_edge(row, ends, rows):
            for title in rows[:index]:
                title.warn("a title")
            body = [each for each in rows[index + 1 :] if each.cells != row.cells]  # joined files
            names = _names(row, ends)
            return EdgeRows(names, _without_units(_without_row_names(table, row, body), ends))
    for comment in reversed([each for each in table.comments if each.line < rows[0].line]):
        header = comment._replace(cells=_uncommented(comment, table.delimiter))
        ends, width = end_columns(header), usual_width(rows)
        # Two ends and one number mean the same whatever a comment calls them.
        if ends and header.width() == width and (ends != (0, 1) or width > 3):
            return EdgeRows(_names(header, ends), rows)
    return None


def end_columns(row: Row) -> tuple[int, int] | None:
    """Give the columns that a header calls source and target, in any of the usual words."""
    bare = ["".join(words(cell)) for cell in row.cells]
    stems = [_QUALIFIERS.sub("", name, 1) for name in bare]
    choices = [(bare, _SOURCES, _TARGETS), (stems, _SOURCES, _TARGETS)]
    choices += [(stems, {one}, {other}) for one, other in _OTHER_PAIRS]
    # Ids come before names where a table has both.
    ids = [stem if name.endswith("id") else "" for name, stem in zip(bare, stems, strict=True)]
    choices.insert(1, (ids, _SOURCES, _TARGETS))
    for names, *known in choices:
        sources, targets = ([i for i, name in enumerate(names) if name in each] for each in known)
        if sources and targets:
            if sources[1:] or targets[1:]:
                twins = " and ".join(repr(row.cells[i]) for i in max(sources, targets, key=len))
                raise row.error(f"two columns have the same meaning: {twins}. Rename one of them.")
            return sources[0], targets[0]
    return None


def _is_edge(row: Row, ends: tuple[int, int], rows: list[Row]) -> bool:
    """Tell whether a row such as `u v` or `node1 node2` joins two nodes with those names."""
    if ends not in ((0, 1), (1, 0)) or row.width() > 3:
        return False
    if third := row.cell(2):
        return third.startswith("{") or duration(third) is not None
    if {cell.lower() for cell in row.cells[:2]} in ({"source", "target"}, {"from", "to"}):
        return False
    others = {cell for each in rows if each.cells != row.cells for cell in each.cells[:2]}
    series = {re.sub(r"\d+", "0", cell) for cell in row.cells[:2]}
    patterns = {re.sub(r"\d+", "0", cell) for cell in others}
    is_in_series = len(series) == 1 and (series <= patterns or not others)
    if is_in_series or not others.isdisjoint(row.cells[:2]):
        return True
    if row.width() == 2 and all(len(cell) == 1 and cell.isalpha() for cell in {*others, *series}):
        row.warn("a header", "If it is an edge, put the header Source, Target above it.")
    return False


def _names(header: Row, ends: tuple[int, int]) -> list[str]:
    names = [tidy(cell).lower() for cell in header.cells[: header.width()]]
    if names[-1] in _UNNAMED_THIRD and ends == (len(names) - 3, len(names) - 2):
        names[-1] = "weight"
    names[ends[0]], names[ends[1]] = "source", "target"
    if twin := next((name for name in names if name and names.count(name) > 1), None):
        raise header.error(f"two columns have the same meaning: {twin!r}. Rename one of them.")
    # A first column without a name is an index. Any other may hold delays.
    names += [""] * (len(header.cells) - len(names))
    return [name or (f"column {n}" if n > 1 else "") for n, name in enumerate(names, 1)]


def _uncommented(comment: Row, delimiter: str) -> list[str]:
    text = delimiter.join(comment.cells).lstrip("#%/ \t")
    return [
        cell.strip() for cell in re.split(r"[,;\t|]" if re.search(r"[,;\t|]", text) else " ", text)
    ]


def _without_row_names(table: Table, header: Row, rows: list[Row]) -> list[Row]:
    """Drop a first column that has no heading, as R's write.table and a printed DataFrame have."""
    if not rows or any(len(row.cells) != len(header.cells) + 1 for row in rows):
        return rows
    labels = [row.cells[0] for row in rows]
    if len(set(labels)) < len(labels) or not any(row.cells[-1] for row in rows):
        return rows
    if any(saved_as_float(label) is None for label in labels):
        return rows
    if not all(table.lines[row.line - 1].startswith('"') for row in rows):
        # Below `source,target`, the rows 1,2,5 and 2,3,7 may as well end with delays.
        may_be_delays = len(header.cells) == 2 and number(rows[0].cells[-1]) is not None
        if may_be_delays or not counts_up(labels):
            return rows
        header.warn("a header with no name for a first column of row numbers")
    return without_first_columns(rows)


def _without_units(rows: list[Row], ends: tuple[int, int]) -> list[Row]:
    """Drop a row of units below the header."""
    if not rows or any(number(cell) is not None for cell in rows[0].cells):
        return rows
    first = rows[0]
    has_unit = any(
        time_unit(cell.strip("()[]"))
        and all(duration(row.cell(column)) for row in rows[1:])
        and any(number(row.cell(column)) is not None for row in rows[1:])
        for column, cell in enumerate(first.cells)
        if column not in ends
    )
    if has_unit or all(is_missing(first.cell(end)) for end in ends):
        first.warn("a row of units, and skipped")
        return rows[1:]
    return rows
