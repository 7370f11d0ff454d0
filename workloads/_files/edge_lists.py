"""Graphs from tables with an edge in each row, and from networkx's lists."""

import ast
import re
from typing import Any

from .graph import Attributes, Edge, Graph, by_lower_name, make_graph
from .headers import ADD_HEADER, paired_columns, read_edge_header
from .names import node_ids, words
from .numerals import counts_up, duration, is_missing, is_number, number, saved_as_float
from .tables import ERROR_CELL, HEADING_ROWS, Row, column, drop_columns, split_table, usual_width

MAX_EDGES = 2_000_000
_TUPLE = r"\((?:[^()\n]|\([^()\n]*\))*\)"
_DICT = r"(?<=[ \t,;|])\{(?:['\"].*)?\}(?=[ \t]*(?:#.*)?$)"
_TIGHT_COMMENT = re.compile(r"(?i)#(?!source|from|src)\w")  # such as `#tea,shop`, an edge
_ARROW_OR_BRACKET = re.compile(r"<?-+>?|<?=+>|\u2192|[(\[][^)\]]*")
_NO_HEADER = "this is neither an edge nor a header with Source and Target. Quote names with spaces."
_TYPES = {"directed": True, "undirected": False}
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def read_edge_list(text: str, path: str) -> Graph:
    """Read a table of edges, in which a row with one id is a lone node, or an adjacency list."""
    if text.count("\n") > MAX_EDGES + HEADING_ROWS:
        raise ValueError(f"{path} is past the limit of {MAX_EDGES:,} edges.")
    # In quotes, networkx's dicts of attributes and its tuples as nodes are one cell each.
    literal = rf"{_DICT}|{_TUPLE}" if re.search(rf"(?m)^{_TUPLE}[ \t,;|]\(", text) else _DICT
    text = re.sub(f"(?m){literal}", lambda found: '"' + found[0].replace('"', '""') + '"', text)
    table = split_table(text, path)
    if not table.rows or re.match(r"\s*(#.*\s+)?#\sGMT\s.*\s+#", text):  # write_adjlist's comments
        edges: Any = ((r.cells[0], end, None, {}) for r in table.rows for end in r.cells[1:])
        return make_graph(path, {row.cells[0]: {} for row in table.rows}.items(), edges)
    numeric = [n for n, cell in enumerate(table.rows[-1].cells[2:], 2) if is_number(cell)]
    widths = range(2, max(len(row.cells) for row in table.rows) + 1)
    alike = [r for r in table.comments if _TIGHT_COMMENT.match(r.cells[0]) and r.width() in widths]
    alike = [row for row in alike if all(duration(row.cell(index)) for index in numeric)]
    _warn_of_all(alike, "a comment", "If it is an edge, quote its names; if not, space the #.")
    rows = drop_columns(table.rows)
    names, rows = read_edge_header(table, rows) or _read_bare_rows(rows, table.delimiter)
    return _build_graph(names, rows, table.delimiter)


def _read_bare_rows(rows: list[Row], delimiter: str) -> tuple[list[str], list[Row]]:
    """Take the columns as source, target and weight, after what is not an edge is set aside."""
    rows = _without_index(rows, delimiter)
    is_square = (width := usual_width(rows)) > 3 and abs(width - len(rows)) <= 1
    if is_square and all(duration(cell) for row in rows[1:] for cell in row.cells[1:]):
        raise rows[0].error("this looks like an adjacency matrix. Save it as an edge list.")
    rows = _without_counts(_without_titles(rows))
    _check_first_row(rows[0], _ids(rows[1:]))
    if len(rows) > 2 and max(map(Row.width, rows)) == 3 and (other := _other_reading(rows)):
        rows[0].warn("an edge", f"If {other}; if not, {ADD_HEADER}.")
    return ["source", "target", "weight"], rows


def _ids(rows: list[Row]) -> set[str]:
    return {cell for row in rows for cell in row.cells[:2] if cell}


def _is_numbered(row: Row) -> bool:
    return is_number(row.cells[0]) and is_number(row.cell(1) or "0")


