"""Running the command, and turning its failures into messages and exit statuses."""

import argparse
import contextlib
import io
import json
import math
import os
import signal
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from .. import checks
from ..actors.loops import LOOPS, prepare_kernels
from ..errors import ClusterError, ModelError
from ..kernels.event_lists import DEFAULT_EVENT_LIST
from ..options import Options
from ..result import load
from ..simulation import Simulation, run_to_end
from ..steering.conductor import ClosedError
from ..steering.remote import connect
from . import workloads
from .arguments import parser
from .report import describe_choices, describe_run, printable
from .scenario import with_scenario

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_EXPECTED = (ModelError, ClusterError, ClosedError, MemoryError, ValueError, TypeError, OSError)


class _RunError(Exception):
    """Its cause came after the input had been accepted."""


def main(argv: list[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"Warning: {message}")
            if arguments.command == "run" and arguments.workload.endswith(".toml"):
                arguments = with_scenario(arguments, argv)
            for text in _outputs(arguments):
                print(text, flush=True)
    except KeyboardInterrupt:
        _say("Interrupted.")
        return INTERRUPTED
    except BrokenPipeError:  # As under `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return FAILED
    except _RunError as failure:
        _complain(failure.__cause__)
        return FAILED
    except _EXPECTED as error:
        _complain(error)
        return FAILED if isinstance(error, ClusterError | ClosedError) else BAD_INPUT
    return 0


def _outputs(arguments: argparse.Namespace) -> Iterable[str]:
    if arguments.command == "compile":
        for loop in LOOPS:
            prepare_kernels(DEFAULT_EVENT_LIST, loop)
        return []
    if arguments.command in ("list", "run"):
        return [describe_choices() if arguments.command == "list" else _run(arguments)]
    from .steer import steer

    return steer(arguments)


def _run(arguments: argparse.Namespace) -> str:
    options = {name: value for name, value in vars(arguments).items() if name in Options.names()}
    options["name"] = arguments.name or arguments.workload
    options["commands"] = None if arguments.replay is None else load(arguments.replay).commands()
    options["loads"] = None if arguments.loads is None else load(arguments.loads).profile()
    Options(**options, client=None, progress=True)  # Before the model, which may be slow to build.
    with contextlib.ExitStack() as stack:
        if arguments.json:
            stack.enter_context(_output_to_standard_error())
        workload = workloads.find(arguments.workload)
        until = workload.until if arguments.until is None else arguments.until
        if until is None:
            _say("Running until no event is left. To stop earlier, give --until.")
        until = checks.duration("until", math.inf if until is None else until)
        model = workload.build(arguments.set)
        if arguments.out is not None:
            from ..storage import check_destination

            check_destination(arguments.out)
        client = arguments.scheduler and stack.enter_context(connect(arguments.scheduler))
        with Simulation(model, **options, client=client, progress=True) as simulation:
            if simulation.dashboard_link:
                _say(f"Dashboard: {simulation.dashboard_link}")
            if simulation.scheduler_address:
                _say(f"Scheduler: {simulation.scheduler_address}")
            with _running():
                result = run_to_end(simulation, until)
        with _running():
            if arguments.out is not None:
                result.save(arguments.out)
            summary = workload.summarize(model, result)
            if arguments.out is not None:
                result.report(Path(arguments.out, "report.html"), summary)
                _say(f"Saved in {arguments.out}, with report.html")
    from ..storage import json_ready

    if arguments.json:
        return json.dumps(json_ready({**result._scalars(), "summary": summary}))
    return describe_run(workload.name, result, json_ready(summary))


@contextlib.contextmanager
def _running() -> Iterator[None]:
    try:
        yield
    except _EXPECTED as error:
        raise _RunError from error


@contextlib.contextmanager
def _output_to_standard_error() -> Iterator[None]:
    """For what a model prints, from Python, compiled code or a local worker."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def _complain(error: BaseException | None) -> None:
    kind = type(error).__name__ if isinstance(error, ModelError | MemoryError) else "Error"
    _say(f"{'ClusterError' if isinstance(error, ClusterError) else kind}: {error}")


def _say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)
