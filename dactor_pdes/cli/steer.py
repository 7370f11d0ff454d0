"""The commands that reach a simulation in another process."""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from ..experiments.workloads import convert
from ..output.json_values import json_ready
from ..steering.remote import attach
from ..steering.streams import Reading


def steer(arguments: argparse.Namespace) -> Iterator[str]:
    """Carry out `query`, `monitor` or `command`, and yield lines of JSON."""
    if arguments.command == "command":
        event = arguments.event, dict(map(_field, arguments.fields))
        if len(event[1]) < len(arguments.fields):
            raise ValueError("One of the event's fields is given twice.")
    with attach(arguments.scheduler, arguments.name) as simulation:
        if arguments.command == "query":
            yield from (_line(simulation.query(lp)) for lp in arguments.lps)
        elif arguments.command == "monitor":
            yield from map(_line, simulation.monitor(arguments.lps))
        else:
            time = simulation.command(arguments.lp, event, arguments.at)
            yield json.dumps({"time": time, "lp": arguments.lp, "event": arguments.event})


def _field(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"An event's field is given as NAME=VALUE, not {text!r}.")
    return name, convert(name, value, [int, float, bool, str])


def _line(reading: Reading) -> str:
    return json.dumps(json_ready(reading._asdict()))
