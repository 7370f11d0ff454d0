"""Which processor has which LPs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.blueprint import Blueprint


class Stretch(NamedTuple):
    """Consecutive LPs of one class on one processor."""

    first: int
    end: int
    owner: int
    schema: int


@dataclass(frozen=True)
class Placement:
    bounds: tuple[int, ...]
    stretches: tuple[Stretch, ...]

    @property
    def processors(self) -> int:
        return len(self.bounds) - 1

    def ids(self, rank: int) -> range:
        return range(self.bounds[rank], self.bounds[rank + 1])

    def owner(self, lp: int) -> int:
        return int(self.owners(np.array(lp)))

    def owners(self, ids: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.bounds, ids, side="right") - 1


def place_in_blocks(blueprint: Blueprint, processors: int) -> Placement:
    bounds = tuple(blueprint.lps * rank // processors for rank in range(processors + 1))
    stretches: list[Stretch] = []
    owner = 0
    for group in blueprint.groups:
        first = group.ids.start
        while first < group.ids.stop:
            while bounds[owner + 1] <= first:
                owner += 1
            end = min(group.ids.stop, bounds[owner + 1])
            if stretches and stretches[-1][2:] == (owner, group.schema):
                first = stretches.pop().first
            stretches.append(Stretch(first, end, owner, group.schema))
            first = end
    return Placement(bounds, tuple(stretches))


def lookahead_between(blueprint: Blueprint, placement: Placement) -> float:
    """The least delay of a message from one processor to another."""
    if blueprint.links is None:
        return blueprint.lookahead
    links = blueprint.links.links
    crossing = placement.owners(blueprint.links.sources()) != placement.owners(links["target"])
    return float(links["lookahead"][crossing].min(initial=math.inf))
