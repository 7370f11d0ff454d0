"""Graphs from GraphML, GML, edge lists and CSV. Parallel edges, loops and lone nodes are kept."""

import ast
import re
import warnings
from typing import Any, NamedTuple
from xml.etree import ElementTree

from .tables import Row, number, split_rows
from .text import read_text

MAX_EDGES = 2_000_000
_MAX_MARKUP_CHARACTERS = 32 << 20
_HEADER_ROWS = 20
_SOURCES = {"source", "from", "src", "start", "origin", "node1", "fromnodeid", "sourceid", "u"}
_TARGETS = {
    "target",
    "to",
    "dst",
    "dest",
    "end",
    "destination",
    "node2",
    "tonodeid",
    "targetid",
    "v",
}
_GML_START = re.compile(r"^\s*graph\s*\[", re.MULTILINE)
_OTHER_FORMATS = re.compile(
    r'\s*(?:(?P<MatrixMarket>%%MatrixMarket)|(?P<Pajek>\*(?:Vertices|Network))|(?P<JSON>[{\[]\s*["{\[])'
    r"|(?P<DOT>(?:strict\s+)?(?:di)?graph\b[^{\n]*\s?\{))",
    re.IGNORECASE,
)
_NETWORKX_EDGE = re.compile(r"^(\S+) (\S+) (\{.*\})$", re.MULTILINE)
_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[^\s"\[\]]+')

Attributes = dict[str, Any]  # by names in lower case


class Edge(NamedTuple):
    source: str
    target: str
    is_directed: bool | None  # None where the file does not say
    attributes: Attributes
    place: str  # for messages


class Graph(NamedTuple):
    nodes: dict[str, Attributes]  # by id, in the file's order
    edges: list[Edge]


def read_graph(path: str) -> Graph:
    """The format is told by the contents."""
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    if text.lstrip().startswith("<"):
        graph = _read_graphml(_within_limit(text, path), path)
    elif _GML_START.search(text, 0, 1 << 16):
        graph = _read_gml(_within_limit(text, path), path)
    elif other := _OTHER_FORMATS.match(text):
        raise ValueError(
            f"{path} looks like {other.lastgroup}, which is not read. Save it as GraphML, GML, "
            "CSV or an edge list."
        )
    else:
        graph = _read_edge_table(text, path)
    if not graph.nodes:
        raise ValueError(f"{path} has no nodes.")
    return graph


def _within_limit(text: str, path: str) -> str:
    if len(text) > _MAX_MARKUP_CHARACTERS:
        raise ValueError(f"{path} is past the limit of 32 MB for its format. Use an edge list.")
    return text


def _read_graphml(text: str, path: str) -> Graph:
    if entity := re.search(r"<!ENTITY", text):
        line = text.count("\n", 0, entity.start()) + 1
        raise ValueError(f"{path}, line {line}: XML entities are refused, as they can expand.")
    try:
        # The text is decoded already, whatever encoding it declares.
        root = ElementTree.fromstring(re.sub(r"^(\s*)<\?xml[^>]*\?>", r"\1", text))
    except ElementTree.ParseError as error:
        raise ValueError(f"{path} is not valid XML: {error}.") from None
    graphs = root.findall(".//{*}graph")
    if len(graphs) != 1 or root.find(".//{*}hyperedge") is not None:
        raise ValueError(f"{path} must be GraphML with one graph, not nested, and no hyperedge.")
    keys = {key.get("id"): key for key in root.findall("{*}key")}
    names = {id_: (key.get("attr.name") or str(id_)).lower() for id_, key in keys.items()}

    def attributes(element: ElementTree.Element, kind: str) -> Attributes:
        own = (id_ for id_, key in keys.items() if key.get("for", "all") in (kind, "all"))
        found = {names[id_]: keys[id_].findtext("{*}default") for id_ in own}
        for data in element.findall("{*}data"):
            found[names.get(data.get("key"), str(data.get("key")))] = data.text
        return {name: value.strip() for name, value in found.items() if value}

    graph = Graph({}, [])
    for node in graphs[0].findall("{*}node"):
        if (key := node.get("id")) is None or key in graph.nodes:
            raise ValueError(f"{path}: the node id {key!r} is missing or repeated.")
        graph.nodes[key] = attributes(node, "node")
    default = str(graphs[0].get("edgedefault") == "directed").lower()
    for edge in graphs[0].findall("{*}edge"):
        source, target = edge.get("source", ""), edge.get("target", "")
        place = f"{path}, the edge from {source!r} to {target!r}"
        if source not in graph.nodes or target not in graph.nodes:
            raise ValueError(f"{place}: one of its ends is not a node of the file.")
        is_directed = edge.get("directed", default) in ("true", "1")
        graph.edges.append(Edge(source, target, is_directed, attributes(edge, "edge"), place))
    return graph


def _read_gml(text: str, path: str) -> Graph:
    import networkx

    def mend(match: re.Match[str]) -> str:
        token = match.group()
        if re.fullmatch(r"[-+]?\d+[eE][-+]?\d+", token):  # networkx would split it.
            return f"{float(token):.17e}"
        return f"{token}_" if token in ("key", "multigraph") else token

    text = _GML_TOKEN.sub(mend, text).encode("ascii", "xmlcharrefreplace").decode()
    try:
        parsed = networkx.parse_gml(_GML_START.sub(r"\g<0> multigraph 1 ", text, 1), label="id")
    except (networkx.NetworkXError, RecursionError, TypeError, AttributeError, IndexError) as error:
        cause = re.sub(r"at \((\d+), \d+\)", r"in line \1", str(error))
        raise ValueError(f"{path} is not valid GML: {cause:.200}.") from None

    def lower(attributes: Attributes) -> Attributes:
        return {name.lower(): value for name, value in attributes.items()}

    edges = [
        Edge(
            repr(u), repr(v), parsed.is_directed(), lower(data), f"{path}, the edge from {u} to {v}"
        )
        for u, v, data in parsed.edges(data=True)
    ]
    return Graph({repr(key): lower(data) for key, data in parsed.nodes(data=True)}, edges)


def _read_edge_table(text: str, path: str) -> Graph:
    if text.count("\n") > MAX_EDGES + _HEADER_ROWS:
        raise ValueError(f"{path} is past the limit of {MAX_EDGES:,} edges.")
    if _NETWORKX_EDGE.search(text, 0, 1 << 16):
        return _read_networkx_edges(text, path)
    rows, graph = list(split_rows(text, path)), Graph({}, [])
    names, first = _find_header(rows)
    for row in rows[first:]:
        if any(row.cells[len(names) :]):
            raise row.error(f"{len(row.cells)} columns, where there should be {', '.join(names)}.")
        cells = {name: cell for name, cell in zip(names, row.cells, strict=False) if cell}
        source, target = cells.pop("source", None), cells.pop("target", None)
        if source is None:
            raise row.error("the edge has no source.")
        graph.nodes.setdefault(source, {})
        if target is None and cells:
            raise row.error("the edge has no target.")
        if target is None:
            warnings.warn(f"{path}, line {row.line}, is taken as a lone node.", stacklevel=2)
            continue
        graph.nodes.setdefault(target, {})
        is_directed = {"directed": True, "undirected": False}.get(cells.get("type", "").lower())
        graph.edges.append(Edge(source, target, is_directed, cells, f"{path}, line {row.line}"))
    return graph


def _read_networkx_edges(text: str, path: str) -> Graph:
    """As its `write_edgelist` has them by default, with a dict on each line."""
    graph = Graph({}, [])
    for count, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith("#"):
            continue
        try:
            source, target, data = _NETWORKX_EDGE.findall(line)[0]
            attributes = {key.lower(): value for key, value in ast.literal_eval(data).items()}
        except (IndexError, ValueError, SyntaxError, AttributeError, TypeError, RecursionError):
            raise Row(path, count, []).error("this is not two ids and a plain dict.") from None
        graph.nodes.update({source: {}, target: {}})
        graph.edges.append(Edge(source, target, None, attributes, f"{path}, line {count}"))
    return graph


def _find_header(rows: list[Row]) -> tuple[list[str], int]:
    """The columns' names, and how many rows come before the edges."""
    for index, row in enumerate(rows[:_HEADER_ROWS]):
        names = [cell.lower() for cell in row.cells]
        bare = [re.sub(r"[\W_]", "", name) for name in names]
        ends = [
            [i for i, name in enumerate(bare) if name in known] for known in (_SOURCES, _TARGETS)
        ]
        if all(ends):
            if any(len(each) > 1 for each in ends) or len(set(filter(None, names))) < sum(
                map(bool, names)
            ):
                raise row.error("two columns have the same meaning. Rename one of them.")
            names[ends[0][0]], names[ends[1][0]] = "source", "target"
            _warn_of_titles(rows[:index])
            return names, index + 1
    # Above edges between numbered nodes, a row of words is a title.
    is_numbered = [all(number(cell) is not None for cell in row.cells[:2]) for row in rows]
    first = is_numbered.index(True) if any(is_numbered[:_HEADER_ROWS]) else 0
    if not all(is_numbered[first:]) or any(
        number(row.cells[0]) is not None for row in rows[:first]
    ):
        first = 0
    _warn_of_titles(rows[:first])
    if _may_be_matrix(rows[first:]):
        warnings.warn(
            f"{rows[0].path} is taken as three edges with weights. If it is an adjacency matrix, "
            "save it as an edge list; if not, give it the header Source, Target, Weight.",
            stacklevel=2,
        )
    for row in rows[first : first + 1]:
        has_words = row.cells[2:] and row.cells[2] and number(row.cells[2]) is None
        if has_words or {"source", "target"} & {cell.lower() for cell in row.cells}:
            raise row.error("this is neither an edge nor a header with Source and Target.")
        later = {cell for each in rows[first + 1 :] for cell in each.cells[:2]}
        if later and not is_numbered[first] and later.isdisjoint(row.cells[:2]):
            warnings.warn(
                f"{row.path}, line {row.line}, is taken as an edge. If it is a header, call its "
                "columns Source and Target.",
                stacklevel=2,
            )
    return ["source", "target", "weight"], first


def _may_be_matrix(rows: list[Row]) -> bool:
    """A larger one has too many columns to pass for an edge list."""
    return len(rows) == 3 and all(
        len(row.cells) == 3 and number(row.cells[index]) == 0 for index, row in enumerate(rows)
    )


def _warn_of_titles(rows: list[Row]) -> None:
    for row in rows:
        warnings.warn(f"{row.path}, line {row.line}, is taken as a title.", stacklevel=2)
