"""Models in the usual SimPy style: in SimPy, and here with their import changed."""

import contextlib
import functools
import importlib
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import simpy

import dactor_pdes as pdes

from . import ordinary_models
from .common import print_table, repeats, run_parts, scaled

NAMES = "emergency", "bank", "factory", "warehouse"
UNTIL = scaled(60_000.0)
SITE = """

class Site_{name}(simpy.LP):
    kept: {cls}

    def start(self, ctx):
        self.kept = {name}_program(ctx)
"""


def ported(folder: str) -> Any:
    """The models, with an LP around each. Their new path makes them compile anew."""
    text = Path(ordinary_models.__file__).read_text()
    text = text.replace("import simpy\n", "import dactor_pdes as simpy\n")
    for name in NAMES:
        cls = getattr(ordinary_models, f"{name}_program").__annotations__["return"]
        text += SITE.format(name=name, cls=cls.__name__)
    Path(folder, "ported_models.py").write_text(text)
    sys.path.append(folder)
    return importlib.import_module("ported_models")


def in_simpy(name: str) -> None:
    env = simpy.Environment()
    getattr(ordinary_models, f"{name}_program")(env)
    env.run(UNTIL)


def here(site: type, jit: bool) -> None:
    model = pdes.Model(jit=jit)
    model.add(site)
    pdes.run(model, UNTIL, seed=1).states(site)


def seconds(run: Callable[[], None]) -> float:
    with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(nowhere):
        began = time.process_time()
        run()
        return time.process_time() - began


def models() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        module = ported(folder)
        for name in NAMES:
            site = getattr(module, f"Site_{name}")
            ways = [functools.partial(here, site, jit) for jit in (True, False)]
            first = seconds(ways[0])
            ways.append(functools.partial(in_simpy, name))
            rounds = [list(map(seconds, ways)) for _ in repeats(3)]
            compiled, plain, theirs = map(statistics.median, zip(*rounds, strict=True))
            ratios = f"{theirs / compiled:.1f}", f"{theirs / plain:.2f}"
            rows.append([name.title(), f"{theirs:.2f}", *ratios, f"{first:.1f}"])
    print_table(["Model", "SimPy, s", "x SimPy", "`jit=False`, x SimPy", "First run, s"], rows)


if __name__ == "__main__":
    run_parts(__doc__, models)
