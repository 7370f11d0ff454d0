"""Generated programs in which each pair of constructs meets, and what CPython makes of them.

A program is one method. The reference runs its source untouched, on a plain object and under SimPy.
"""

import ast
import contextlib
import copy
import functools
import itertools
import random
import re
import sys
import textwrap
import types
import warnings
from typing import NamedTuple

import numpy as np
import simpy
from pairs_grammar import UNRELATED, Writer

import dactor_pdes.compiler.frontend.translation  # noqa: F401  It fills the table.
from dactor_pdes.compiler.frontend.support import SUPPORTED

INPUTS = range(6)
_PAIRS_IN_A_PROGRAM, _TRIES = 3, 1000
_HEAD = """
from dataclasses import dataclass
from typing import NamedTuple
import numpy as np

LIMIT = 3

class Pair(NamedTuple):
    left: int
    right: int

def twice(function, value):
    return function(function(value))

def weigh(values):
    total = 0
    for each in values:
        total = (3 * total + each + 1) % 101
    return total
"""
_CELL = """
@dataclass
class Cell:
    value: int
"""
_BOXES = """
from collections import defaultdict, deque

class BoxError(Exception):
    def __init__(self, size):
        self.size = size

class Box:
    def __init__(self, level):
        self.level = level

    @property
    def doubled(self):
        return 2 * self.level

    @doubled.setter
    def doubled(self, value):
        self.level = value // 2

    def weight(self, extra):
        return self.level + extra

    def __lt__(self, other):
        return self.weight(0) < other.weight(0)

class BigBox(Box):
    def weight(self, extra):
        return super().weight(extra) + 5

class BoxStack:
    def __init__(self):
        self.boxes, self.line, self.tally = [Box(1), BigBox(2)], deque([4]), defaultdict(int)
        self.rule = lambda value: value + 1

    def total(self):
        return weigh([each.level for each in self.boxes] + list(self.tally.values()))

    def fill(self, size):
        if size % 2:
            raise BoxError(size)
"""
_STACK = """
    box: BoxStack | None = None

    def box_at(self, value):
        return self.box.boxes[self.note(value) % 2]
"""
_SUBJECT = """
class Subject(Base):
    which: int = 0
    given: int = 0
    result: int = 0
    total: int = 1
    size: int = 0
    log: np.ndarray = np.zeros(200, np.int64)
    counts: np.ndarray = np.arange(4)

    def note(self, value):
        self.log[self.size] = value
        self.size += 1
        return value

    def bump(self, value):
        self.total += 1
        self.counts[0] += 1
        return self.note(value)

    def difference(self, left, right):
        return self.note(left) - right

    def checked(self, value):
        if self.note(value) % 3 == 2:
            raise ValueError("bad")
        return value
"""
_CONTAINERS = """
    items: list[int] = [3, 1, 2]
    table: dict[int, int] = {0: 4, 1: 0}
    cell: Cell = Cell(2)

    def cell_at(self, value):
        self.note(value)
        return self.cell
"""
_HANDLER_START = """
    def start(self, ctx):
        try:
            self.run(ctx)
        except Exception:
            self.result = -999
        FINISH

    def run(self, ctx):
"""
_PROCESS_START = """
    desk: Resource = Resource(2)

    def pause(self, ctx, value):
        try:
            yield ctx.timeout(1)
        finally:
            self.note(int(ctx.now))
        return value + 1

    def rival(self, ctx, victim):
        while victim.is_alive:
            with self.desk.request() as turn:
                yield turn | ctx.timeout(1)
                for _ in range(1 + self.given * self.given // 2):
                    yield ctx.timeout(1)
                    self.note(-100 - self.desk.count)
                    self.total += 1
                    self.items[0] += 1
            if victim.is_alive:
                victim.interrupt(self.given)

    def start(self, ctx):
        ctx.process(self.rival(ctx, ctx.process(self.guard(ctx))))

    def guard(self, ctx):
        try:
            yield from self.run(ctx)
        except Interrupt:
            self.result = -999
        self.note(int(ctx.now))
        FINISH

    def run(self, ctx):
"""
_CALLS = {
    "generator": "for each in self.{}(ctx, self.given): self.note(each)",
    "process": "self.result = yield from self.{}(ctx, self.given)",
}
_FIRST_YIELDS = {"generator": "yield a", "process": "yield ctx.timeout(0)"}
# A local container, how it begins, and how its last value is logged.
_LOCALS = {
    "items": ("items = [a, 1, 2]", "self.note(weigh(items))"),
    "table": ("table = {0: a, 1: 2}", "self.note(weigh([k * 7 + table[k] for k in table]))"),
}

