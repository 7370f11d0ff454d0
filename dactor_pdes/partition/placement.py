"""Which processor has which LPs."""

import math
from dataclasses import dataclass

import numpy as np

from ..protocols.base import Topology
from ..state.blueprint import Blueprint, Ids


@dataclass(frozen=True, eq=False)
class Placement:
    """Each LP's processor, in stretches of consecutive LPs of one class."""

    processors: int
    firsts: np.ndarray
    ends: np.ndarray
    ranks: np.ndarray
    schemas: np.ndarray
    gone: np.ndarray  # whether its LPs have left the run

    def without(self, ranges: list[list[int]]) -> "Placement":
        """The same with these LPs gone. `ranges` are sorted, and do not overlap."""
        if not ranges:
            return self
        edges = np.ravel(ranges)
        firsts = np.union1d(self.firsts, edges[edges < self.ends[-1]])
        old = np.searchsorted(self.ends, firsts, side="right")
        gone = np.searchsorted(edges, firsts, side="right") % 2 == 1
        ends = np.append(firsts[1:], self.ends[-1])
        return Placement(self.processors, firsts, ends, self.ranks[old], self.schemas[old], gone)

    def ids(self, rank: int) -> Ids:
        firsts, ends = self.firsts[self.ranks == rank], self.ends[self.ranks == rank]
        if not len(firsts):
            return range(0)
        if np.array_equal(firsts[1:], ends[:-1]):
            return range(firsts[0], ends[-1])
        return np.flatnonzero(np.repeat(self.ranks == rank, self.ends - self.firsts))

    def owner(self, lp: int) -> int:
        return int(self.owners(np.array(lp)))

    def owners(self, ids: np.ndarray) -> np.ndarray:
        return self.ranks[np.searchsorted(self.ends, ids, side="right")]


def place_in_blocks(blueprint: Blueprint, processors: int) -> Placement:
    """Equal runs of ids."""
    firsts = np.array([blueprint.lps * rank // processors for rank in range(processors)])
    return _stretch(blueprint, processors, firsts, np.arange(processors))


def place_as(blueprint: Blueprint, processors: int, owners: np.ndarray) -> Placement:
    """Each LP on the processor that `owners` gives it."""
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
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


def keep_together(blueprint: Blueprint, placement: Placement) -> Placement:
    """Move LPs so that no link without lookahead joins two processors, if that can be done."""
    if blueprint.links is None or find_instant_crossing(blueprint, placement) is None:
        return placement
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links, lps = blueprint.links.links, blueprint.lps
    instant = links["lookahead"] == 0
    ends = blueprint.links.sources()[instant], links["target"][instant]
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


def find_instant_crossing(blueprint: Blueprint, placement: Placement) -> tuple[int, int] | None:
    """The ends of a link between two processors that has no lookahead."""
    if blueprint.links is None:
        return None
    sources, links = blueprint.links.sources(), blueprint.links.links
    crossing = placement.owners(sources) != placement.owners(links["target"])
    found = np.flatnonzero(crossing & (links["lookahead"] == 0))
    return (int(sources[found[0]]), int(links["target"][found[0]])) if len(found) else None


def survey(blueprint: Blueprint, placement: Placement) -> tuple[float, Topology | None]:
    """The least delay of a message from one processor to another, and how links join them."""
    if blueprint.links is None:
        return blueprint.lookahead, None
    links, between = blueprint.links.links, np.full((placement.processors,) * 2, math.inf)
    ends = placement.owners(blueprint.links.sources()), placement.owners(links["target"])
    np.minimum.at(between, ends, links["lookahead"])
    np.fill_diagonal(between, math.inf)
    delays = links["lookahead"][(links["lookahead"] > 0) & (links["lookahead"] < math.inf)]
    typical = float(np.median(delays)) if len(delays) else 1.0
    border = np.unique(links["target"][ends[0] != ends[1]])
    is_between_lps = blueprint.links.sources() != links["target"]
    shortest = float(links["lookahead"][is_between_lps].min(initial=math.inf))
    return float(between.min()), Topology(between, typical, len(border) / blueprint.lps, shortest)
