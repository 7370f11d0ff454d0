"""Telling the format of a graph file from its contents, and reading it."""

import re

from .edge_lists import read_edge_list
from .gml import GML_START, read_gml
from .graph import Graph
from .node_link import read_node_link
from .text import read_text
from .xml_graphs import read_xml_graph

_MAX_MARKUP_CHARACTERS = 32 << 20
_START_CHARACTERS = 1 << 16
_COMMENTS = r"(?:\s*+(?:#|%|//).*\n)*+\s*+"
_NOT_READ = {
    "MatrixMarket": r"\s*%%MatrixMarket",
    "Pajek": _COMMENTS + r"\*(?:Vertices|Network)",
    "DOT": _COMMENTS + r"(?:strict\s+)?(?:di)?graph\b[^{\n]*\s?\{(?!['}])",
    "TNTP": r"\s*<(?:NUMBER OF|END OF METADATA)",
    "DIMACS": r"(?:c\b.*\n|\n)*p [a-z]+ \d+ \d+",
    "graph6": r">>(?:di)?(?:graph|sparse)6<<",
    "LEDA": _COMMENTS + r"LEDA\.GRAPH",
    "UCINET DL": r"\s*dl[\s,]+n\s*=",
    "a multiline adjacency list": r"#.*\n# GMT .*\n#.*\n(?:.+ 0\n)*.+ \d+\n.+ \{.*\}\n",
}
_XML_START = re.compile(r"\s*<(?:[?!]|(?:\w+:)?(?:graph|gexf|html)|\w+\s+\w+(?::\w+)?=|\w+>\s*<)")
_JSON_START = re.compile(_COMMENTS + r'[{\[]\s*["{\[]')


def read_graph(path: str) -> Graph:
    """Read GraphML, GEXF, GML, node-link JSON, an edge list or an adjacency list."""
    text = read_text(path)
    start = text[:_START_CHARACTERS]
    for name, pattern in _NOT_READ.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise ValueError(
                f"{path} looks like {name}, which is not read. Save it as GraphML, GML, CSV or an "
                "edge list."
            )
    if _XML_START.match(start) and re.search(r"</|/>|<[?!]|<graph", start):
        reader = read_xml_graph
    elif _JSON_START.match(start):
        reader = read_node_link
    elif GML_START.search(start):
        reader = read_gml
    else:
        reader = read_edge_list
    if reader is not read_edge_list and len(text) > _MAX_MARKUP_CHARACTERS:
        raise ValueError(f"{path} is past the limit of 32 MB for its format. Use an edge list.")
    graph = reader(text, path)
    if not graph.nodes:
        raise ValueError(f"{path} has no nodes." if text.strip() else f"{path} is empty.")
    return graph
