"""Graphs from tables with an edge in each row, and from networkx's adjacency lists."""

import re

from .bare_edge_lists import read_bare_rows
from .edge_headers import HEADER_ROWS, EdgeRows, end_columns, read_header
from .graph import Attributes, Edge, Graph
from .names import node_ids
from .networkx_lines import quote_literals, read_dict
from .numerals import duration, is_missing, number
from .tables import (
    SPREADSHEET_ERROR,
    Row,
    Table,
    split_table,
    without_first_columns,
    without_totals,
)

MAX_EDGES = 2_000_000
_ADJACENCY_LIST = re.compile(
    r"\s*(#.*\s+)?#\sGMT\s.*\s+#"
)  # the comments of networkx's write_adjlist
_DIRECTIONS = {
    "type": {"directed": True, "undirected": False},
    "directed": {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False},
}


def read_edge_list(text: str, path: str) -> Graph:
    """Read a table of edges. A row with one id is a lone node."""
    if text.count("\n") > MAX_EDGES + HEADER_ROWS:
        raise ValueError(f"{path} is past the limit of {MAX_EDGES:,} edges.")
    table = split_table(quote_literals(text), path)
    if not table.rows:
        _warn_of_commented_rows(table)
        return Graph({}, [])
    if _ADJACENCY_LIST.match(text):
        return _read_adjacency_list(table.rows)
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in table.rows)
    rows = without_totals(without_first_columns(table.rows, margin))
    found = read_header(table, rows) or read_bare_rows(table, rows)
    _warn_of_commented_rows(table)
    return _build_graph(found, table.delimiter)


def _read_adjacency_list(rows: list[Row]) -> Graph:
    graph = Graph({row.cells[0]: {} for row in rows}, [])
    for row in rows:
        for target in row.cells[1:]:
            if target not in graph.nodes:
                raise row.error(
                    f"{target!r} has no line of its own in this adjacency list. Add one; or if "
                    "names hold spaces, save the graph as GraphML."
                )
            graph.edges.append(Edge(row.cells[0], target, None, {}, row.place))
    return graph


def _warn_of_commented_rows(table: Table) -> None:
    """Warn of comments such as `#tea,shop`, which may be edges."""
    width = max((len(row.cells) for row in table.rows), default=0)
    last = table.rows[-1].cells if table.rows else []
    numeric = [column for column, cell in enumerate(last[2:], 2) if number(cell) is not None]
    rows = [
        row
        for row in table.comments
        if re.match(r"#\w", row.cells[0])
        and row.width() >= 2
        and (row.width() <= width or not table.rows)
        and all(duration(row.cell(column)) for column in numeric)
        and not end_columns(row)
    ]
    if rows:
        rows[0].warn(
            "a comment" + _and_more(rows),
            f"If {rows[0].cells[0]!r} is a name, put it in quotes; if not, add a space after #.",
        )


def _and_more(rows: list[Row]) -> str:
    return f", as are {len(rows) - 1:,} more" if rows[1:] else ""


def _build_graph(found: EdgeRows, delimiter: str) -> Graph:
    names, rows = found
    columns = names.index("source"), names.index("target")
    ends = [(row.cell(columns[0]), row.cell(columns[1])) for row in rows]
    first_rows: dict[str, Row] = {}
    for row, pair in zip(rows, ends, strict=True):
        for name in pair:
            first_rows.setdefault(name, row)
    linked = {name for pair in ends if all(pair) for name in pair}
    are_numbered = _are_numbered(linked)
    absent = _absent_ids(first_rows, are_numbered, delimiter)
    edges: list[tuple[Row, str, str, Attributes]] = []
    lone: list[Row] = []
    for row, (source, target) in zip(rows, ends, strict=True):
        attributes = _attributes(row, names, delimiter)
        if source not in absent and target not in absent:
            edges.append((row, source, target, attributes))
        elif source in absent or any(not is_missing(str(each)) for each in attributes.values()):
            end, name = ("source", source) if source in absent else ("target", target)
            mark = f", only {name!r}" if name else ""
            raise row.error(f"the edge has no {end}{mark}. Fill it in, or delete the row.")
        elif _is_note(row, source, linked, are_numbered):
            absent.add(source)
        else:
            lone.append(row)
    if lone:
        lone[0].warn(
            "a lone node" + _and_more(lone), "If it is not, give it a target or delete it."
        )
    ids = node_ids({name: row for name, row in first_rows.items() if name not in absent}, ends)
    return Graph(
        {id_: {} for id_ in ids.values()},
        [Edge(ids[u], ids[v], _direction(data), data, row.place) for row, u, v, data in edges],
        delimiter,
    )


def _are_numbered(names: set[str]) -> bool:
    present = [name for name in names if not is_missing(name)]
    return bool(present) and all(number(name) is not None for name in present)


def _absent_ids(first_rows: dict[str, Row], are_numbered: bool, delimiter: str) -> set[str]:
    """Give the cells that stand for no node, and refuse those that cannot be a name."""
    absent = {""}
    for name, row in first_rows.items():
        if SPREADSHEET_ERROR.fullmatch(name):
            raise row.error(f"{name!r} is a spreadsheet's error, not a node. Correct the cell.")
        if "\n" in name and delimiter in name:
            raise row.error(f"the name {name!r:.40} runs into the next row. Check its quotes.")
        if is_missing(name) and are_numbered:
            absent.add(name)
        elif name and is_missing(name):
            row.warn(f"an edge of a node called {name!r}", "If the node is missing, fill it in.")
    return absent


def _is_note(row: Row, text: str, linked: set[str], are_numbered: bool) -> bool:
    """Tell a note from a lone node, and refuse an edge that was typed with another delimiter."""
    if text in linked:
        return False
    parts = re.split(r"\s*(?:[,;|\t]|-+>|--)\s*", text)
    parts = parts if parts[1:] else text.split()
    if parts[1:] and (not linked.isdisjoint(parts[:2]) or (not linked and "-" in text)):
        raise row.error(
            f"{text!r:.40} is one cell. Separate the two ids of each edge in the same way, by a "
            "comma, a semicolon, a tab or a space."
        )
    if are_numbered and number(text) is None:
        row.warn(
            "a note, and skipped", "If it is a lone node, give it a number as the others have."
        )
        return True
    return False


def _attributes(row: Row, names: list[str], delimiter: str) -> Attributes:
    if any(row.cells[len(names) :]):
        raise row.error(
            f"{row.width()} columns, where there should be {', '.join(filter(None, names))}. "
            + _advice_on_extra_cells(delimiter)
        )
    attributes: Attributes = {}
    for name, cell in zip(names, row.cells, strict=False):
        if not cell or name in ("", "source", "target"):
            continue
        if cell[0] == "{" and (items := read_dict(cell)) is not None:
            attributes.update(items)
        else:
            attributes[name] = cell
    return attributes


def _advice_on_extra_cells(delimiter: str) -> str:
    advice = "Name every column in a header, with one edge in each row"
    if delimiter == " ":
        return f"{advice}, and put quotes round a name or a delay that holds a space."
    return f"{advice}, and put quotes round a name or a number that holds a {delimiter!r}."


def _direction(attributes: Attributes) -> bool | None:
    for name, meanings in _DIRECTIONS.items():
        if name in attributes and (said := str(attributes[name]).lower()) in meanings:
            return meanings[said]
    return None
