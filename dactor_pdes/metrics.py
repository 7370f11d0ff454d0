"""How well a protocol did: the figures of a Result that come from the processors' reports."""

from typing import Any

from .actors.processor import Harvest
from .protocols.course import Course
from .protocols.optimistic import Optimistic


def measure(course: Course, harvests: list[Harvest], wall_seconds: float) -> dict[str, Any]:
    reports, protocol = course.reports.each, course.protocol

    def total(name: str) -> int:
        return sum(getattr(report, name) for report in reports)

    committed, undone = course.committed, total("undone")
    capacity = len(reports) * course.critical_events
    figures = {
        "rolled_back": undone,
        "rollbacks": total("rollbacks"),
        "anti_messages": total("anti_messages"),
        "messages": total("sent") - total("anti_messages"),
        "logged_bytes": total("logged_bytes"),
        "committed_share": committed / (committed + undone) if undone else 1.0,
        "event_efficiency": committed / capacity if capacity else None,
        "busy_seconds": [report.busy_seconds for report in reports],
        "waiting_seconds": [max(0.0, wall_seconds - report.busy_seconds) for report in reports],
        "peak_bytes": max(harvest.peak_bytes for harvest in harvests),
    }
    if isinstance(protocol, Optimistic):
        figures["oracle_supersteps"] = max(1, *(harvest.depth for harvest in harvests))
        figures["event_limit"] = max(protocol.limits, default=None)
        figures["memory_stalls"] = protocol.stalls
    return figures
