"""The steps that Numba's compiler takes for users' functions alone."""

import random
from typing import Any

import numpy as np
from numba import types
from numba.core import errors, ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import AnalysisPass, FunctionPass, register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering, NopythonTypeInference
from numba.core.untyped_passes import IRProcessing

from .diagnosis import refuse_draw
from .self_type import SelfType
from .values import require_lossless

# LLVM's own threshold is 250, which the error paths of even a one-line helper exceed.
_INLINING = '"function-inline-threshold"="1500"'
_SHARED_STREAMS = random.Random, np.random.RandomState


@register_pass(mutates_CFG=False, analysis_only=False)
class _GiveSelfToSuper(FunctionPass):
    _name = "dactor_pdes_give_self_to_super"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        for block in code.blocks.values():
            for call in block.find_exprs("call"):
                callee = code._definitions[call.func.name][0]
                if isinstance(callee, ir.Global) and callee.name == "super" and not call.args:
                    call.args = [block.scope.get_exact(code.arg_names[0])]
        return True


@register_pass(mutates_CFG=False, analysis_only=True)
class _CheckStatements(AnalysisPass):
    """By the time an assignment is lowered, Numba has cast its value."""

    _name = "dactor_pdes_check_statements"

    def __init__(self) -> None:
        AnalysisPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.SetAttr):
                owner = state.typemap[statement.target.name]
                if isinstance(owner, SelfType) and statement.attr in owner.row_fields:
                    _check(owner, statement, state.typemap[statement.value.name])
            for call in block.find_exprs("call"):
                function = getattr(state.typemap[call.func.name], "typing_key", None)
                if isinstance(getattr(function, "__self__", None), _SHARED_STREAMS):
                    refuse_draw(
                        f"{getattr(function, '__name__', function)}()",
                        call.loc.filename,
                        call.loc.line,
                    )
        return False


def _check(owner: SelfType, statement: Any, given: Any) -> None:
    name, wanted = statement.attr, owner.field_type(statement.attr)
    try:
        if name in owner.parts:
            raise errors.TypingError(f"{owner}.{name} can be changed only through its methods.")
        if not isinstance(wanted, types.Array):
            require_lossless(given, wanted, f"{owner}.{name}")
        elif not isinstance(given, types.Array):
            raise errors.TypingError(
                f"{owner}.{name} is an array. To fill it, assign to {name}[:]."
            )
    except errors.TypingError as error:
        raise errors.TypingError(error.msg, statement.loc) from None


class _InliningLower(Lower):
    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        set.add(self.function.attributes, _INLINING)  # llvmlite's own `add` knows no such name.


@register_pass(mutates_CFG=True, analysis_only=False)
class _LowerForInlining(NativeLowering):
    _name = "dactor_pdes_lower_for_inlining"
    lowering_class = _InliningLower


class Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_GiveSelfToSuper, IRProcessing)
        passes.add_pass_after(_CheckStatements, NopythonTypeInference)
        place = [step for step, _ in passes.passes].index(NativeLowering)
        passes.passes[place] = _LowerForInlining, "lowering"
        passes.finalize()
        return [passes]
