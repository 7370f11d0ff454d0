"""What depends on the operating system. `kernels/native/system_calls.py` is its compiled side."""

import contextlib
import math
import mmap
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import IO, Any

# Kernels call POSIX sockets. Without them, workers that share no memory use Dask's comms.
HAS_DIRECT_SOCKETS = sys.platform != "win32"
SHARED_FOLDER = Path("/dev/shm" if sys.platform == "linux" else tempfile.gettempdir())
_POLL_SECONDS = 0.02
_RENAME_TRIES = 100 if sys.platform == "win32" else 1

# For `Popen`: a child that the terminal's Ctrl-C does not reach.
OWN_PROCESS_GROUP: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    OWN_PROCESS_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


def lock_file(file: IO[Any], may_wait: bool) -> bool:
    """Hold the file until it is closed. False if another process does, and we may not wait."""
    import portalocker

    while True:
        try:
            portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)
        except portalocker.AlreadyLocked:
            if not may_wait:
                return False
            time.sleep(_POLL_SECONDS)  # A blocking lock on Windows gives up after ten seconds.
            continue
        except (portalocker.LockException, OSError):  # Some network file systems have no locks.
            pass
        return True


def replace_file(source: str, target: str) -> None:
    """As `os.replace`. Windows refuses while a reader or a virus scanner has either file open."""
    for _ in range(_RENAME_TRIES - 1):
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(_POLL_SECONDS)
    os.replace(source, target)


def resource_limit(name: str) -> float:
    """This process's RLIMIT of that name, such as "AS". Infinite if it has none."""
    if sys.platform == "win32":
        return math.inf
    else:
        import resource

        limit = resource.getrlimit(getattr(resource, f"RLIMIT_{name}"))[0]
        return math.inf if limit == resource.RLIM_INFINITY else limit


def take_standard_input() -> IO[str]:
    """Move it aside. On Windows, no DLL loads while a thread is waiting to read it."""
    own = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return open(own, encoding="utf-8")


def create_shared(name: str, size: int) -> mmap.mmap:
    """Zeroed memory that other processes of this host can open. Its last byte is not for use."""
    if sys.platform == "win32":
        memory = mmap.mmap(-1, size, name)
        memory[-1] = 1
        return memory
    else:
        flags = os.O_CREAT | os.O_EXCL | os.O_RDWR
        with open(os.open(SHARED_FOLDER / name, flags, 0o600), "r+b") as file:
            # Claim the pages now: touching one that cannot be had is a bus error.
            file.write(bytes(size))
            file.flush()
            return mmap.mmap(file.fileno(), size)


def open_shared(name: str, size: int) -> mmap.mmap:
    """Raises OSError if no process of this host has created it."""
    if sys.platform == "win32":
        memory = mmap.mmap(-1, size, name)
        if not memory[-1]:  # Windows has just made it.
            raise FileNotFoundError(name)
        return memory
    else:
        with open(SHARED_FOLDER / name, "r+b") as file:
            return mmap.mmap(file.fileno(), size)


def unlink_shared(name: str) -> None:
    """Have it end with its last user, as it always does on Windows."""
    with contextlib.suppress(OSError):
        (SHARED_FOLDER / name).unlink()
