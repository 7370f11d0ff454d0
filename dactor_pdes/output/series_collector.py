"""Choosing a run's sample times, and gathering its samples from the processors."""

import math
import time

import numpy as np

from ..actors.driver import Driver
from ..actors.processor import Processor
from ..actors.series.metrics import combine_totals, lay_out_totals
from ..actors.series.probes import Choice, may_be_sampled
from ..actors.series.recorder import RawSamples, SampleSchedule, set_times
from ..model.statistics import QuantileTally
from ..state.blueprint import Blueprint
from .samples import Harvest, SampleOutline
from .series import Series
from .tables import table_names

USUAL_LPS, MOST_LPS = 100, 10_000  # of a sampled class: by default, and with `sample_every`
MOST_SAMPLES = 1_000_000  # with `sample_every`, of all LPs together
_COUNTS = range(200, 127, -1)  # Rounding must leave the last time at the end, as 128 always does.
_MOST_BY_DEFAULT = 256
_FINEST_STEP, _FINEST_FOR_MANY, _MANY_LPS = 2.0**-60, 2.0**-6, 4096
_USUAL_SKETCHES = 10  # of quantiles, in a class. Each takes 13 kB of every sample.
_INTERVAL_SECONDS = 0.4


def outline_of(blueprint: Blueprint, every: float | None) -> SampleOutline:
    """What a run samples. With an infinite `every`, only metrics are read, and only when asked."""
    most, counts = 0 if every == math.inf else MOST_LPS if every else USUAL_LPS, _counts(blueprint)
    classes = {
        index: (name, blueprint.ids_of(index))
        for index, name in enumerate(table_names(blueprint))
        if 0 < counts[index] <= most and may_be_sampled(blueprint.schemas[index])
    }
    tallies = [[*each.fields.values()].count(QuantileTally) for each in blueprint.schemas]
    choice = {e: bool(every) or counts[e] * tallies[e] <= _USUAL_SKETCHES for e in classes}
    return SampleOutline(lay_out_totals(blueprint), classes, choice)


def schedule_for(blueprint: Blueprint, until: float) -> SampleSchedule:
    """The default one."""
    if _FINEST_STEP < until < 1 / _FINEST_STEP:
        count = next(each for each in _COUNTS if each * until / each == until)
        return SampleSchedule(until, count, _MOST_BY_DEFAULT)
    step, counts = _FINEST_STEP, _counts(blueprint)
    if any(counts[each.schema] > _MANY_LPS for each in blueprint.metrics):  # Samples are dear.
        is_known = 0 < blueprint.lookahead < math.inf
        step = 2.0 ** math.floor(math.log2(blueprint.lookahead)) if is_known else _FINEST_FOR_MANY
    return SampleSchedule(step, 1, _MOST_BY_DEFAULT)


def last_time(series: Series) -> float:
    """Negative if it has no sample."""
    return next((float(e.times[-1]) for e in reversed(series.parts) if len(e.times)), -1.0)


def end_of_series(schedule: SampleSchedule | None, last_event: float) -> float:
    """For a run with no end time: a time by which all its events have run."""
    return schedule.after(last_event) if schedule else math.nextafter(last_event, math.inf)


