"""Which processor has which LPs."""

import bisect
import dataclasses
from dataclasses import dataclass

import numpy as np

from ..state.blueprint import Blueprint
from ..state.link_table import Ids, LinkTable

# Where stretches are shorter than this, a table of owners takes less room than they do.
_SHORTEST_STRETCH = 32
SCATTERED = -1


@dataclass(frozen=True, eq=False)
class Placement:
    """Each LP's processor, in stretches of consecutive LPs of one class."""

    processors: int
    firsts: np.ndarray
    ends: np.ndarray
    ranks: np.ndarray
    schemas: np.ndarray
    gone: np.ndarray  # whether its LPs have left the run
    scattered: np.ndarray | None = None  # each LP's processor, if the ranks are all SCATTERED

    def without(self, ranges: list[list[int]]) -> "Placement":
        """The same with these LPs gone. `ranges` are sorted, and do not overlap."""
        if not ranges:
            return self
        edges = np.ravel(ranges)
        firsts = np.union1d(self.firsts, edges[edges < self.ends[-1]])
        old = np.searchsorted(self.ends, firsts, side="right")
        return dataclasses.replace(
            self,
            firsts=firsts,
            ends=np.append(firsts[1:], self.ends[-1]),
            ranks=self.ranks[old],
            schemas=self.schemas[old],
            gone=np.searchsorted(edges, firsts, side="right") % 2 == 1,
        )

    def ids(self, rank: int, among: range | None = None) -> Ids:
        """A processor's LPs."""
        among = range(self.ends[-1]) if among is None else among
        if self.scattered is not None:
            return np.flatnonzero(self.scattered[among.start : among.stop] == rank) + among.start
        firsts, ends = (np.clip(e, among.start, among.stop) for e in (self.firsts, self.ends))
        is_own = (self.ranks == rank) & (firsts < ends)
        if not is_own.any():
            return range(0)
        if np.array_equal(firsts[is_own][1:], ends[is_own][:-1]):
            return range(firsts[is_own][0], ends[is_own][-1])
        return np.flatnonzero(np.repeat(is_own, ends - firsts)) + among.start

    def owner(self, lp: int) -> int:
        return int(self.owners(np.array(lp)))

    def owners(self, ids: np.ndarray) -> np.ndarray:
        if self.scattered is not None:
            return np.asarray(self.scattered[ids])
        return self.ranks[np.searchsorted(self.ends, ids, side="right")]

    def ranks_among(self, ids: range) -> list[int]:
        """The processors that have any of these LPs."""
        if self.scattered is not None:
            return np.unique(self.scattered[ids.start : ids.stop]).tolist()
        first, end = bisect.bisect(self.ends, ids.start), bisect.bisect_left(self.firsts, ids.stop)
        return sorted(set(self.ranks[first:end].tolist())) if ids else []

    def most_lps(self) -> int:
        """Of any one processor."""
        if self.scattered is not None:
            return max(int(np.sum(self.scattered == e)) for e in range(self.processors))
        return int(np.bincount(self.ranks, self.ends - self.firsts).max())

    def living_ranges(self, ranks: np.ndarray) -> list[list[int]]:
        """The first id and the end of each stretch that these processors still run."""
        is_theirs = np.isin(self.ranks, ranks) & ~self.gone
        if self.scattered is None:
            return np.c_[self.firsts, self.ends][is_theirs].tolist()
        is_theirs = np.isin(self.scattered, ranks) & ~np.repeat(self.gone, self.ends - self.firsts)
        edges = np.flatnonzero(np.diff(is_theirs, prepend=False, append=False))
        return edges.reshape(-1, 2).tolist()


def place_in_blocks(blueprint: Blueprint, processors: int) -> Placement:
    """Equal runs of ids."""
    firsts = np.array([blueprint.lps * rank // processors for rank in range(processors)])
    return _stretch(blueprint, processors, firsts, np.arange(processors))


def place_as(blueprint: Blueprint, processors: int, owners: np.ndarray) -> Placement:
    """Each LP on the processor that `owners` gives it."""
    is_first = np.r_[True, owners[1:] != owners[:-1]]
    if np.count_nonzero(is_first) > max(processors, len(owners) // _SHORTEST_STRETCH):
        by_class = _stretch(blueprint, processors, np.zeros(1, np.int64), np.array([SCATTERED]))
        return dataclasses.replace(by_class, scattered=np.asarray(owners, np.int16))
    firsts = np.flatnonzero(is_first)
    return _stretch(blueprint, processors, firsts, owners[firsts])


def _stretch(
    blueprint: Blueprint, processors: int, firsts: np.ndarray, ranks: np.ndarray
) -> Placement:
    groups = [group for group in blueprint.groups if len(group.ids)]
    starts, schemas = np.array([(group.ids[0], group.schema) for group in groups]).T
    cuts = np.union1d(firsts[firsts < blueprint.lps], starts[np.diff(schemas, prepend=-1) != 0])
    return Placement(
        processors,
        cuts,
        np.append(cuts[1:], blueprint.lps),
        ranks[np.searchsorted(firsts, cuts, side="right") - 1].astype(np.int64),
        schemas[np.searchsorted(starts, cuts, side="right") - 1],
        np.zeros(len(cuts), bool),
    )


def keep_together(blueprint: Blueprint, placement: Placement, links: LinkTable) -> Placement:
    """Move LPs so that no link without lookahead joins two processors, if that can be done."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    instant, lps = links.each_lookahead() == 0, blueprint.lps
    ends = links.sources()[instant], links.targets[instant]
    count, labels = connected_components(
        coo_array((np.ones(instant.sum()), ends), (lps, lps)), False
    )
    if count == 1:
        return placement
    # The groups are dealt out in the order of the processors that their first LPs had.
    firsts, sizes = np.unique(labels, return_index=True)[1], np.bincount(labels)
    order = np.argsort(placement.owners(firsts), kind="stable")
    ranks = np.empty(count, np.int64)
    ranks[order] = (sizes[order].cumsum() - sizes[order] / 2) * placement.processors // lps
    return place_as(blueprint, placement.processors, ranks[labels])
