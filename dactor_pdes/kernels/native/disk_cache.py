"""The folders in which machine code is kept between processes."""

import contextlib
import functools
import hashlib
import os
import pickle
import uuid
from pathlib import Path
from typing import Any

import numba
from numba.misc.appdirs import AppDirs

_CHECKSUM_BYTES = 16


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


@functools.cache
def cache_folder() -> Path | None:
    """Where new entries go. None if no folder can be written."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def find(name: str) -> Path | None:
    """The entry of this name, in whichever folder has it."""
    return next((each / name for each in _folders() if os.path.exists(each / name)), None)


def load(name: str) -> Any:
    """An entry's value. None if it is missing or damaged."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            data = (folder / name).read_bytes()
            if data[:_CHECKSUM_BYTES] == short_hash(data[_CHECKSUM_BYTES:]).encode():
                return pickle.loads(data[_CHECKSUM_BYTES:])
    return None


def save(name: str, pickled: bytes) -> None:
    """Add an entry, which appears whole or not at all. On a full disk we merely compile again."""
    if folder := cache_folder():
        partial = folder / f"{name}.{uuid.uuid4().hex}.part"
        try:
            partial.write_bytes(short_hash(pickled).encode() + pickled)
            partial.replace(folder / name)
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()


def trim(pattern: str, most_bytes: int) -> None:
    """Delete the entries that were used longest ago, until those that match fit."""
    entries = []
    for path in folder.glob(pattern) if (folder := cache_folder()) else ():
        with contextlib.suppress(OSError):  # Another process may be trimming too.
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if (most_bytes := most_bytes - size) < 0:
            with contextlib.suppress(OSError):
                path.unlink()


def note_use(name: str) -> None:
    """Keep an entry from being trimmed soon."""
    with contextlib.suppress(OSError):
        if folder := cache_folder():
            os.utime(folder / name)
