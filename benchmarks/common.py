"""What the benchmarks share."""

import multiprocessing
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from dactor_pdes.actors.local_cluster import local_client

T = TypeVar("T")
REMOTE = 0.25


class Case(NamedTuple):
    """A PHOLD model, and a run long enough to time."""

    lps: int
    events: int
    lookahead: float
    until: float


CASES = {
    "S": Case(1024, 16, 0.1, 1500.0),
    "M": Case(65_536, 4, 0.1, 80.0),
    "L": Case(1_048_576, 1, 0.1, 12.0),
    "Z": Case(1024, 16, 0.0, 1000.0),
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
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
