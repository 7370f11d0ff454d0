"""The model's metrics, as totals that the processors make and the driver adds up exactly."""

import itertools
import math
import numbers
from typing import Any

import numpy as np

from ...execution.program import Program
from ...kernels.native.memory import Memory
from ...kernels.native.structs import WORD
from ...kernels.processes.cells import ResourceCell
from ...kernels.series import gauges
from ...kernels.series.gauges import LIMBS, Gauge, Gauges, Total
from ...model.groups import Metric
from ...model.processes.resources import RESOURCES
from ...model.queues import QUEUES
from ...state.blueprint import Blueprint

_HOW = {"mean": gauges.SUM, "sum": gauges.SUM, "min": gauges.LEAST, "max": gauges.GREATEST}
_KINDS: dict[Any, int] = {
    float: gauges.REAL,
    bool: gauges.TRUTH,
    **dict.fromkeys((int, *QUEUES), gauges.WHOLE),
    **dict.fromkeys(RESOURCES, gauges.POINTED),
}
_REAL = int, float, np.bool_, numbers.Real
_TOTAL = Total.dtype()
_TOTAL_WORDS, _LEAST_EXPONENT = _TOTAL.itemsize // WORD, -1074

Places = tuple[tuple[Metric, int, int], ...]  # each metric, with the first and the end of its words


def lay_out_totals(blueprint: Blueprint) -> Places:
    """Where the metrics' totals lie, on every processor."""
    sizes = (
        _TOTAL_WORDS + LIMBS * (_HOW[e.how] == gauges.SUM and _kind(blueprint, e) in (None, float))
        for e in blueprint.metrics
    )
    ends = itertools.pairwise(itertools.accumulate(sizes, initial=0))
    return tuple((metric, *each) for metric, each in zip(blueprint.metrics, ends, strict=True))


class MetricReader:
    """Sets up the gauges of one processor."""

    def __init__(self, program: Program, memory: Memory) -> None:
        self._program, places = program, lay_out_totals(program.blueprint)
        self.words = places[-1][2] if places else 0
        self._gauges = np.zeros(len(places), Gauge.dtype())
        self.kernel = Gauges.new(memory, each=self._gauges.ctypes.data, count=len(places))
        self.copies: dict[int, np.ndarray] = {}  # for the metrics that only Python can read
        for index, (metric, first, _) in enumerate(places):
            kind, gauge = _kind(program.blueprint, metric), self._gauges[index]
            gauge["kind"], gauge["how"] = _KINDS[kind or float], _HOW[metric.how]
            gauge["total"], gauge["within"] = first * WORD, ResourceCell._offsets["waiting"] // WORD
            if kind is None:
                self.copies[index] = np.empty(0)
            else:
                column = program.rows[metric.schema][metric.field]
                self._aim(index, column["size"] if kind in QUEUES else column)

    def copy_values(self) -> None:
        """Before each reading of the gauges."""
        for index in self.copies:
            self.copies[index] = _values_of(self._program, self._program.blueprint.metrics[index])
            self._aim(index, self.copies[index])

    def _aim(self, index: int, values: np.ndarray) -> None:
        gauge = self._gauges[index]
        gauge["start"], gauge["stride"] = values.ctypes.data, values.strides[0]
        gauge["count"] = len(values)
        self.kernel.most_values = max(self.kernel.most_values, len(values))


def combine_totals(places: Places, words: np.ndarray) -> dict[str, np.ndarray]:
    """Each metric's values, from the totals' words by processor and by sample."""
    return {metric.name: _combine(metric.how, words[:, :, a:b]) for metric, a, b in places}


def _combine(how: str, words: np.ndarray) -> np.ndarray:
    totals = np.ascontiguousarray(words[:, :, :_TOTAL_WORDS]).view(_TOTAL)[:, :, 0]
    counts = totals["wholes"] + totals["reals"]
    with np.errstate(all="ignore"):
        if how in ("min", "max"):
            each = np.where(totals["wholes"], totals["low"], totals["value"])
            reduce, worst = (np.min, math.inf) if how == "min" else (np.max, -math.inf)
            values = reduce(each, axis=0, where=counts > 0, initial=worst)
        else:
            values = totals["high"].sum(0) * 2.0**32 + totals["low"].sum(0) + totals["value"].sum(0)
            values += _sum_limbs(words[:, :, _TOTAL_WORDS:].sum(0))
            values /= counts.sum(0) if how == "mean" else 1
    return np.where(counts.any(0), values, math.nan)


def _sum_limbs(limbs: np.ndarray) -> Any:
    """For each row, the float that is nearest to the sum."""
    if not (used := np.flatnonzero(limbs.any(0))).size:
        return 0.0
    exponents = 32 * used + _LEAST_EXPONENT
    high, low = np.divmod(limbs[:, used], 1 << 32)
    terms = np.hstack([np.ldexp(high, exponents + 32), np.ldexp(low, exponents)])
    if not np.isfinite(np.abs(terms).sum()):
        return terms.sum(1)
    return list(map(math.fsum, terms.tolist()))


def _kind(blueprint: Blueprint, metric: Metric) -> Any:
    """The field's kind, if a gauge can read it where it lies."""
    schema = blueprint.schemas[metric.schema]
    kind = schema.fields[metric.field]
    return (
        kind if blueprint.jit and metric.field not in schema.declared and kind in _KINDS else None
    )


def _values_of(program: Program, metric: Metric) -> np.ndarray:
    kind = program.blueprint.schemas[metric.schema].fields[metric.field]
    values = program.column(metric.schema, metric.field)
    if kind in RESOURCES:
        values = [each._waiting for each in values]
    elif kind in QUEUES:
        values = list(map(len, values))
    elif isinstance(values, list):
        parts = (e.ravel().tolist() if isinstance(e, np.ndarray) else [e] for e in values)
        values = [as_float(e) for part in parts for e in part if isinstance(e, _REAL)]
    return np.array(values, float).ravel()


def as_float(value: Any) -> float:
    """Any value of a field: NaN if it is no number, and infinite if it is too large."""
    try:
        return float(value) if isinstance(value, _REAL) else math.nan
    except OverflowError:
        return math.inf if value > 0 else -math.inf
