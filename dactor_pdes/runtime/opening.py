"""Putting a run together from its options, from the beginning or from a checkpoint."""

import contextlib
from typing import Any

from ..actors.processor import Processor
from ..checkpoint import contents, file_format
from ..checkpoint.snapshots import SavePoint
from ..inputs.shares import Inputs
from ..kernels.core.orders import STARTED
from ..output import state_parts
from ..output.parquet_folder import ParquetFolder, compare_with_mark
from ..output.record_collector import RecordCollector, Streamed, calling
from ..output.record_parts import RecordParts
from ..output.series_collector import SeriesCollector
from ..state.blueprint import Blueprint
from .launcher import Launcher
from .options import Options
from .orphans import catch_up
from .simpy_rules import require_possible
from .supervisor import Supervisor


def open_run(
    blueprint: Blueprint,
    options: Options,
    resources: contextlib.ExitStack,
    begun: tuple[Processor, Inputs] | None,
) -> Supervisor:
    """Start the processors. All that must be closed is left in `resources`."""
    if blueprint.has_simpy:
        require_possible(options)
    saved = None
    if options.resume:
        saved, parts, blueprint = contents.load(options.resume, blueprint, options.resume_inexact)
        if options.seed not in (0, saved.seed):
            raise ValueError(
                f"The checkpoint has seed {saved.seed}, and cannot go on with another."
            )
    if options.checkpoint:
        file_format.require_own(options.checkpoint, options.resume)
        options.checkpoint.prepare_output()
    if options.states:
        state_parts.check_destination(options.states, blueprint)
    collector = _open_records(options, saved, resources, blueprint.is_lazy)
    maths, inputs = (saved.maths, saved.inputs) if saved else (None, None)
    launcher = Launcher(blueprint, options, resources, maths, inputs, begun)
    origin, log, start = None, [], saved.snapshot.time if saved else 0.0
    sampling = SeriesCollector(blueprint, options.sample_every, saved and saved.series, start)
    if saved:
        origin, since = catch_up(saved, launcher, sampling) or (
            SavePoint(saved.snapshot, parts),
            [],
        )
        options.seed, log, collector.kept = saved.seed, saved.commands, saved.records
        collector.deliver(since)
        collector.delivered = collector.published = max((origin.snapshot.time, 0), STARTED)
    supervisor = Supervisor(launcher, collector, sampling, origin, log)
    resources.callback(supervisor.close)
    supervisor.open()
    return supervisor


def _open_records(
    options: Options,
    saved: contents.Checkpoint | None,
    resources: contextlib.ExitStack,
    is_large: bool,
) -> RecordCollector:
    earlier = saved.streamed if saved else None
    mark, sink = earlier.mark if earlier else None, options.records
    if callable(sink):
        sink = calling(sink)
    elif sink is not None:
        folder: Any = (RecordParts if is_large else ParquetFolder)(sink, mark)
        sink = resources.enter_context(contextlib.closing(folder))
    if saved and mark and not getattr(sink, "is_continued", False):
        compare_with_mark(mark, saved.snapshot.time)
    name = options.stream_name
    return RecordCollector(sink, Streamed(name, None) if name else earlier)
