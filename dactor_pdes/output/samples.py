"""A run's values at its sample times, and how they are worked out from raw samples."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..actors.series.metrics import Places, combine_totals
from ..actors.series.probes import Choice, Strand
from ..actors.series.recorder import RawSamples, words_in
from ..model.processes.resources import RESOURCES
from ..model.statistics import STATISTICS
from ..state.resource_figures import figures_of, peak_queue

PEAK = ".peak queue"  # after a resource's name: its longest queue since the sample before


class ClassSamples(NamedTuple):
    """The numeric columns of one class, each with a row for each time and a place for each LP."""

    ids: np.ndarray
    columns: dict[str, np.ndarray]


class Samples(NamedTuple):
    """The metrics, and a ClassSamples for each sampled class."""

    times: np.ndarray
    metrics: dict[str, np.ndarray]
    panels: dict[str, ClassSamples]

    def only(self, rows: np.ndarray) -> "Samples":
        """These rows, rising. Each takes in the peaks of those that are left out before it."""
        if len(rows) == len(self.times):
            return self
        firsts, end = np.r_[0, rows[:-1] + 1], rows[-1] + 1 if len(rows) else 0

        def thinned(name: str, values: np.ndarray) -> np.ndarray:
            is_peak = name.endswith(PEAK) and end
            return np.fmax.reduceat(values[:end], firsts) if is_peak else values[rows]

        panels = {
            cls: ClassSamples(
                ids, {name: thinned(name, values) for name, values in columns.items()}
            )
            for cls, (ids, columns) in self.panels.items()
        }
        return Samples(self.times[rows], {k: v[rows] for k, v in self.metrics.items()}, panels)


NO_SAMPLES = Samples(np.empty(0), {}, {})


class SampleOutline(NamedTuple):
    """What is sampled of a model."""

    totals: Places
    classes: dict[int, tuple[str, np.ndarray]]  # by schema: its name, and its LPs
    choice: Choice


class Harvest(NamedTuple):
    """The raw samples, of each processor, that stand for some times later than `after`."""

    outline: SampleOutline
    times: np.ndarray
    after: float
    raw: list[list[RawSamples]]

    def metrics(self) -> dict[str, np.ndarray]:
        if not (totals := self.outline.totals):
            return {}
        words = [
            np.concatenate(
                [e.words[rows, 1 : 1 + totals[-1][2]] for e, _, rows in self._serve(own)]
            )
            for own in self.raw
        ]
        return combine_totals(totals, np.array(words))

    def work_out(self) -> Samples:
        totals, classes, _ = self.outline
        pieces: dict[int, dict[str, list[Any]]] = {schema: {} for schema in classes}
        for batch, span, rows in itertools.chain.from_iterable(map(self._serve, self.raw)):
            start = 1 + (totals[-1][2] if totals else 0)
            for strand in batch.strands:
                words = batch.words[:, start : (start := start + words_in(strand))]
                raw = np.ascontiguousarray(words).view(strand.dtype)
                places = np.searchsorted(classes[strand.schema][1], strand.ids)
                own = pieces[strand.schema]
                for name, values in _columns(strand, raw[rows], self.times[span, None]).items():
                    own.setdefault(name, []).append((span, places, values))
                if strand.kind in RESOURCES:
                    peaks = self._peaks(batch.times, raw, span, rows)
                    own.setdefault(strand.name + PEAK, []).append((slice(None), places, peaks))
        panels = {
            name: ClassSamples(ids, _assemble(pieces[schema], (len(self.times), len(ids))))
            for schema, (name, ids) in classes.items()
        }
        return Samples(self.times, self.metrics(), panels)

    def _serve(self, batches: list[RawSamples]) -> Iterator[tuple[RawSamples, slice, np.ndarray]]:
        """Each of a processor's batches, with the times that it stands for and their rows."""
        firsts = np.searchsorted(self.times, [each.times[0] for each in batches]).tolist()
        for batch, first, end in zip(batches, firsts, [*firsts[1:], None], strict=True):
            rows = np.searchsorted(batch.times, self.times[first:end], "right") - 1
            yield batch, slice(first, end), rows

    def _peaks(self, taken: np.ndarray, raw: np.ndarray, span: slice, rows: np.ndarray) -> Any:
        peaks = np.full((len(self.times), raw.shape[1]), math.nan)
        peaks[span] = raw["waiting"][rows]
        counts = (taken > self.after) & (taken <= self.times[-1])
        np.fmax.at(peaks, np.searchsorted(self.times, taken[counts]), peak_queue(raw[counts]))
        return peaks


def join(parts: Sequence[Samples]) -> Samples:
    """One after another. A column that some lack is NaN there."""
    parts = [each for each in parts if len(each.times)]
    if len(parts) < 2:
        return parts[0] if parts else NO_SAMPLES
    lengths = [len(each.times) for each in parts]

    def joined(tables: list[dict[str, np.ndarray]], *width: int) -> dict[str, np.ndarray]:
        return {
            name: np.concatenate(
                [
                    each[name] if name in each else np.full((length, *width), math.nan)
                    for each, length in zip(tables, lengths, strict=True)
                ]
            )
            for name in dict.fromkeys(itertools.chain(*tables))
        }

    panels = {
        name: ClassSamples(
            ids, joined([e.panels.get(name, ClassSamples(ids, {}))[1] for e in parts], len(ids))
        )
        for name, (ids, _) in parts[-1].panels.items()
    }
    times = np.concatenate([each.times for each in parts])
    return Samples(times, joined([each.metrics for each in parts]), panels)


def _columns(strand: Strand, raw: np.ndarray, now: np.ndarray) -> dict[str, np.ndarray]:
    name, kind = strand.name, strand.kind
    if kind in STATISTICS:
        flat = kind._columns(raw.ravel(), np.broadcast_to(now, raw.shape).ravel())
        figures = {key: values.reshape(raw.shape) for key, values in flat.items()}
    elif kind in RESOURCES:
        figures = figures_of(raw, now, kind._has_gets)
    else:  # Python's numbers come as floats, whatever they were.
        with np.errstate(invalid="ignore"):
            converted = raw.astype(kind)
        return {name: converted if (converted == raw).all() else raw}
    return {f"{name}.{key}": values for key, values in figures.items()}


def _assemble(pieces: dict[str, list[Any]], shape: tuple[int, int]) -> dict[str, np.ndarray]:
    columns = {}
    for name, own in pieces.items():
        is_peak, parts = name.endswith(PEAK), [values for _, _, values in own]
        is_whole = not is_peak and sum(each.size for each in parts) == math.prod(shape)
        whole = np.empty(shape, np.result_type(*parts)) if is_whole else np.full(shape, math.nan)
        for span, places, values in own:
            whole[span, places] = np.fmax(whole[span, places], values) if is_peak else values
        columns[name] = whole
    return columns
