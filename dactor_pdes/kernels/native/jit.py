"""How kernels are compiled and cached."""

import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

from . import disk_cache
from .disk_cache import short_hash
from .pipeline import EntryCompiler, FragmentCompiler

F = TypeVar("F", bound=Callable[..., Any])
_KERNELS = Path(__file__).parent.parent
_PROTOCOLS = _KERNELS.parent / "protocols"
_SETTINGS = "OPT BOUNDSCHECK LOOP_VECTORIZE SLP_VECTORIZE USING_SVML DEBUGINFO_DEFAULT DEBUG_NRT"
_compiled: set[str] = set()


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
    paths = sorted(source.rglob("*.py")) if source.is_dir() else [source]
    return short_hash(b"".join(path.read_bytes() for path in paths))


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


class _KernelCache(NullCache):
    """One file for each compiled form, named by all that it depends on.

    Numba's own cache notices changes only in a function's own file, passes over a folder that it
    cannot write, and can mix up the entries of processes that start together.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _name(self, signature: Any) -> str:
        function = self._function
        form = short_hash(f"{signature} {target_stamp()}".encode())
        module = function.__module__.rpartition(".")[2]
        name = function.__qualname__.replace("<locals>", "")  # Windows allows no `<` in a path.
        return f"{module}.{name}.{_stamp_of(function)}.{form}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        payload = disk_cache.load(self._name(sig))
        return payload and CompileResult._rebuild(target_context, *payload)

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:
            disk_cache.save(self._name(sig), serialize.dumps(cres._reduce()))


@functools.cache
def dispatcher(function: Callable[..., Any], from_python: bool = False) -> Any:
    """The compiled form of a kernel, for other kernels or for Python to call."""
    compiled = numba.njit(
        _nrt=False,
        error_model="numpy",
        forceinline=getattr(function, "inline", False),
        nogil=getattr(function, "nogil", False),
        no_cpython_wrapper=not from_python,
        no_cfunc_wrapper=True,
        pipeline_class=EntryCompiler if from_python else FragmentCompiler,
    )(function)
    if from_python:
        compiled._cache = _KernelCache(function)
    return compiled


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
