"""How kernels are compiled and cached."""

import contextlib
import fcntl
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.registry import cpu_target

F = TypeVar("F", bound=Callable[..., Any])
_KERNELS = Path(__file__).parent.parent
_PROTOCOLS = _KERNELS.parent / "protocols"


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@functools.cache
def source_stamp(source: Path = _KERNELS) -> str:
    """A hash of a Python file, or of all those in a folder and its subfolders."""
    paths = sorted(source.rglob("*.py")) if source.is_dir() else [source]
    return _hash(b"".join(path.read_bytes() for path in paths) + numba.__version__.encode())


def _stamp_of(function: Callable[..., Any]) -> str:
    """Kernels depend only on each other, so an edit of a protocol leaves them compiled."""
    file = Path(function.__code__.co_filename)
    if file.is_relative_to(_KERNELS):
        return source_stamp()
    own = "" if file.is_relative_to(_PROTOCOLS) else source_stamp(file)
    return f"{source_stamp()}.{source_stamp(_PROTOCOLS)}{own}"


@functools.cache
def cache_folder() -> str | None:
    """Where compiled kernels are kept. None if no folder is writable."""
    with contextlib.suppress(RuntimeError):
        return str(FunctionCache(_hash).cache_path)
    return None


class _CacheFiles(IndexDataCacheFile):
    """One file for each compiled form, named by all that it depends on.

    Numba's own index notices changes only in a function's own file, and processes that start
    together can mix up its entries.
    """

    def __init__(self, folder: str, base: str, from_python: bool) -> None:
        super().__init__(folder, base, None)
        self._base, self._from_python = base, from_python

    def _name(self, key: Any) -> str:
        return f"{self._base}.{_hash(f'{key} {self._from_python}'.encode())}.nbc"

    def load(self, key: Any) -> Any:
        try:
            return self._load_data(self._name(key))
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # On a full disk we merely compile again next time.
            self._save_data(self._name(key), data)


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
    )(function)
    with contextlib.suppress(RuntimeError):  # No writable folder: each process compiles its own.
        if folder := cache_folder():
            name = f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}"
            base = f"{name}.py{sys.version_info.minor}.{_stamp_of(function)}"
            compiled._cache = FunctionCache(function)
            compiled._cache._cache_file = _CacheFiles(folder, base, from_python)
    return compiled


@contextlib.contextmanager
def first_time(name: str) -> Iterator[bool]:
    """True if the kernels called `name` are not on disk yet. Other processes wait meanwhile."""
    folder = cache_folder()
    if not folder:
        yield True
        return
    target = _hash(str(cpu_target.target_context.codegen().magic_tuple()).encode())
    marker = Path(folder, f"{name}.py{sys.version_info.minor}.{source_stamp()}.{target}.ready")
    if marker.exists():
        yield False
        return
    with open(Path(folder, "compiling.lock"), "w") as lock:
        with contextlib.suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(lock, fcntl.LOCK_EX)
        for pattern in ("*.nbc", "*.ready"):
            for path in Path(folder).glob(pattern):
                if source_stamp() not in path.name:
                    path.unlink(missing_ok=True)
        yield not marker.exists()
        marker.touch()


def kernel(function: F) -> F:
    """Make a plain function callable from kernels. The methods of a Struct need no mark."""
    compiled: F = dispatcher(inline(function))
    return compiled


def inline(function: F) -> F:
    """Always inline this method into its callers."""
    vars(function)["inline"] = True
    return function


def nogil(function: F) -> F:
    """Release the GIL when Python calls this method, so that a worker goes on answering."""
    vars(function)["nogil"] = True
    return function
