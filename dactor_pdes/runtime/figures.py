"""Making a Result from what the processors hold and have reported."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..actors import inspection
from ..actors.driver import Driver
from ..actors.inspection import PartialResult
from ..actors.loops.smr import Distortion
from ..actors.records import COMMANDS, PROFILE, VISITS
from ..actors.smr_driver import SmrDriver
from ..kernels.smr.kernel import BIN_SHIFT
from ..output.result import Result
from ..output.tables import Table, merge_records, merge_states, table_aliases
from ..output.visits import join_steps
from ..protocols.optimistic.base import Optimistic
from .balancer import gather_profile
from .supervisor import Supervisor


def gather_result(
    supervisor: Supervisor,
    commands: Table,
    stop_reason: str,
    deliver: Callable[[], None],
    **known: Any,
) -> Result:
    """The Result at a consistent point, with records drained. `known` are more fields.

    Large states stay on the processors, until the result calls `deliver` or the run goes on.
    """
    blueprint, options = supervisor.launcher.blueprint, supervisor.launcher.options
    tables = merge_records(supervisor.collector.kept)
    tables |= {COMMANDS: commands} if commands["event"] else {}
    steps = tables.pop(VISITS, None)
    if blueprint.keeps_visits:
        found = supervisor.call(lambda driver: driver.ask_all(inspection.resource_paths))
        tables[VISITS] = join_steps(steps, {k: v for each in found for k, v in each.items()})
    if options.profile:
        _, senders, targets, events = gather_profile(supervisor, keep_sampling=True)
        tables[PROFILE] = {"sender": senders, "lp": targets, "events": events}
    end = supervisor.end_of_averages(known["until"])
    parts = supervisor.call(Driver.ask_all, inspection.partial_result, end)
    driver, small = supervisor.driver, [part.states for part in parts if part.states]
    pending = sum(part.pending for part in parts)
    states: Mapping[str, Table]
    if len(small) == len(parts):
        states = merge_states(blueprint, driver.placement, [*map(list, zip(*small, strict=True))])
    else:
        states = supervisor.states.promise(end, deliver)
    warn_of_undeclared({name for part in parts for name in part.undeclared})
    is_exact = driver.sync.protocol.is_exact and supervisor.is_exact and not supervisor.gone
    return Result(
        events=driver.committed,
        digest=f"{sum(part.digest for part in parts) % 2**64:016x}",
        stop_reason=stop_reason if pending or stop_reason == "condition" else "drained",
        pending=pending,
        supersteps=driver.progress.supersteps,
        protocol=driver.sync.requested.name,
        protocol_reason=driver.reason,
        processors=driver.placement.processors,
        exchange=driver.backend.exchange,
        seed=options.seed,
        event_list=options.event_list,
        _streamed_to=streamed.name if (streamed := supervisor.collector.streamed) else None,
        exact=is_exact and not (blueprint.unrepeatable or supervisor.launcher.has_mixed_maths),
        recoveries=supervisor.recoveries,
        rebalances=supervisor.rebalances,
        dropped=supervisor.gone,
        **_measure(driver, parts, known["wall_seconds"]),
        **known,
        _states=states,
        _records=tables,
        _aliases=table_aliases(blueprint),
    )


def warn_of_undeclared(names: set[str]) -> None:
    """Warn of public attributes that LPs have been given, and that are not fields."""
    if names:
        warnings.warn(
            f"The result leaves out {', '.join(sorted(names)):.300}. To keep an attribute, "
            "annotate it in its class; to leave it out, start its name with an underscore.",
            RuntimeWarning,
            stacklevel=4,
        )


def _measure(driver: Driver, parts: list[PartialResult], wall_seconds: float) -> dict[str, Any]:
    protocol, busy = driver.sync.protocol, driver.counters["busy_seconds"].tolist()

    def total(name: str) -> int:
        return int(driver.counters[name].sum())

    committed, undone = driver.committed, total("undone")
    capacity = len(busy) * driver.progress.critical_events
    figures: dict[str, Any] = {
        "rolled_back": undone,
        "rollbacks": total("rollbacks"),
        "anti_messages": total("anti_messages"),
        "messages": total("sent") - total("anti_messages"),
        "null_messages": total("null_messages"),
        "logged_bytes": total("logged_bytes"),
        "committed_share": committed / (committed + undone) if undone else 1.0,
        "event_efficiency": committed / capacity if capacity else None,
        "busy_seconds": busy,
        "waiting_seconds": [max(0.0, wall_seconds - each) for each in busy],
        "peak_bytes": max(part.peak_bytes for part in parts),
    }
    if isinstance(protocol, Optimistic):
        figures["oracle_supersteps"] = max(1, *(part.figures for part in parts))
        figures["event_limit"] = protocol.event_limit or None
        figures["memory_stalls"] = protocol.stalls
    if isinstance(driver, SmrDriver):
        figures |= _distortion([part.figures for part in parts])
        # With no link between processors, a round is as wide as the run.
        figures["relaxation"] = [pair[:] for pair in driver.widths if pair[1] < math.inf]
    return figures


def _distortion(parts: list[Distortion]) -> dict[str, Any]:
    counts = np.sum([part.bins for part in parts], axis=0).cumsum()
    slow, most = int(counts[-1]), max(part.most for part in parts)
    delays = {"mean": sum(part.total for part in parts) / max(1, slow)}
    for percentile in (50, 90, 99):
        index = int(np.searchsorted(counts, slow * percentile / 100))
        middle = np.int64((2 * index + 1) << (BIN_SHIFT - 1)).view(np.float64)
        delays[f"p{percentile}"] = min(most, float(middle))
    return {
        "slow_messages": slow,
        "slow_share": slow / max(1, sum(part.messages for part in parts)),
        "extra_delay": {**delays, "max": most},
    }
