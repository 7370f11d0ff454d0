"""How kernels are compiled and cached."""

import functools
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import llvmlite
import numba
import numpy as np
from llvmlite import binding
from numba import _dynfunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from . import disk_cache
from .disk_cache import short_hash
from .haste import call_compiler
from .pipeline import EntryCompiler, FragmentCompiler

F = TypeVar("F", bound=Callable[..., Any])
_KERNELS = Path(__file__).parent.parent
_PROTOCOLS = _KERNELS.parent / "protocols"
_SETTINGS = "OPT BOUNDSCHECK LOOP_VECTORIZE SLP_VECTORIZE USING_SVML DEBUGINFO_DEFAULT DEBUG_NRT"
_compiled: set[str] = set()
_loaded: dict[str, "Kernel"] = {}  # by file


def require_jit() -> None:
    """Refuse to run where Numba is turned off."""
    if numba.config.DISABLE_JIT:
        raise ValueError(
            "NUMBA_DISABLE_JIT is set, but the engine runs only compiled. Unset it. To debug "
            "a model as plain Python, use Model(jit=False)."
        )


@functools.cache
def source_stamp(source: Path = _KERNELS) -> str:
    """A hash of a Python file, or of all those in a folder and its subfolders."""
    paths = [] if source.is_dir() else [str(source)]
    for folder, inner, names in os.walk(source):
        inner[:] = sorted(set(inner) - {"__pycache__"})  # The machine code there is many files.
        paths += [os.path.join(folder, name) for name in sorted(names) if name.endswith(".py")]
    return short_hash(b"".join(map(_contents_of, paths)))


def _contents_of(path: str) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return file.readall()


def _stamp_of(function: Callable[..., Any]) -> str:
    """Kernels depend only on each other, so an edit of a protocol leaves them compiled."""
    file = Path(function.__code__.co_filename)
    if file.is_relative_to(_KERNELS):
        return source_stamp()
    own = "" if file.is_relative_to(_PROTOCOLS) else source_stamp(file)
    return f"{source_stamp()}.{source_stamp(_PROTOCOLS)}{own}"


@functools.cache
def target_stamp() -> str:
    """A hash of all but the source that shapes machine code: the tools, their settings, the CPU."""
    tools = sys.version_info[:3], numba.__version__, llvmlite.__version__, np.__version__
    settings = [getattr(numba.config, name) for name in _SETTINGS.split()]
    cpu = cpu_target.target_context.codegen().magic_tuple()
    return short_hash(f"{tools} {settings} {cpu}".encode())


class Kernel(NamedTuple):
    """A method's machine code, ready to be called."""

    entry_point: Callable[..., Any]  # for Python
    address: int  # for compiled code


class _StoredKernel(NamedTuple):
    """A kernel's object file, and the names of three of its symbols."""

    code: bytes
    wrapper: str
    function: str
    environment: str

    def load(self, name: str) -> Kernel:
        """Numba's own way makes a dispatcher and visits every symbol, which is far slower."""
        codegen, environment = cpu_target.target_context.codegen(), _dynfunc.Environment({})
        engine = codegen._engine._ee
        engine.add_object_file(binding.ObjectFileRef.from_data(self.code))
        engine.finalize_object()
        codegen.set_env(self.environment, environment)
        wrapper = engine.get_function_address(self.wrapper)
        entry = _dynfunc.make_function(sys.modules[__name__], name, "", wrapper, environment, ())
        return Kernel(entry, engine.get_function_address(self.function))


def load_kernel(function: Callable[..., Any], types: tuple[Any, ...]) -> Kernel:
    """A method for arguments of these types. It is compiled only if it is not on disk.

    Each has a file, named by all that it depends on. Numba's own cache notices changes only in a
    function's own file, passes over a folder that it cannot write, and can mix up the entries of
    processes that start together.
    """
    module = function.__module__.rpartition(".")[2]
    name = function.__qualname__.replace("<locals>", "")  # Windows allows no `<` in a path.
    form = short_hash(f"{types} {target_stamp()}".encode())
    file = f"{module}.{name}.{_stamp_of(function)}.{form}.nbc"
    with global_compiler_lock:
        if file not in _loaded:
            stored = disk_cache.load(file)
            _loaded[file] = stored.load(name) if stored else _compile(function, types, file)
        return _loaded[file]


def _compile(function: Callable[..., Any], types: tuple[Any, ...], file: str) -> Kernel:
    call_compiler((compiled := dispatcher(function, True)).compile, types)
    result = compiled.overloads[types]
    library, names = result.library, result.fndesc
    if not library.has_dynamic_globals:
        symbols = names.llvm_cpython_wrapper_name, names.llvm_func_name, names.env_name
        disk_cache.save(file, pickle.dumps(_StoredKernel(library._get_compiled_object(), *symbols)))
    return Kernel(result.entry_point, library.get_pointer_to_function(names.llvm_func_name))


@functools.cache
def dispatcher(function: Callable[..., Any], from_python: bool = False) -> Any:
    """The compiled form of a kernel, for other kernels or for Python to call."""
    return numba.njit(
        _nrt=False,
        error_model="numpy",
        forceinline=getattr(function, "inline", False),
        nogil=getattr(function, "nogil", False),
        no_cpython_wrapper=not from_python,
        no_cfunc_wrapper=True,
        pipeline_class=EntryCompiler if from_python else FragmentCompiler,
    )(function)


def is_compiled(name: str) -> bool:
    """Whether the kernels called `name` are on disk, or have been compiled in this process."""
    if name not in _compiled and disk_cache.find(_marker(name)):
        _compiled.add(name)
    return name in _compiled


def compile_once(name: str, work: Callable[[], None], may_wait: bool = True) -> None:
    """Compile the kernels called `name`, unless that is done, or another process is doing it."""
    if is_compiled(name):
        return
    require_jit()
    with disk_cache.locked(name, may_wait) as is_ours:
        if is_ours and not is_compiled(name):
            for pattern in ("*.nbc*", "*.ready"):
                disk_cache.remove_outdated(pattern, source_stamp())
            work()
            disk_cache.save(_marker(name), b"")
            _compiled.add(name)


def _marker(name: str) -> str:
    return f"{name}.{source_stamp()}.{target_stamp()}.ready"


def kernel(function: F) -> F:
    """Make a plain function callable from kernels. The methods of a Struct need no mark."""
    compiled: F = dispatcher(inline(function))
    return compiled


def inline(function: F) -> F:
    """Always inline this method into its callers."""
    vars(function)["inline"] = True
    return function


def outline(function: F) -> F:
    """Never inline this method, which many places call and seldom need."""
    vars(function)["llvm_attributes"] = ("noinline",)
    return function


def rare(function: F) -> F:
    """Keep this method, and the branches that lead to it, out of the way of a hot loop."""
    vars(function)["llvm_attributes"] = "noinline", "cold"
    return function


def nogil(function: F) -> F:
    """Release the GIL when Python calls this method, so that a worker goes on answering."""
    vars(function)["nogil"] = True
    return function
