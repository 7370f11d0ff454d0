"""The command's arguments."""

import argparse
import difflib
import re
from collections.abc import Sequence
from typing import Any

from ..version import __version__
from . import analyze, compare, run, sweep

# Each has PURPOSE, `declare(add)` for its flags, and `execute(arguments)`, which yields its output.
COMMANDS = {"run": run, "sweep": sweep, "compare": compare, "analyze": analyze}


class _Subcommand(argparse.ArgumentParser):
    """The parser of one command."""

    def parse_known_args(self, args: Sequence[str] | None = None, namespace: Any = None) -> Any:  # type: ignore[override]
        """Complains of an unknown flag itself, with its own usage and a suggestion."""
        known, others = super().parse_known_args(args, namespace)
        for flag in (each.partition("=")[0] for each in others if each.startswith("--")):
            close = difflib.get_close_matches(flag, re.findall(r"--[\w-]+", self.format_usage()))
            self.error(f"unknown flag {flag}." + (f" Did you mean {close[0]}?" if close else ""))
        return known, others


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    top = argparse.ArgumentParser(
        prog="dactor-pdes", description="Parallel discrete-event simulation on Dask."
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(dest="command", required=True, parser_class=_Subcommand)
    commands.add_parser("list", help="show the workloads, their parameters, and the protocols")
    commands.add_parser("compile", help="compile the kernels now, and not in the first run")
    for name, command in COMMANDS.items():
        # Abbreviations would stop working as flags are added.
        own = commands.add_parser(name, help=command.PURPOSE, allow_abbrev=False)
        command.declare(own.add_argument)
    _steering(commands, "query", "print LPs' states")("lps", metavar="LP", type=int, nargs="+")
    add = _steering(commands, "monitor", "print LPs' states after each of their events")
    add("lps", metavar="LP", type=int, nargs="+")
    add = _steering(commands, "command", "give an LP an event")
    add("lp", metavar="LP", type=int)
    add("event", metavar="EVENT", help="the name of its class")
    add("fields", metavar="FIELD=VALUE", nargs="*")
    add("--at", type=float, metavar="T", help="default: now")
    return top


def _steering(commands: Any, name: str, purpose: str) -> Any:
    purpose += ", in a running simulation"
    add = commands.add_parser(name, help=purpose, allow_abbrev=False).add_argument
    add("--scheduler", metavar="ADDRESS", required=True, help="as `run` prints it")
    add("--name", help="the simulation's name or id, if several run there")
    return add
