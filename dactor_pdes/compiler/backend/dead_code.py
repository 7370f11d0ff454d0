"""Numba's inlining passes, without the dead-code elimination that follows them.

That takes every attribute, item and operator to be free of effects. It would drop
`self.counts[0] += 5`, a property that counts, an unused draw, or a lookup that must raise.
"""

from types import FunctionType
from typing import Any

from numba.core import inline_closurecall, ir, ir_utils, postproc, typed_passes
from numba.core.compiler_machinery import register_pass


def remove_inlined_functions(code: ir.FunctionIR, typemap: Any = None) -> None:
    """Drop the definitions of inner functions that nothing calls any more, and nothing else."""
    ir_utils.remove_dels(code.blocks)
    while unused := _unused_definitions(code):
        for block in code.blocks.values():
            block.body = [each for each in block.body if id(each) not in unused]
    postproc.PostProcessor(code).run()


def _unused_definitions(code: ir.FunctionIR) -> set[int]:
    statements = [each for block in code.blocks.values() for each in block.body]
    assignments = [each for each in statements if isinstance(each, ir.Assign)]
    read = {name for each in statements for name in _names_read_by(each)}
    code._definitions = ir_utils.build_definitions(code.blocks)
    return {
        id(each) for each in assignments if each.target.name not in read and _is_inert(code, each)
    }


def _names_read_by(statement: ir.Stmt) -> list[str]:
    source = statement.value if isinstance(statement, ir.Assign) else statement
    if isinstance(source, ir.Var):
        return [source.name]
    return [each.name for each in source.list_vars()] if isinstance(source, ir.Inst) else []


def _is_inert(code: ir.FunctionIR, statement: ir.Stmt) -> bool:
    """True for a function, and for the constants and tuples from which Python makes one."""
    value = statement.value
    if isinstance(value, ir.Var):
        value = ir_utils.guard(ir_utils.get_definition, code, value)
        return getattr(value, "op", "") == "make_function"
    if isinstance(value, ir.Expr):
        return value.op in ("make_function", "build_tuple")
    return isinstance(value, ir.Const | ir.Global | ir.FreeVar)


def _keeping_effects(method: Any) -> Any:
    scope = method.__globals__ | {"dead_code_elimination": remove_inlined_functions}
    return FunctionType(method.__code__, scope, method.__name__, None, method.__closure__)


class _ClosureInliner(inline_closurecall.InlineClosureCallPass):
    run = _keeping_effects(inline_closurecall.InlineClosureCallPass.run)


def inline_closures(state: Any) -> None:
    """Put the body of each comprehension and inner function in the place of its call."""
    _ClosureInliner(state.func_ir, state.flags.auto_parallel, typed=True).run()
    postproc.PostProcessor(state.func_ir).run()
    ir_utils.fixup_var_define_in_scope(state.func_ir.blocks)


@register_pass(mutates_CFG=True, analysis_only=False)
class InlineOverloads(typed_passes.InlineOverloads):
    """Inlines those of Numba's functions that exist in no other form."""

    _name = "dactor_pdes_inline_overloads"
    run_pass = _keeping_effects(typed_passes.InlineOverloads.run_pass)
