"""Numba's dispatchers for functions that our own pipeline compiles.

Numba reads a function's name and parameters from a stand-in, and gets its body from the front end.
"""

import ast
import functools
import inspect
import itertools
import types
from collections.abc import Callable, Mapping
from typing import Any

import numba
from numba.core.registry import CPUDispatcher
from numba.core.typing import Signature, make_concrete_template

from ...type_hints import signature_of
from ...usercode.source import capture
from ..frontend.core import Closure, Code
from ..frontend.functions import inner_signature
from ..frontend.scopes import parameters_of
from ..frontend.translation import names_seen_by, translate
from ..library.closures import closing
from ..library.primitives import Primitive
from ..types.dialect import Dialect
from .numba_ir import Linkage
from .pipeline import Compilers, DrawsPipeline, Pipeline, PythonPipeline

STEP = inspect.signature(lambda lp, frame, cell: None)
Port = Callable[[Any], Any]


def dispatcher_for(
    dialect: Dialect,
    function: types.FunctionType,
    core: Callable[[], Code],
    port: Port = lambda value: value,
    intrinsics: Mapping[str, Primitive] = types.MappingProxyType({}),
    written_as: inspect.Signature | None = None,
    is_generator: bool = False,
) -> Any:
    """For a function, or for a part of it whose parameters are `written_as`."""
    written_as = written_as or signature_of(function, follow_wrapped=False)
    numbers = itertools.count()

    @functools.cache
    def close(closure: Closure) -> Primitive:
        names = [f"captured{place}" for place in range(closure.captured)]
        own = parameters_of(closure.arguments)
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        flat = inspect.Signature([inspect.Parameter(name, kind) for name in names + own])
        own_intrinsics = intrinsics
        if code := closure.step:
            machines = dialect.declarations.cloner.machines
            own_intrinsics = machines.intrinsics_for(lambda: step, closure.returns_value)
            step: Any = dispatcher_for(dialect, function, lambda: code, port, own_intrinsics, STEP)
            named = step.py_func.__code__.replace(co_name=code.name, co_firstlineno=code.line)
            step.py_func.__code__, step.py_func.__name__ = named, code.name
            step.__name__ = code.name
            dialect.inner_functions.append(step)
        inner = dispatcher_for(dialect, function, lambda: closure.code, port, own_intrinsics, flat)
        dialect.inner_functions.append(inner)
        places = dict(zip(closure.defaults, itertools.count(closure.captured), strict=False))
        made = inner.py_func
        made.__name__, made.number, made.captured = (
            closure.code.name,
            next(numbers),
            closure.captured,
        )
        made.inner_signature = inner_signature(closure.arguments, places)
        return closing(inner, closure.may_be_kept)

    stand_in = _stand_in(function, written_as, port, is_generator)
    stand_in.core, stand_in.linkage = functools.cache(core), Linkage(port, intrinsics, close)
    stand_in.names = names_seen_by(function)
    return jit(dialect, stand_in, written_as)


def own_dispatcher(dialect: Dialect, function: Any) -> Any:
    """Make the dispatcher of one of our plain functions, for one model's dialect."""
    return dispatcher_for(dialect, function, functools.partial(_own_core, function))


@functools.lru_cache(maxsize=1024)
def _own_core(function: Any) -> Code:
    if text := getattr(function, "text", None):  # We have generated it.
        tree: Any = ast.parse(text).body[0]
        return translate(function, tree)
    source = capture(function.__code__)
    if source is None:
        raise OSError(f"{function.__code__.co_filename} has changed. Start Python again.")
    return translate(function, source.original)


def jit(dialect: Dialect, function: Any, written_as: inspect.Signature) -> Any:
    """Without a `core`, the function is compiled from its bytecode. Calls must fit `written_as`."""
    function.dialect, function.written_as = dialect, written_as
    options = dict.fromkeys(
        ["nopython", "boundscheck", "no_cpython_wrapper", "no_cfunc_wrapper"], True
    )
    return _ModelDispatcher(function, targetoptions=options, pipeline_class=PythonPipeline)


class _ModelDispatcher(CPUDispatcher):
    """While the whole model is being inferred, a call of it compiles nothing."""

    def get_call_template(self, args: Any, kws: Any) -> tuple[Any, ...]:
        inferred = self.py_func.dialect.declarations.inferred
        if not inferred.is_running:
            return super().get_call_template(args, kws)
        parameters, args = self._compiler.fold_argument_types(args, kws)
        form = Signature(inferred.functions.result_of(self, args), tuple(args), None)
        name = self.py_func.__name__
        return make_concrete_template(name, name, [form]), parameters, args, {}


def _stand_in(
    function: types.FunctionType, written_as: inspect.Signature, port: Port, is_generator: bool
) -> Any:
    parameters = sorted(
        written_as.parameters.values(), key=lambda each: each.kind is each.VAR_POSITIONAL
    )
    has_rest = any(each.kind is each.VAR_POSITIONAL for each in parameters)
    code, blank = function.__code__, (lambda: None).__code__
    flags = inspect.CO_VARARGS * has_rest | inspect.CO_GENERATOR * is_generator
    made = blank.replace(
        co_argcount=len(parameters) - has_rest,
        co_varnames=tuple(each.name for each in parameters),
        co_nlocals=len(parameters),
        co_flags=blank.co_flags | flags,
        co_name=code.co_name,
        co_qualname=code.co_qualname,
        co_filename=code.co_filename,
        co_firstlineno=code.co_firstlineno,
    )
    stand_in = types.FunctionType(made, {"__name__": function.__module__}, function.__name__)
    stand_in.__defaults__ = positional_defaults(written_as, port)
    return stand_in


def positional_defaults(written_as: inspect.Signature, port: Port) -> tuple[Any, ...]:
    """Numba has no keyword-only parameters, so there each after the first default has one."""
    named = (
        each for each in written_as.parameters.values() if not each.kind.name.startswith("VAR")
    )
    later = itertools.dropwhile(lambda each: each.default is each.empty, named)
    return tuple(
        None if each.default is each.empty else _ported(each.default, port) for each in later
    )


def _ported(default: Any, port: Port) -> Any:
    """Numba makes a default part of a type, so it must hash."""
    return default if isinstance(default, list | dict) else port(default)


@functools.cache
def with_served_draws(dispatcher: Any) -> Any:
    """A copy of an @njit function whose module-level draws come from the running LP's stream."""
    # Other threads would have no running LP.
    options = {**dispatcher.targetoptions, "parallel": False, "locals": dispatcher.locals}
    twin = numba.jit(**options, pipeline_class=DrawsPipeline)(dispatcher.py_func)
    if not dispatcher._can_compile:
        for signature in dispatcher.nopython_signatures:
            twin.compile(signature)
        twin.disable_compile()
    return twin


Pipeline.compilers = Compilers(own_dispatcher, with_served_draws, jit)
