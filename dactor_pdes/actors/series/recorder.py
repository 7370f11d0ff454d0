"""Taking a processor's samples, and keeping them until the driver has them."""

import copy
import functools
import math
import weakref
from typing import NamedTuple

import numpy as np

from ...execution.program import Program
from ...kernels.core.sample_times import SampleTimes
from ...kernels.native.calls import Callback, point_at_method
from ...kernels.native.memory import view
from ...kernels.native.structs import WORD, bind, entry_point, fill
from ...kernels.series.gauges import Gauges
from ...kernels.series.sampler import StateSampler
from ..layout import Layout
from .metrics import MetricReader
from .probes import Choice, Probes, Strand

SERIES, METRICS = "series", "metrics"  # the names of their kernels


class SampleSchedule(NamedTuple):
    """When a run is sampled, as SampleTimes has it."""

    span: float
    parts: float
    most: float

    @functools.lru_cache(maxsize=4)  # noqa: B019  The runs of a sweep share them.
    def up_to(self, time: float) -> np.ndarray:
        """The sample times that a run has by then."""
        span = self.span
        while self.most * span / self.parts < time < math.inf:
            span *= 2
        times = np.arange(int(time / span * self.parts) + 2) * span / self.parts
        times = times[times <= time]
        times.flags.writeable = False
        return times

    def after(self, time: float) -> float:
        """The first sample time that is later."""
        words = np.array(self, float)
        return SampleTimes(words.ctypes.data).after(time)


class RawSamples(NamedTuple):
    """Samples of one layout, as StateSampler describes them."""

    strands: list[Strand]
    words: np.ndarray  # a row for each

    @property
    def times(self) -> np.ndarray:
        return self.words[:, 0].view(np.float64)


def compile_series() -> None:
    """The kernels that sample states."""
    entry_point(StateSampler.take, (StateSampler,))
    entry_point(StateSampler.copy, (StateSampler,))
    entry_point(SampleTimes.after, (SampleTimes,))


def compile_metrics() -> None:
    """The kernel that reads metrics."""
    entry_point(Gauges.read, (Gauges,))


class Recorder:
    """Samples the model's metrics, and the LPs of some classes."""

    _strands: list[Strand]
    _table: np.ndarray

    def __init__(self, layout: Layout, program: Program, schemas: Choice) -> None:
        self._engine, self._is_compiled = layout.engine, program.blueprint.jit
        self._metrics, self._probes = MetricReader(program, layout.memory), Probes(program, schemas)
        self._kernel = kernel = StateSampler.new(
            layout.memory,
            engine=layout.engine,
            samples=layout.buffer(),
            total_words=self._metrics.words,
        )
        self._kept: list[RawSamples] = []
        self._is_peeking = False
        self._take, self._copy = bind(StateSampler.take, kernel), bind(StateSampler.copy, kernel)
        point_at_method(layout.engine.take_sample, StateSampler.take, kernel)
        if self._metrics.words:
            point_at_method(kernel.read_gauges, Gauges.read, self._metrics.kernel)
        this = weakref.proxy(self)
        self._finding = Callback(lambda *_: this._find_resources())
        self._reading = Callback(lambda *_: this._read_objects())
        if self._probes.holders and self._is_compiled:
            self._finding.serve(kernel.find_resources)
        if self._metrics.copies or self._probes.copied or not self._is_compiled:
            self._reading.serve(kernel.read_objects)
        self._find_resources() if kernel.find_resources.function else self._aim()
        self._first = self._strands, self._table, copy.copy(self._probes)

    def begin(self, schedule: SampleSchedule, first: float) -> None:
        """Sample from the time `first` on, unless that has begun."""
        if not self._kernel.times.span:
            set_times(self._kernel.times, schedule)
            self._engine.sample_due = first

    def forget(self) -> None:
        """For a processor that has been made again as it was when new."""
        self._kept, (self._strands, self._table, probes) = [], self._first
        vars(self._probes).update(vars(probes))

    def collect(self, time: float, after: float, needed_after: float) -> list[RawSamples]:
        """The samples that stand for the times past `after`, once no event before `time` is left.

        Those that only stand for times up to `needed_after` are dropped.
        """
        if self._engine.sample_due <= time:
            self._engine.sampled_to = time
            self._take()
        self._kept = _standing_after(self._kept + self._empty_buffer(), needed_after)
        return _standing_after(self._kept, after)

    def peek(self, time: float) -> RawSamples:
        """A sample that is not one of the series."""
        self._kept += self._empty_buffer()
        self._is_peeking = True
        self._copy(time)
        self._is_peeking = False
        return self._empty_buffer()[0]

    def _empty_buffer(self) -> list[RawSamples]:
        buffer = self._kernel.samples
        if not (size := buffer.size):
            return []
        words, buffer.size = np.frombuffer(bytes(view(buffer.start, size)), np.int64), 0
        return [RawSamples(self._strands, words.reshape(-1, self._kernel.sample_words))]

    def _find_resources(self) -> None:
        self._probes.find_resources()
        guards, seen = self._probes.guards, self._engine.frame.resources_made
        fill(self._kernel, guards=guards.ctypes.data, guard_count=len(guards), resources_seen=seen)
        self._aim()

    def _read_objects(self) -> None:
        self._metrics.copy_values()
        if self._probes.read_objects():
            self._aim()
        if not self._is_peeking:
            self._probes.reset_peaks()

    def _aim(self) -> None:
        self._kept += self._empty_buffer()
        self._strands, self._table = self._probes.strands, self._probes.table
        words = 1 + self._metrics.words + sum(map(words_in, self._strands))
        probes = {"probes": self._table.ctypes.data, "probe_count": len(self._table)}
        fill(self._kernel, sample_words=words, **probes)


def words_in(strand: Strand) -> int:
    """How many a sample has for it."""
    return len(strand.ids) * strand.dtype.itemsize // WORD


def set_times(times: SampleTimes, schedule: SampleSchedule) -> None:
    """Give a kernel the schedule."""
    fill(times, **schedule._asdict())


def _standing_after(batches: list[RawSamples], time: float) -> list[RawSamples]:
    """Those from the last one up to `time` on."""
    for index in reversed(range(len(batches) if time >= 0 else 0)):
        strands, words = each = batches[index]
        if each.times[0] <= time:
            first = np.searchsorted(each.times, time, "right") - 1
            return [RawSamples(strands, words[first:]), *batches[index + 1 :]]
    return batches
