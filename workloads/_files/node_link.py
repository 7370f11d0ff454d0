"""Graphs from the node-link JSON of networkx and D3."""

import json
from typing import Any

from .graph import Edge, Graph, by_lower_name
from .names import tidy


def read_node_link(text: str, path: str) -> Graph:
    """Read an object with a list of `nodes`, and a list of `edges` or `links`."""
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON with one graph: {error}.") from None
    data = by_lower_name(data) if isinstance(data, dict) else {}
    nodes, lists = data.get("nodes"), [data[name] for name in ("edges", "links") if name in data]
    if len(lists) != 1 or not all(_is_list_of_objects(each) for each in (nodes, *lists)):
        raise ValueError(
            f"{path} is JSON, but not in node-link form, with a list of nodes and one of edges. "
            "Save it with networkx's node_link_data, or as CSV."
        )
    graph = Graph({}, [])
    for index, node in enumerate(map(by_lower_name, data["nodes"])):
        key = _id(node.pop("id", index))  # D3 knows a node without an id by its place.
        if key in graph.nodes:
            raise ValueError(f"{path}: the node id {key!r} is repeated.")
        graph.nodes[key] = node
    is_directed = data.get("directed")
    if is_directed not in (None, True, False):
        raise ValueError(f"{path}: directed must be true or false, not {is_directed!r:.40}.")
    for edge in map(by_lower_name, lists[0]):
        source, target = _id(edge.pop("source", None)), _id(edge.pop("target", None))
        place = f"{path}, the edge from {source!r} to {target!r}"
        if source not in graph.nodes or target not in graph.nodes:
            raise ValueError(f"{place}: its source or its target is not the id of a node.")
        graph.edges.append(Edge(source, target, is_directed, edge, place))
    return graph


def _is_list_of_objects(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) for each in value)


def _id(value: Any) -> str:
    return tidy(str(int(value) if isinstance(value, float) and value.is_integer() else value))
