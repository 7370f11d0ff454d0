"""A loop raises where Python's does: over a deque that changes, and over a strict zip."""

import collections
import functools

import numpy as np
import pytest
from handlers import Starter
from support import module_from

import dactor_pdes as pdes

CHANGES = """
    d.append(4) d.appendleft(4) d.pop() d.popleft() d.insert(1,4) d.remove(3) d.clear()
    d.rotate(0) d.extend([4]) d.extendleft([4]) d.pop();d.append(3) d[1]=7 d.count(1) d.copy().pop()
"""
CASES = [
    *(f"for x in d:\n    print(x)\n    {each}" for each in CHANGES.split()),
    "for x in d:\n    print(x)\n    del d[0]",
    "for x in d:\n    print(x)\n    d.pop()\n    break",
    "for x in d:\n    print(x)\n    if x == 3: d.pop()",
    "for x in reversed(d):\n    print(x)\n    if x == 1: d.pop()",
    "for x in reversed(d):\n    print(x)\n    if x == 2: d.pop()",
    "for k, x in enumerate(d):\n    print(x)\n    d.append(k)",
    "for x, y in zip(d, range(3), strict=True):\n    print(x, y)",
    "for x, y in zip(d, [0.5, 1.5], strict=True):\n    print(x, y)",
    "for x, y in zip(d, [0.5, 1.5], strict=False):\n    print(x, y)",
    "for x, y in zip(d, np.arange(4), strict=len(d) > 2):\n    print(x, y)",
    "for x, y, z in zip(d, d, 'abcd', strict=True):\n    print(x, y, z)",
    "print(np.array([x * y for x, y in zip(d, d, strict=True)]).sum())",
    "print(sum([x * y for x, y in zip(d, (4, 5, 6), strict=True)]))",
]


@functools.cache
def starter(jit):
    lines = ["def start(self, ctx):", "    d = collections.deque([1, 2, 3])"]
    for index, case in enumerate(CASES):
        lines += [f"    if ctx.id == {index}:", *(f"        {line}" for line in case.splitlines())]
    module = module_from("\n".join(lines), "loops", collections=collections, np=np)
    model = pdes.Model(jit=jit)
    model.add(type("Loops", (pdes.LP,), {"start": module.start}), len(CASES))
    return Starter(model)


@pytest.mark.parametrize("case", CASES)
def test_a_compiled_loop_does_as_pythons(case):
    compiled, plain = (starter(jit).start(CASES.index(case)) for jit in (True, False))
    assert plain.printed
    assert (compiled.printed, repr(compiled.error)) == (plain.printed, repr(plain.error))


class Reader(pdes.LP):
    total: int = 0

    def start(self, ctx):
        line = collections.deque([1, 2, 3, 4])
        line.append(5)
        ctx.process(self.read(ctx, line))
        ctx.process(self.disturb(ctx, line))

    def read(self, ctx, line):
        for item, weight in zip(line, range(5), strict=True):
            self.total += item * weight
            yield ctx.timeout(1.0)

    def disturb(self, ctx, line):
        yield ctx.timeout(3.5)
        line.rotate()


def test_a_waiting_loop_is_saved_and_still_sees_a_change(tmp_path):
    model = pdes.Model()
    model.add(Reader)
    pdes.run(model, 1.5, checkpoint=tmp_path)
    assert pdes.run(model, 3.9, resume=tmp_path).states(Reader).total[0] == 2 + 6 + 12
    with pytest.raises(pdes.ModelError, match="deque mutated during iteration"):
        pdes.run(model, 9.0, resume=tmp_path)
