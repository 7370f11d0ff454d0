"""Each processor's share of a model's links, and of the first values that Dask has read."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.fields import Initial
from ..model.groups import Group
from ..partition.placement import Placement
from ..partition.survey import LinkSurvey, combine, survey
from ..protocols.base import Reach
from ..state.blueprint import Blueprint
from ..state.link_table import Ids, LinkTable, as_array, join_tables, tabulate
from .reading import Checksums, Piece, read_field, read_links
from .tasks import Tasks

# What a part is: OWN or OTHER links, or the name of a field and its group's first id; and then
# the first id of the piece that it comes from.
Slot = tuple[str, int, int]
OWN, OTHER = "own links", "other links"
MOST_WHOLE_LINKS = 50_000_000  # that are gathered from Dask in one process


class Inputs:
    """The links and the lazy fields for one launch. Dask has read them once this is made."""

    def __init__(self, blueprint: Blueprint, tasks: Tasks, processors: int = 1) -> None:
        self._blueprint, self.tasks = blueprint, tasks
        self.checksums: Checksums = {}
        self._links = [Piece(range(blueprint.lps), blueprint.links)] if blueprint.links else []
        self._link_tasks = tasks if blueprint.lazy_links else Tasks(False)
        self._fields: dict[tuple[str, int], list[Piece]] = {}
        self._surveyed: tuple[Placement, LinkSurvey] | None = None
        self._put: tuple[Placement, Any] | None = None
        for _, ids, initials in blueprint.groups:
            for name, lazy in ((name, each.lazy) for name, each in initials.items() if each.lazy):
                self._fields[name, ids.start], sums = read_field(lazy, ids, tasks)
                self.checksums[lazy.label + f" from LP {ids.start}" * (ids.start > 0)] = sums
        if blueprint.lazy_links:
            self._links, sums_by_column = read_links(blueprint, tasks, processors)
            self.checksums |= sums_by_column

    def survey(self, placement: Placement) -> LinkSurvey | None:
        """None if there is no link. Once the pieces are released, it assumes the worst."""
        if self._surveyed and self._surveyed[0] is placement:
            return self._surveyed[1]
        if not self._links:
            lps = self._blueprint.lps
            return self._surveyed and self._surveyed[1].assumed_for(placement.processors, lps)
        tasks, given = self._link_tasks, self._handle_of(placement, self._link_tasks)
        found = combine(tasks.gather([tasks.apply(survey, e.handle, given) for e in self._links]))
        if not found.counts.any():
            self._links = []
            return None
        self._surveyed = placement, found
        return found

    def require_whole(self, purpose: str, placement: Placement) -> None:
        """Refuse to gather more links from Dask than one process should hold."""
        found = self.survey(placement) if self._blueprint.lazy_links else None
        if found and (count := int(found.counts.sum())) > MOST_WHOLE_LINKS:
            raise ValueError(
                f"{purpose} needs the whole graph in one process. That takes at most "
                f"{MOST_WHOLE_LINKS:,} links from Dask, and the model has {count:,}."
            )

    def whole(self, purpose: str, placement: Placement) -> LinkTable:
        """All links, in this process."""
        self.require_whole(purpose, placement)
        tables = self._link_tasks.gather([each.handle for each in self._links])
        return join_tables(list(tables), range(self._blueprint.lps))

    def share(self, placement: Placement, rank: int, reach: Reach) -> dict[Slot, Any]:
        """The handles of a processor's parts, for `complete`."""
        parts: dict[Slot, Any] = {}

        def cut(name: str, group: int, piece: Piece, function: Any, tasks: Tasks) -> None:
            ranks = [] if placement.scattered is not None else placement.ranks_among(piece.ids)
            if ranks == [rank]:
                parts[name, group, piece.ids.start] = piece.handle
            elif rank in ranks or placement.scattered is not None:
                given = piece.handle, piece.ids, self._handle_of(placement, tasks), rank
                parts[name, group, piece.ids.start] = tasks.apply(function, *given)

        for (name, group), pieces in self._fields.items():
            for piece in filter(lambda each: each.ids, pieces):
                cut(name, group, piece, _own_values, self.tasks)
        tasks = self._link_tasks
        for piece in self._links:
            cut(OWN, 0, piece, _own_links, tasks)
            if reach is Reach.ALL:
                parts[OTHER, 0, piece.ids.start] = piece.handle
            elif reach is Reach.INCOMING:
                given = piece.handle, self._handle_of(placement, tasks), rank
                parts[OTHER, 0, piece.ids.start] = tasks.apply(_incoming_links, *given)
        if self._links and not any(name == OWN for name, _, _ in parts):
            parts[OWN, 0, 0] = tabulate([], range(0), 0.0)
        return parts

    def release(self) -> None:
        """Let Dask forget each piece as soon as the processors have it."""
        self._fields, self._put = {}, None
        self._links = [] if self._blueprint.lazy_links else self._links

    def _handle_of(self, placement: Placement, tasks: Tasks) -> Any:
        if placement.scattered is None or tasks is not self.tasks:
            return placement
        if not (self._put and self._put[0] is placement):
            self._put = placement, tasks.put(placement)
        return self._put[1]


def complete(blueprint: Blueprint, ids: Ids, parts: dict[Slot, Any]) -> Blueprint:
    """A processor's blueprint with its parts, which are used up."""

    def take(is_wanted: Callable[[Slot], bool]) -> list[Any]:
        return [parts.pop(slot) for slot in sorted(filter(is_wanted, parts))]

    own, others = take(lambda slot: slot[0] == OWN), take(lambda slot: slot[0] == OTHER)
    groups = [Group(schema, kept, dict(initials)) for schema, kept, initials in blueprint.groups]
    for name, first in {slot[:2] for slot in parts}:
        values = np.concatenate(take(lambda slot, key=(name, first): slot[:2] == key))  # type: ignore[misc]
        if len(values):
            group = next(each for each in groups if each.ids[0] >= first)
            group.initials[name] = Initial(values, per_lp=True)
    return dataclasses.replace(
        blueprint,
        groups=tuple(groups),
        links=join_tables(own, ids) if own else None,
        other_links=join_tables(others) if others else None,
    )


def _own_links(links: LinkTable, ids: range, placement: Placement, rank: int) -> LinkTable:
    return links.part(placement.ids(rank, ids))


def _own_values(values: np.ndarray, ids: range, placement: Placement, rank: int) -> np.ndarray:
    return np.asarray(values[as_array(placement.ids(rank, ids)) - ids.start])


def _incoming_links(links: LinkTable, placement: Placement, rank: int) -> LinkTable:
    return join_tables(
        [
            each.where(
                (placement.owners(each.targets) == rank)
                & (placement.owners(each.sources()) != rank)
            )
            for each in links.chunks()
        ]
    )
