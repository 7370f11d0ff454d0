"""Having Dask read a model's collections, as pieces that each cover a stretch of ids."""

import itertools
import uuid
from typing import Any, NamedTuple

from ..model.lazy import LazyField, LazyLinks, is_lazy
from ..state.blueprint import Blueprint
from . import partitions
from .tasks import Tasks

Checksums = dict[str, list[int]]  # by a column's name in errors: one for each partition
_MOST_SOURCES = 1 << 20  # in a piece
# Shards stay bytes. Partitions are not fused, so they keep their sizes and their numbers.
_AS_GIVEN = {"dataframe.convert-string": False, "optimization.tune.active": False}


class Piece(NamedTuple):
    """The links or the values of some LPs."""

    ids: range
    handle: Any


def read_links(blueprint: Blueprint, tasks: Tasks, fewest: int) -> tuple[list[Piece], Checksums]:
    """Shuffle the links by source. There are about as many pieces as partitions, or `fewest`."""
    import dask
    import dask.dataframe as dd

    lps, calls = blueprint.lps, blueprint.lazy_links
    read = sum(_series(each)[0].npartitions for each in calls if isinstance(each, LazyLinks))
    span = min(_MOST_SOURCES, -(-lps // max(read, fewest)))
    stretches = [range(first, min(lps, first + span)) for first in range(0, lps, span)]
    with dask.config.set(_AS_GIVEN):
        shards = dd.concat([_shards(*each, lps, span) for each in enumerate(calls)])
        bounds = list(range(len(stretches) + 1))
        shuffled = shards.set_index(
            "stretch", divisions=bounds, shuffle_method=tasks.shuffle_method
        )
        parts = shuffled.to_delayed()
    sort = dask.delayed(partitions.sort_shards)
    *tables, found = tasks.start(
        [sort(part, ids, blueprint.lookahead) for part, ids in zip(parts, stretches, strict=True)]
        + [dask.delayed(partitions.checksums_in)(parts[0])]
    )
    checksums: Checksums = {}
    (by_partition,) = tasks.gather([found])
    for (call, name, _), each in sorted(by_partition.items(), key=lambda item: item[0][::2]):
        checksums.setdefault(name + f" of connect {call + 1}" * (call > 0), []).append(each)
    return list(map(Piece, stretches, tables)), checksums


def read_field(field: LazyField, ids: range, tasks: Tasks) -> tuple[list[Piece], list[int]]:
    """A piece for each partition, and their checksums."""
    import dask

    with dask.config.set(_AS_GIVEN):
        parts, read = field.values.to_delayed(), dask.delayed(partitions.read_values)
    parts = parts if isinstance(parts, list) else parts.ravel()
    handles = tasks.start([read(p, field.label, n, field.dtype) for n, p in enumerate(parts)])
    lengths = tasks.gather([tasks.apply(len, each) for each in handles])
    ends = list(itertools.accumulate(lengths, initial=ids.start))
    if ends[-1] != ids.stop:
        number = next((n for n, end in enumerate(ends[1:]) if end > ids.stop), len(lengths) - 1)
        raise ValueError(
            f"{field.label} has {sum(lengths):,} values for {len(ids):,} LPs: the "
            f"{'LPs' if ends[-1] > ids.stop else 'values'} end in partition {number}."
        )
    pieces = list(map(Piece, map(range, ends, ends[1:]), handles))
    sums = [tasks.apply(partitions.checksum_of_values, e.handle, e.ids.start) for e in pieces]
    return pieces, tasks.gather(sums)


def require_unchanged(before: Checksums, now: Checksums) -> None:
    """Refuse inputs that are not those with which the run began."""
    for name in {**before, **now}:
        if name not in before or name not in now:
            raise ValueError(f"The run began with other inputs: only one of the two has {name}.")
        if (sum(before[name]) - sum(now[name])) % 2**64:
            pairs = itertools.zip_longest(before[name], now[name])
            number = next(n for n, (old, new) in enumerate(pairs) if old != new)
            raise ValueError(
                f"{name} has changed in partition {number} since the run began, so the run cannot "
                "go on. Put the file back as it was."
            )


def _series(links: LazyLinks) -> list[Any]:
    return [each for each in links.columns.values() if is_lazy(each)]


def _shards(call: int, links: Any, lps: int, span: int) -> Any:
    import dask.dataframe as dd
    import pandas as pd

    if not isinstance(links, LazyLinks):
        return dd.from_pandas(partitions.shards_of(links, span, {}), npartitions=1, sort=False)
    scalars = {name: None if is_lazy(each) else each for name, each in links.columns.items()}
    splitting = partitions.Splitting(call, scalars, lps, span, uuid.uuid4().hex)
    return dd.map_partitions(
        partitions.split_links,
        *_series(links),
        how=lambda: splitting,  # Dask would take a tuple or a dict apart.
        meta=pd.DataFrame({"stretch": pd.Series(dtype="int64"), "shard": pd.Series(dtype=object)}),
        align_dataframes=False,
        enforce_metadata=False,
    )
