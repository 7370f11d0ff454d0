"""Graphs from GML, through networkx's parser."""

import re

from .graph import Edge, Graph, by_lower_name
from .text import line_at

GML_START = re.compile(r'^(?:[ \t]*\w+ "[^"\n]*")*[ \t]*graph\s*\[', re.MULTILINE | re.IGNORECASE)
_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[^\s"\[\]]+(?P<opens>\s*\[)?|(?P<closes>\])')


def read_gml(text: str, path: str) -> Graph:
    """Read GML. Nodes are known by id, so labels may repeat and edges may be parallel."""
    import networkx

    _check_nesting(text, path)
    text = _TOKEN.sub(_mend, text).encode("ascii", "xmlcharrefreplace").decode()
    try:
        parsed = networkx.parse_gml(GML_START.sub(r"\g<0> multigraph 1 ", text, 1), label="id")
    except (networkx.NetworkXError, RecursionError, TypeError, AttributeError, IndexError) as error:
        cause = re.sub(r"at \((\d+), \d+\)", r"in line \1", str(error))
        raise ValueError(f"{path} is not valid GML: {cause:.200}.") from None
    for name, value in parsed.graph.items():
        for block in value if isinstance(value, list) else [value]:
            if isinstance(block, dict) and {"source", "target"} <= block.keys():
                raise ValueError(f"{path}: {name!r} has a source and a target. Call it edge.")
    ids = {key: repr(key) for key in parsed}  # An edge may spell the id 1 as 1.0.
    edges = [
        Edge(
            ids[u],
            ids[v],
            parsed.is_directed(),
            by_lower_name(data),
            f"{path}, the edge from {u} to {v}",
        )
        for u, v, data in parsed.edges(data=True)
    ]
    return Graph({ids[key]: by_lower_name(data) for key, data in parsed.nodes(data=True)}, edges)


def _check_nesting(text: str, path: str) -> None:
    """Refuse a node or edge after the graph's last bracket, which networkx would drop."""
    depth = 0
    for token in _TOKEN.finditer(text):
        if depth == 0 and (block := re.fullmatch(r"(?i)(node|edge)\s*\[", token[0])):
            raise ValueError(
                f"{path}, line {line_at(text, token.start())}: this {block[1]} is outside the "
                "graph. Move it before the ] that closes the graph."
            )
        depth += bool(token["opens"]) - bool(token["closes"])


def _mend(match: re.Match[str]) -> str:
    """Respell a token that networkx would refuse, split or pass over."""
    token = match[0]
    if re.fullmatch(r"(?i)(graph|node|edge)\s*\[|directed", token):
        return token.lower()
    if scalar := re.fullmatch(r"(?i)np\.\w+\((.*)\)", token):
        token = scalar[1]
    if re.fullmatch(r"[-+]?\d+[eE][-+]?\d+", token):
        return f"{float(token):.17e}"
    if re.fullmatch(r"[-+]?[\d.]+(,[\d.,]+|[a-z]*s)", token):  # such as 1,5 or 10ms
        return f'"{token}"'
    return f"{token}_" if token in ("key", "multigraph") else token
