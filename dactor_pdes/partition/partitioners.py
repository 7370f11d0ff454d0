"""Ways to share LPs out among processors. Each gives every LP's processor."""

import heapq
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..state.link_table import LinkTable

MOST_IMBALANCE = 1.1  # of `cut_long_links`: the fullest processor's load over the mean


class Profile(NamedTuple):
    """How many events went from each sender to each target."""

    lps: int
    senders: np.ndarray
    targets: np.ndarray
    events: np.ndarray

    def loads(self) -> np.ndarray:
        """Each LP's events. One that was not seen at work still weighs a little."""
        counts = np.bincount(self.targets, self.events, self.lps)
        return counts + 0.01 * max(counts.mean(), 1e-9)

    def traffic(self) -> Any:
        """A symmetric sparse matrix, with nothing on its diagonal."""
        from scipy.sparse import coo_array

        apart = (self.senders != self.targets) & (self.senders < self.lps)
        ends = self.senders[apart], self.targets[apart]
        one_way = coo_array((self.events[apart].astype(float), ends), (self.lps, self.lps))
        return (one_way + one_way.T).tocsr()


def at_random(profile: Profile, processors: int) -> np.ndarray:
    """Equally many LPs for each processor, shuffled."""
    owners = np.resize(np.arange(processors, dtype=np.int16), profile.lps)
    np.random.RandomState(0).shuffle(owners)
    return owners


def greedily(profile: Profile, processors: int) -> np.ndarray:
    """The busiest LPs first, each to the least loaded processor."""
    return deal(profile.loads(), processors)


def by_clusters(profile: Profile, processors: int) -> np.ndarray:
    """Join the pairs with most traffic first, while a cluster fits on a processor."""
    from scipy.cluster.hierarchy import DisjointSet
    from scipy.sparse import triu

    loads, pairs = profile.loads(), triu(profile.traffic()).tocoo()
    clusters, weights = DisjointSet(range(profile.lps)), loads.tolist()
    # Small clusters let the dealing come out even.
    most, order = loads.sum() / processors / 2, np.argsort(-pairs.data, kind="stable")
    for one, other in zip(pairs.row[order].tolist(), pairs.col[order].tolist(), strict=True):
        weight = weights[clusters[one]] + weights[clusters[other]]
        if weight <= 1.05 * most and clusters.merge(one, other):
            weights[clusters[one]] = weight
    labels = np.unique([clusters[lp] for lp in range(profile.lps)], return_inverse=True)[1]
    return deal(np.bincount(labels, loads), processors)[labels]


def along_chain(profile: Profile, processors: int) -> np.ndarray:
    """Line the LPs up so that those which talk are near, and cut the line into equal loads."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    traffic = profile.traffic()
    # Stray messages would join everything to everything.
    traffic.data[traffic.data < (traffic.data.mean() if traffic.nnz else 0)] = 0
    traffic.eliminate_zeros()
    order, owners = reverse_cuthill_mckee(traffic, True), np.empty(profile.lps, np.int64)
    owners[order] = cut(profile.loads()[order], processors)
    return owners


def with_metis(profile: Profile, processors: int) -> np.ndarray:
    """Equal loads with little traffic between them, by METIS."""
    try:
        import pymetis
    except ImportError:
        raise ValueError("placement='metis' needs the package pymetis.") from None
    if processors >= profile.lps:
        return np.arange(profile.lps)
    traffic, loads = profile.traffic(), profile.loads()
    weights = {
        "vweights": np.ceil(100 * loads / loads.mean()).astype(np.int64),
        "eweights": np.ceil(100 * traffic.data / traffic.data.max(initial=1)).astype(np.int64),
    }
    adjacency = pymetis.CSRAdjacency(
        traffic.indptr.astype(np.int64), traffic.indices.astype(np.int64)
    )
    return np.asarray(pymetis.part_graph(processors, adjacency, **weights)[1])


def cut_long_links(
    links: LinkTable, loads: np.ndarray, processors: int
) -> tuple[np.ndarray, float] | None:
    """A placement with even loads whose shortest cut link is as long as can be, and that length.

    LPs that shorter links join stay together. None if no such grouping can be dealt out evenly.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    sources, lookaheads = links.sources(), links.each_lookahead()
    lengths, best = np.unique(links.lookaheads), None
    low, high = 0, len(lengths)
    while low < high:
        middle = (low + high) // 2
        short = lookaheads < lengths[middle]
        graph = coo_array(
            (np.ones(short.sum()), (sources[short], links.targets[short])), (len(loads),) * 2
        )
        groups = connected_components(graph, directed=False)[1]
        weights = np.bincount(groups, loads)
        owners, most = cut(weights, processors), MOST_IMBALANCE * loads.sum() / processors
        # Neighbouring ids are cheaper to keep together, so dealing is the second choice.
        if weights.max() <= most < np.bincount(owners, weights).max():
            owners = deal(weights, processors)
        if np.bincount(owners, weights).max() <= most:
            best, low = (owners[groups], float(lengths[middle])), middle + 1
        else:
            high = middle
    return best


def deal(loads: np.ndarray, processors: int) -> np.ndarray:
    """Give out loads, the heaviest first, each to the processor with the least so far."""
    totals, owners = [(0.0, rank) for rank in range(processors)], np.empty(len(loads), np.int64)
    for item in np.argsort(-loads, kind="stable").tolist():
        total, rank = totals[0]
        owners[item] = rank
        heapq.heapreplace(totals, (total + loads[item], rank))
    return owners


def cut(loads: np.ndarray, processors: int) -> np.ndarray:
    """Cut a line of loads into consecutive pieces of about equal sums."""
    middles = (loads.cumsum() - loads / 2) / loads.sum()
    return np.minimum(middles * processors, processors - 1).astype(np.int64)


PARTITIONS: dict[str, Callable[[Profile, int], np.ndarray]] = {
    "random": at_random,
    "greedy": greedily,
    "clusters": by_clusters,
    "chain": along_chain,
    "metis": with_metis,
}
