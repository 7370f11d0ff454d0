"""Graphs from the XML formats, GraphML and GEXF."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from .graph import Attributes, Edge, Graph, by_lower_name
from .names import tidy
from .text import line_at


def read_xml_graph(text: str, path: str) -> Graph:
    """Read GraphML or GEXF with one flat graph."""
    if entity := re.search(r"<!ENTITY", text):
        line = line_at(text, entity.start())
        raise ValueError(f"{path}, line {line}: XML entities are refused, as they can expand.")
    try:
        # The text is decoded already, whatever encoding it declares.
        root = ElementTree.fromstring(re.sub(r"^(\s*)<\?xml[^>]*\?>", r"\1", text))
    except ElementTree.ParseError as error:
        raise ValueError(f"{path} is not valid XML: {error}.") from None
    kind = root.tag.rpartition("}")[2]
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    if root.tag not in ("graphml", "gexf"):
        raise ValueError(
            f"{path} is XML of the kind <{kind}>, which is not read. Save it as GraphML or GEXF."
        )
    graphs = root.findall(".//graph")
    if len(graphs) != 1 or root.find(".//hyperedge") is not None:
        raise ValueError(f"{path} must have one graph, not nested, and no hyperedge.")
    # Searching the whole file finds those that a hand edit left outside the graph's element.
    nodes, edges = root.findall(".//node"), root.findall(".//edge")
    for element in root.iter():
        if element.tag != "edge" and {"source", "target"} <= element.attrib.keys():
            raise ValueError(f"{path}: <{element.tag}> has a source and a target. Call it <edge>.")
    declarations = {kind: _declarations(root, kind) for kind in ("node", "edge")}
    graph = Graph({}, [])
    for node in nodes:
        if (key := node.get("id")) is None or key in graph.nodes:
            raise ValueError(f"{path}: the node id {key!r} is missing or repeated.")
        graph.nodes[key] = _attributes(node, *declarations["node"])
    spellings = {tidy(key): key for key in graph.nodes}
    default = graphs[0].get("edgedefault") or graphs[0].get("defaultedgetype", "")
    for edge in edges:
        ends = [edge.get("source", ""), edge.get("target", "")]
        place = f"{path}, the edge from {ends[0]!r} to {ends[1]!r}"
        source, target = (end if end in graph.nodes else spellings.get(tidy(end)) for end in ends)
        if source is None or target is None:
            raise ValueError(
                f"{place}: one of its ends is not a node of the file. Add a node with the id "
                f"{ends[source is not None]!r}, or correct the edge."
            )
        direction = edge.get("directed") or edge.get("type") or default
        is_directed = direction.strip().lower() in ("true", "1", "directed")
        attributes = _attributes(edge, *declarations["edge"])
        graph.edges.append(Edge(source, target, is_directed, attributes, place))
    return graph


def _declarations(root: Element, kind: str) -> tuple[dict[str, str], Attributes]:
    """Give the names of the attributes of nodes or edges by their ids, and their defaults."""
    keys = root.findall("key")
    own = [key for key in keys if key.get("for", "all") in (kind, "all")]
    own += root.findall(f"graph/attributes[@class='{kind}']/attribute")
    names = {
        key.get("id", ""): key.get("attr.name") or key.get("title") or key.get("id", "")
        for key in keys + own
    }
    defaults = {names[key.get("id", "")]: key.findtext("default") for key in own}
    return names, {name: value for name, value in defaults.items() if value}


def _attributes(element: Element, names: dict[str, str], defaults: Attributes) -> Attributes:
    found = defaults | {
        name: value
        for name, value in element.items()
        if name not in ("id", "source", "target", "directed", "type")
    }
    if label := element.findtext(".//edgelabel"):  # yEd's
        found["label"] = label
    for data in element.findall("data") + element.findall("attvalues/attvalue"):
        key = data.get("key") or data.get("for") or data.get("id", "")
        found[names.get(key, key)] = data.get("value", data.text)
    return by_lower_name({name: value.strip() for name, value in found.items() if value})
