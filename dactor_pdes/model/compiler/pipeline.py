"""The steps that Numba's compiler takes for users' functions alone."""

import dis
import functools
import inspect
from types import FunctionType
from typing import Any

import numba
from numba import types
from numba.core import errors, ir, typed_passes, untyped_passes
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass

from ...kernels.native.fragments import new_fragment
from . import inference
from .diagnosis import describe, locate, refusal
from .lowering import HandlerLower, PlanLower
from .numba_types.self_type import SelfType
from .numba_types.values import require_lossless
from .resolver import Resolver
from .semantics import dead_code, inner_functions, text, unassigned
from .semantics.array_uses import find_uses
from .semantics.draw_calls import DrawResolver
from .state import objects
from .state.dialect import NUMBERS_ONLY, Dialect
from .state.fitting import require_fit
from .state.stored_types import ObjectType, present


def _step(function: Any) -> Any:
    """Make a compiler pass of a function of the compiler's state."""

    class Step(FunctionPass):
        _name = f"dactor_pdes{function.__name__}"

        def __init__(self) -> None:
            FunctionPass.__init__(self)

        def run_pass(self, state: Any) -> bool:
            function(state)
            return True

    return register_pass(mutates_CFG=True, analysis_only=False)(Step)


@_step
def _give_self_to_super(state: Any) -> None:
    code = state.func_ir
    for block in code.blocks.values():
        for call in block.find_exprs("call"):
            callee = code._definitions[call.func.name][0]
            if isinstance(callee, ir.Global) and callee.name == "super" and not call.args:
                call.args = [block.scope.get_exact(code.arg_names[0])]


def _dialect(state: Any) -> Dialect:
    found: Dialect = state.func_id.func.dialect
    return found


def _resolver(state: Any) -> Resolver:
    return Resolver(state.typingctx, jit_copy, with_served_draws, _dialect(state))


@_step
def _open_inner_functions(state: Any) -> None:
    if hasattr(state.func_id.func, "is_closure"):
        inner_functions.open_closure(state.func_ir)
    inner_functions.inline_expressions(state.func_ir)


_inline_closures = _step(dead_code.inline_closures)


@_step
def _close_inner_functions(state: Any) -> None:
    inner_functions.close_functions(state.func_ir, functools.partial(jit, _dialect(state)))


@_step
def _mend_bytecode(state: Any) -> None:
    text.mend_formats(state.func_ir)
    unassigned.guard_locals(state.func_ir)


@_step
def _compile_inner_functions(state: Any) -> None:
    """Those that could not be inlined, such as a sort key, get our steps too."""
    inner = [
        statement
        for block in state.func_ir.blocks.values()
        for statement in block.find_insts(ir.Assign)
        if getattr(statement.value, "op", "") == "make_function"
    ]
    untyped_passes.MakeFunctionToJitFunction().run_pass(state)
    for statement in inner:
        if isinstance(statement.value, ir.Global):
            made, is_python = statement.value.value, isinstance(state.pipeline, _PythonPipeline)
            statement.value.value = (
                jit(_dialect(state), made.py_func) if is_python else with_served_draws(made)
            )


def _with_our_types(numbas: Any) -> Any:
    """One of Numba's passes that infers some types by itself, for isinstance or literal_unroll."""

    def run(state: Any) -> None:
        context = state.typingctx
        state.typingctx = _resolver(state)
        try:
            numbas().run_pass(state)
        finally:
            state.typingctx = context

    run.__name__ = f"_{numbas.name()}"
    return _step(run)


@_step
def _validate(state: Any) -> None:
    """Numba takes any attribute called `view` for the method of NumPy's numbers."""
    fields = [
        expr
        for block in state.func_ir.blocks.values()
        for expr in block.find_exprs("getattr")
        if expr.attr == "view" and not isinstance(state.typemap[expr.value.name], types.Number)
    ]
    for expr in fields:
        expr.attr = ""
    typed_passes.NoPythonSupportedFeatureValidation().run_pass(state)
    for expr in fields:
        expr.attr = "view"


@_step
def _infer_as_python(state: Any) -> None:
    inference.infer(state, _resolver(state))
    for block in state.func_ir.blocks.values():
        for statement in block.find_insts(ir.SetAttr):
            owner = state.typemap[statement.target.name]
            given = state.typemap[statement.value.name]
            try:
                if isinstance(owner, SelfType) and statement.attr in owner.row_fields:
                    _check_assignment(owner, statement.attr, given)
                elif isinstance(present(owner), ObjectType):
                    objects.check_assignment(present(owner), statement.attr, given)
            except errors.TypingError as error:
                raise locate(error, statement.loc) from None
    state.metadata["array_uses"] = find_uses(state.func_ir, state.typemap)


def _check_assignment(owner: SelfType, name: str, given: Any) -> None:
    """By the time an assignment is lowered, Numba has cast its value."""
    wanted = owner.field_type(name)
    if name in owner.declared:
        require_fit(given, wanted, f"{owner}.{name}")
        return
    if name in owner.parts:
        raise refusal(f"{owner}.{name} cannot be assigned. Change it through its methods.")
    if not isinstance(wanted, types.Array):
        require_lossless(types.unliteral(given), wanted, f"{owner}.{name}")
    elif getattr(given, "ndim", None) != wanted.ndim:
        raise refusal(
            f"{owner}.{name} is {describe(wanted)}, and cannot become {describe(given)}. "
            f"To fill it, assign to {name}[:]."
        )