def _without_index(rows: list[Row], delimiter: str) -> list[Row]:
    """Drop the row and column numbers that pandas writes for a table without column names."""
    (first, *others), thirds = rows, column(rows, 2)
    if others and not first.cells[0] and all(map(str.isdecimal, column(others, 0))):
        return drop_columns(others if counts_up(first.cells[1:]) else rows, 1)
    if others and first.cells in (["0", "1"], ["0", "1", "2"]) and delimiter != " ":
        if not any(map(is_number, ids := _ids(others))):
            return others
        has_floats = all("." in cell for cell in thirds[1:])
        if ids.isdisjoint("01") or (thirds[0] and (has_floats or "0" not in ids)):
            first.warn("an edge", "If pandas wrote it as a header, replace it with Source, Target.")
    has_weights = any(duration(cell) or cell.startswith("{") for cell in thirds)
    is_indexed = not has_weights and usual_width(rows) in (3, 4) and counts_up(column(rows, 0))
    return drop_columns(rows, 1) if others and is_indexed else rows


def _without_titles(rows: list[Row]) -> list[Row]:
    """Drop rows of words above edges between numbered nodes, and lone phrases above any others."""
    count = next((i for i, row in enumerate(rows[:HEADING_ROWS]) if _is_numbered(row)), 0)
    starts = {start for start in column(rows[:count], 0) if not is_number(start)}
    weighted = (row for row in rows[:count] if row.width() == 3 and duration(row.cells[2]))
    are_edges = any(_ids([row]) & _ids([r for r in rows if r is not row]) for row in weighted)
    are_numbered = all(_is_numbered(row) or row.width() == 1 for row in rows[count:])
    count = count if are_numbered and len(starts) == count and not are_edges else 0
    while rows[count].width() == 1 and " " in (phrase := rows[count].cells[0]):
        if not (later := _ids(rows[count + 1 :])) or phrase in later:
            break
        count += 1
    for row in rows[:count]:
        if (is_as_wide := row.width() == usual_width(rows[count:])) and row.width() > 3:
            raise row.error(_NO_HEADER)
        meaning = " above columns of source, target and any delay" if is_as_wide else ""
        row.warn(f"a title{meaning}", f"If it is an edge or a node, {ADD_HEADER}.")
    return rows[count:]


def _without_counts(rows: list[Row]) -> list[Row]:
    """Drop the counts of nodes and edges with which many published edge lists start."""
    lines = 2 if len(rows) > 2 and rows[0].width() == rows[1].width() == 1 else 1
    first, body = rows[0], rows[lines:]
    counts = [saved_as_float(cell) for row in rows[:lines] for cell in row.cells if cell]
    if not body or not counts or None in counts:
        return rows
    nodes, claimed = len(_ids(body)), counts[0] or 0
    fits = len(set(counts[:-1])) == 1 and claimed >= nodes and counts[-1] == len(body)
    if (fits or counts in ([nodes], [len(body)])) and first.width() not in map(Row.width, body):
        first.warn("a count of nodes or edges, and skipped", f"If it is not, {ADD_HEADER}.")
        return body
    if (fits and claimed <= 2 * nodes) or all(row.width() > len(counts) > 1 for row in body):
        first.warn("an edge", f"If it counts nodes and edges, delete it; if not, {ADD_HEADER}.")
    return rows


def _check_first_row(first: Row, later: set[str]) -> None:
    """Refuse a first row that is not an edge, and warn of one that may be a title."""
    if mark := next(filter(_ARROW_OR_BRACKET.fullmatch, first.cells[:2]), None):
        raise first.error(f"{mark!r} is not a node. Write two ids, without brackets or arrows.")
    if is_number(third := first.cell(2)) or later & _ids([first]) or paired_columns(first):
        return
    is_heading = re.fullmatch(r"(?=.*\w)[^\d{#]+", third) and not duration(third)
    if is_heading or {"source", "target"} & set(words(" ".join(first.cells[:2]))):
        raise first.error(_NO_HEADER)
    if later and first.width() > 1 and not _is_numbered(first):
        first.warn("an edge", "If it is a title, delete it; if a header, make it Source, Target.")


def _other_reading(rows: list[Row]) -> str | None:
    """Say what else than edges three columns of numbers could be, and what to do then."""
    firsts, seconds, thirds = (column(rows, index) for index in range(3))
    if len(rows) == 3 and all(number(row.cell(i)) == 0 for i, row in enumerate(rows)):
        return "it is an adjacency matrix, save it as an edge list"
    if not "".join(thirds).isdecimal() or len(set(firsts)) < len(rows):
        return None
    if "" in thirds and set(thirds) - {""} <= _ids(rows):
        return "it is an adjacency list, save it as an edge list"
    is_index = counts_up(firsts) and seconds[:-1] != firsts[1:] and set(seconds) & set(thirds)
    return "the first column numbers the rows, delete that" if is_index else None


