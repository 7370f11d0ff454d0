"""Random process programs with whole-number times, run on SimPy and on us.

`PYTHONPATH=tests python tests/model/process_programs.py FIRST COUNT` compares the records of so
many, compiled and not. With a third argument, the programs use Python that cannot be compiled.
"""

import random
import sys
import textwrap
from typing import NamedTuple

import simpy
from support import module_from

import dactor_pdes as pdes

UNTIL, _KINDS = 40, 3
_RESOURCES = {
    "desk": ("Resource", 2),
    "lift": ("PriorityResource", 1),
    "crane": ("PreemptiveResource", 2),
    "tank": ("Container", 6, 3),
    "shelf": ("Store", 2),
    "rack": ("FilterStore", 3),
}
_HEAD = """
class Shop(Base):
    def start(self, ctx):
        self.signal = ctx.event()
        for kind in (0, 1, 2, 0, 1, 2):
            self.spawn(ctx, kind)

    def spawn(self, ctx, kind):
        if self.started < 40:
            self.latest = ctx.process(self.guarded(ctx, kind, self.started))
            if self.started % 3 == 0:
                self.victim, self.victim_number = self.latest, self.started
            self.started += 1
        return self.latest

    def guarded(self, ctx, kind, me):
        for turn in range(2):
            try:
                if kind == 0:
                    got = yield from self.p0(ctx, me)
                elif kind == 1:
                    got = yield from self.p1(ctx, me)
                else:
                    got = yield from self.p2(ctx, me)
            except CAUGHT:
                got = -2
            self.note(ctx, me, turn, got)
        return me

    def note(self, ctx, me, tag, value):
        held = self.desk.count + 10 * len(self.shelf.items) + 100 * self.crane.count
        known = -1.0 if value is None else float(value)
        ctx.emit(Note(me, tag, known, held, len(self.lift.queue), float(self.tank.level)))
"""
_SIMPLE = [
    "yield ctx.timeout({small})\nself.note(ctx, me, {tag}, total)",
    "{v} = ctx.timeout(4, {tag})\n{v}x = yield {event} | {v}\n"
    "self.note(ctx, me, {tag}, {v}x[{v}] if {v} in {v}x else None)",
    "{v} = yield ctx.timeout({small}, {tag})\ntotal += {v}",
    "self.note(ctx, me, self.desk.count, (yield ctx.timeout({small}, 7)))",
    "self.spawn(ctx, {small})",
    "{v} = self.spawn(ctx, {small})\nyield {v} | ctx.timeout(3)\n"
    "self.note(ctx, me, {tag}, {v}.value if {v}.triggered else None)",
    "self.signal.succeed({tag})\nself.signal = ctx.event()",
    "if self.victim.is_alive and self.victim_number != me:\n    self.victim.interrupt({tag})",
    "if (ctx.now + me) % 3 == {small}:\n    {leave}",
    "with self.shelf.get() as {v}:\n    yield {v} | ctx.timeout({small})\n"
    "    if {v}.triggered:\n        self.note(ctx, me, {tag}, {v}.value)",
    "{delegate}",
]
_NESTED = [
    "with self.{request} as {v}:\n    yield {v}\n    self.note(ctx, me, {tag}, 0){block}",
    "with self.{request} as {v}:\n    yield {v} | ctx.timeout({small})\n"
    "    self.note(ctx, me, {tag}, {v}.triggered){block}",
    "for {v} in range({small} + 1):{loop}\n    self.note(ctx, me, {tag}, {v})\nelse:{block}",
    "{v} = 0\nwhile ({v} := {v} + 1) < 3:{loop}",
    "if (total + me) % 2:{block}\nelse:{block}",
    "try:\n    yield ctx.timeout({small}){block}\nexcept Interrupt:\n"
    "    self.note(ctx, me, {tag}, 0){block}{again}\nelse:{block}",
    "try:\n    yield ctx.timeout({small}){block}\nfinally:\n    if not self.is_over:{inner}",
]
_PYTHON_ONLY = [
    "total += (yield ctx.timeout({small}, {tag})) * (yield ctx.timeout(1, total % 3))",
    "yield self.rack.put(me % 3) | ctx.timeout(2)",
    "yield self.rack.get(lambda item: item % 2 == me % 2) | ctx.timeout(2)\n"
    "self.note(ctx, me, {tag}, sum(each * me for each in self.rack.items))",
    "if (ctx.now + me) % 3 == {small}:\n    raise ValueError",
]
_PYTHON_ONLY_NESTED = [
    "try:{block}\nexcept BaseException:\n    if self.is_over:\n        raise\n"
    "    self.note(ctx, me, {tag}, 0)",
    "try:{block}\nexcept Interrupt as {v}:\n"
    "    self.note(ctx, me, {tag}, getattr({v}.cause, 'usage_since', {v}.cause)){block}{again}",
]


class Note(NamedTuple):
    me: int
    tag: int
    value: float
    held: int
    queue: int
    level: float


class _Blanks(dict):
    """Fills each blank of a template when it is met, so that no two blocks are the same."""

    def __missing__(self, name):
        return self["makers"][name]()


