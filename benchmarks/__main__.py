"""Run the benchmarks, each part in a fresh process, and write the tables of docs/benchmarks.md."""

import argparse
import contextlib
import os
import platform
import re
import signal
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import psutil

from . import page
from .common import SCALE_VARIABLE
from .peers import PEERS

_PART_SECONDS, _CLEAN_UP_SECONDS = 600.0, 20.0


def describe_machine() -> str:
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    packages = ", ".join(f"{each} {version(each.lower())}" for each in ("Numba", "Dask", "SimPy"))
    return (
        f"*Measured on {len(os.sched_getaffinity(0))} cores of an"
        f" {cpu[1] if cpu else platform.machine()} with {psutil.virtual_memory().total / 1e9:.0f}"
        f" GB, under Python {platform.python_version()}, {packages}.*"
    )


def stop(process: subprocess.Popen[bytes]) -> None:
    """Interrupt a part, so that it can remove its network namespaces; then end all it started."""
    leader = psutil.Process(process.pid)
    family = [leader, *leader.children(recursive=True)]
    process.send_signal(signal.SIGINT)
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(_CLEAN_UP_SECONDS)
    for member in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.kill()


def measure(part: str, environment: dict[str, str]) -> str:
    """Run a part and give its table. Raises ValueError, with the reason, if there is none."""
    module, name = part.split()
    command = [sys.executable, "-m", module, "--parts", name]
    # A file, since a pipe would stay open for as long as any stray worker lives.
    with tempfile.TemporaryFile("w+", encoding="utf-8") as output:
        options = {"cwd": page.PAGE.parents[1], "env": os.environ | environment}
        with subprocess.Popen(command, stdout=output, **options) as process:
            try:
                process.wait(_PART_SECONDS)
            except subprocess.TimeoutExpired:
                stop(process)
                raise ValueError(f"it took more than {_PART_SECONDS:g} s") from None
        if process.returncode:
            raise ValueError(f"it exited with status {process.returncode}")
        output.seek(0)
        return page.find_table(output.read())


def run_all(parts: list[str], environment: dict[str, str], is_saved: bool) -> list[str]:
    """Print each part's table and its seconds. Gives the parts that failed."""
    failed = []
    for part in parts:
        print(f"{part} ...", flush=True)
        began = time.perf_counter()
        try:
            table = measure(part, environment)
        except ValueError as error:
            print(f"{part} FAILED: {error}.", file=sys.stderr)
            table = page.NOT_MEASURED
            failed.append(part)
        print(f"{table}\n{part}: {time.perf_counter() - began:.0f} s\n", flush=True)
        if is_saved:
            page.save_below(part, table)
    return failed


def names_of(part: str) -> tuple[str, str]:
    """What chooses a part on the command line, such as `network` and `network.speed`."""
    module, name = part.removeprefix("benchmarks.").split()
    return module, f"{module}.{name}"


def main(words: list[str] | None = None) -> None:
    parts = page.marked_parts(page.PAGE.read_text("utf-8"))
    listing = "Parts: " + ", ".join(names_of(part)[1] for part in parts)
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__, epilog=listing)
    add = parser.add_argument
    add("names", nargs="*", help="modules or parts, such as phold or phold.speed; by default all")
    add("--scale", type=float, default=1.0, help="of the runs' lengths; only 1 writes the page")
    for peer in PEERS:
        add(f"--{peer.lower()}", dest=peer, type=Path, metavar="PATH", help="its PHOLD binary")
    arguments = parser.parse_args(words)

    if unknown := set(arguments.names).difference(*map(names_of, parts)):
        parser.error(f"there is no part {', '.join(sorted(unknown))}. {listing}")
    if arguments.names:
        parts = [part for part in parts if set(names_of(part)) & set(arguments.names)]
    if not arguments.scale > 0:
        parser.error("--scale must be above 0")
    environment = {SCALE_VARIABLE: str(arguments.scale), "PYTHONIOENCODING": "utf-8"}
    for name, peer in PEERS.items():
        if binary := getattr(arguments, name):
            if not binary.is_file():
                parser.error(f"there is no binary at {binary}")
            environment[peer.variable] = str(binary.resolve())

    is_saved, began = arguments.scale == 1, time.perf_counter()
    if is_saved:
        page.save_below(page.MACHINE, describe_machine())
    failed = run_all(parts, environment, is_saved)
    print(f"In all: {time.perf_counter() - began:.0f} s")
    if failed:
        sys.exit("Not measured: " + " ".join(names_of(part)[1] for part in failed))


if __name__ == "__main__":
    main()
