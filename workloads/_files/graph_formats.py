"""Telling the format of a graph file from its contents, and reading GML, XML and JSON."""

import json
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError, fromstring

from .edge_lists import read_edge_list
from .graph import Attributes, Graph, by_lower_name, make_graph
from .text import error_at, read_text

_COMMENTS = r"(?:\s*+(?:#|%|//).*\n)*+\s*+"
_NOT_READ = {
    "MatrixMarket": r"\s*%%MatrixMarket",
    "Pajek": _COMMENTS + r"\*(?:Vertices|Network)",
    "DOT": _COMMENTS + r"(?:strict\s+)?(?:di)?graph\b[^{\n]*\s?\{(?!['}])",
    "TNTP": r"\s*<(?:NUMBER OF|END OF METADATA)",
    "DIMACS": r"(?:c\b.*\n|\n)*p [a-z]+ \d+ \d+",
    "graph6": r">>(?:di)?(?:graph|sparse)6<<",
    "LEDA or UCINET DL": _COMMENTS + r"(LEDA\.GRAPH|dl[\s,]+n\s*=)",
    "a multiline adjacency list": r"#.*\n# GMT .*\n#.*\n(?:.+ 0\n)*.+ \d+\n.+ \{.*\}\n",
}
_XML_START = re.compile(r"\s*<(?:[?!]|(?:\w+:)?(?:graph|gexf|html)|\w+\s+\w+(?::\w+)?=|\w+>\s*<)")
_GML_START = re.compile(r'(?im)^(?:[ \t]*\w+ "[^"\n]*")*[ \t]*graph\s*\[')
_GML_ITEM = re.compile(r'#[^\n]*|\]|([^\s"\[\]]++)(\s*)(\[|"[^"]*"|[^\s"\[\]#][^\s"\[\]]*)')


def read_graph(path: str) -> Graph:
    """Read GraphML, GEXF, GML, node-link JSON, an edge list or an adjacency list."""
    text = read_text(path)
    start = text[: 1 << 16]
    for name, pattern in _NOT_READ.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise ValueError(f"{path} looks like {name}, which is not read. Save it as GraphML.")
    if _XML_START.match(start) and re.search(r"</|/>|<[?!]|<graph", start):
        reader = _read_xml_graph
    elif re.match(_COMMENTS + r'[{\[]\s*["{\[]', start):
        reader = _read_node_link
    else:
        reader = _read_gml if _GML_START.search(start) else read_edge_list
    if reader is not read_edge_list and len(text) > 32 << 20:
        raise ValueError(f"{path} is past the limit of 32 MB for its format. Use an edge list.")
    if not (graph := reader(text, path)).nodes:
        raise ValueError(f"{path} has no nodes." if text.strip() else f"{path} is empty.")
    return graph


def _read_gml(text: str, path: str) -> Graph:
    """Read GML. Nodes are known by id, so labels may repeat and edges may be parallel."""
    import networkx

    depth, block = 0, ""
    for item in _GML_ITEM.finditer(text):  # networkx would drop a misplaced or misspelt edge.
        block = item[1].lower() if item[3] == "[" and depth < 2 else block
        depth += (item[3] == "[") - (item[0] == "]")
        if depth == 1 and item[3] == "[" and block in ("node", "edge"):
            raise error_at(item.start(), text, path, f"this {block} is outside the graph's [ ].")
        if depth == 2 and item[1] == "target" and block not in ("node", "edge"):
            raise ValueError(f"{path}: {block!r} has a source and a target. Call it edge.")
    text = _GML_ITEM.sub(_respell, text).encode("ascii", "xmlcharrefreplace").decode()
    try:
        parsed = networkx.parse_gml(_GML_START.sub(r"\g<0> multigraph 1 ", text, 1), label="id")
    except (networkx.NetworkXError, RecursionError, TypeError, AttributeError, IndexError) as error:
        cause = re.sub(r"at \((\d+), \d+\)", r"in line \1", str(error))
        raise ValueError(f"{path} is not valid GML: {cause:.200}.") from None
    edges = ((u, v, parsed.is_directed(), data) for u, v, data in parsed.edges(data=True))
    return make_graph(path, parsed.nodes(data=True), edges)


