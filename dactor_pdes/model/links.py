"""Directed links between LPs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

LINK = np.dtype([("target", np.int64), ("lookahead", np.float64)])
LinkBatch = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class LinkTable:
    """The links of LP i are `links[offsets[i]:offsets[i + 1]]`, sorted by target."""

    offsets: np.ndarray
    links: np.ndarray

    def sources(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def targets_of(self, lps: np.ndarray) -> np.ndarray:
        counts = self.offsets[lps + 1] - self.offsets[lps]
        shifts = np.repeat(self.offsets[lps + 1] - counts.cumsum(), counts)
        targets: np.ndarray = self.links["target"][np.arange(len(shifts)) + shifts]
        return targets


def read_links(sources: Any, targets: Any, lookahead: Any) -> LinkBatch:
    """Check the arguments of `Model.connect`, and give them as arrays."""
    ends = [np.asarray(ids) for ids in (sources, targets)]
    for name, ids in zip(("sources", "targets"), ends, strict=True):
        if ids.size and ids.dtype.kind not in "iu":
            raise TypeError(f"{name} must be LP ids, not {ids.dtype.name} values.")
    delays = np.asarray(lookahead)
    if delays.dtype.kind not in "iuf" or not np.all(delays >= 0):
        raise ValueError("The lookahead of every link must be a number, 0 or more.")
    try:
        source_ids, target_ids, delays = np.broadcast_arrays(*ends, delays)
    except ValueError:
        raise ValueError(
            "sources, targets and lookahead must be scalars or have one length, but their shapes "
            f"are {ends[0].shape}, {ends[1].shape} and {delays.shape}."
        ) from None
    return (
        source_ids.astype(np.int64).ravel(),
        target_ids.astype(np.int64).ravel(),
        delays.astype(np.float64).ravel(),
    )


def read_graph(
    graph: Any, lookahead: str | float, ids: Sequence[int] | None
) -> tuple[dict[Any, int], LinkBatch]:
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


def tabulate(batches: list[LinkBatch], lps: int, least_lookahead: float) -> LinkTable:
    """Sort links into a table. Parallel ones count as the shortest of them."""
    sources, targets, delays = (np.concatenate(column) for column in zip(*batches, strict=True))
    for stray in np.flatnonzero(
        (sources < 0) | (sources >= lps) | (targets < 0) | (targets >= lps)
    ):
        raise ValueError(
            f"The link from LP {sources[stray]} to LP {targets[stray]} leaves the model, "
            f"whose ids are 0 to {lps - 1}."
        )
    order = np.lexsort((delays, targets, sources))
    _, firsts = np.unique((sources * lps + targets)[order], return_index=True)
    kept = order[firsts]
    links = np.empty(len(kept), LINK)
    links["target"], links["lookahead"] = targets[kept], np.maximum(delays[kept], least_lookahead)
    return LinkTable(np.searchsorted(sources[kept], np.arange(lps + 1)).astype(np.int64), links)
