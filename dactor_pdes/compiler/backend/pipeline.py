"""The steps that Numba's compiler takes for users' functions alone."""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

from numba import types
from numba.core import bytecode, errors, ir, typed_passes, untyped_passes
from numba.core.compiler import (
    CompilerBase,
    DefaultPassBuilder,
    StateDict,
    _EarlyPipelineCompletion,
)
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.dispatcher import Dispatcher

from ...kernels.native.fragments import new_fragment
from ..diagnosis import describe, locate, refusal
from ..library import text
from ..library.array_uses import find_uses
from ..library.closures import require_lasting
from ..library.containers import objects, special_methods
from ..library.draw_calls import DrawResolver
from ..library.self_type import SelfType
from ..types.coercion import require_fit
from ..types.dialect import NUMBERS_ONLY, Dialect
from ..types.stored_types import ObjectType, present
from ..types.values import require_lossless
from . import dead_code, inference, numba_ir, sourceless, unassigned
from .branches import TypeOf
from .lowering import HandlerLower, PlanLower
from .resolver import Resolver


class Compilers(NamedTuple):
    """Each gives a dispatcher for a function that the one being compiled calls."""

    own: Callable[[Dialect, Any], Dispatcher]  # for one of ours
    twin: Callable[[Dispatcher], Dispatcher]  # for an @njit function that draws
    jit: Callable[[Dialect, Any, inspect.Signature], Dispatcher]  # for an inner function


def _step(function: Callable[[StateDict], None]) -> type[FunctionPass]:
    """Make a compiler pass of a function of the compiler's state."""

    class Step(FunctionPass):
        _name = f"dactor_pdes{function.__name__}"

        def __init__(self) -> None:
            FunctionPass.__init__(self)

        def run_pass(self, state: StateDict) -> bool:
            function(state)
            return True

    return register_pass(mutates_CFG=True, analysis_only=False)(Step)


@_step
def _write_core(state: StateDict) -> None:
    function = state.func_id.func
    state.func_ir = numba_ir.write(function.core(), state.func_id, function.linkage)
    unassigned.guard_locals(state.func_ir)


def _resolver(state: StateDict) -> Resolver:
    own, twin, _ = state.compilers
    return Resolver(state.typingctx, own, twin, state.func_id.func.dialect)


_inline_closures = _step(dead_code.inline_closures)


@_step
def _open_inner_functions(state: StateDict) -> None:
    if hasattr(state.func_id.func, "is_closure"):
        sourceless.open_closure(state.func_ir)
    sourceless.inline_expressions(state.func_ir)


@_step
def _mend_bytecode(state: StateDict) -> None:
    """For a function without source, do what the front end would have done."""
    code, dialect = state.func_ir, state.func_id.func.dialect
    sourceless.close_functions(
        code, lambda inner: state.compilers.jit(dialect, inner, inspect.signature(inner))
    )
    for call in (each for block in code.blocks.values() for each in block.find_exprs("call")):
        callee = code._definitions[call.func.name][0]
        if isinstance(callee, ir.Global) and callee.name == "super" and not call.args:
            call.args = [code.blocks[min(code.blocks)].scope.get_exact(code.arg_names[0])]
    text.mend_formats(code)
    unassigned.guard_locals(code)


@_step
def _compile_inner_functions(state: StateDict) -> None:
    """Give our pipeline to the inner functions that were not inlined, such as a sort key."""
    inner = [
        statement
        for block in state.func_ir.blocks.values()
        for statement in block.find_insts(ir.Assign)
        if getattr(statement.value, "op", "") == "make_function"
    ]
    untyped_passes.MakeFunctionToJitFunction().run_pass(state)
    for statement in (each for each in inner if isinstance(each.value, ir.Global)):
        made = statement.value.value
        if dialect := getattr(state.func_id.func, "dialect", None):
            statement.value.value = state.compilers.jit(
                dialect, made.py_func, inspect.signature(made.py_func)
            )
        else:
            statement.value.value = state.compilers.twin(made)


@_step
def _unroll_literals(state: StateDict) -> None:
    """Numba's pass infers some types by itself, and must do so as we do."""
    context, state.typingctx = state.typingctx, _resolver(state)
    try:
        untyped_passes.LiteralUnroll().run_pass(state)
    finally:
        state.typingctx = context


@_step
def _validate(state: StateDict) -> None:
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
def _infer_as_python(state: StateDict) -> None:
    # A recursive call is named by this, which Numba loses if the module was never imported.
    state.func_id.modname = state.func_id.func.__module__ or state.func_id.modname
    if state.func_id.func.dialect.declarations.inferred.is_running:
        state.typing_error = None
        raise _EarlyPipelineCompletion(state)
    inference.infer(state, _resolver(state), _check_statements)
    state.metadata["array_uses"] = find_uses(state.func_ir, state.typemap)


def infer_loosely(dispatcher: Any, arguments: tuple[Any, ...]) -> tuple[Any, list[Any]]:
    """While the whole model is being inferred: a function's result, and its variables' types."""
    function = dispatcher.py_func
    state = getattr(function, "untyped", None) or dispatcher._compiler._compile_core(
        arguments, None
    )
    if hasattr(function, "core"):  # Then nothing so far depends on the arguments.
        function.untyped = state
    state = StateDict(state, args=arguments, func_ir=state.func_ir.copy())
    return inference.infer_loosely(state, _resolver(state), _check_statements)


