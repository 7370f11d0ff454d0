"""Joining the processors' states and records into the tables of a result.

A table maps names to columns. A column is an array, with one row for each LP or record, or a list
of Python objects.
"""

import collections
import contextlib
import functools
import importlib
from typing import TYPE_CHECKING, Any

import numpy as np

from ..actors.records import RecordBatch, event_order, take_rows
from ..compiler.types.rows import is_label
from ..execution.copying import copy_column
from ..execution.program import COUNT
from ..kernels.native.haste import without_collection
from ..partition.placement import Placement
from ..state.blueprint import Blueprint

if TYPE_CHECKING:
    import pandas as pd

Table = dict[str, Any]
ID = "lp id"  # No field can have this name.
_FITTING: dict[Any, Any] = {
    bool: (bool, np.bool_),
    int: (int, np.integer),
    float: (float, int, np.floating, np.integer),
}


class Categories(list[str | None]):
    """A column of a compiled model's labels."""


def table_names(blueprint: Blueprint) -> list[str]:
    """Those of its classes, with a number after each that an earlier class has too."""
    names = [each.name for each in blueprint.schemas]
    return [
        f"{each}-{index}" if each in names[:index] else each for index, each in enumerate(names)
    ]


def table_aliases(blueprint: Blueprint) -> dict[type, str]:
    """The names made up for classes that share theirs."""
    pairs = zip(blueprint.schemas, table_names(blueprint), strict=True)
    return {schema.cls: name for schema, name in pairs if name != schema.name}


def merge_states(
    blueprint: Blueprint, placement: Placement, pieces: list[list[Table]]
) -> dict[str, Table]:
    """Tables by class name, from each schema's pieces in order of rank."""
    tables: dict[str, Table] = {}
    for index, name in enumerate(table_names(blueprint)):
        ids, order = blueprint.ids_of(index), None
        if placement.processors > 1 and np.any(np.diff(owners := placement.owners(ids)) < 0):
            order = np.argsort(np.argsort(owners, kind="stable"))
        tables[name] = {ID: ids, **join_pieces(blueprint, index, pieces[index], order)}
    return tables


def join_pieces(
    blueprint: Blueprint, index: int, pieces: list[Table], order: np.ndarray | None = None
) -> Table:
    """The columns of one schema. What SimPy LPs report may differ from one piece to another."""
    schema, table = blueprint.schemas[index], {}
    for field in dict.fromkeys(field for piece in pieces for field in piece if field != COUNT):
        parts = [each[field] if field in each else [None] * each.get(COUNT, 0) for each in pieces]
        values = _join(parts, schema.fields.get(field))
        values = values if order is None else take_rows(values, order)
        is_declared = blueprint.jit and field in schema.declared
        is_text = is_declared and is_label(schema.declared[field], blueprint.state)
        table[field] = Categories(values) if is_text else values
    return table


def merge_records(batches: list[RecordBatch]) -> dict[str, Table]:
    """Tables by class name, in event order."""
    by_type = collections.defaultdict(list)
    for batch in batches:
        by_type[batch.name, tuple(batch.kinds)].append(batch)
    uses = collections.Counter(name for name, _ in by_type)
    tables = {}
    for (name, fields), same in sorted(by_type.items()):
        heads = np.concatenate([batch.heads for batch in same])
        order = event_order(heads)
        table: Table = {"time": heads["time"][order], "lp": heads["lp"][order]}
        for field, column in zip(fields, record_columns(fields), strict=True):
            values = _join([batch.columns[field] for batch in same], same[0].kinds[field])
            values = take_rows(values, order)
            table[column] = Categories(values) if same[0].kinds[field] is str else values
        tables[name if uses[name] == 1 else long_name(name, fields)] = table
    return tables


def long_name(name: str, fields: tuple[str, ...]) -> str:
    """The name of a record type that shares its class's name with another."""
    return f"{name}({', '.join(fields)})"


def record_columns(fields: tuple[str, ...]) -> list[str]:
    """The columns of these fields. A `time` or `lp` among them gets a `_`."""
    columns = []
    for field in fields:
        column = field
        while column in ("time", "lp") or (column != field and column in fields):
            column += "_"
        columns.append(column)
    return columns


def to_frame(table: Table) -> "pd.DataFrame":
    """A table as a DataFrame."""
    import pandas as pd

    columns = {name: _series(values) for name, values in table.items() if name != ID}
    index = pd.Index(table[ID], name="id", copy=True) if ID in table else None
    if any(isinstance(each, list) and not _holds_lists(each) for each in table.values()):
        return pd.DataFrame(columns, index=index).infer_objects()
    if index is None or not (assemble := _assembler()):
        return pd.DataFrame(columns, index=index)
    # In a sweep of short runs, the usual constructor would take longer than the events.
    by_type = collections.defaultdict(list)
    for place, values in enumerate(arrays := list(columns.values())):
        by_type[values.dtype].append(place)
    blocks = [
        (np.array([arrays[place] for place in places], dtype), np.array(places))
        for dtype, places in by_type.items()
    ]
    frame: pd.DataFrame = assemble(blocks, index, _labels(tuple(columns)).view())
    return frame


@functools.cache
def _assembler() -> Any:
    """pandas' way to make a DataFrame of ready blocks. It came with version 3."""
    with contextlib.suppress(ImportError):
        return importlib.import_module("pandas.api.internals").create_dataframe_from_blocks
    return None


@functools.lru_cache(maxsize=256)
def _labels(names: tuple[str, ...]) -> "pd.Index[str]":
    import pandas as pd

    return pd.Index(names)


def _holds_lists(values: list[Any]) -> bool:
    return bool(values) and type(values[0]) is list


def _series(values: Any) -> Any:
    if isinstance(values, Categories):
        import pandas as pd

        return pd.Categorical(values)
    if isinstance(values, np.ndarray) and values.ndim == 1:
        return values
    with without_collection():  # None of the copy's many objects is garbage.
        return np.fromiter(copy_column(values), object, len(values))


def _join(parts: list[Any], kind: Any) -> Any:
    """Python values become an array where compiled ones would be one."""
    if len(parts) == 1 and isinstance(parts[0], np.ndarray):
        return parts[0]
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.concatenate(parts)
    values = [
        value
        for part in parts
        for value in (part.tolist() if isinstance(part, np.ndarray) else part)
    ]
    if kind in _FITTING and all(isinstance(value, _FITTING[kind]) for value in values):
        try:
            return np.array(values, kind)
        except OverflowError:
            return values
    if values and all(type(value) is np.ndarray for value in values):
        forms = {(value.dtype, value.shape) for value in values}
        if len(forms) == 1 and values[0].dtype.kind in "biuf":
            return np.stack(values)
    return values
