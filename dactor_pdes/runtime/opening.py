"""Putting a run together from its options, from the beginning or from a checkpoint."""

import contextlib

from ..actors.processor import Processor
from ..checkpoint import contents, file_format
from ..checkpoint.snapshots import SavePoint
from ..kernels.core.orders import STARTED
from ..model.blueprint import Blueprint
from ..output.record_collector import RecordCollector
from ..output.sinks import ParquetFolder, calling
from .launcher import Launcher
from .options import Options
from .orphans import catch_up
from .simpy_rules import require_possible
from .supervisor import Supervisor


def open_run(
    blueprint: Blueprint, options: Options, resources: contextlib.ExitStack, begun: Processor | None
) -> Supervisor:
    """Start the processors. All that must be closed is left in `resources`."""
    if blueprint.has_simpy:
        require_possible(options)
    saved = contents.load(options.resume, blueprint) if options.resume else None
    if saved and options.seed not in (0, saved[0].seed):
        raise ValueError(f"The checkpoint has seed {saved[0].seed}, and cannot go on with another.")
    if options.checkpoint:
        file_format.require_own(options.checkpoint, options.resume)
        options.checkpoint.prepare_output()
    sink = options.records
    if callable(sink):
        sink = calling(sink)
    elif sink is not None:
        sink = resources.enter_context(contextlib.closing(ParquetFolder(sink)))
    collector = RecordCollector(sink, needs_classes=callable(options.records))
    launcher = Launcher(blueprint, options, resources, saved[0].maths if saved else None, begun)
    origin, log = None, []
    if saved:
        checkpoint, parts = catch_up(saved[0], launcher) or saved
        origin, log = SavePoint(checkpoint.snapshot, parts), checkpoint.commands
        options.seed, collector.kept = checkpoint.seed, checkpoint.records
        collector.delivered = max((checkpoint.snapshot.time, 0), STARTED)
    supervisor = Supervisor(launcher, collector, origin, log)
    resources.callback(supervisor.close)
    supervisor.open()
    return supervisor