_CHILDLESS = {ast.Name, ast.Constant, ast.Pass, ast.Break, ast.Continue, ast.Global, ast.Nonlocal}
_COMPOUND = {ast.If, ast.For, ast.While, ast.Try, ast.With, ast.Match, ast.FunctionDef}
_YIELDS = {ast.Yield, ast.YieldFrom}
# Python or the manual forbids a yield in these.
_YIELDLESS = {ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp, ast.Lambda, ast.Dict}
_YIELDLESS |= {ast.FunctionDef, ast.BoolOp, ast.IfExp, ast.Assert}
_ABSENT = {
    "handler": {ast.With, *_YIELDS},
    "numeric": {ast.With, *_YIELDS},
    "objects": {ast.With, *_YIELDS},
    "generator": {ast.With, ast.YieldFrom},
    "process": {ast.Nonlocal},
}


class Program(NamedTuple):
    name: str
    form: str
    body: str
    expected: dict[int, dict]  # the fields at the end, for each input that can be compared
    pairs: set[tuple[str, str, str]]  # in the statements that some such input reaches


def pairs_wanted(form):
    """Each two constructs of the table in one function, and each in each that can hold it."""
    constructs = sorted(SUPPORTED.keys() - _ABSENT[form], key=lambda each: each.__name__)
    nested = {
        (outer.__name__, "holds", inner.__name__)
        for outer, inner in itertools.product(constructs, repeat=2)
        if _can_hold(outer, inner, form)
    }
    return nested | _side_by_side(constructs)


def _side_by_side(constructs):
    names = sorted(each.__name__ for each in constructs)
    return {(one, "meets", other) for one, other in itertools.combinations(names, 2)}


def _can_hold(outer, inner, form):
    if form == "generator" and inner is ast.Yield:  # A loop sends it no value.
        return outer in {*_COMPOUND, ast.Expr} - _YIELDLESS
    if inner in {ast.With, *_YIELDS} and outer in _YIELDLESS:
        return False
    return outer in _COMPOUND if issubclass(inner, ast.stmt) else outer not in _CHILDLESS


def pairs_in(statements, lines):
    """The pairs in those statements that begin on one of these lines."""
    found, seen = set(), set()

    def visit(node, around):
        is_declaration = isinstance(node, ast.Global | ast.Nonlocal)  # It has no code to reach.
        if isinstance(node, ast.stmt) and node.lineno not in lines and not is_declaration:
            return
        if type(node) in SUPPORTED:
            seen.add(type(node))
            found.update((outer, "holds", type(node).__name__) for outer in around)
            around = {*around, type(node).__name__}
        for child in ast.iter_child_nodes(node):
            visit(child, around)

    for each in statements:
        visit(each, set())
    return found | _side_by_side(seen)


