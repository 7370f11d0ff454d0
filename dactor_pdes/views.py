"""Small HTML views. All text passes through `escape`, so a user's stays text."""

import html
import reprlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

_STATUS_COLOURS = {"running": "#2e7d32", "paused": "#b26a00", "failed": "#c62828"}
_MOST_LISTED = 12
_BESIDE = "display:inline-block;vertical-align:top;margin:8px 32px 8px 0"
_GREY = "color:#777"


def escape(value: object) -> str:
    """Text as HTML. Dollar signs are split off, or a notebook would start a formula."""
    return html.escape(str(value)).replace("$", "<span>$</span>")


def share_done(picture: dict[str, Any]) -> float | None:
    """The share of a run that is done, if it has an end time."""
    return min(1.0, picture["now"] / picture["until"]) if picture["until"] else None


def headline(picture: dict[str, Any]) -> str:
    """A run's time and speed, in one line."""
    goal = f" of {picture['until']:,.6g}" if picture["until"] else ""
    return f"time {picture['now']:,.6g}{goal}, {picture['rate']:,.0f} events/s"


def microseconds(seconds: float) -> str:
    """A short time as text."""
    return f"{seconds * 1e6:,.{int(seconds < 1e-5)}f} \N{MICRO SIGN}s"


def of_run(picture: dict[str, Any], link: str | None = None) -> str:
    """A run's name, status, progress bar and bottleneck."""
    share, count = share_done(picture), picture["processors"]
    colour = _STATUS_COLOURS.get(picture["status"], "#555")
    facts = f"{picture['protocol']} on {count:,} processor{'s' * (count > 1)}, {headline(picture)}"
    if picture.get("barrier_seconds"):
        facts += f"; {picture['exchange']}, {microseconds(picture['barrier_seconds'])} a barrier"
    bar = (
        '<div style="background:#ddd;height:6px;border-radius:3px;margin:6px 0">'
        f'<div style="background:{colour};height:6px;border-radius:3px;width:{share or 0:.1%}">'
        "</div></div>"
    )
    page = f' <a href="{html.escape(link)}" target="_blank">Dashboard</a>' if link else ""
    about = "; ".join(f"{escape(label)}: {escape(text)}" for label, text in picture["about"])
    return (
        '<div style="font-family:Helvetica,Arial,sans-serif;font-size:14px;line-height:1.5">'
        f'<b style="font-size:18px">{escape(picture["name"])}</b> '
        f'<b style="color:{colour};margin:0 8px">{escape(picture["status"])}</b> '
        f"{escape(facts)}{page}{bar}"
        f"<div><b>{escape(picture['bottleneck'])}</b></div>"
        f'<div style="{_GREY};font-size:12px">{about}</div></div>'
    )


def table(title: str, rows: Iterable[Sequence[object]]) -> str:
    """A titled table."""
    cell = '<td style="text-align:left;padding:2px 16px 2px 0">{}</td>'
    body = "".join(f"<tr>{''.join(cell.format(escape(each)) for each in row)}</tr>" for row in rows)
    return f'<div style="{_BESIDE}"><b>{escape(title)}</b><table>{body}</table></div>'


def describe(schemas: Sequence[Any], groups: Sequence[Any], params: Any) -> list[list[str]]:
    """Pairs of a label and a short text, for a model's classes and parameters."""
    counts = [0] * len(schemas)
    for group in groups:
        counts[group.schema] += len(group.ids)
    classes = [[each.name, f"{count:,} LPs"] for each, count in zip(schemas, counts, strict=True)]
    values = params._asdict() if params is not None else {}
    shown = [[name, brief(value)] for name, value in values.items()]
    return [*classes[:_MOST_LISTED], *shown[:_MOST_LISTED]]


def brief(value: Any) -> str:
    """A value as short text."""
    if isinstance(value, np.ndarray):
        return f"{' x '.join(f'{size:,}' for size in value.shape)} values"
    if isinstance(value, str):
        return value[:120]
    if type(value) is int:
        return f"{value:,}" if abs(value) < 2**64 else "a very large number"
    if isinstance(value, list) and all(isinstance(each, float) for each in value):
        return ", ".join(map(brief, value[:8])) + ", ..." * (len(value) > 8)
    return f"{value:,.6g}" if isinstance(value, float) else reprlib.repr(value)


def of_summary(summary: dict[str, Any]) -> str:
    """A workload's figures. A list of dicts is a table of its own."""
    plain, tables = [], []
    for name, value in summary.items():
        if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
            rows = [[brief(row.get(key)) for key in value[0]] for row in value]
            tables.append(table(name, [list(value[0]), *rows]))
        else:
            plain.append((name, brief(value)))
    return (table("Summary", plain) if plain else "") + "".join(tables)
