"""The command's arguments."""

import argparse
from typing import Any

from .. import __version__
from ..actors.partitions import PARTITIONS
from ..kernels.event_lists import EVENT_LISTS
from ..options import BACKENDS, CHECKPOINT_SECONDS, EXCHANGES


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="dactor-pdes", description="Parallel discrete-event simulation on Dask."
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    commands.add_parser("list", help="show the workloads, their parameters, and the protocols")
    commands.add_parser("compile", help="compile the kernels now, and not in the first run")
    # Abbreviations would stop working as flags are added.
    add = commands.add_parser("run", help="run a simulation", allow_abbrev=False).add_argument
    add(
        "workload",
        metavar="WORKLOAD|FILE",
        help="a name from `list`, a .py file with build(), or a .toml scenario",
    )
    add("--until", type=float, metavar="T", help="run the events before this time")
    add("--protocol", default="auto", metavar="NAME", help="a name from `list` (default: auto)")
    add("--processors", type=int, metavar="N", help="default: one for each worker")
    add("--seed", type=int, default=0, metavar="S", help="default: 0")
    add("--backend", default="dask", metavar="B", help=" or ".join(BACKENDS))
    add("--batch", type=_batch, default="auto", metavar="N", help="supersteps for each order")
    add("--exchange", default="auto", metavar="E", help=" or ".join(EXCHANGES))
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
    add("--scheduler", metavar="ADDRESS", help="use this Dask cluster, not a local one")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a workload's parameter")
    add("--out", metavar="DIR", help="save the result there, with report.html")
    add("--name", help="on the dashboard, and for the commands that steer a run")
    add("--pace", type=float, metavar="RATE", help="simulated time for each wall second")
    add("--records", metavar="DIR", help="stream emitted records to Parquet files there")
    add("--trace", action="store_true", help="keep every committed event, as records")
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
    add("--on-failure", default="recover", metavar="WHAT", help="recover, drop or raise")
    add("--retries", type=int, default=3, metavar="N", help="from one checkpoint (default: 3)")
    add("--worker-timeout", type=float, default=20.0, metavar="SECONDS", help="default: 20")
    add("--placement", default="blocks", metavar="NAME", help=", ".join(["blocks", *PARTITIONS]))
    add("--profile", action="store_true", help="save the LPs' loads with the result")
    add("--loads", metavar="DIR", help="place by the loads of the result saved there")
    add("--rebalance", action="store_true", help="move LPs when the load is uneven")
    add("--hosts", metavar="A,B,...", help="start a worker on each [user@]host[:port] over SSH")
    add("--remote-python", metavar="PATH", help="on those hosts (default: as here)")
    add("--ssh-config", metavar="FILE", help="default: ~/.ssh/config")
    add("--json", action="store_true", help="print one JSON object instead of the report")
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


def _batch(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text