def _warn_of_all(rows: list[Row], taken_as: str, advice: str) -> None:
    if rows:
        rows[0].warn(taken_as + (f", as are {len(rows) - 1:,} more" if rows[1:] else ""), advice)


def _build_graph(names: list[str], rows: list[Row], delimiter: str) -> Graph:
    ends = list(zip(*(column(rows, names.index(end)) for end in ("source", "target")), strict=True))
    linked = {name for pair in ends if all(pair) for name in pair if not is_missing(name)}
    are_numbered = bool(linked) and all(map(is_number, linked))
    first_rows: dict[str, Row] = {}
    edges, lone, notes = [], [], []
    for row, (source, target) in zip(rows, ends, strict=True):
        for name in source, target:
            if name and name not in first_rows and not (are_numbered and is_missing(name)):
                _check_name(name, row, linked, delimiter)
                first_rows[name] = row
        attributes = _attributes(row, names, delimiter)
        if source in first_rows and target in first_rows:
            said = (str(attributes.get(name, "")) for name in ("type", "directed"))
            kind, flag = (text and "".join(words(text)[:1]) for text in said)
            is_directed = _TYPES.get(kind, _TRUTHS.get(flag))
            edges.append(Edge(source, target, is_directed, attributes, row.place))
        elif source not in first_rows or not all(is_missing(str(v)) for v in attributes.values()):
            end, name = ("target", target) if source in first_rows else ("source", source)
            raise row.error(f"the edge has no {end}, only {name!r}. Fill it in, or delete the row.")
        elif are_numbered and not is_number(source):
            notes.append(first_rows.pop(source))
        else:
            lone.append(row)
    _warn_of_all(notes, "a note, and skipped", "If it is a lone node, give it a number.")
    _warn_of_all(lone, "a lone node", "If it is not, give it a target or delete it.")
    ids = node_ids(first_rows, ends)
    links = [edge._replace(source=ids[edge.source], target=ids[edge.target]) for edge in edges]
    return Graph({id_: {} for id_ in ids.values()}, links, delimiter)


def _check_name(name: str, row: Row, linked: set[str], delimiter: str) -> None:
    """Refuse a cell that cannot be a node, such as an edge typed with another delimiter."""
    if ERROR_CELL.fullmatch(name):
        raise row.error(f"{name!r} is a spreadsheet's error, not a node. Correct the cell.")
    if "\n" in name and delimiter in name:
        raise row.error(f"the name {name!r:.40} runs into the next row. Check its quotes.")
    if is_missing(name):
        row.warn(f"an edge of a node called {name!r}", "If the node is missing, fill it in.")
    if name not in linked:
        parts = max(re.split(r"\s*(?:[,;|\t]|-+>|--)\s*", name)[:2], name.split()[:2], key=len)
        if parts[1:] and (linked & set(parts) if linked else "-" in name):
            raise row.error(f"{name!r:.40} is one cell. Use one of , ; tab or space in every row.")


def _attributes(row: Row, names: list[str], delimiter: str) -> Attributes:
    if any(row.cells[len(names) :]):
        kind, mark = ("delay", "space") if delimiter == " " else ("number", repr(delimiter))
        advice = f"Name every column in a header, and quote a name or a {kind} that holds a {mark}."
        raise row.error(f"{row.width()} columns, where there should be {len(names)}. {advice}")
    attributes: Attributes = {}
    for name, cell in zip(names, row.cells, strict=False):
        if cell and name not in ("", "source", "target"):
            attributes |= _read_dict(cell, name) if cell[0] == "{" else {name: cell}
    return attributes


def _read_dict(cell: str, name: str) -> Attributes:
    """Read a dict's text without running it. A cell that is no dict is the attribute `name`."""
    try:
        tree: Any = ast.parse(re.sub(r"\b((np|numpy)\.\w+|Decimal)\(", "(", cell)).body[0]
        values = [v.value if type(v) is ast.Constant else ast.unparse(v) for v in tree.value.values]
        return by_lower_name(dict(zip((key.value for key in tree.value.keys), values, strict=True)))
    except (SyntaxError, ValueError, RecursionError, MemoryError, AttributeError):
        return {name: cell}
