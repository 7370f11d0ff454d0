"""What a user waits for with default options, from the command to the answer."""

import contextlib
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import dactor_pdes as pdes
from dactor_pdes.experiments.workloads import installed
from dactor_workloads import phold

from . import tandem
from .common import print_table, run_parts

HERE = Path(__file__).parent
RUN = "-m", "dactor_pdes", "run"
LONG = "airports", "--until=2500000"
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


def medians(repeats: int, *ways: Callable[[], float]) -> list[float]:
    """Of each way's seconds, taken in turns."""
    rounds = [[way() for way in ways] for _ in range(repeats)]
    return [statistics.median(each) for each in zip(*rounds, strict=True)]


def command(*arguments: str) -> Callable[[], float]:
    return lambda: python(*RUN, *arguments)[0]


@contextlib.contextmanager
def busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as spinner:
        try:
            yield
        finally:
            spinner.kill()


def defaults() -> None:
    rows = []
    for name in installed():
        python(*RUN, name)
        ways = command(name), command(name, "--protocol=sequential")
        default, sequential = medians(5, *ways)
        with busy_core():
            busy = medians(3, *ways)
        ratios = default / sequential, busy[0] / busy[1]
        rows.append([name, *(f"{each:.2f}" for each in (sequential, *ratios))])
    print_table(["Workload", "Sequential, s", "Default over it", "With one core busy"], rows)


def long_run() -> None:
    ways = command(*LONG), command(*LONG, "--protocol=sequential"), command(*LONG, "--processors=2")
    rows = []
    for name, load, repeats in (
        ("Idle", contextlib.nullcontext, 3),
        ("One core busy", busy_core, 1),
    ):
        with load():
            seconds = medians(repeats, *ways)
        rows.append([name, *(f"{each:.1f}" for each in seconds), f"{seconds[0] / seconds[1]:.2f}"])
    heads = (
        "Default, s",
        "Sequential, s",
        "Two workers from the start, s",
        "Default over sequential",
    )
    print_table(["Machine", *heads], rows)


def fixed_cost() -> None:
    def timed(work: Callable[[], object], count: int = 300) -> Callable[[], float]:
        def measure() -> float:
            began = time.perf_counter()
            for _ in range(count):
                work()
            return (time.perf_counter() - began) / count

        work()
        return measure

    rows = []
    for name, build, until in (
        ("Four stations", tandem.build, 1e3),
        ("PHOLD, 64 LPs", lambda: phold.build(64, 4), 20.0),
    ):
        model = build()
        events = pdes.run(model, 200 * until).events
        default, sequential, empty, anew, long = medians(
            7,
            timed(lambda: pdes.run(model, until)),  # noqa: B023
            timed(lambda: pdes.run(model, until, protocol="sequential")),  # noqa: B023
            timed(lambda: pdes.run(model, 0.0)),  # noqa: B023
            timed(lambda: pdes.run(build(), 0.0), 50),  # noqa: B023
            timed(lambda: pdes.run(model, 200 * until), 1),  # noqa: B023
        )
        costs = (
            f"{each * 1e3:.2f} ms, {each * events / long:,.0f} events" for each in (empty, anew)
        )
        rows.append([name, f"{default / sequential:.2f}", *costs])
    print_table(
        ["Model", "Default over sequential", "Fixed cost", "With a new Model each time"], rows
    )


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
    python(HERE / "tandem.py", 1)
    ours = [python(HERE / "tandem.py", 2000) for _ in range(3)]
    looped, spread = (python(HERE / "tandem_simpy.py", 2000, cores) for cores in (1, 2))
    ours += [python(HERE / "tandem.py", 2000) for _ in range(2)]
    best = statistics.median(seconds for seconds, _ in ours)
    ways = {"`pdes.sweep`": (best, ours[0][1]), "SimPy": looped, "SimPy under joblib": spread}
    print_table(
        ["2,000 replications", "Seconds", "Over ours", "Mean stay"],
        [
            [name, f"{s:.1f}", f"{s / best:.1f}", f"{float(mean):.2f}"]
            for name, (s, mean) in ways.items()
        ],
    )


if __name__ == "__main__":
    run_parts(__doc__, defaults, long_run, fixed_cost, first_answer, compiling, replications)
