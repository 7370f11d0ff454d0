"""Compiling the kernels that are not on disk yet, on every core.

As a program, it compiles those that its arguments name, unless another process has taken them.
"""

import contextlib
import functools
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator

from ..compiler.linkage.calls import compile_resources, compile_scheduler
from ..kernels.native import disk_cache
from ..kernels.native.haste import without_collection
from ..kernels.native.jit import compile_once, is_compiled, require_jit
from ..state.blueprint import Blueprint
from ..system import OWN_PROCESS_GROUP
from .capacity import count_cores
from .cluster.local import child_environment
from .loops import compile_loop
from .series.recorder import METRICS, SERIES, compile_metrics, compile_series
from .transport.mesh import EXCHANGE, compile_exchange

PROCESSES, RESOURCES = "processes", "resources"  # the names of their kernels
_TICK_SECONDS = 0.25


def model_kernels(blueprint: Blueprint) -> list[str]:
    """The names of the kernels that a model needs under any protocol."""
    needs = {PROCESSES: blueprint.jit and blueprint.has_processes, METRICS: blueprint.metrics}
    return [name for name, is_needed in needs.items() if is_needed] + [SERIES]


@contextlib.contextmanager
def compiling(names: list[str], is_busy: bool) -> Iterator[bool]:
    """Have these kernels compiled by the end, and give whether any is missing.

    If this process `is_busy` meanwhile, others begin on all of them. They begin with the last,
    since a model that is being compiled here compiles the first as it needs them.
    """
    require_jit()
    if not (missing := [name for name in names if not is_compiled(name)]):
        yield False
        return
    count = min(count_cores() - 1, len(missing) - (not is_busy)) * bool(disk_cache.cache_folder())
    theirs = missing[::-1]
    if is_busy and count == 1 < len(theirs) and PROCESSES in theirs:
        theirs.remove(PROCESSES)  # A lone helper would begin on them too late to be of use.
    with contextlib.ExitStack() as stack:
        stack.enter_context(_showing_progress(missing))
        for _ in range(count):
            with contextlib.suppress(OSError):  # Then this process does it all.
                helper = stack.enter_context(_spawn(theirs))
                stack.callback(helper.kill)
        stack.enter_context(without_collection())
        yield True
        for may_wait in (False, True):
            for name in missing:
                _compile(name, may_wait)


def compile_in_background(
    names: list[str], on_close: Callable[[Callable[[], object]], object]
) -> Callable[[], bool]:
    """Have another process compile them. Gives a function that tells whether it has ended."""
    if all(map(is_compiled, names)) or not disk_cache.cache_folder():
        return lambda: True
    helper = _spawn(names)
    on_close(helper.wait)
    on_close(helper.kill)
    return lambda: helper.poll() is not None


def _compile(name: str, may_wait: bool) -> None:
    others = {
        EXCHANGE: compile_exchange,
        PROCESSES: compile_scheduler,
        RESOURCES: compile_resources,
        SERIES: compile_series,
        METRICS: compile_metrics,
    }
    compile_once(name, others.get(name) or functools.partial(compile_loop, name), may_wait)


def _spawn(names: list[str]) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, *names],
        stderr=subprocess.DEVNULL,  # What fails there fails again here.
        env=child_environment(),
        **OWN_PROCESS_GROUP,  # Ctrl-C is the driver's to handle.
    )


@contextlib.contextmanager
def _showing_progress(names: list[str]) -> Iterator[None]:
    print("Compiling the engine. This happens once...", file=sys.stderr, flush=True)
    if not sys.stderr.isatty():
        yield
        return
    from tqdm import tqdm

    tqdm.monitor_interval, is_done = 0, threading.Event()
    layout = "|{bar}| {n} of {total} parts, {elapsed_s:.0f} s"

    def tick() -> None:
        with tqdm(total=len(names), bar_format=layout, leave=False) as bar:
            while not is_done.wait(_TICK_SECONDS):
                bar.n = sum(map(is_compiled, names))
                bar.refresh()

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        is_done.set()
        ticker.join()


if __name__ == "__main__":
    with without_collection():
        for each in sys.argv[1:]:
            _compile(each, may_wait=False)
        os._exit(0)  # All is on disk, and freeing it would take a while.
