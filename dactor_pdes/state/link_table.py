"""Links, sorted by source and target, in as few bytes as hold them."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..model.links import LinkBatch, narrow_floats, shared_if_equal

Ids = range | np.ndarray  # in ascending order
_CHUNK_LINKS = 1 << 20
_MOST_COMPARED = 1 << 17  # links. With more, it pays to import SciPy.


def as_array(ids: Ids) -> np.ndarray:
    """The ids as an array."""
    return np.arange(ids.start, ids.stop) if isinstance(ids, range) else ids


def places_in(ids: Ids, lps: np.ndarray) -> np.ndarray:
    """Where each of `lps` stands among `ids`."""
    return lps - ids.start if isinstance(ids, range) else np.searchsorted(ids, lps)


@dataclass(frozen=True)
class LinkTable:
    """The links of the LP `ids[i]` are those from `offsets[i]` up to `offsets[i + 1]`."""

    ids: Ids
    offsets: np.ndarray
    targets: np.ndarray  # int32
    lookaheads: np.ndarray  # with no dimension, if they share one
    weights: np.ndarray | None

    @property
    def bytes_each(self) -> int:
        parts = self.targets, self.lookaheads, self.weights
        return sum(each.itemsize for each in parts if each is not None and each.ndim)

    @property
    def nbytes(self) -> int:
        return self.offsets.nbytes + len(self.targets) * self.bytes_each

    def sources(self) -> np.ndarray:
        return np.repeat(as_array(self.ids), np.diff(self.offsets))

    def each_lookahead(self) -> np.ndarray:
        return np.broadcast_to(self.lookaheads, self.targets.shape)

    def links_of(self, places: np.ndarray) -> np.ndarray:
        counts = self.offsets[places + 1] - self.offsets[places]
        shifts = np.repeat(self.offsets[places + 1] - counts.cumsum(), counts)
        return np.asarray(np.arange(len(shifts)) + shifts)

    def part(self, ids: Ids) -> "LinkTable":
        """The links of some of its LPs. Those of a range are not copied."""
        if isinstance(ids, range) and isinstance(self.ids, range):
            first = ids.start - self.ids.start if ids else 0
            offsets = self.offsets[first : first + len(ids) + 1]
            links = slice(offsets[0], offsets[-1])
            return self._taking(ids, offsets - offsets[0] if offsets[0] else offsets, links)
        places = places_in(self.ids, as_array(ids))
        counts = self.offsets[places + 1] - self.offsets[places]
        return self._taking(ids, _offsets(counts), self.links_of(places))

    def where(self, is_kept: np.ndarray) -> "LinkTable":
        """Some of its links, with no weights, and only the LPs that have any of them."""
        ids, counts = np.unique(self.sources()[is_kept], return_counts=True)
        return dataclasses.replace(self, weights=None)._taking(ids, _offsets(counts), is_kept)

    def chunks(self) -> Iterator["LinkTable"]:
        """Its parts, each small enough for work that takes several words a link."""
        if len(self.targets) <= _CHUNK_LINKS:
            yield self
            return
        cuts = np.searchsorted(self.offsets, np.arange(0, len(self.targets), _CHUNK_LINKS))
        cuts = np.unique([0, *cuts, len(self.ids)]).tolist()
        yield from (self.part(self.ids[a:b]) for a, b in itertools.pairwise(cuts))

    def _taking(self, ids: Ids, offsets: np.ndarray, links: slice | np.ndarray) -> "LinkTable":
        lookaheads = self.lookaheads[links] if self.lookaheads.ndim else self.lookaheads
        weights = None if self.weights is None else self.weights[links]
        return LinkTable(ids, offsets, self.targets[links], lookaheads, weights)


def join_tables(tables: list[LinkTable], ids: Ids | None = None) -> LinkTable:
    """Join tables that follow each other. The list is emptied on the way, to free their memory."""
    if len(tables) == 1:
        return tables.pop()
    ids = np.concatenate([as_array(each.ids) for each in tables]) if ids is None else ids
    filled = [each for each in tables if len(each.targets)] or tables[:1]
    size, shared = sum(len(each.targets) for each in filled), filled[0].lookaheads
    is_shared = all(not each.lookaheads.ndim and each.lookaheads == shared for each in filled)
    kinds = [each.weights.dtype for each in tables if each.weights is not None]
    whole = LinkTable(
        ids,
        np.zeros(len(ids) + 1, np.int64),
        np.empty(size, np.int32),
        shared if is_shared else np.empty(size),
        np.empty(size, np.result_type(*kinds)) if kinds else None,
    )
    place = link = 0
    del filled
    tables.reverse()
    while tables:
        part = tables.pop()
        links = slice(link, link + len(part.targets))
        whole.offsets[place : place + len(part.offsets)] = part.offsets + link
        whole.targets[links] = part.targets
        if not is_shared:
            whole.lookaheads[links] = part.lookaheads
        if whole.weights is not None:
            whole.weights[links] = 1.0 if part.weights is None else part.weights
        place, link = place + len(part.ids), links.stop
    return whole


def find_stray(batch: LinkBatch, lps: int) -> int | None:
    """The first link with an end that is not among so many LPs."""
    if all(not len(ends) or 0 <= ends.min() <= ends.max() < lps for ends in batch[:2]):
        return None
    return int(
        np.argmax([(ends < 0) | (ends >= lps) for ends in batch[:2]], axis=None) % len(batch[0])
    )


def describe_stray(batch: LinkBatch, link: int, lps: int) -> str:
    """What is wrong with the link that `find_stray` has found."""
    return (
        f"The link from LP {batch.sources[link]} to LP {batch.targets[link]} leaves the model, "
        f"whose ids are 0 to {lps - 1}."
    )


def keys_of(batch: LinkBatch) -> np.ndarray:
    """A word for each link, by which they sort."""
    keys = batch.sources.astype(np.int64)
    keys <<= 32
    keys |= batch.targets
    return keys


def tabulate(batches: Sequence[LinkBatch], ids: range, least_lookahead: float) -> LinkTable:
    """Sort the links of these LPs. Parallel ones become the shortest, with all their weight."""
    lookaheads, weights = _join_lookaheads(batches), _join_weights(batches)
    is_bare = not lookaheads.ndim and weights is None
    if is_bare and sum(len(each.sources) for each in batches) > _MOST_COMPARED:
        shared = np.asarray(np.maximum(lookaheads, least_lookahead))
        return LinkTable(ids, *_sort_by_counting(batches, ids), shared, None)
    keys = np.concatenate([np.empty(0, np.int64), *map(keys_of, batches)])
    keys = np.sort(keys) if is_bare else keys[order := np.argsort(keys)]
    is_first = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=is_first[1:])
    if len(keys) and lookaheads.ndim:
        lookaheads = np.minimum.reduceat(lookaheads[order], np.flatnonzero(is_first))
    if len(keys) and weights is not None:
        weights = _add_parallel(weights[order], keys, is_first)
    keys = keys if is_first.all() else keys[is_first]
    offsets = np.searchsorted(keys, np.arange(ids.start, ids.stop + 1) << 32).astype(np.int64)
    lookaheads = shared_if_equal(np.asarray(np.maximum(lookaheads, least_lookahead)))
    return LinkTable(ids, offsets, keys.astype(np.int32), lookaheads, weights)


def _sort_by_counting(batches: Sequence[LinkBatch], ids: range) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and the targets. It takes a third of the time that comparing does."""
    from scipy.sparse import coo_array

    places = np.concatenate([each.sources for each in batches]) - ids.start
    targets = np.concatenate([each.targets for each in batches])
    shape = len(ids), targets.max() + 1
    rows = coo_array((np.ones(len(places), bool), (places, targets)), shape).tocsr()
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int32, copy=False)


def _join_lookaheads(batches: Sequence[LinkBatch]) -> np.ndarray:
    if batches and all(
        not e.lookaheads.ndim and e.lookaheads == batches[0].lookaheads for e in batches
    ):
        return batches[0].lookaheads
    each = (np.broadcast_to(each.lookaheads, each.sources.shape) for each in batches)
    return np.concatenate([np.empty(0), *each])


def _join_weights(batches: Sequence[LinkBatch]) -> np.ndarray | None:
    if all(each.weights is None for each in batches):
        return None
    return np.concatenate(
        [np.ones(len(e.sources), np.float32) if e.weights is None else e.weights for e in batches]
    )


def _add_parallel(weights: np.ndarray, keys: np.ndarray, is_first: np.ndarray) -> np.ndarray:
    """Each sum is taken in rising order, so the order of the input does not matter."""
    if is_first.all():
        return weights
    parallel = np.flatnonzero(~is_first | np.r_[~is_first[1:], False])
    weights = weights.astype(np.float64)
    weights[parallel] = weights[parallel][np.lexsort((weights[parallel], keys[parallel]))]
    return narrow_floats(np.add.reduceat(weights, np.flatnonzero(is_first)))


def _offsets(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], counts.cumsum()]).astype(np.int64)
