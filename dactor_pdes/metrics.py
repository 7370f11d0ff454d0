"""Making a Result from what the processors hold and have reported."""

import math
import warnings
from typing import Any

import numpy as np

from .actors.loops.relaxed import Distortion
from .actors.processor import Harvest
from .actors.records import COMMANDS, PROFILE, RecordBatch
from .keeping.balancer import gather_profile
from .keeping.keeper import Keeper
from .kernels.relaxer import BIN_SHIFT
from .model.blueprint import Blueprint
from .protocols.course import Course
from .protocols.optimistic import Optimistic
from .protocols.smr import SlowMessageRelaxation
from .results.result import Result
from .results.tables import Table, merge_records, merge_states


def gather_result(
    blueprint: Blueprint,
    keeper: Keeper,
    records: list[RecordBatch],
    commands: Table,
    stop_reason: str,
    **known: Any,
) -> Result:
    tables = merge_records(records) | ({COMMANDS: commands} if commands["event"] else {})
    if keeper.launcher.options.profile:
        _, senders, targets, events = gather_profile(keeper, keep_sampling=True)
        tables[PROFILE] = {"sender": senders, "lp": targets, "events": events}
    harvests, launched = (
        keeper.ask_all("harvest", keeper.end_of_averages(known["until"])),
        keeper.launched,
    )
    driver, course = launched.driver, keeper.course
    pending = sum(harvest.pending for harvest in harvests)
    states, aliases = merge_states(
        blueprint, driver.placement, [harvest.states for harvest in harvests]
    )
    if undeclared := sorted({name for harvest in harvests for name in harvest.undeclared}):
        warnings.warn(
            f"The result leaves out {', '.join(undeclared):.300}. To keep an attribute, annotate "
            "it in its class; to leave it out, start its name with an underscore.",
            RuntimeWarning,
            stacklevel=3,
        )
    return Result(
        events=course.committed,
        digest=f"{sum(harvest.digest for harvest in harvests) % 2**64:016x}",
        stop_reason=stop_reason if pending or stop_reason == "condition" else "drained",
        pending=pending,
        supersteps=course.supersteps,
        protocol=course.protocol.name,
        protocol_reason=driver.reason,
        processors=course.protocol.setting.processors,
        exchange=launched.exchange,
        exact=course.protocol.is_exact
        and keeper.is_exact
        and not keeper.gone
        and not blueprint.unrepeatable,
        recoveries=keeper.recoveries,
        rebalances=keeper.rebalances,
        dropped=keeper.gone,
        **_measure(course, harvests, known["wall_seconds"]),
        **known,
        _states=states,
        _records=tables,
        _aliases=aliases,
    )


def _measure(course: Course, harvests: list[Harvest], wall_seconds: float) -> dict[str, Any]:
    reports, protocol = course.reports.each, course.protocol

    def total(name: str) -> int:
        return sum(getattr(report, name) for report in reports)

    committed, undone = course.committed, total("undone")
    capacity = len(reports) * course.critical_events
    figures: dict[str, Any] = {
        "rolled_back": undone,
        "rollbacks": total("rollbacks"),
        "anti_messages": total("anti_messages"),
        "messages": total("sent") - total("anti_messages"),
        "null_messages": total("null_messages"),
        "logged_bytes": total("logged_bytes"),
        "committed_share": committed / (committed + undone) if undone else 1.0,
        "event_efficiency": committed / capacity if capacity else None,
        "busy_seconds": [report.busy_seconds for report in reports],
        "waiting_seconds": [max(0.0, wall_seconds - report.busy_seconds) for report in reports],
        "peak_bytes": max(harvest.peak_bytes for harvest in harvests),
    }
    if isinstance(protocol, Optimistic):
        figures["oracle_supersteps"] = max(1, *(harvest.figures for harvest in harvests))
        figures["event_limit"] = max(protocol.limits, default=None)
        figures["memory_stalls"] = protocol.stalls
    if isinstance(protocol, SlowMessageRelaxation):
        figures |= _distortion([harvest.figures for harvest in harvests])
        # With no link between processors, a round is as wide as the run.
        figures["relaxation"] = [pair[:] for pair in protocol.history if pair[1] < math.inf]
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
