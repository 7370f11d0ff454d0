"""What a user waits for with default options, from the command to the answer."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from .common import print_table, repeats, run_parts, scaled

HERE = Path(__file__).parent
RUN = "-m", "dactor_pdes", "run"
RUNS = {
    "`airports`": ("airports",),
    "`chord`": ("chord",),
    "`ising`": ("ising",),
    "`queueing`": ("queueing",),
    "`airports`, to time 1,000,000": ("airports", f"--until={scaled(1e6)}"),
}
_HEAD = """import time
import dactor_pdes as pdes
class Office(pdes.LP):
    desk: pdes.Resource = pdes.Resource(1)
    served: int = 0
    def start(self, ctx):
        self.served = FIRST
{}"""
_START = "        ctx.process(self.work_{}(ctx))\n"
_PROCESS = "    def work_{}(self, ctx):\n"
_STEP = """        with self.desk.request() as turn:
            yield turn
            yield ctx.timeout(ctx.exponential(2.0))
        if ctx.random() < {}:
            self.served += 1
"""
_TAIL = """FIRST = {}
model = pdes.Model()
model.add(Office, 1)
began = time.perf_counter()
pdes.run(model, 1.0)
print(time.perf_counter() - began)
"""


def python(*arguments: object, **environment: str) -> tuple[float, str]:
    """The seconds that a new process takes, and its output."""
    command, began = [sys.executable, *map(str, arguments)], time.perf_counter()
    done = subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
    return time.perf_counter() - began, done.stdout.decode()


def medians(count: int, *ways: Callable[[], float]) -> list[float]:
    """Of each way's seconds, taken in turns."""
    rounds = [[way() for way in ways] for _ in repeats(count)]
    return [statistics.median(each) for each in zip(*rounds, strict=True)]


def command(*arguments: str) -> Callable[[], float]:
    return lambda: python(*RUN, *arguments)[0]


def defaults() -> None:
    rows = []
    for name, arguments in RUNS.items():
        python(*RUN, arguments[0])  # It compiles.
        ways = command(*arguments), command(*arguments, "--protocol=sequential")
        default, sequential = medians(3, *ways)
        rows.append([name, f"{sequential:.2f}", f"{default / sequential:.2f}"])
    print_table(["Workload", "Sequential, s", "Default over it"], rows)


def first_answer() -> None:
    source = re.search(r"```python\n(.*?)```", (HERE.parent / "README.md").read_text(), re.DOTALL)
    with tempfile.TemporaryDirectory() as folder:
        (script := Path(folder, "first.py")).write_text(source[1])
        cold, *warm = (python(script, NUMBA_CACHE_DIR=folder)[0] for _ in range(6))
    print_table(
        ["The README's model, to its answer", "Seconds"],
        [
            ["From an empty cache", f"{cold:.1f}"],
            ["The same command again", f"{statistics.median(warm):.2f}"],
        ],
    )


def long_process(lines: int) -> str:
    """The source of an LP with one process of this many lines."""
    steps = (_STEP.format(0.5 + index / lines) for index in range(lines // 5))
    return _HEAD.format(_START.format(0)) + _PROCESS.format(0) + "".join(steps)


def short_processes(lines: int) -> str:
    """The source of an LP with this many lines of processes, of ten lines each."""
    numbers = range(lines // 10)
    bodies = (
        _PROCESS.format(n) + _STEP.format(0.5 + n / lines) + _STEP.format(0.4) for n in numbers
    )
    return _HEAD.format("".join(map(_START.format, numbers))) + "".join(bodies)


def compiling() -> None:
    python("-m", "dactor_pdes", "compile")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, source in (
            ("One process of 400 lines", long_process(400)),
            ("1,000 lines of short processes", short_processes(1000)),
        ):
            # No cache has a model with this constant.
            (script := Path(folder, "model.py")).write_text(source + _TAIL.format(time.time_ns()))
            first, second = (float(python(script)[1]) for _ in range(2))
            rows.append([name, f"{first:.1f}", f"{second:.2f}"])
    print_table(["Model", "Seconds to compile", "To load again"], rows)


def replications() -> None:
    count = max(2, len(repeats(1000)))
    python(HERE / "tandem.py", 2)  # It compiles.
    (ours,) = medians(3, lambda: python(HERE / "tandem.py", count)[0])
    looped, spread = (python(HERE / "tandem_simpy.py", count, cores)[0] for cores in (1, 2))
    ways = {"`pdes.sweep`": ours, "SimPy": looped, "SimPy under joblib, on two cores": spread}
    rows = [[name, f"{seconds:.1f}", f"{seconds / ours:.1f}"] for name, seconds in ways.items()]
    print_table([f"{count:,} replications", "Seconds", "Over ours"], rows)


if __name__ == "__main__":
    run_parts(__doc__, first_answer, compiling, defaults, replications)
