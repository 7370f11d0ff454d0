"""Running the ordinary programs in SimPy and here, and comparing what they keep."""

import collections
import importlib.util
import itertools
import sys
from pathlib import Path

import numpy as np
import simpy

import dactor_pdes as pdes

SOURCE = Path(__file__).with_name("ordinary_programs.py")
UNTIL = 100.0
SITE = """

class Site_{name}(simpy.LP):
    kept: Visitor

    def start(self, ctx):
        self.kept = {name}_program(ctx)
        ctx.send((ctx.id + 1) % ctx.lps, 0.3 + ctx.id / 7, Knock(1))
        ctx.schedule(0.7, Knock(0))

    def on_knock(self, ctx, knock: Knock):
        if ctx.now < 12:
            ctx.send((ctx.id + knock.step) % ctx.lps, 0.9, knock)
"""
KNOCK = """
import typing

class Knock(typing.NamedTuple):
    step: int  # 0 lets a site run ahead, and 1 then comes late and rolls it back.
"""
LEFT_BEHIND = simpy.Environment, simpy.Event, itertools.count, pdes.Context, pdes.Event


def names_in(source=SOURCE):
    lines = source.read_text().splitlines()
    return [each[4:].partition("_program")[0] for each in lines if "_program(env):" in each]


def load(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def ported(folder, source=SOURCE):
    """The module with its import changed, and an LP around each program."""
    text = source.read_text().replace("import simpy\n", "import dactor_pdes as simpy\n")
    path = Path(folder, f"ported_{source.name}")
    path.write_text(text + KNOCK + "".join(SITE.format(name=name) for name in names_in(source)))
    return load(path)


def model_of(module, names, jit=True, count=1):
    model = pdes.Model(lookahead=0.25, jit=jit)
    for name in names:
        model.add(getattr(module, f"Site_{name}"), count)
    return model


def in_simpy(name, source=SOURCE):
    env = simpy.Environment()
    kept = getattr(load(source), f"{name}_program")(env)
    env.run(UNTIL)
    return outline(kept)


def kept_in(result, module, name):
    return [outline(each) for each in result.states(getattr(module, f"Site_{name}")).kept]


def outline(value, seen=None):
    """A value as plain data that compares, in which what is shared shows."""
    seen = {} if seen is None else seen
    if isinstance(value, LEFT_BEHIND) or callable(value):
        return None
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple):
        return tuple(outline(each, seen) for each in value)
    if isinstance(value, int | float | str | set | None):
        return value
    if id(value) in seen:
        return "again", seen[id(value)][0]
    seen[id(value)], name = (len(seen), value), type(value).__name__
    if isinstance(value, list | collections.deque):
        return name, getattr(value, "maxlen", 0), [outline(each, seen) for each in value]
    if isinstance(value, dict):
        return name, [outline(each, seen) for each in value.items()]
    if hasattr(value, "put_queue"):
        held = getattr(value, "level", None), getattr(value, "count", None)
        return name, value.capacity, held, outline(getattr(value, "items", None), seen)
    names = getattr(value, "__slots__", None) or vars(value)
    return name, [(each, outline(getattr(value, each), seen)) for each in names]
