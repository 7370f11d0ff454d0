"""What the command prints for people."""

import inspect
import math
from collections.abc import Iterator
from typing import Any

from .. import views
from ..experiments import workloads
from ..output.result import Result
from ..protocols import PROTOCOLS

_MOST_LISTED = 8


def printable(text: str) -> str:
    """Text with its control characters escaped, since they would command the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def describe_run(name: str, result: Result, summary: dict[str, Any]) -> str:
    """A run's figures and its workload's summary."""
    return printable("\n".join([*_engine_lines(name, result), *_summary_lines(summary)]))


def describe_table(title: str, rows: list[dict[str, Any]]) -> str:
    """Rows as a table, under the first one's keys. None and NaN leave a cell empty."""
    return printable("\n".join([title, *(_table(rows) if rows else ())]))


def describe_choices() -> str:
    """The workloads with their parameters, and the protocols."""
    lines = ["Workloads, with the parameters that --set takes"]
    for name in workloads.installed():
        try:
            workload = workloads.find(name)
        except (ValueError, OSError) as error:
            lines += ["", f"  {name} cannot be loaded: {error}"]
            continue
        lines += ["", f"  {name}: {workload.description}"]
        for key, parameter in workload.parameters.items():
            setting = key if parameter.default in (parameter.empty, None) else None
            setting = setting or f"{key}={parameter.default}"
            lines.append(f"    {setting:<26} {workload.help_for(key)}".rstrip())
    lines += ["", "Protocols", "", f"  {'auto':<20}Pick an exact protocol, and say why."]
    for name, protocol in PROTOCOLS.items():
        lines.append(f"  {name:<20}{(inspect.getdoc(protocol) or '').splitlines()[0]}")
    return printable("\n".join(lines))


def _engine_lines(name: str, result: Result) -> Iterator[str]:
    rate = result.events / result.wall_seconds if result.wall_seconds else 0
    end = f"to time {views.number(result.until, 10)}" if result.pending else "until none was left"
    yield f"{name}: {result.events:,} events {end}, at {rate:,.0f} events/s"
    yield _row("protocol", f"{result.protocol}, because {result.protocol_reason}")
    exchange = "" if result.exchange == "none" else f" ({result.exchange} exchange)"
    yield _row("processors", f"{result.processors}{exchange}")
    ideal = (
        f" (an ideal protocol: {result.oracle_supersteps:,})" if result.oracle_supersteps else ""
    )
    yield _row("supersteps", f"{result.supersteps:,}{ideal}")
    if result.processors > 1 and result.event_efficiency:
        yield from _parallel_lines(result)
    for label in ("recoveries", "rebalances"):
        if getattr(result, label):
            yield _row(label, getattr(result, label))
    if result.dropped:
        yield _row("approximate", f"{sum(end - first for first, end in result.dropped):,} LPs left")
    elif not result.exact:
        yield from _approximate_lines(result)
    yield _row("seconds", f"{result.wall_seconds:.2f} running, {result.setup_seconds:.2f} set-up")
    yield _row("seed", str(result.seed))
    yield _row("digest", result.digest)


def _parallel_lines(result: Result) -> Iterator[str]:
    yield _row("event efficiency", f"{result.event_efficiency:.0%}")
    if result.oracle_supersteps:
        yield _row("committed", f"{result.committed_share:.1%} of executed events")
        yield _row("rollbacks", f"{result.rollbacks:,}, of {result.rolled_back:,} events")
        yield _row("anti-messages", f"{result.anti_messages:,} for {result.messages:,} messages")
    if result.null_messages:
        yield _row("null messages", f"{result.null_messages:,} for {result.messages:,} messages")
    if result.memory_stalls:
        yield _row("memory stalls", result.memory_stalls)
    for label, seconds in (("busy", result.busy_seconds), ("waiting", result.waiting_seconds)):
        each = ", ".join(f"{value:.2f}" for value in seconds)
        spread = f"{min(seconds):.2f} to {max(seconds):.2f}"
        yield _row(f"seconds {label}", each if len(seconds) <= _MOST_LISTED else spread)


def _approximate_lines(result: Result) -> Iterator[str]:
    if result.protocol != "smr":
        yield _row("approximate", "the seed does not fix all its draws; another run may differ")
        return
    slow = f"{result.slow_messages:,} slow messages ({result.slow_share:.2%})"
    yield _row("approximate", f"{slow}; another run may differ")
    if result.slow_messages:
        delays = (f"{name} {_cell(value)}" for name, value in result.extra_delay.items())
        yield _row("extra delay", ", ".join(delays))
    if widths := [width for _, width in result.relaxation]:
        spread = f"{_cell(min(widths))} to {_cell(max(widths))}, at last {_cell(widths[-1])}"
        yield _row("relaxation", spread if min(widths) < max(widths) else widths[0])


def _summary_lines(summary: dict[str, Any]) -> Iterator[str]:
    if summary:
        yield "Summary"
    for key, value in summary.items():
        if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
            yield _row(key, "")
            yield from _table(value)
        else:
            yield _row(key, value)


def _row(label: Any, value: Any) -> str:
    return f"  {label!s:<21} {_cell(value)}".rstrip()


def _table(rows: list[dict[str, Any]]) -> Iterator[str]:
    values = [[row.get(key) for key in rows[0]] for row in rows]
    cells = [[_entry(value) for value in line] for line in (rows[0], *values)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligners = [
        str.ljust if any(isinstance(value, str) for value in column) else str.rjust
        for column in zip(*values, strict=True)
    ]
    for line in cells:
        parts = zip(aligners, line, widths, strict=True)
        yield "    " + "  ".join(align(cell, width) for align, cell, width in parts).rstrip()


def _entry(value: Any) -> str:
    is_missing = value is None or (isinstance(value, float) and math.isnan(value))
    return "" if is_missing else printable(_cell(value))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.4g}"
    return f"{value:,}" if type(value) is int else str(value).replace("\n", " ")
