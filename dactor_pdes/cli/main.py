"""Running the command, and turning its failures into messages and exit statuses."""

import argparse
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Iterable

from ..actors.first_compile import PROCESSES, RESOURCES, compiling
from ..actors.loops import LOOPS, kernel_names
from ..actors.series.recorder import METRICS, SERIES
from ..actors.transport.mesh import EXCHANGE
from ..errors import ClosedError, ClusterError, ModelError
from ..kernels.event_lists import DEFAULT_EVENT_LIST
from .arguments import COMMANDS, parser
from .console import EXPECTED, RunError, say
from .report import describe_choices
from .scenario import with_scenario

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(argv: list[str] | None = None) -> int:
    """Run the command, and give its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            if arguments.command == "run" and arguments.workload.lower().endswith(".toml"):
                arguments = with_scenario(arguments, argv)
            for text in _outputs(arguments):
                print(text, flush=True)
    except KeyboardInterrupt:
        is_kept = arguments.command == "sweep" and arguments.out is not None
        say("Interrupted." + " The same command goes on from the finished runs." * is_kept)
        return INTERRUPTED
    except BrokenPipeError:  # As under `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return FAILED
    except RunError as failure:
        _complain(failure.__cause__ or failure)
        return FAILED
    except EXPECTED as error:
        _complain(error)
        return FAILED if isinstance(error, ClusterError | ClosedError) else BAD_INPUT
    return 0


def run_command() -> int:
    """`main`, for a process that does nothing else."""
    gc.freeze()  # Or each full collection, as at the exit, would go through all that was imported.
    try:
        return main()
    finally:
        gc.freeze()


def _outputs(arguments: argparse.Namespace) -> Iterable[str]:
    if arguments.command == "compile":
        names = [name for loop in LOOPS for name in kernel_names(DEFAULT_EVENT_LIST, loop)]
        others = EXCHANGE, PROCESSES, RESOURCES, SERIES, METRICS
        with compiling([*dict.fromkeys(names), *others], is_busy=False):
            return []
    if arguments.command == "list":
        return [describe_choices()]
    if arguments.command in COMMANDS:
        return COMMANDS[arguments.command].execute(arguments)
    from .steer import steer

    return steer(arguments)


def _complain(error: BaseException) -> None:
    kind = type(error).__name__ if isinstance(error, ModelError | MemoryError) else "Error"
    say(f"{'ClusterError' if isinstance(error, ClusterError) else kind}: {error}")
