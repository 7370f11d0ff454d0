"""Telling the user's code from installed code, wherever Python keeps that."""

import contextlib
import csv
import functools
import os
import posixpath
import sys
import sysconfig
import types
from pathlib import Path, PurePosixPath
from typing import Any

from ..probing import attribute

_SITE_NAMES = "site-packages", "dist-packages"


def is_users_module(module: Any) -> bool:
    """Whether a module is the user's: neither installed, nor part of the engine.

    An editable install is the user's, since its files stay where they are edited.
    """
    if not issubclass(type(module), types.ModuleType):
        return False
    members = object.__getattribute__(module, "__dict__")  # A lazy module stays unloaded.
    name = str(members.get("__name__"))
    package = name.partition(".")[0]
    if package == "dactor_pdes":
        return False
    if isinstance(path := members.get("__file__"), str):
        depth = name.count(".") + (os.path.basename(path) == "__init__.py")
        return path.lower().endswith(".py") and not _is_installed(path, depth)
    with contextlib.suppress(Exception):  # A namespace package has folders in place of a file.
        if folders := list(members.get("__path__", ())):
            return not all(_is_installed(each, name.count(".")) for each in folders)
    if name != package and sys.modules.get(package, module) is not module:
        return is_users_module(sys.modules[package])  # which has made it
    return package not in sys.stdlib_module_names


def is_users_code(code: Any) -> bool:
    """Whether a function or a class is the user's. One that `exec` made is."""
    module = sys.modules.get(str(attribute(code, "__module__")))
    return module is None or is_users_module(module)


@functools.cache
def _is_installed(path: str, depth: int) -> bool:
    """`depth` counts the packages between the path and the folder from which it was imported."""
    real = Path(os.path.realpath(path))
    if any(map(real.is_relative_to, _library_folders())):
        return True
    root = real.parents[min(depth, len(real.parents) - 1)]
    return root.name in _SITE_NAMES or real.relative_to(root).as_posix() in _recorded_in(root)


@functools.cache
def _library_folders() -> set[Path]:
    """With links resolved: Homebrew's prefix is one, and modules are imported from behind it."""
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders.append(os.path.dirname(os.path.realpath(contextlib.__file__)))
    folders += [each for each in map(str, sys.path) if Path(each).name in _SITE_NAMES]
    return {Path(os.path.realpath(each)) for each in folders}


@functools.cache
def _recorded_in(folder: Path) -> set[str]:
    """The files and folders that an installer has put into this one, as `pip --target` does."""
    files: set[str] = set()
    with contextlib.suppress(OSError, ValueError, csv.Error):
        for record in folder.glob("*.dist-info/RECORD"):
            rows = csv.reader(record.read_text("utf-8").splitlines())
            files.update(row[0] for row in rows if row)
    folders = set(map(posixpath.dirname, files))
    return files | folders | {str(up) for each in folders for up in PurePosixPath(each).parents}
