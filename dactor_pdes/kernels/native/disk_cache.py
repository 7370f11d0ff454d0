"""The folders in which machine code is kept between processes.

A team may share the first, so any file in it may be another user's, which this one can neither
read nor replace. Permissions are left to the umask, as whoever can write an entry can run code.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
from numba.misc.appdirs import AppDirs

from ...system import lock_file

_CHECKSUM_BYTES = 16
_AS_EFFECTIVE_USER = os.access in os.supports_effective_ids


def short_hash(data: bytes) -> str:
    """16 hex digits that stand for the data."""
    return hashlib.sha256(data).hexdigest()[:16]


@functools.cache
def _folders() -> list[Path]:
    """Where to look, best first. An image's folder serves even when it is read-only."""
    here = Path(__file__).parent
    own = f"dactor-pdes-{short_hash(os.fsencode(here))}"
    chosen = numba.config.CACHE_DIR
    users = AppDirs(appname="numba", appauthor=False).user_cache_dir
    return [Path(chosen, own) if chosen else here / "__pycache__", Path(users, own)]


def _may(path: Path, mode: int) -> bool:
    return os.access(path, mode, effective_ids=_AS_EFFECTIVE_USER)


def _writable_folders() -> Iterator[Path]:
    """Each is made only when it is asked for."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
        if _may(folder, os.W_OK | os.X_OK):
            yield folder


@functools.cache
def cache_folder() -> Path | None:
    """Where new entries go. None if no folder can be written."""
    return next(_writable_folders(), None)


def find(name: str) -> Path | None:
    """The entry of this name, in whichever folder has one that this user can read."""
    return next((each / name for each in _folders() if _may(each / name, os.R_OK)), None)


@contextlib.contextmanager
def locked(name: str, may_wait: bool) -> Iterator[bool]:
    """Hold the lock of this name. Gives False if another process does, and we may not wait.

    A lock only saves work, so one that cannot be opened counts as held.
    """
    with contextlib.ExitStack() as stack:
        file = None
        if folder := cache_folder():
            for mode in ("ab", "rb"):  # Reading is enough to lock another user's file.
                with contextlib.suppress(OSError):
                    file = file or stack.enter_context(open(folder / f"{name}.lock", mode))
        yield file is None or lock_file(file, may_wait)


def load(name: str) -> Any:
    """An entry's value. None if it is missing or damaged."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            data = (folder / name).read_bytes()
            if data[:_CHECKSUM_BYTES] == short_hash(data[_CHECKSUM_BYTES:]).encode():
                return pickle.loads(data[_CHECKSUM_BYTES:])
    return None


def save(name: str, pickled: bytes) -> Path | None:
    """Add an entry, whole or not at all, to the first folder that takes it. Gives that folder."""
    for folder in _writable_folders():
        partial = folder / f"{name}.{uuid.uuid4().hex}.part"
        try:
            partial.write_bytes(short_hash(pickled).encode() + pickled)
            partial.replace(folder / name)
            return folder
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()
    return None  # As on a full disk. We merely compile again.


def trim(pattern: str, most_bytes: int, folder: Path | None = None) -> None:
    """Delete the entries that were used longest ago, until those that match fit."""
    entries, folder = [], folder or cache_folder()
    for path in folder.glob(pattern) if folder else ():
        with contextlib.suppress(OSError):  # Another process may be trimming too.
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if (most_bytes := most_bytes - size) < 0:
            with contextlib.suppress(OSError):
                path.unlink()


def remove_outdated(pattern: str, stamp: str) -> None:
    """Delete the entries that match, but do not have this stamp in their names."""
    folders = (each for each in _folders() if _may(each, os.R_OK | os.W_OK | os.X_OK))
    for path in [path for folder in folders for path in folder.glob(pattern)]:
        if stamp not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()


def note_use(name: str) -> None:
    """Keep an entry from being trimmed soon."""
    for folder in filter(None, {cache_folder(), *_folders()}):
        with contextlib.suppress(OSError):
            os.utime(folder / name)
