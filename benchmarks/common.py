"""What the benchmarks share."""

import argparse
import itertools
import multiprocessing
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import dactor_pdes as pdes
from dactor_pdes.actors.cluster.local import local_client
from dactor_workloads import phold

T = TypeVar("T")
REMOTE = 0.25
# In the environment, so that workers and fresh processes have it too.
SCALE_VARIABLE = "BENCHMARK_SCALE"
SCALE = float(os.environ.get(SCALE_VARIABLE, 1))


def scaled(length: float) -> float:
    """The length of a run, which a smoke run shortens."""
    return length * SCALE


def repeats(count: int) -> range:
    """So many turns of a measurement; in a smoke run fewer, but at least one."""
    return range(max(1, round(count * min(SCALE, 1))))


class Case(NamedTuple):
    """A PHOLD model, and a run long enough to time."""

    lps: int
    events: int
    lookahead: float
    until: float

    def model(self) -> pdes.Model:
        return phold.build(self.lps, self.events, REMOTE, self.lookahead)

    def lasting(self, events: float) -> "Case":
        """The same with about this many events, or fewer; but at least three for each in flight."""
        return self._replace(until=min(self.until, max(3, events // (self.lps * self.events))))


CASES = {
    "S": Case(1024, 16, 0.1, 3000.0),
    "M": Case(65_536, 4, 0.1, 160.0),
    "L": Case(1_048_576, 1, 0.1, 24.0),
    "Z": Case(1024, 16, 0.0, 2000.0),
}


def cluster() -> AbstractContextManager[Any]:
    """A client of two workers, like those that a run starts by itself."""
    return local_client(2)


def in_fresh_process(function: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_bytes(process: int | str = "self") -> int:
    """The most memory that a process has held, as Linux tells it."""
    status = Path(f"/proc/{process}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def run_parts(description: str, *parts: Callable[[], None]) -> None:
    """All of them, or those that `--parts` names."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--parts", nargs="+", choices=by_name, default=list(by_name))
    for name in parser.parse_args().parts:
        by_name[name]()
