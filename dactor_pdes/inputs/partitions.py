"""What the workers do with the partitions of a model's Dask collections.

Links are shuffled in *shards*: one row holds all that a partition has for one stretch of sources.
A shard is pickled, since Dask's shuffle takes only what Arrow can hold.
"""

import itertools
import pickle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import psutil

from ..errors import readable_size
from ..model.fields import convert
from ..model.links import LinkBatch, as_batch
from ..state.link_table import LinkTable, describe_stray, find_stray, keys_of, tabulate

if TYPE_CHECKING:
    import pandas as pd

_WORKING_COPIES = 8  # of a partition's links, while they are sorted
_ODD_MULTIPLIERS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)


class Splitting(NamedTuple):
    """How the links of one `Model.connect` are to be split."""

    call: int
    scalars: dict[str, Any]  # by the name of each column: its value, or None if it is a Series
    lps: int
    span: int  # of each stretch of sources
    token: str  # Dask must not take an earlier reading for this one.


class Shard(NamedTuple):
    """Some links of one partition."""

    links: LinkBatch
    checksums: dict[tuple[int, str, int], int]  # by call, column and partition; in its first shard


def split_links(*columns: "pd.Series", how: Any, partition_info: dict[str, int]) -> "pd.DataFrame":
    """Check one partition, and make shards of it. `how` gives the Splitting."""
    call, scalars, lps, span, _ = how()
    number, series = partition_info["number"], iter(columns)
    place = f"in partition {number}"
    if len({len(each) for each in columns}) > 1:
        names = (name for name, value in scalars.items() if value is None)
        lengths = (f"{name} has {len(each):,}" for name, each in zip(names, columns, strict=True))
        raise ValueError(f"Links need columns of one length, but {place}, {', '.join(lengths)}.")
    _require_free(len(columns[0]), number)
    batch = as_batch(
        {
            f"{name} {place}": _values(next(series), f"{name} {place}")
            if value is None
            else np.asarray(value)
            for name, value in scalars.items()
        }
    )
    if (stray := find_stray(batch, lps)) is not None:
        name = list(scalars)[0 <= int(batch.sources[stray]) < lps]
        raise ValueError(f"{name} {place}, row {stray:,}: {describe_stray(batch, stray, lps)}")
    checksums = {
        (call, name, number): each for name, each in zip(scalars, _checksums(batch), strict=False)
    }
    return shards_of(batch, span, checksums)


def shards_of(batch: LinkBatch, span: int, checksums: dict[Any, int]) -> "pd.DataFrame":
    """A row for each stretch of sources that has links, and always one for the first."""
    import pandas as pd

    stretches = batch.sources // span
    if np.any(stretches[1:] < stretches[:-1]):
        narrow = stretches.astype(np.min_scalar_type(stretches.max()))  # for a radix sort
        batch = batch.select(np.argsort(narrow, kind="stable"))
    ends = np.bincount(stretches, minlength=1).cumsum().tolist()
    shards = {
        number: Shard(batch.select(slice(first, end)), {} if number else checksums)
        for number, (first, end) in enumerate(itertools.pairwise([0, *ends]))
        if first < end or not number
    }
    column = np.fromiter(map(pickle.dumps, shards.values()), object, len(shards))
    return pd.DataFrame({"stretch": np.array([*shards], np.int64), "shard": column})


def sort_shards(shards: "pd.DataFrame", ids: range, least_lookahead: float) -> LinkTable:
    """The table of one stretch of sources."""
    return tabulate([pickle.loads(each).links for each in shards["shard"]], ids, least_lookahead)


def checksums_in(shards: "pd.DataFrame") -> dict[tuple[int, str, int], int]:
    """Those of all partitions, from the shards of the first stretch."""
    return dict(each for shard in shards["shard"] for each in pickle.loads(shard).checksums.items())


def read_values(part: Any, label: str, number: int, dtype: np.dtype[Any]) -> np.ndarray:
    """Check one partition of a field's first values."""
    name = f"{label} in partition {number}"
    return convert(name, part if isinstance(part, np.ndarray) else _values(part, name), dtype)


def checksum_of_values(values: np.ndarray, first: int) -> int:
    """`first` is the id of the first LP. The sum of these does not depend on the partitions."""
    words = values.astype(np.float64 if values.dtype.kind == "f" else np.int64).ravel()
    each = values[:1].size
    return _total(_mix(_mix(np.arange(first * each, first * each + words.size)) ^ words.view("u8")))


def _values(series: "pd.Series", name: str) -> np.ndarray:
    if (is_null := series.isna().to_numpy()).any():
        raise ValueError(
            f"{name} has no value in row {is_null.argmax():,}. Fill or drop its nulls."
        )
    return np.asarray(series.to_numpy())


def _checksums(batch: LinkBatch) -> list[int]:
    """For each column, one that does not depend on the links' order."""
    keys = _mix(keys_of(batch))
    floats = (each.astype(np.float64).view(np.uint64) for each in batch[2:] if each is not None)
    others = (_mix(keys ^ each) if each.ndim else each * np.uint64(len(keys)) for each in floats)
    with np.errstate(over="ignore"):
        return [_total(_mix(batch.sources.astype(np.int64))), _total(keys), *map(_total, others)]


def _mix(words: np.ndarray) -> np.ndarray:
    """In place."""
    words = words.view(np.uint64)
    for multiplier in _ODD_MULTIPLIERS:
        words *= multiplier
        words ^= words >> np.uint64(31)
    return words


def _total(words: np.ndarray) -> int:
    return int(words.sum(dtype=np.uint64))


def _require_free(links: int, number: int) -> None:
    needed, free = _WORKING_COPIES * 8 * links, psutil.virtual_memory().available
    if needed > free:
        raise MemoryError(
            f"The links are too many for memory: partition {number} needs {readable_size(needed)}, "
            f"and {readable_size(free)} is free. Use smaller partitions, or a larger cluster."
        )
