"""`dactor-pdes run`."""

import argparse
import contextlib
import json
import tempfile
from collections.abc import Iterator
from typing import Any

from ..kernels.event_lists import EVENT_LISTS
from ..output.json_values import json_ready
from ..output.result import Result, load
from ..paths import Location
from ..runtime.options import CHECKPOINT_SECONDS, EXCHANGES, PLACEMENTS, Options
from ..simulation import prepare_run
from . import shared
from .console import EXPECTED, RunError, running, say
from .report import describe_run

PURPOSE = "run a simulation"
_REPORT = "report.html"


def declare(add: shared.Add) -> None:
    """Add the command's flags."""
    shared.declare(add, out="save the result there, with report.html", takes_scenario=True)
    shared.declare_backend(add)
    add("--protocol", default="auto", metavar="NAME", help="a name from `list` (default: auto)")
    add("--processors", type=int, metavar="N", help="default: one for each worker")
    add("--workers", type=int, metavar="N", help="wait for this many, or start them here")
    add("--batch", type=_batch, default="auto", metavar="N", help="supersteps for each order")
    add("--exchange", default="auto", metavar="E", help=", ".join(EXCHANGES))
    add("--memory-limit", metavar="SIZE", help="for each processor, such as 2GB")
    add("--event-list", default="auto", metavar="NAME", help=", ".join(EVENT_LISTS))
    add("--event-limit", type=int, metavar="K", help="fix time-warp's events for each superstep")
    add("--lag", type=float, metavar="B", help="how far above GVT bounded-lag may run")
    add("--check", action="store_true", help="name a handler that is not repeatable")
    add("--relaxation", type=float, metavar="R", help="fix the width of smr's rounds")
    add(
        "--slow-share",
        type=float,
        metavar="S",
        help="tune that width to this share of slow messages",
    )
    add(
        "--max-extra-delay", type=float, metavar="D", help="tune it so that none is later than this"
    )
    add("--name", help="on the dashboard, and for the commands that steer a run")
    add("--pace", type=float, metavar="RATE", help="simulated time for each wall second")
    add("--records", metavar="DIR", help="stream emitted records to Parquet files there")
    add("--states", metavar="DIR", help="have the processors write the LPs' last states there")
    add("--trace", action="store_true", help="keep every committed event, as records")
    add("--visits", action="store_true", help="keep a record of each request, put and get")
    add("--sample-every", type=float, metavar="TIME", help="between the samples of the series")
    add("--replay", metavar="DIR", help="give the commands of the result saved there")
    add("--checkpoint", metavar="DIR", help="a folder or URL for checkpoints")
    add(
        "--checkpoint-every",
        type=float,
        default=CHECKPOINT_SECONDS,
        metavar="SECONDS",
        help="default: 300",
    )
    add("--resume", metavar="DIR", help="go on from the newest checkpoint there")
    add("--resume-inexact", action="store_true", help="even if an older one's inputs differ")
    add("--on-failure", default="recover", metavar="WHAT", help="recover, drop or raise")
    add("--retries", type=int, default=3, metavar="N", help="from one checkpoint (default: 3)")
    add("--worker-timeout", type=float, default=20.0, metavar="SECONDS", help="default: 20")
    add("--placement", default="auto", metavar="NAME", help=", ".join(PLACEMENTS))
    add("--profile", action="store_true", help="save the LPs' loads with the result")
    add("--loads", metavar="DIR", help="place by the loads of the result saved there")
    add("--rebalance", action="store_true", help="move LPs when the load is uneven")
    add("--hosts", metavar="A,B,...", help="start a worker on each [user@]host[:port] over SSH")
    add("--remote-python", metavar="PATH", help="on those hosts (default: as here)")
    add("--ssh-config", metavar="FILE", help="default: ~/.ssh/config")


def execute(arguments: argparse.Namespace) -> Iterator[str]:
    """Run the model, and yield what to print."""
    options = {name: value for name, value in vars(arguments).items() if name in Options.names()}
    options["commands"] = None if arguments.replay is None else load(arguments.replay).commands()
    options["loads"] = None if arguments.loads is None else load(arguments.loads).profile()
    Options(**options, client=None, progress=True)  # Before the model, which may be slow to build.
    with shared.opened(arguments) as (workload, values, until, client):
        model = workload.build(values)
        if folder := shared.output_folder(arguments, _REPORT):
            from ..output.storage import check_destination

            check_destination(folder)
        options |= {"client": client, "progress": True}
        terms = arguments.workload, _announce, workload.controls(model)
        with prepare_run(model, until, options, *terms) as finish, running():
            result = finish()
        # Whatever fails from here on, the figures are printed and all else is still tried.
        failures: list[Exception] = []
        summary: dict[str, Any] = {}
        if folder:
            with _deferring(failures):
                _save(result, folder)
        with _deferring(failures):
            summary = workload.summarize(model, result)
        if folder and not failures:
            with _deferring(failures):
                result.report((folder / _REPORT).absolute, summary, workload.draw(model, result))
                say(f"Saved in {folder}, with {_REPORT}")

    if arguments.json:
        yield json.dumps(json_ready({**result._scalars(), "summary": summary}))
    else:
        yield describe_run(workload.name, result, json_ready(summary))
    if failures:
        raise RunError from failures[0]


def _announce(link: str | None, scheduler: str) -> None:
    if link:
        say(f"Dashboard: {link}")
    say(f"Scheduler: {scheduler}")


@contextlib.contextmanager
def _deferring(failures: list[Exception]) -> Iterator[None]:
    try:
        yield
    except EXPECTED as error:
        failures.append(error)


def _save(result: Result, folder: Location) -> None:
    """If the folder fails, the result goes to a temporary one rather than be lost."""
    try:
        result.save(folder.absolute)
    except (OSError, ValueError):
        with contextlib.suppress(OSError, ValueError):
            result.save(rescue := tempfile.mkdtemp(prefix="dactor-pdes-result-"))
            say(f"The result is saved in {rescue} instead.")
        raise


def _batch(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text