def _check_statements(code: ir.FunctionIR, type_of: TypeOf) -> Iterator[Exception]:
    """The refusals of assignments, whose values Numba would cast, and of what is returned."""
    for statement in (each for block in code.blocks.values() for each in block.body):
        try:
            if isinstance(statement, ir.Assign):
                special_methods.require_plain_keys(type_of(statement.target.name))
                if (op := getattr(statement.value, "op", "")) in ("static_getitem", "exhaust_iter"):
                    special_methods.require_plain_access(
                        type_of(statement.value.value.name), op, ""
                    )
            elif isinstance(statement, ir.Return) and (given := type_of(statement.value.name)):
                require_lasting(given)
            elif isinstance(statement, ir.SetAttr) and (given := type_of(statement.value.name)):
                owner = type_of(statement.target.name)
                if isinstance(owner, SelfType) and statement.attr not in owner.inferred_fields:
                    _check_assignment(owner, statement.attr, given)
                elif isinstance(present(owner), ObjectType):
                    objects.check_assignment(present(owner), statement.attr, given)
        except errors.TypingError as error:
            yield locate(error, statement.loc)


def _check_assignment(owner: SelfType, name: str, given: Any) -> None:
    if name not in owner.row_fields:
        raise refusal(
            f"{owner}.{name} is not a field. State is declared by annotation, as in count: int = 0."
        )
    wanted = owner.field_type(name)
    if name in owner.declared or name in owner.resources:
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
def _infer_as_numba(state: StateDict) -> None:
    own = functools.partial(NUMBERS_ONLY.once, state.compilers.own, NUMBERS_ONLY)
    inference.infer(state, DrawResolver(state.typingctx, own, state.compilers.twin))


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


# The front end has done all that needs Python's rules. None of these moves or drops a statement.
_FROM_CORE = [_write_core, untyped_passes.FixupArgs, untyped_passes.IRProcessing]
_FROM_BYTECODE = [
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    _open_inner_functions,
    untyped_passes.WithLifting,
    _inline_closures,
    _mend_bytecode,
    _compile_inner_functions,
]
_TO_MACHINE_CODE = [
    untyped_passes.ReconstructSSA,
    _infer_as_python,
    typed_passes.PreLowerStripPhis,
    dead_code.InlineOverloads,
    _validate,
    typed_passes.IRLegalization,
    _LowerHandler,
    typed_passes.NoPythonBackend,
]
_CORE_STEPS = [*_FROM_CORE, untyped_passes.GenericRewrites, *_TO_MACHINE_CODE]
_BYTECODE_STEPS = [
    *_FROM_BYTECODE,
    untyped_passes.GenericRewrites,
    untyped_passes.RewriteDynamicRaises,
    _unroll_literals,
    *_TO_MACHINE_CODE,
]
_DRAWS_STEPS: dict[type[FunctionPass], list[type[FunctionPass]]] = {
    untyped_passes.InlineClosureLikes: [_inline_closures],
    untyped_passes.MakeFunctionToJitFunction: [_compile_inner_functions],
    untyped_passes.InlineInlinables: [],
    typed_passes.NopythonTypeInference: [_infer_as_numba],
    typed_passes.InlineOverloads: [dead_code.InlineOverloads],
    typed_passes.NativeLowering: [_LowerPlans],
}


class Pipeline(CompilerBase):
    """Runs passes in turn."""

    compilers: ClassVar[Compilers]  # They use the pipelines, and so are set afterwards.

    def _in_turn(self, steps: list[type[FunctionPass]]) -> list[PassManager]:
        self.state.compilers, passes = self.compilers, PassManager("nopython")
        for step in steps:
            passes.add_pass(step, step.name())
        passes.finalize()
        return [passes]


class PythonPipeline(Pipeline):
    """Compiles a plain function to mean what it means in Python."""

    def define_pipelines(self) -> list[PassManager]:
        self.state.type_annotation = None
        return self._in_turn(
            _CORE_STEPS if hasattr(self.state.func_id.func, "core") else _BYTECODE_STEPS
        )

    def compile_extra(self, function: Any) -> Any:
        new_fragment(self.state, function)
        try:
            if not hasattr(function, "core"):
                return super().compile_extra(function)
            self.state.func_id = bytecode.FunctionIdentity.from_function(function)
            self.state.lifted, self.state.lifted_from = (), None
            return self._compile_core()
        except (errors.ForceLiteralArg, MemoryError):
            raise
        except Exception as error:  # Numba raises many kinds, not all of them its own.
            code = function.__code__
            place = getattr(error, "loc", None) or ir.Loc(code.co_filename, code.co_firstlineno)
            raise locate(error, place, has_source=hasattr(function, "core")) from None


class DrawsPipeline(Pipeline):
    """Compiles an @njit function as Numba would, but for its module-level draws."""

    def define_pipelines(self) -> list[PassManager]:
        numbas = DefaultPassBuilder.define_nopython_pipeline(self.state).passes
        return self._in_turn([step for old, _ in numbas for step in _DRAWS_STEPS.get(old, [old])])
