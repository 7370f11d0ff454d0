"""Dask's arrays and Series in a model. They are read only once a run has its workers."""

import sys
from typing import Any, NamedTuple

import numpy as np


class LazyLinks(NamedTuple):
    """The arguments of one `Model.connect`, by their names in errors."""

    columns: dict[str, Any]  # scalars, and Series whose partitions go together


class LazyField(NamedTuple):
    """A first value for each LP of a group."""

    label: str
    values: Any
    dtype: np.dtype[Any]


def is_lazy(value: Any) -> bool:
    """Whether it is a Dask array or Series."""
    is_dasks = "dask" in sys.modules and sys.modules["dask"].is_dask_collection(value)
    return is_dasks and not isinstance(value, type) and getattr(value, "ndim", 0) > 0


def label_of(argument: str, values: Any) -> str:
    """An argument's name, with that of its column if it has one."""
    is_column = hasattr(values, "to_frame") and values.name is not None
    return f"{argument} (the column {values.name!r})" if is_column else argument


def line_up(given: dict[str, Any]) -> LazyLinks:
    """Give columns the same partitions. That takes a pass only if theirs differ."""
    import dask.array as da
    import dask.dataframe as dd

    for name, each in given.items():
        if isinstance(each, dd.DataFrame):
            raise TypeError(f"{name} must be one column, and not a DataFrame.")
    columns = {label_of(name, each): each for name, each in given.items()}
    long = {name: each for name, each in columns.items() if is_lazy(each) or np.ndim(each)}
    if {each.npartitions if isinstance(each, dd.Series) else 0 for each in long.values()} == {
        getattr(next(iter(long.values())), "npartitions", -1)
    }:
        return LazyLinks(columns)
    arrays = [
        each.to_dask_array(lengths=True) if isinstance(each, dd.Series) else da.asarray(each)
        for each in long.values()
    ]
    arrays = [each.compute_chunk_sizes() if np.isnan(each.size) else each for each in arrays]
    try:
        flat = [each.ravel() for each in da.broadcast_arrays(*arrays)]
    except ValueError:
        shapes = (f"{name} has {each.shape}" for name, each in zip(long, arrays, strict=True))
        raise ValueError(f"Links need columns of one shape, but {', and '.join(shapes)}.") from None
    series = (dd.from_dask_array(each.rechunk(flat[0].chunks)) for each in flat)
    return LazyLinks(columns | dict(zip(long, series, strict=True)))
