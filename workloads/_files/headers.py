"""A table's header: which of its columns are the two ends of a link, and the rows below it."""

import functools
import re
from collections.abc import Collection, Iterator
from itertools import product

from .names import tidy, words
from .numerals import counts_up, duration, is_missing, is_number, saved_as_float, time_unit
from .tables import HEADING_ROWS, Row, Table, column, drop_columns, usual_width

ADD_HEADER = "put the header Source, Target above it"
# The words that tell two headings apart, best first. The last two must follow a noun: `city_a`.
_MARKS = [
    ("source|from|src|start|origin|orig|u", "target|to|dst|dest|end|destination|v"),
    ("tail|init|sender|dep|departure", "head|term|receiver|arr|arrival"),
    (r"(?<=\D )1", r"(?<=\D )2"),
    (r"(?<=\D )[ai]", r"(?<=\D )[bj]"),
]
_QUALIFIER = re.compile(r"(node|vertex|router|site|airport|\bid\b|id$|name$)")
_NOT_NODES = re.compile(r"time|date|year|delay|weight|^(y|lat|lng|long?|l[a-z]+itude)$")


def paired_columns(header: Row) -> list[tuple[tuple[int, int], int, int]]:
    """Find headings that differ as `from_stop` and `to_stop` do: each pair's rank and columns."""
    headings = [_QUALIFIER.sub(r" \1 ", " ".join(words(cell))).split() for cell in header.cells]

    def marked(marks: str) -> Iterator[tuple[int, str, int]]:
        """Give the column, the noun, and a rank by which `Source ID` is before `Source name`."""
        for index, heading in enumerate(headings):
            rest, count = re.subn(rf"\b({marks})\b", "", " ".join(heading), count=1)
            if count and not _NOT_NODES.search(noun := _QUALIFIER.sub("", rest).replace(" ", "")):
                yield index, noun, 0 if not rest else 1 if "id" in heading else 2

    # `site1,site2,site3` is a series, but `V1,V2,V3` are R's names for an edge and its weight.
    series = {noun for _, noun, _ in marked(r"(?<=\D )[3c]")} - {"v", "x", "column"}
    return sorted(
        ((len(_MARKS) if noun else order, rank + other_rank), source, target)
        for order, marks in enumerate(_MARKS)
        for (source, noun, rank), (target, other, other_rank) in product(*map(marked, marks))
        if noun == other and (order < 2 or noun not in series)
    )


def read_edge_header(table: Table, rows: list[Row]) -> tuple[list[str], list[Row]] | None:
    """Give the columns' names and the edges' rows, if a row or a comment above is a header."""
    for row in rows[:HEADING_ROWS]:
        if (pairs := paired_columns(row)) and not _is_edge(row, max(pairs[0][1:]), rows):
            return _edge_columns(row), rows_below(row, rows, table, pairs[0][1:])
    for comment in reversed([each for each in table.comments if each.line < rows[0].line]):
        text = table.delimiter.join(comment.cells).lstrip("#%/ \t")
        cells = re.split(r" *[,;\t|] *" if re.search(r"[,;\t|]", text) else " ", text)
        pairs, width = paired_columns(header := comment._replace(cells=cells)), usual_width(rows)
        # Two ends and one number mean the same whatever a comment calls them.
        if pairs and header.width() == width and (pairs[0][1:] != (0, 1) or width > 3):
            return _edge_columns(header), rows
    return None


def rows_below(header: Row, rows: list[Row], table: Table, keys: Collection[int]) -> list[Row]:
    """Give the rows of data, which have ids in the columns `keys`, and warn of any others."""
    for title in rows[: rows.index(header)]:
        title.warn("a title")
    rows = [r for r in rows if r.line > header.line and r.cells != header.cells]  # joined files
    rows = drop_columns(rows, int(_has_row_names(header, rows, table)))
    if rows and not any(map(is_number, first := rows[0].cells)):
        below = (column(rows[1:], n) for n, c in enumerate(first) if time_unit(c) and n not in keys)
        has_unit = any(all(map(duration, cells)) and any(map(is_number, cells)) for cells in below)
        if has_unit or all(is_missing(rows[0].cell(key)) for key in keys):
            rows.pop(0).warn("a row of units, and skipped")
    return rows


def _has_row_names(header: Row, rows: list[Row], table: Table) -> bool:
    """Tell whether the first column has no heading, as R's write.table and pandas print it."""
    labels, lasts = column(rows, 0), column(rows, width := len(header.cells))
    if any(len(row.cells) != width + 1 for row in rows) or not any(lasts):
        return False
    if all(table.lines[row.line - 1].startswith('"') for row in rows):
        return len(set(map(saved_as_float, labels)) - {None}) == len(rows)
    # Below `source,target`, the rows 1,2,5 and 2,3,7 may as well end with delays.
    if is_index := counts_up(labels) and not (width == 2 and is_number(lasts[0])):
        header.warn("a header with no name for a first column of row numbers")
    return is_index


def _is_edge(row: Row, last_end: int, rows: list[Row]) -> bool:
    """Tell whether a row such as `u v` or `node1 node2` joins two nodes with those names."""
    shape = functools.partial(re.sub, r"\d+|(?<=[-_ ])\w$", "0")
    ends, third = set(row.cells[:2]), row.cell(2)
    is_series = len(set(map(shape, ends))) == 1
    if last_end > 1 or (row.width() > 3 and not is_series):
        return is_number(row.cells[0])
    if third or {end.lower() for end in ends} in ({"source", "target"}, {"from", "to"}):
        return third.startswith("{") or bool(third and duration(third))
    rest = [each for each in rows if each.cells != row.cells and each.width() > 1]
    others = {cell for each in rest for cell in each.cells[:2]}
    if ends & others or all(map(is_number, others)):
        return bool(ends & others) or (is_series and not rest)
    if is_series and (rest[0].line < row.line or shape(row.cells[0]) in map(shape, others)):
        return True
    if is_series or all(len(name) == 1 for name in ends | others):
        row.warn("a header", f"If it is an edge, {ADD_HEADER}.")
    return False


def _edge_columns(header: Row) -> list[str]:
    (rank, *ends), *others = paired_columns(header)
    names = [tidy(cell).lower() for cell in header.cells]
    for rival in [pair for other, *pair in others if other == rank][:1]:
        if set(rival) & set(ends):
            twins = " and ".join(repr(names[n]) for n in sorted(set(rival) ^ set(ends)))
            raise header.error(f"two columns have the same meaning: {twins}. Rename one of them.")
        header.warn(f"a header with nodes in {names[ends[0]]!r}", "Call the right pair From, To.")
    if header.width() == ends[1] + 2 and names[ends[1] + 1] in ("v3", "x3", "column3"):
        names[ends[1] + 1] = "weight"
    names[ends[0]], names[ends[1]] = "source", "target"
    if twin := next((name for name in names if name and names.count(name) > 1), None):
        raise header.error(f"two columns have the same meaning: {twin!r}. Rename one of them.")
    # A first column without a name is an index. Any other may hold delays.
    return [name or (f"column {n}" if n > 1 else "") for n, name in enumerate(names, 1)]
