"""How a model's links join the processors of a placement."""

import math
from typing import NamedTuple

import numpy as np

from ..protocols.base import Topology
from ..state.link_table import LinkTable, as_array
from .placement import Placement


class LinkSurvey(NamedTuple):
    """Of all links, or of those of some LPs."""

    counts: np.ndarray  # of the links from each processor to each
    between: np.ndarray  # the shortest of them, and infinite within a processor
    typical: float  # the median lookahead of those that have any; NaN if none has
    shortest: float  # of those between two LPs
    border_lps: int  # that have a link to another processor
    instant: tuple[int, int] | None  # the ends of a link to another processor with no lookahead
    bytes_each: int  # that a link takes

    def topology(self, lps: int) -> Topology:
        typical = 1.0 if math.isnan(self.typical) else self.typical
        return Topology(self.between, typical, self.border_lps / lps, self.shortest)

    def assumed_for(self, processors: int, lps: int) -> "LinkSurvey":
        """The worst that another placement could give."""
        between = np.where(np.eye(processors), math.inf, self.shortest)
        counts = np.full(between.shape, self.counts.sum() // between.size)
        return self._replace(counts=counts, between=between, border_lps=lps, instant=None)


def survey(links: LinkTable, placement: Placement) -> LinkSurvey:
    """Survey a table."""
    return combine([_survey_chunk(each, placement) for each in links.chunks()])


def combine(parts: list[LinkSurvey]) -> LinkSurvey:
    """The survey of several tables. Its median is that of their medians."""
    medians = [each.typical for each in parts if not math.isnan(each.typical)]
    return LinkSurvey(
        np.sum([each.counts for each in parts], axis=0),
        np.min([each.between for each in parts], axis=0),
        float(np.median(medians)) if medians else math.nan,
        min(each.shortest for each in parts),
        sum(each.border_lps for each in parts),
        next((each.instant for each in parts if each.instant), None),
        max(each.bytes_each for each in parts),
    )


def _survey_chunk(links: LinkTable, placement: Placement) -> LinkSurvey:
    count, sources, lookaheads = placement.processors, links.sources(), links.lookaheads
    near = np.repeat(placement.owners(as_array(links.ids)), np.diff(links.offsets))
    pairs = near.astype(np.int64, copy=False) * count
    pairs += (far := placement.owners(links.targets))
    counts, is_crossing = np.bincount(pairs, minlength=count**2), near != far
    if lookaheads.ndim:
        between = np.full(count**2, math.inf)
        np.minimum.at(between, pairs, lookaheads)
    else:
        between = np.where(counts, lookaheads, math.inf)
    between[:: count + 1] = math.inf
    instant = None
    if between.min() == 0:
        link = np.argmax(is_crossing & (lookaheads == 0))
        instant = int(sources[link]), int(links.targets[link])
    delays = lookaheads[(lookaheads > 0) & (lookaheads < math.inf)]
    crossing_sources = sources[is_crossing]
    return LinkSurvey(
        counts.reshape(count, count),
        between.reshape(count, count),
        float(np.median(delays)) if delays.size and len(sources) else math.nan,
        float(links.each_lookahead().min(initial=math.inf, where=sources != links.targets)),
        int(np.count_nonzero(np.diff(crossing_sources, prepend=-1))),
        instant,
        links.bytes_each,
    )
