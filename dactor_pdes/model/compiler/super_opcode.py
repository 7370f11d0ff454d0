"""Teaching Numba LOAD_SUPER_ATTR, into which Python 3.12 and later fuse `super().name`.

It is read as the call and the attribute that Python 3.11 has in its place.
"""

import sys
from typing import Any

from numba.core import ir
from numba.core.byteflow import TraceRunner
from numba.core.interpreter import Interpreter

_IS_METHOD, _HAS_ARGUMENTS = 1, 2  # in the opcode's argument, below the index of the name


def teach_super_opcode() -> None:
    """Give both of Numba's readers of bytecode a method for it."""
    TraceRunner.op_LOAD_SUPER_ATTR, Interpreter.op_LOAD_SUPER_ATTR = _trace, _interpret


def _trace(runner: Any, state: Any, inst: Any) -> None:
    this, owner, callee = state.pop(), state.pop(), state.pop()
    parent, result = state.make_temp(), state.make_temp()
    pushed = [result, state.make_null()] if inst.arg & _IS_METHOD else [result]
    for each in reversed(pushed) if sys.version_info < (3, 13) else pushed:
        state.push(each)
    given = [owner, this] if inst.arg & _HAS_ARGUMENTS else []
    state.append(inst, callee=callee, given=given, parent=parent, result=result)


def _interpret(
    reader: Any, inst: Any, callee: str, given: list[str], parent: str, result: str
) -> None:
    call = ir.Expr.call(reader.get(callee), [*map(reader.get, given)], (), loc=reader.loc)
    reader.store(call, parent)
    name = reader.code_names[inst.arg >> 2]
    reader.store(ir.Expr.getattr(reader.get(parent), name, loc=reader.loc), result)
