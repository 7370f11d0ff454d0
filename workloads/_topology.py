"""A network of servers: the torus, or a graph file with a delay for each edge."""

import collections
import math
from typing import Any, NamedTuple

import numpy as np

from ._airways import great_circle
from ._files.graphs import Edge, Graph, read_graph
from ._files.tables import MISSING, number

_KM_PER_MILLISECOND = 200.0  # light in glass
_USUAL_ATTRIBUTES = ("delay", "latency", "weight")
_COORDINATES = (("latitude", "lat"), 90), (("longitude", "lon", "long", "lng"), 180)


class Topology(NamedTuple):
    nodes: int
    edges: int  # as the file has them; an undirected one is two links
    sources: np.ndarray
    targets: np.ndarray
    delays: np.ndarray
    delays_from: str


def torus(size: int) -> Topology:
    ids = np.arange(size * size).reshape(size, size)
    targets = [np.roll(ids, step, axis).ravel() for axis in (0, 1) for step in (1, -1)]
    sources = np.tile(ids.ravel(), 4)
    links = sources, np.concatenate(targets), np.zeros(len(sources))
    return Topology(ids.size, 2 * ids.size, *links, "none: the torus has no delays")


def read_topology(path: str, attribute: str | None, default: float, directed: bool) -> Topology:
    graph = read_graph(path)
    attribute = _choose_attribute(graph, attribute, path)
    place_of = {key: place for place, key in enumerate(graph.nodes)}
    ends = np.array([(place_of[e.source], place_of[e.target]) for e in graph.edges], np.int64)
    sources, targets = ends.reshape(-1, 2).T
    stated = np.array([_delay(edge, attribute) for edge in graph.edges])
    latitudes, longitudes = (_degrees(graph, names, most, path) for names, most in _COORDINATES)
    measured = great_circle(latitudes, longitudes, sources, targets) / _KM_PER_MILLISECOND
    origin = np.where(np.isnan(stated), 1 + np.isnan(measured), 0)
    delays = np.choose(origin, [stated, measured, default])
    labels = f"the attribute {attribute!r}", "coordinates", f"the default of {default:g}"
    counts = sorted(collections.Counter(origin.tolist()).items())
    said = ", ".join(f"{labels[kind]} for {count:,} edges" for kind, count in counts) or "no edges"
    two_way = np.array(
        [not (directed if e.is_directed is None else e.is_directed) for e in graph.edges], bool
    )
    return Topology(
        len(graph.nodes),
        len(graph.edges),
        np.concatenate([sources, targets[two_way]]),
        np.concatenate([targets, sources[two_way]]),
        np.concatenate([delays, delays[two_way]]),
        said,
    )


def _choose_attribute(graph: Graph, wanted: str | None, path: str) -> str | None:
    present = {name for edge in graph.edges for name in edge.attributes}
    if wanted is None:
        return next((name for name in _USUAL_ATTRIBUTES if name in present), None)
    if wanted.lower() not in present:
        listing = ", ".join(sorted(present)[:20]) or "none"
        raise ValueError(f"No edge of {path} has the attribute {wanted!r}. They have: {listing}.")
    return wanted.lower()


def _number(value: Any) -> float | None:
    """NaN if it is missing, and None if it is not a number."""
    text = "" if value is None else str(value)
    return math.nan if text.lower() in MISSING else number(text)


def _delay(edge: Edge, attribute: str | None) -> float:
    given = edge.attributes.get(attribute or "\0")
    delay = _number(given)
    if delay is None or delay < 0 or delay == math.inf:
        raise ValueError(f"{edge.place}: its {attribute} {given!r:.40} is not a number, 0 or more.")
    return delay


def _degrees(graph: Graph, names: tuple[str, ...], most: int, path: str) -> np.ndarray:
    values = []
    for key, attributes in graph.nodes.items():
        given = next((attributes[name] for name in names if name in attributes), None)
        if (degrees := _number(given)) is None or abs(degrees) > most:
            raise ValueError(
                f"{path}, node {key}: its {names[0]} {given!r:.40} is not from -{most} to {most}."
            )
        values.append(degrees)
    return np.array(values)