def _has_refused_yield(node, form):
    """Whether this node holds a yield where the manual says that none can be."""
    parts = []
    if type(node) in _YIELDLESS or (isinstance(node, ast.Compare) and node.ops[1:]):
        parts = [node]
    elif isinstance(node, ast.While):
        parts = [node.test]
    elif isinstance(node, ast.match_case) and node.guard:
        parts = [node.guard]
    elif isinstance(node, ast.Assign):
        parts = node.targets
    elif isinstance(node, ast.Subscript | ast.AugAssign):  # It would keep an array.
        is_of_array = ast.unparse(node).startswith("self.counts[")
        parts = [node] if is_of_array else []
    elif isinstance(node, ast.Try) and form == "process":
        parts = node.body if any(each.type.id == "Exception" for each in node.handlers) else []
    return any(type(each) in _YIELDS for part in parts for each in ast.walk(part))


def _has_unassigned_local(code):
    """Whether an inner function makes `x`, `y` or `z` its own, and so may read it too early."""
    for inner in (each for each in code.co_consts if isinstance(each, types.CodeType)):
        given = inner.co_varnames[: inner.co_argcount + inner.co_kwonlyargcount]
        own = {*inner.co_varnames, *inner.co_cellvars} - {*given}
        is_inner = inner.co_name.startswith(("inner", "<lambda>"))
        if (is_inner and own & {*"xyz"}) or _has_unassigned_local(inner):
            return True
    return False


def method(name, form, body):
    """The source of a program, with the locals that its body needs."""
    used = [lines for local, lines in _LOCALS.items() if re.search(rf"(?<!\.)\b{local}\b", body)]
    lines = ["x, y, z = a, a % 2, 3", *(first for first, _ in used), _FIRST_YIELDS.get(form, "")]
    lines += [body, *(last for _, last in used), "self.note(x + 10 * y + 100 * z)", "return x"]
    return f"def {name}(self, ctx, a):\n" + textwrap.indent("\n".join(lines), "    ")


def module_source(form, bodies, fields=""):
    """A class whose field `which` chooses the program to run. Its base is left to the reader."""
    source = _HEAD + (_SUBJECT if form == "numeric" else _CELL + _SUBJECT + _CONTAINERS) + fields
    finish = "pass" if form == "numeric" else "self.note(self.cell.value)"
    if form == "objects":
        source = _BOXES + source + _STACK
        finish += "; self.note(self.box.total())"
    source += (_PROCESS_START if form == "process" else _HANDLER_START).replace("FINISH", finish)
    source += "        self.box = BoxStack()\n" if form == "objects" else ""
    call = _CALLS.get(form, "self.result = self.{}(ctx, self.given)")
    for place in range(len(bodies)):
        source += f"        if self.which == {place}:\n            {call.format(f'p{place}')}\n"
    for place, body in enumerate(bodies):
        source += "\n" + textwrap.indent(method(f"p{place}", form, body), "    ") + "\n"
    return source


def define(source, file, **names):
    """The class in a source, given the names that differ between ours and SimPy."""
    module = types.ModuleType("pairs_subject")
    vars(module).update(names)
    exec(compile(source, str(file), "exec"), vars(module))
    return module.Subject


def answer(fields):
    """What is compared of an LP at the end."""
    found = {name: int(fields[name]) for name in ("result", "total")}
    found["log"] = np.asarray(fields["log"])[: fields["size"]].tolist()
    found["counts"] = np.asarray(fields["counts"]).tolist()
    if "items" in fields:
        found |= {"items": list(fields["items"]), "table": list(fields["table"].items())}
    return found


@functools.cache
def _plain_class(form):
    names = {"Base": object, "Interrupt": simpy.Interrupt, "Resource": int}
    return define(module_source(form, [""]), "<plain>", **names)


def _run_in_python(form, code, given):
    """The answer, or None if a process fails or the log overflows."""
    cls, env, names = _plain_class(form), simpy.Environment(), {}
    exec(code, cls.note.__globals__, names)
    subject = cls()
    vars(subject).update({name: copy.deepcopy(getattr(cls, name)) for name in cls.__annotations__})
    subject.given, subject.desk = given, simpy.Resource(env, 2)
    subject.p0 = types.MethodType(names["p0"], subject)
    try:
        subject.start(env)
        env.run()
    except Exception:
        return None
    return answer(vars(subject)) if subject.size < len(subject.log) else None


