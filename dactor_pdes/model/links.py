"""Directed links between LPs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .lazy import LazyLinks, is_lazy, line_up


class LinkBatch(NamedTuple):
    """Links in no order. `lookaheads` has no dimension if they share one."""

    sources: np.ndarray
    targets: np.ndarray
    lookaheads: np.ndarray
    weights: np.ndarray | None = None

    def select(self, places: Any) -> "LinkBatch":
        return LinkBatch(*(e if e is None or not e.ndim else e[places] for e in self))  # type: ignore[arg-type]


def read_links(
    sources: Any, targets: Any, lookahead: Any, weights: Any = None
) -> LinkBatch | LazyLinks:
    """Check the arguments of `Model.connect`. Dask's collections are checked as they are read."""
    given = {"sources": sources, "targets": targets, "lookahead": lookahead}
    given |= {} if weights is None else {"weights": weights}
    if any(map(is_lazy, given.values())):
        return line_up(given)
    return as_batch({name: np.asarray(each) for name, each in given.items()})


def as_batch(columns: dict[str, np.ndarray]) -> LinkBatch:
    """Check and copy sources, targets, delays and perhaps weights. The keys name them in errors."""
    names, (sources, targets, delays, *weights) = list(columns), columns.values()
    for name, ids in zip(names, (sources, targets), strict=False):
        if ids.size and ids.dtype.kind not in "iu":
            raise TypeError(f"{name} must be LP ids, not {ids.dtype.name} values.")
    if delays.dtype.kind not in "iuf" or not np.all(delays >= 0):
        name = "The lookahead" if names[2] == "lookahead" else f"{names[2]}: the lookahead"
        raise ValueError(f"{name} of every link must be a number, 0 or more.")
    if weights and (weights[0].dtype.kind not in "biuf" or np.isnan(weights[0]).any()):
        raise ValueError(f"{names[3]} must be a number for every link.")
    try:
        sources, targets, spread, *weights = np.broadcast_arrays(*columns.values())
    except ValueError:
        shapes = [str(each.shape) for each in columns.values()]
        raise ValueError(
            f"{', '.join(names[:-1])} and {names[-1]} must be scalars or have one length, but "
            f"their shapes are {', '.join(shapes[:-1])} and {shapes[-1]}."
        ) from None
    return LinkBatch(
        _narrow_ids(sources),
        _narrow_ids(targets),
        shared_if_equal(np.array(spread, np.float64).ravel() if delays.ndim else delays + 0.0),
        narrow_floats(weights[0].astype(np.float64).ravel()) if weights else None,
    )


def shared_if_equal(lookaheads: np.ndarray) -> np.ndarray:
    """As one number with no dimension, if they are all the same."""
    is_shared = lookaheads.size and lookaheads.min() == lookaheads.max()
    return np.array(lookaheads.flat[0], np.float64) if is_shared else lookaheads


def narrow_floats(values: np.ndarray) -> np.ndarray:
    """As float32, if that loses nothing."""
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32)
    return narrow if np.array_equal(narrow, values) else values


def _narrow_ids(ids: np.ndarray) -> np.ndarray:
    """One that is in no model keeps its value, for the error that names it."""
    fits = not ids.size or -(2**31) <= ids.min() <= ids.max() < 2**31
    return ids.astype(np.int32 if fits else ids.dtype, order="C").ravel()


def read_graph(
    graph: Any, lookahead: str | float, ids: Sequence[int] | None
) -> tuple[dict[Any, int], LinkBatch | LazyLinks]:
    """The links of a networkx graph, and each node's LP."""
    if not all(hasattr(graph, name) for name in ("edges", "is_directed")):
        raise TypeError(f"graph must be a networkx graph, not {type(graph).__name__}.")
    ids = range(len(graph)) if ids is None else ids
    if len(ids) != len(graph):
        raise ValueError(f"The graph has {len(graph):,} nodes, but ids has {len(ids):,} LPs.")
    lp_of, sources, targets, delays = dict(zip(graph, ids, strict=True)), [], [], []
    for source, target, attributes in graph.edges(data=True):
        if isinstance(lookahead, str) and lookahead not in attributes:
            raise ValueError(f"The edge from {source!r} to {target!r} has no {lookahead!r}.")
        sources.append(lp_of[source])
        targets.append(lp_of[target])
        delays.append(attributes[lookahead] if isinstance(lookahead, str) else lookahead)
    if not graph.is_directed():
        sources, targets, delays = sources + targets, targets + sources, delays * 2
    return lp_of, read_links(sources, targets, delays)
