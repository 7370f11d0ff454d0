"""Raising UnboundLocalError where Python would. Numba reads an unassigned local as zero."""

from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import ir, ir_utils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic


def _guard(name: str) -> Any:
    problem = f"cannot access local variable {name!r} where it is not associated with a value"

    def generate(context: BaseContext, builder: IRBuilder, sig: Signature, args: Any) -> Any:
        with builder.if_then(builder.not_(args[0]), likely=False):
            context.call_conv.return_user_exc(builder, UnboundLocalError, (problem,))
        return context.get_dummy_value()

    return intrinsic(lambda context, is_assigned: (types.none(types.boolean), generate))


def _read_by(statement: ir.Stmt) -> set[str]:
    if isinstance(statement, ir.Del):
        return set()
    if isinstance(statement, ir.Assign):
        value = statement.value
        variables = value.list_vars() if isinstance(value, ir.Inst) else [value]
    else:
        variables = statement.list_vars()
    return {each.name for each in variables if isinstance(each, ir.Var) and each.name[0] != "$"}


def _assigned_by(statement: ir.Stmt) -> str:
    is_real = isinstance(statement, ir.Assign) and getattr(statement.value, "op", "") != "undef"
    return statement.target.name if is_real else ""


def _doubtful_reads(blocks: dict[int, Any]) -> dict[int, set[str]]:
    """By the id of each statement, the locals that it reads and that may be unassigned."""
    at_entry: dict[int, set[str]] = {min(blocks): set()}
    waiting, doubtful = [min(blocks)], {}
    while waiting:
        block = blocks[label := waiting.pop()]
        assigned = set(at_entry[label])
        for statement in block.body:
            doubtful[id(statement)] = _read_by(statement) - assigned
            assigned.add(_assigned_by(statement))
            assigned.discard(statement.value if isinstance(statement, ir.Del) else "")
        for target in block.terminator.get_targets():
            if target not in at_entry or not at_entry[target] <= assigned:
                at_entry[target] = at_entry.get(target, assigned) & assigned
                waiting.append(target)
    return doubtful


def guard_locals(code: ir.FunctionIR) -> None:
    """Give each local that may be read unassigned a flag, and test it before such a read.

    A `Del` makes a local unassigned again. Numba must not see one, so they are taken out.
    """
    doubtful, first = _doubtful_reads(code.blocks), code.blocks[min(code.blocks)]
    scope, names = first.scope, sorted(set().union(*doubtful.values()))
    flags = {name: scope.redefine(f"$has_{name.replace('.', '_')}", first.loc) for name in names}

    def assign(value: Any, target: Any = None) -> Any:
        return ir.Assign(value, target or scope.redefine("$guard", value.loc), value.loc)

    for block in code.blocks.values():
        body = [
            assign(ir.Const(False, first.loc), flag) for flag in flags.values() if block is first
        ]
        for statement in block.body:
            place = statement.loc
            for name in sorted(doubtful.get(id(statement), ())):
                body.append(assign(ir.Global("guard", _guard(name.partition(".")[0]), place)))
                body.append(assign(ir.Expr.call(body[-1].target, [flags[name]], (), place)))
            if isinstance(statement, ir.Del):
                if statement.value in flags:
                    body.append(assign(ir.Const(False, place), flags[statement.value]))
                continue
            body.append(statement)
            if (name := _assigned_by(statement)) in flags:
                body.append(assign(ir.Const(True, place), flags[name]))
        block.body = body
    code._definitions = ir_utils.build_definitions(code.blocks)
