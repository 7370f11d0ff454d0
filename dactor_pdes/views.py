"""Small HTML views. All text passes through `escape`, so a user's stays text."""

import html
import reprlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

ENDS = ("finished", "failed", "interrupted", "ended")  # Earlier releases saved "ended".
_STATUS_COLOURS = {
    "running": "#2e7d32",
    "finished": "#2b6cb0",
    **dict.fromkeys(("paused", "recovering", "interrupted"), "#b26a00"),
    **dict.fromkeys(("failed", "lost"), "#c62828"),
}
_MOST_LISTED = 12
_BESIDE = (
    "display:inline-block;vertical-align:top;max-width:100%;overflow-x:auto;margin:8px 32px 8px 0"
)
_GREY = "color:#666"


def escape(value: object) -> str:
    """Text as HTML. Dollar signs are split off, or a notebook would start a formula."""
    return html.escape(str(value)).replace("$", "<span>$</span>")


def share_done(picture: dict[str, Any]) -> float | None:
    """The share of a run that is done, if it has an end time."""
    return min(1.0, picture["now"] / picture["until"]) if picture["until"] else None


def number(value: float, digits: int = 6) -> str:
    """A number to so many significant digits, but a large one in full: 1,497,390."""
    is_large = 10 ** (digits - 1) <= abs(value) < 1e15
    return f"{value:,.0f}" if is_large else f"{value:,.{digits}g}"


def headline(picture: dict[str, Any]) -> str:
    """A run's time and speed, in one line."""
    return _position(picture) + _speed(picture)


def _position(picture: dict[str, Any]) -> str:
    goal = f" of {number(picture['until'])}" if picture["until"] else ""
    text = f"time {number(picture['now'])}{goal}"
    if picture["status"] == "recovering":
        return f"{text}, replayed to {number(picture['replayed'])}"
    return text


def _speed(picture: dict[str, Any]) -> str:
    """Only a run that moves has a speed, and one that has finished an average."""
    rate = f", {picture['rate']:,.0f} events/s"
    if picture["status"] in ("finished", "ended"):
        return f"{rate} on average" if picture["rate"] else ""
    return rate if picture["status"] == "running" else ""


def microseconds(seconds: float) -> str:
    """A short time as text."""
    return f"{seconds * 1e6:,.{int(seconds < 1e-5)}f} \N{MICRO SIGN}s"


def of_run(picture: dict[str, Any], link: str | None = None) -> str:
    """A run's name, status and its cause, progress bar and bottleneck.

    A page that has lost contact sets the CSS variables, to take back what it no longer knows.
    """
    status, count = picture["status"], picture["processors"]
    colour = f"var(--pdes-colour,{_STATUS_COLOURS.get(status, '#555')})"
    done = picture | {"now": picture["replayed"]} if status == "recovering" else picture
    share = 1.0 if status == "finished" and not picture["until"] else share_done(done)
    bar = (
        '<div style="background:#ddd;height:6px;border-radius:3px;margin:6px 0">'
        f'<div style="background:{colour};height:6px;border-radius:3px;width:{share or 0:.1%}">'
        "</div></div>"
    )
    page = f' <a href="{html.escape(link)}" target="_blank">Dashboard</a>' if link else ""
    engine = f"{picture['protocol']} on {count:,} processor{'s' * (count > 1)}"
    if picture.get("barrier_seconds"):
        engine += f" ({picture['exchange']}, {microseconds(picture['barrier_seconds'])} a barrier)"
    if status in ("running", "finished", "ended"):
        engine += f". {picture['bottleneck']}"
    events = "events" in picture and status != "recovering" and f", {picture['events']:,} events"
    cause = escape(picture.get("cause") or "")
    cause = cause and f'<div style="white-space:pre-wrap;color:{colour}">{cause}</div>'
    seed = [["seed", picture["seed"]]] if "seed" in picture else []
    about = "; ".join(f"{escape(key)}: {escape(text)}" for key, text in picture["about"] + seed)
    return (
        '<div style="font-family:Helvetica,Arial,sans-serif;font-size:14px;line-height:1.5">'
        f'<b style="font-size:18px;margin-right:8px">{escape(picture["name"])}</b> '
        f'<b style="color:{colour};margin-right:8px;display:var(--pdes-status,inline)">'
        f"{escape(status.capitalize())}</b> {_position(picture)}{events or ''}"
        f'<span style="display:var(--pdes-rate,inline)">{_speed(picture)}</span>{page}{bar}{cause}'
        f'<div>{escape(engine)}</div><div style="{_GREY};font-size:12px">{about}</div></div>'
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
    return number(value) if isinstance(value, float) else reprlib.repr(value)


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