@_step
def _infer_as_numba(state: Any) -> None:
    inference.infer(state, DrawResolver(state.typingctx, _jit_for_numbers, with_served_draws))


@register_pass(mutates_CFG=True, analysis_only=False)
class _LowerHandler(typed_passes.NativeLowering):
    """Lowers a plain function."""

    _name = "dactor_pdes_lower_handler"
    lowering_class = HandlerLower


@register_pass(mutates_CFG=True, analysis_only=False)
class _LowerPlans(typed_passes.NativeLowering):
    """Lowers an @njit function that draws."""

    _name = "dactor_pdes_lower_plans"
    lowering_class = PlanLower


def _replace_steps(state: Any, replacements: dict[Any, list[Any]]) -> list[Any]:
    passes = DefaultPassBuilder.define_nopython_pipeline(state)
    passes.passes = [
        (step, description)
        for old, description in passes.passes
        for step in replacements.get(old, [old])
    ]
    passes.finalize()
    return [passes]


_PARTLY_TYPED = untyped_passes.LiteralUnroll, untyped_passes.LiteralPropagationSubPipelinePass
_PYTHON_STEPS = {
    untyped_passes.IRProcessing: [
        untyped_passes.IRProcessing,
        _give_self_to_super,
        _open_inner_functions,
    ],
    untyped_passes.InlineClosureLikes: [
        _inline_closures,
        _close_inner_functions,
        _mend_bytecode,
    ],
    untyped_passes.MakeFunctionToJitFunction: [_compile_inner_functions],
    untyped_passes.InlineInlinables: [],  # An @njit function keeps its own arithmetic.
    **{each: [_with_our_types(each)] for each in _PARTLY_TYPED},
    typed_passes.NopythonTypeInference: [_infer_as_python],
    typed_passes.InlineOverloads: [dead_code.InlineOverloads],
    typed_passes.NopythonRewrites: [],  # Fused array expressions follow other rules.
    typed_passes.NoPythonSupportedFeatureValidation: [_validate],
    typed_passes.NativeLowering: [_LowerHandler],
}
_DRAWS_STEPS = {
    untyped_passes.InlineClosureLikes: [_inline_closures],
    typed_passes.InlineOverloads: [dead_code.InlineOverloads],
    untyped_passes.MakeFunctionToJitFunction: [_compile_inner_functions],
    untyped_passes.InlineInlinables: [],
    typed_passes.NopythonTypeInference: [_infer_as_numba],
    typed_passes.NativeLowering: [_LowerPlans],
}


class _PythonPipeline(CompilerBase):
    """Compiles a plain function to mean what it means in Python."""

    def define_pipelines(self) -> list[Any]:
        return _replace_steps(self.state, _PYTHON_STEPS)

    def compile_extra(self, function: Any) -> Any:
        new_fragment(self.state, function)
        try:
            return super().compile_extra(function)
        except (errors.ForceLiteralArg, MemoryError):
            raise
        except Exception as error:  # Numba raises many kinds, not all of them its own.
            code = function.__code__
            place = getattr(error, "loc", None) or ir.Loc(code.co_filename, code.co_firstlineno)
            for step in dis.get_instructions(code) if self.state.typemap is None else ():
                if (
                    step.opname in ("BEFORE_WITH", "LOAD_SPECIAL")
                    and place.line == code.co_firstlineno
                ):
                    place = place.with_lineno(step.positions and step.positions.lineno)
            raise locate(error, place) from None


class _DrawsPipeline(CompilerBase):
    """Compiles an @njit function as Numba would, but for its module-level draws."""

    def define_pipelines(self) -> list[Any]:
        return _replace_steps(self.state, _DRAWS_STEPS)


def jit(dialect: Dialect, function: Any, written_as: inspect.Signature | None = None) -> Any:
    """The dispatcher of a plain function. Calls must fit `written_as`, by default its own."""
    function.dialect, function.written_as = dialect, written_as or inspect.signature(function)
    return numba.njit(
        boundscheck=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        pipeline_class=_PythonPipeline,
    )(function)


def jit_copy(dialect: Dialect, function: Any) -> Any:
    """Of one of our own functions, which each dialect compiles in its way."""
    parts = function.__globals__, function.__name__, function.__defaults__, function.__closure__
    return jit(dialect, FunctionType(function.__code__, *parts))


_jit_for_numbers = functools.partial(NUMBERS_ONLY.once, jit_copy, NUMBERS_ONLY)


@functools.cache
def with_served_draws(dispatcher: Any) -> Any:
    """A copy of an @njit function whose module-level draws come from the running LP's stream."""
    # Other threads would have no running LP.
    options = {**dispatcher.targetoptions, "parallel": False, "locals": dispatcher.locals}
    twin = numba.jit(**options, pipeline_class=_DrawsPipeline)(dispatcher.py_func)
    if not dispatcher._can_compile:
        for signature in dispatcher.nopython_signatures:
            twin.compile(signature)
        twin.disable_compile()
    return twin