@contextlib.contextmanager
def _tracing(file):
    """Gives the set of the lines of a file that run."""
    lines, before = set(), sys.gettrace()

    def trace(frame, event, argument):
        if frame.f_code.co_filename != file:
            return None
        lines.add(frame.f_lineno)
        return trace

    sys.settrace(trace)
    try:
        yield lines
    finally:
        sys.settrace(before)


def program_of(name, form, body):
    """None if Python or the manual forbids this body, or if most inputs end in an error."""
    try:
        with warnings.catch_warnings(action="error"):
            body = ast.unparse(ast.parse(body))
            tree = ast.parse(method("p0", form, body))
            code = compile(tree, "<program>", "exec")
    except (SyntaxError, ValueError):
        return None
    statements = tree.body[0].body
    if any(_has_refused_yield(node, form) for each in statements for node in ast.walk(each)):
        return None
    if _has_unassigned_local(code):
        return None
    expected, reached = {}, set()
    for given in INPUTS:
        with _tracing("<program>") as lines:
            found = _run_in_python(form, code, given)
        if found:
            expected[given] = found
            reached |= lines
    if sum(each["result"] != -999 for each in expected.values()) < 2:
        return None
    return Program(name, form, body, expected, pairs_in(statements, reached))


def programs(seed, form):
    """Programs that each aim at pairs which those before lack, until no pair is left."""
    source = random.Random(f"{seed} {form}")
    writer, missing = Writer(source, form), sorted(pairs_wanted(form))
    source.shuffle(missing)
    missing.sort(key=lambda pair: pair[1])  # Most of them meet by the time that all are nested.
    for number in itertools.count():
        program, name = None, f"{form} {seed}.{number}"
        for _ in range(_PAIRS_IN_A_PROGRAM):
            if not missing or not (longer := _extended(program, name, form, missing[0], writer)):
                break
            program, missing = longer, [each for each in missing if each not in longer.pairs]
        if program:
            yield program
        else:
            del missing[:1]  # No template gives it, which the count of pairs will show.
        if not missing:
            return


def _extended(program, name, form, pair, writer, depth=1):
    """The program with more statements in front, in which the pair meets."""
    one, other = getattr(ast, pair[0]), getattr(ast, pair[2])
    paths = [(one, other)] if pair[1] == "holds" else [(one,), (other,)]
    for _ in range(_TRIES):
        code = "\n".join(writer.write("block", path, depth) for path in paths)
        looped = f"for turn in range(2):\n{textwrap.indent(code, '    ')}\n    self.note(turn)"
        rest, kept = (program.body, program.pairs) if program else ("", set())
        for each in (code, looped) if re.search("break|continue", code) else (code,):
            longer = program_of(name, form, f"{each}\n{rest}")
            if longer and {pair, *kept} <= longer.pairs:
                return longer
    return None


def crowded_program(seed, form):
    """One function that has every construct."""
    source = random.Random(f"{seed} {form} crowded")
    writer, program, name = Writer(source, form), None, f"{form} {seed}.crowded"
    pairs = sorted(pair for pair in pairs_wanted(form) if pair[1] == "meets")
    for pair in source.sample(pairs, len(pairs)):
        if not (program and pair in program.pairs):
            program = _extended(program, name, form, pair, writer, depth=0) or program
    return program


def with_unrelated_statement(program):
    """A program that must give the same answers, as it has one more statement of no effect."""
    source, tree = random.Random(program.name), ast.parse(program.body)
    blocks = [each.body for each in ast.walk(tree) if isinstance(getattr(each, "body", 0), list)]
    block = source.choice(blocks)
    place = source.randint(0, len(block))
    block[place:place] = ast.parse(source.choice(UNRELATED)).body
    return program._replace(name=f"{program.name}, padded", body=ast.unparse(tree))
