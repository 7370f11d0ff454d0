"""A network of servers: the torus, or a graph file with a delay for each edge."""

import collections
import math
from typing import NamedTuple

import numpy as np

from ._airways import great_circle
from ._files.edge_delays import read_delays
from ._files.graph import Graph
from ._files.graph_formats import read_graph
from ._files.numerals import MILLISECONDS, is_missing, number

_KM_PER_MILLISECOND = 200.0  # light in glass
_COORDINATES = (("latitude", "lat"), 90), (("longitude", "lon", "long", "lng"), 180)


class Topology(NamedTuple):
    """Servers, and the one-way links between them."""

    nodes: int
    edges: int  # as the file has them; an undirected one is two links
    sources: np.ndarray
    targets: np.ndarray
    delays: np.ndarray
    delays_from: str


def torus(size: int) -> Topology:
    """Make a square grid whose sides wrap round, with no delays."""
    ids = np.arange(size * size).reshape(size, size)
    targets = [np.roll(ids, step, axis).ravel() for axis in (0, 1) for step in (1, -1)]
    sources = np.tile(ids.ravel(), 4)
    links = sources, np.concatenate(targets), np.zeros(len(sources))
    return Topology(ids.size, 2 * ids.size, *links, "none: the torus has no delays")


def read_topology(path: str, attribute: str | None, default: float, directed: bool) -> Topology:
    """Read a graph file. A delay is the edge's own, else its great circle's, else `default`."""
    graph = read_graph(path)
    attribute, values, unit = read_delays(graph, attribute, path)
    place_of = {key: place for place, key in enumerate(graph.nodes)}
    ends = np.array([(place_of[e.source], place_of[e.target]) for e in graph.edges], np.int64)
    sources, targets = ends.reshape(-1, 2).T
    stated = np.array(values)
    latitudes, longitudes = (_degrees(graph, names, most, path) for names, most in _COORDINATES)
    measured = great_circle(latitudes, longitudes, sources, targets) / _KM_PER_MILLISECOND
    measured /= MILLISECONDS[unit]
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


def _degrees(graph: Graph, names: tuple[str, ...], most: int, path: str) -> np.ndarray:
    values = []
    for key, attributes in graph.nodes.items():
        given = next((attributes[name] for name in names if name in attributes), None)
        text = "" if given is None else str(given).strip()
        degrees = math.nan if is_missing(text) else number(text)
        if degrees is None or abs(degrees) > most:
            raise ValueError(
                f"{path}, node {key}: its {names[0]} {given!r:.40} is not from -{most} to {most}."
            )
        values.append(degrees)
    return np.array(values)
