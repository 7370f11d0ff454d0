"""The flags of every command that takes a model, and what they stand for."""

import argparse
import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .. import checks
from ..experiments import workloads
from ..model.model import Model
from ..paths import Location, locate
from ..runtime.options import BACKENDS
from ..simulation import Simulation
from ..steering.remote import connect
from .console import output_to_standard_error, say

Add = Callable[..., Any]  # a parser's `add_argument`


class Given(NamedTuple):
    """What the shared flags stand for."""

    workload: workloads.Workload
    values: dict[str, Any]  # from --set
    until: float
    client: Any  # None without --scheduler


def declare(add: Add, *, out: str, takes_scenario: bool = False) -> None:
    """Add the shared flags. `out` is the help for --out."""
    kinds = "a name from `list`, or a .py file with build()"
    add(
        "workload",
        metavar="WORKLOAD|FILE",
        help=kinds + ", or a .toml file of a run" * takes_scenario,
    )
    add("--until", type=float, metavar="T", help="run the events before this time")
    add("--seed", type=int, default=0, metavar="S", help="default: 0")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a workload's parameter")
    add("--scheduler", metavar="ADDRESS", help="use this Dask cluster, not a local one")
    add("--out", metavar="DIR", help=out)
    add("--json", action="store_true", help="print one JSON object instead of the report")


def declare_backend(add: Add) -> None:
    """Add --backend."""
    add("--backend", default="dask", metavar="B", help=" or ".join(BACKENDS))


@contextlib.contextmanager
def opened(arguments: argparse.Namespace) -> Iterator[Given]:
    """Find the workload and the cluster. Under --json, all printing goes to standard error."""
    with contextlib.ExitStack() as stack:
        if arguments.json:
            stack.enter_context(output_to_standard_error())
        workload = workloads.find(arguments.workload)
        values = workload.read_settings(arguments.set)
        until = workload.until if arguments.until is None else arguments.until
        if until is None:
            say("Running until no event is left. To stop earlier, give --until.")
        until = checks.duration("until", math.inf if until is None else until)
        client = stack.enter_context(connect(arguments.scheduler)) if arguments.scheduler else None
        yield Given(workload, values, until, client)


def output_folder(arguments: argparse.Namespace, *names: str) -> Location | None:
    """The folder of --out, once it is known that these files can be written there."""
    if arguments.out is None:
        return None
    folder = locate("--out", arguments.out)
    folder.prepare_output(*names)
    return folder


def split_list(flag: str, text: str) -> list[str]:
    """The items of a flag's comma-separated value."""
    items = [item.strip() for item in text.split(",")]
    if not all(items):
        raise ValueError(f"{flag} needs values with a comma between each two, not {text!r}.")
    return items


def set_up(model: Model, seed: int) -> Simulation:
    """A quiet sequential simulation."""
    return Simulation(model, protocol="sequential", seed=seed, progress=False)