def _respell(item: re.Match[str]) -> str:
    """Respell a key and its value where networkx would refuse, split or pass over them."""
    if not item[1]:
        return item[0]
    key, value = item[1], re.sub(r"(?i)^np\.\w+\((.*)\)$", r"\1", item[3])
    if key.lower() in ("graph", "node", "edge", "directed"):
        key = key.lower()
    elif re.fullmatch(r"[-+]?\d+[eE][-+]?\d+", value):
        value = f"{float(value):.17e}"
    elif not re.fullmatch(r'(?s)[\["].*|[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?', value):
        value = f'"{value}"'  # such as 1,5 or 10ms
    return key + "_" * (key in ("key", "multigraph")) + item[2] + value


def _read_xml_graph(text: str, path: str) -> Graph:
    """Read GraphML or GEXF. networkx would lose edges that share an id, and their defaults."""
    if entity := re.search("<!ENTITY", text):
        raise error_at(entity.start(), text, path, "XML entities are refused, as they can expand.")
    try:
        # The text is decoded already, whatever encoding it declares.
        root = fromstring(re.sub(r"^(\s*)<\?xml[^>]*\?>", r"\1", text))
    except ParseError as error:
        raise ValueError(f"{path} is not valid XML: {error}.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
        if root.tag not in ("graphml", "gexf"):
            raise ValueError(f"{path} is XML of the kind <{root.tag}>. Save it as GraphML or GEXF.")
        if element.tag != "edge" and {"source", "target"} <= element.attrib.keys():
            raise ValueError(f"{path}: <{element.tag}> has a source and a target. Call it <edge>.")
    graphs = root.findall(".//graph")
    if len(graphs) != 1 or root.find(".//hyperedge") is not None:
        raise ValueError(f"{path} must have one graph, not nested, and no hyperedge.")
    default = graphs[0].get("edgedefault") or graphs[0].get("defaultedgetype", "")
    edges = []
    for edge, attributes in _xml_elements(root, "edge"):
        direction = (edge.get("directed") or edge.get("type") or default).strip().lower()
        is_directed = direction in ("true", "1", "directed")
        edges.append((edge.get("source"), edge.get("target"), is_directed, attributes))
    return make_graph(path, ((n.get("id"), data) for n, data in _xml_elements(root, "node")), edges)


def _xml_elements(root: Element, kind: str) -> Iterator[tuple[Element, Attributes]]:
    """Give the nodes or edges, also those outside the graph's element, with their attributes."""
    keys = root.findall("key")
    own = [key for key in keys if key.get("for", "all") in (kind, "all")]
    own += root.findall(f"graph/attributes[@class='{kind}']/attribute")
    names = {k.get("id"): k.get("attr.name") or k.get("title") or k.get("id") for k in keys + own}
    defaults = {names[key.get("id")]: key.findtext("default") for key in own}
    for element in root.iter(kind):
        found = defaults | {n: v for n, v in element.items() if n not in ("id", "source", "target")}
        found["label"] = element.findtext(".//edgelabel") or found.get("label")  # yEd's
        for data in element.findall("data") + element.findall("attvalues/attvalue"):
            key = data.get("key") or data.get("for") or data.get("id")
            found[names.get(key, key)] = data.get("value", data.text)
        yield element, {str(name): value.strip() for name, value in found.items() if value}


def _read_node_link(text: str, path: str) -> Graph:
    """Read the JSON of networkx and D3: a list of `nodes`, and one of `edges` or `links`."""
    try:
        data = json.loads(text, object_hook=by_lower_name)
        (links,) = (data[name] for name in ("edges", "links") if name in data)
        is_directed = {None: None, True: True, False: False}[data.get("directed")]
        # D3 knows a node without an id by its place.
        nodes = [(node.pop("id", place), node) for place, node in enumerate(data["nodes"])]
        edges = [(each.pop("source"), each.pop("target"), is_directed, each) for each in links]
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON with one graph: {error}.") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        form = "lists of nodes and of edges with a source and a target, and directed true or false"
        raise ValueError(f"{path} is JSON, but not in node-link form: {form}.") from None
    return make_graph(path, nodes, edges)