class SeriesCollector:
    """The series of a run, across its recoveries and moves."""

    def __init__(
        self, blueprint: Blueprint, every: float | None, saved: Series | None, start: float
    ) -> None:
        self._blueprint, self.series, self._start = blueprint, saved or Series(), start
        if schedule := self.series.schedule:
            own = None if schedule.most == _MOST_BY_DEFAULT else schedule.span
            if every not in (None, own):
                raise ValueError("A resumed run keeps its sample times, so leave out sample_every.")
            every = own
        self._every, self.outline = every, outline_of(blueprint, every)
        self._is_on = every != math.inf and any(self.outline)
        self.secured: float | None = None  # Later samples are kept for a driver that may take over.
        self._tended = 0.0

    def check(self, until: float) -> None:
        """Refuse an end time that would bring too many samples."""
        if self._every and until < math.inf and until / self._every > self._most_times():
            raise ValueError(
                f"With sample_every={self._every:g}, a run until {until:g} has more than the "
                f"{self._most_times():,} samples that this model may have. Raise sample_every."
            )

    def expect(self, driver: Driver, until: float, now: float) -> None:
        """Settle the sample times by the first end time that the run is given."""
        if self._is_on and not self.series.schedule:
            given = self._every and SampleSchedule(self._every, 1, self._most_times())
            self.series = Series(self.series.parts, given or schedule_for(self._blueprint, until))
            self.begin(driver, now)

    def begin(self, driver: Driver, now: float) -> None:
        """On new processors, which stand at `now`."""
        if (schedule := self.series.schedule) and now < math.inf:
            first = schedule.after(math.nextafter(now, -math.inf))
            driver.ask_all(_begin, self.outline.choice, schedule, first)
            set_times(driver.progress.sample_times, schedule)
            driver.progress.sample_due = first

    def tend(self, driver: Driver, now: float) -> None:
        """Drain the processors now and then."""
        if time.monotonic() > self._tended + _INTERVAL_SECONDS:
            self.drain(driver, now)

    def drain(self, driver: Driver, now: float) -> None:
        """Take the samples up to `now`, before which no event is left."""
        self._tended, schedule, last = (
            time.monotonic(),
            self.series.schedule,
            last_time(self.series),
        )
        if not schedule or now == math.inf:
            return
        times = schedule.up_to(now)
        if len(times := times[(times > last) & (times >= self._start)]):
            harvest = Harvest(self.outline, times, last, self._collect(driver, now, False))
            self.series = Series([*self.series.parts, harvest], schedule)

    def so_far(self, driver: Driver, now: float) -> Series:
        """At a consistent point: the series, with a last row for the present."""
        if not self._is_on:
            return Series()
        if now == math.inf:
            now = end_of_series(self.series.schedule, driver.last_event_time())
        self.drain(driver, now)
        if now <= (last := last_time(self.series)):
            return self.series
        closing = Harvest(self.outline, np.array([now]), last, self._collect(driver, now, True))
        return Series([*self.series.parts, closing], self.series.schedule)

    def metrics(self, driver: Driver) -> dict[str, float]:
        """At a consistent point: the model's metrics."""
        if not (totals := self.outline.totals):
            return {}
        words = np.array([e.words[:, 1:][:, : totals[-1][2]] for e in self._peek(driver)])
        return {name: float(each[0]) for name, each in combine_totals(totals, words).items()}

    def rewind(self, now: float) -> None:
        samples = self.series.samples
        kept = samples.only(np.flatnonzero(samples.times <= now))
        self.series = Series([kept], self.series.schedule)

    def _most_times(self) -> int:
        lps = sum(len(ids) for _, ids in self.outline.classes.values())
        return max(_MOST_BY_DEFAULT, MOST_SAMPLES // max(1, lps) // 2) * 2

    def _peek(self, driver: Driver) -> list[RawSamples]:
        return driver.ask_all(_peek, self.outline.choice)

    def _collect(self, driver: Driver, now: float, closes: bool) -> list[list[RawSamples]]:
        last = last_time(self.series)
        needed_after = last if self.secured is None else min(last, self.secured)
        return driver.ask_all(_collect, self.outline.choice, now, last, needed_after, closes)


def _begin(processor: Processor, schemas: Choice, schedule: SampleSchedule, first: float) -> None:
    processor.recorder(schemas).begin(schedule, first)


def _peek(processor: Processor, schemas: Choice) -> RawSamples:
    return processor.recorder(schemas).peek(0.0)


def _collect(
    processor: Processor,
    schemas: Choice,
    now: float,
    after: float,
    needed_after: float,
    closes: bool,
) -> list[RawSamples]:
    recorder = processor.recorder(schemas)
    return recorder.collect(now, after, needed_after) + ([recorder.peek(now)] if closes else [])


def _counts(blueprint: Blueprint) -> list[int]:
    counts = [0] * len(blueprint.schemas)
    for group in blueprint.groups:
        counts[group.schema] += len(group.ids)
    return counts
