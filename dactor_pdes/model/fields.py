"""The first values of LPs' fields: one for a whole group, or one for each LP."""

import copy
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import unknown
from .draws import copy_keeping_draws
from .lazy import LazyField, is_lazy, label_of
from .processes.events import AWAITABLES
from .processes.resources import RESOURCES, Store
from .queues import QUEUES
from .schema import MISSING, Schema, default_of
from .statistics import STATISTICS, Tally, quantile_columns
from .streams import Stream


@dataclass(frozen=True)
class Initial:
    """A field's first value."""

    value: Any
    per_lp: bool = False
    lazy: LazyField | None = None  # Then `value` only stands in, with the right shape and type.

    def part(self, places: slice | np.ndarray) -> "Initial":
        if self.per_lp and isinstance(self.value, list) and not isinstance(places, slice):
            return Initial([self.value[place] for place in places], True)
        return Initial(self.value[places], True) if self.per_lp else Initial(self.value)


def read_initials(
    schema: Schema, count: int, given: dict[str, Any], jit: bool
) -> dict[str, Initial]:
    """Each field's first values, copied so that later changes do not reach the model."""
    for name in given.keys() - schema.fields.keys():
        raise TypeError(unknown(f"field of {schema.name}:", name, schema.fields))
    initials = {}
    for name, kind in schema.fields.items():
        label, default = f"{schema.name}.{name}", default_of(schema.cls, name)
        value = given.get(name, default)
        if is_lazy(value) and (lazy := _lazy(label, kind, value, default, count)):
            initials[name] = lazy
            continue
        if is_lazy(value):
            value = np.asarray(value.compute()) if kind is np.ndarray else value.compute().tolist()
            given = given | {name: value}
        if kind in AWAITABLES:
            if value is not MISSING and value is not None:
                raise ValueError(f"{label} is None at first. Give it its event in start.")
            initials[name] = Initial(None)
        elif kind in RESOURCES:
            template = kind() if default is MISSING else default
            initials[name] = _resources(
                label, kind, template, given.get(name, template), count, jit
            )
        elif kind in (*QUEUES, *STATISTICS, Stream):
            _check_quantiles(label, value, default)
            initials[name] = _parts(label, kind, kind() if value is MISSING else value, count)
        elif value is MISSING:
            if kind in (int, float, bool) or (jit and kind is np.ndarray):
                raise TypeError(f"{label} has no value. Give it a default, or pass {name}=...")
        elif kind in (int, float, bool):
            initials[name] = _scalars(label, kind, value, count, jit)
        elif kind is np.ndarray and (jit or value is not None):
            initials[name] = _arrays(label, value, default, count)
        elif name in given and _is_one_each(kind, value, count):
            initials[name] = Initial(_one_each(label, copy_keeping_draws(list(value)), count), True)
        else:
            initials[name] = Initial(copy_keeping_draws(value))
    return initials


def _lazy(label: str, kind: Any, values: Any, default: Any, count: int) -> Initial | None:
    """None for what the driver must see: objects, text, and an array that all the LPs get."""
    if values.ndim > 1 and (kind in (int, float, bool) or hasattr(values, "columns")):
        raise ValueError(f"{label} needs one column or array, with a value for each LP.")
    if kind in (int, float, bool):
        return Initial(kind(), lazy=LazyField(label_of(label, values), values, np.dtype(kind)))
    template = np.asarray(default) if _is_collection(default) else None
    is_shared = values.ndim == 1 or (
        values.shape[0] < count or values.shape[0] > count
        if template is None
        else values.shape == template.shape
    )
    if kind is not np.ndarray or is_shared:
        return None
    if template is not None and values.shape[1:] != template.shape:
        raise ValueError(f"{label} needs the shape {(count, *template.shape)}, not {values.shape}.")
    stand_in = np.zeros(values.shape[1:], values.dtype if template is None else template.dtype)
    rows = values.rechunk(dict.fromkeys(range(1, values.ndim), -1))
    return Initial(stand_in, lazy=LazyField(label, rows, stand_in.dtype))


def _is_collection(value: Any) -> bool:
    if isinstance(value, str | bytes):
        return False
    return isinstance(value, Sequence) or getattr(value, "ndim", 0) > 0


def _is_one_each(kind: type, value: Any, count: int) -> bool:
    if not _is_collection(value):
        return False
    if kind is object:
        return isinstance(value, list) and len(value) == count
    every_item_fits = len(value) > 0 and all(isinstance(item, kind) for item in value)
    return every_item_fits and (len(value) == count or not isinstance(value, kind))


