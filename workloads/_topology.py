"""A network of servers: the torus, or a graph file with a delay for each edge."""

import collections
import math
import warnings
from typing import NamedTuple

import numpy as np

from ._airways import great_circle
from ._files.graph import Graph, read_delays
from ._files.graph_formats import read_graph
from ._files.numerals import MILLISECONDS, is_missing, number

_KM_PER_MILLISECOND = 200.0  # light in glass
_COORDINATES = ("latitude", "lat"), ("longitude", "lon", "long", "lng")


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
    latitudes, longitudes = _coordinates(graph, ends.reshape(-1, 2)[np.isnan(stated)], path)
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


def _coordinates(graph: Graph, unstated: np.ndarray, path: str) -> np.ndarray:
    """Give the latitudes and longitudes that the edges without a delay need. Others may be NaN."""
    texts = [
        [next((str(node[n]).strip() for n in names if n in node), "") for names in _COORDINATES]
        for node in graph.nodes.values()
    ]
    degrees = np.array([[number(text) for text in pair] for pair in texts], float)
    is_given = ~np.array([any(map(is_missing, pair)) for pair in texts])
    is_wrong = is_given & ~(np.abs(degrees) <= (90, 180)).all(axis=1)
    needed = np.unique(unstated[is_given[unstated].all(axis=1)])
    if len(needed) and is_wrong.any():
        node = needed[is_wrong[needed]][0] if is_wrong[needed].any() else is_wrong.argmax()
        cause = (
            f"{path}, node {list(graph.nodes)[node]}: its latitude {texts[node][0]!r:.40} and "
            f"longitude {texts[node][1]!r:.40} are not within 90 and 180 degrees."
        )
        if node in needed:
            raise ValueError(f"{cause} Correct them, or name the edges' own delays with `delay`.")
        warnings.warn(f"{cause} Those of other nodes are still taken as degrees.", stacklevel=3)
    degrees[is_wrong | ~is_given] = math.nan
    return degrees.T
