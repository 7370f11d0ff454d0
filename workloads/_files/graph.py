"""A graph as a file gives it, before delays are chosen."""

from typing import Any, NamedTuple

Attributes = dict[str, Any]  # by names in lower case


class Edge(NamedTuple):
    """An edge between two node ids."""

    source: str
    target: str
    is_directed: bool | None  # None where the file does not say
    attributes: Attributes
    place: str  # for messages


class Graph(NamedTuple):
    """Nodes and edges in the file's order, with parallel edges, loops and lone nodes."""

    nodes: dict[str, Attributes]  # by id
    edges: list[Edge]
    delimiter: str = ""  # of a table, where it hints at the decimal mark


def by_lower_name(attributes: dict[Any, Any]) -> Attributes:
    """Put the names of attributes in lower case."""
    return {str(name).strip().lower(): value for name, value in attributes.items()}