def _one_each(label: str, values: Any, count: int) -> Any:
    if len(values) != count:
        raise ValueError(f"{label} has {len(values):,} values for {count:,} LPs.")
    return values


def _parts(label: str, kind: Any, value: Any, count: int) -> Initial:
    per_lp = _is_collection(value)
    for each in _one_each(label, value, count) if per_lp else [value]:
        if not isinstance(each, kind) or (kind in QUEUES and len(each)):
            empty = ", and starts empty: fill it in start" * (kind in QUEUES)
            raise ValueError(
                f"{label} is a pdes.{kind.__name__}{empty}. It cannot be {each!r:.80}."
            )
    return Initial(copy.deepcopy(list(value) if per_lp else value), per_lp)


def _check_quantiles(label: str, value: Any, default: Any) -> None:
    """The LPs of a class have one layout and the same columns, which its default fixes."""
    for each in value if _is_collection(value) else [value]:
        is_alike = type(each) is (type(default) if isinstance(default, Tally) else Tally)
        if isinstance(each, Tally) and not (
            is_alike and quantile_columns(each) == quantile_columns(default)
        ):
            raise ValueError(
                f"{label} must have the quantiles of the class's default. Give them there too, as "
                "in waits: pdes.Tally = pdes.Tally(quantiles=(0.5, 0.95))."
            )


def _resources(label: str, kind: Any, template: Any, value: Any, count: int, jit: bool) -> Initial:
    """A number is a capacity, for a resource that is otherwise as the class's default."""

    def make(each: Any) -> Any:
        if isinstance(each, numbers.Real) and type(template) is kind:
            made = _stocked(label, template, jit)
            made._capacity = made._check_capacity(each)
            if made._level <= each:
                return made
        elif type(each) is kind:
            return _stocked(label, each, jit)
        raise ValueError(
            f"{label} is a pdes.{kind.__name__}, or its capacity. It cannot be {each!r:.80}."
        )

    per_lp = _is_collection(value)
    made = [make(each) for each in _one_each(label, value, count)] if per_lp else make(value)
    return Initial(made, per_lp)


def _stocked(label: str, resource: Any, jit: bool) -> Any:
    """A copy of a resource, which counts the items that a store has been given beforehand."""
    made = copy.deepcopy(resource)
    if isinstance(made, Store) and made.items:
        if jit:
            raise ValueError(f"{label} starts empty when it is compiled. Put its items in start.")
        made._count_edits(0.0)
    return made


def _scalars(label: str, kind: type, value: Any, count: int, jit: bool) -> Initial:
    per_lp = _is_collection(value)
    if per_lp:
        _one_each(label, value, count)
    try:
        converted = convert(label, value, np.dtype(kind))
    except ValueError:
        if jit:
            raise
        return Initial(copy.deepcopy(list(value) if per_lp else value), per_lp)
    if converted.ndim > 1:
        raise ValueError(f"{label} is one {kind.__name__} an LP, not an array {converted.shape}.")
    return Initial(converted if per_lp else converted.item(), per_lp)


def _arrays(label: str, value: Any, default: Any, count: int) -> Initial:
    """The default, if there is one, fixes the shape and type."""
    template = np.asarray(default) if _is_collection(default) else None
    array = convert(label, value, None if template is None else template.dtype)
    if template is None:
        if array.ndim == 0:
            raise ValueError(f"{label} needs an array that gives its size, not {value!r}.")
        return Initial(array, array.ndim > 1 and len(array) == count)
    if array.ndim == 0 or array.shape == template.shape:
        return Initial(np.broadcast_to(array, template.shape).copy())
    if array.shape != (count, *template.shape):
        raise ValueError(
            f"{label} needs the shape {template.shape}, or {(count, *template.shape)} for one "
            f"array an LP, not {array.shape}."
        )
    return Initial(array, True)


def convert(label: str, value: Any, dtype: np.dtype[Any] | None) -> np.ndarray:
    """A copy as an array of this type, which must hold the values."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{label} needs rows of one length.") from None
    if dtype is None or dtype == array.dtype:
        return np.array(array, order="C")
    if array.dtype.kind in "biuf":
        with np.errstate(invalid="ignore"):
            converted = array.astype(dtype, order="C")
        if dtype.kind == "f" or np.array_equal(converted, array):
            return converted
    raise ValueError(f"{label} holds {dtype.name} values, and cannot hold {value!r:.80}.")