class _Writer:
    def __init__(self, seed, is_rich):
        self.draw, self.count, self.is_rich = random.Random(seed), 0, is_rich

    def block(self, kind, depth, in_loop=False):
        count = self.draw.randint(1, 3 if self.is_rich else 2)
        lines = [self.statement(kind, depth, in_loop) for _ in range(count)]
        return "\n" + textwrap.indent("\n".join(lines), "    ")

    def event(self, depth=0):
        pick, small = self.draw.choice, self.draw.randint(1, 3)
        if depth < 2 and self.draw.random() < 0.3:
            forms = "({} | {})", "({} & {})", "ctx.any_of([{}, {}])", "ctx.all_of([{}, {}])"
            return pick(forms).format(self.event(depth + 1), self.event(depth + 1))
        forms = "ctx.timeout({} - 1, 5)", "ctx.timeout({})", "self.signal", "self.shelf.get()"
        claims = "self.tank.put({})", "self.tank.get({})", *["self.shelf.put({})"] * 2
        return pick(forms + claims).format(small)

    def statement(self, kind, depth, in_loop):
        pick, small = self.draw.choice, self.draw.randint(0, 2)
        self.count += 1
        requests = "desk.request()", "lift.request({})", "crane.request({}, {})"
        delegate = f"self.note(ctx, me, 0, (yield from self.p{kind + 1}(ctx, me)))"
        makers = {
            "event": self.event,
            "block": lambda: self.block(kind, depth + 1, in_loop),
            "inner": lambda: textwrap.indent(self.block(kind, depth + 1, in_loop), "    "),
            "loop": lambda: self.block(kind, depth + 1, True),
            "leave": lambda: pick([f"return {small}", *["break", "continue"] * in_loop]),
            "again": lambda: pick(["", "", "\n    raise"]),
            "request": lambda: pick(requests).format(small, pick([True, True, False])),
            "delegate": lambda: delegate if kind + 1 < _KINDS else "total += 1",
        }
        templates = _SIMPLE + _PYTHON_ONLY * self.is_rich
        if depth < 2 + self.is_rich:
            templates = templates + _NESTED + _PYTHON_ONLY_NESTED * self.is_rich
        blanks = _Blanks(makers=makers, small=small, tag=self.count, v=f"v{self.count}")
        return pick(templates).format_map(blanks)


def write(seed, is_rich):
    writer = _Writer(seed, is_rich)
    source = _HEAD.replace("CAUGHT", "(Interrupt, ValueError)" if is_rich else "Interrupt")
    for kind in range(_KINDS):
        body = f"\n    total = 0\n    yield ctx.timeout({kind % 2})"
        body += writer.block(kind, 0) + writer.block(kind, 0) + "\n    return total\n"
        source += textwrap.indent(f"\ndef p{kind}(self, ctx, me):{body}", "    ")
    return source


def _define(seed, is_rich, base, interrupt):
    names = {"Base": base, "Interrupt": interrupt, "Note": Note}
    return module_from(write(seed, is_rich), f"processes_{seed}_{int(is_rich)}", **names).Shop


def in_simpy(seed, is_rich=False):
    records, env = [], simpy.Environment()
    env.emit = lambda note: records.append((env.now, *note))
    base = type("Base", (), {"started": 0, "is_over": False})
    shop = _define(seed, is_rich, base, simpy.Interrupt)()
    for name, (kind, *arguments) in _RESOURCES.items():
        setattr(shop, name, getattr(simpy, kind)(env, *arguments))
    shop.start(env)
    env.run(UNTIL)
    shop.is_over = True  # Python will close the generators that are left.
    return list(records)


class Base(pdes.LP):
    is_over: bool = False
    started: int = 0
    victim_number: int = 0
    signal: pdes.Event | None = None
    latest: pdes.Process | None = None
    victim: pdes.Process | None = None
    desk: pdes.Resource = pdes.Resource(2)
    lift: pdes.PriorityResource = pdes.PriorityResource(1)
    crane: pdes.PreemptiveResource = pdes.PreemptiveResource(2)
    tank: pdes.Container = pdes.Container(6, 3)
    shelf: pdes.Store[int] = pdes.Store(2)


class RichBase(Base):
    rack: pdes.FilterStore[int] = pdes.FilterStore(3)


def model_of(seed, jit, is_rich=False):
    model = pdes.Model(jit=jit)
    model.add(_define(seed, is_rich, RichBase if is_rich else Base, pdes.Interrupt))
    return model


def records_of(result):
    notes = result.records("Note")[["time", *Note._fields]]
    return list(notes.itertuples(index=False, name=None))


def _outcome(run, *arguments):
    """A program may pre-empt itself, which is an error in both."""
    try:
        return run(*arguments)
    except (RuntimeError, pdes.ModelError) as error:
        if "interrupt itself" not in str(error):
            raise
        return []


def in_ours(seed, jit, is_rich=False):
    return records_of(pdes.run(model_of(seed, jit, is_rich), UNTIL))


if __name__ == "__main__":
    first, count, is_rich, compared = int(sys.argv[1]), int(sys.argv[2]), len(sys.argv) > 3, 0
    for seed in range(first, first + count):
        compared += len(expected := _outcome(in_simpy, seed, is_rich))
        for jit in (False,) if is_rich else (False, True):
            if _outcome(in_ours, seed, jit, is_rich) != expected:
                print(f"Program {seed} differs, with jit={jit}.", flush=True)
    print(f"{count:,} programs, with {compared:,} records")
