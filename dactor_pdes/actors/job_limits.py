"""The memory that a container or a batch job allows this process.

Dask reads only the root cgroup, and so misses the nested ones of Slurm and systemd.
"""

import contextlib
import functools
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

from ..system import resource_limit

_MEMBERSHIP, _ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_LIMIT_FILES = "memory.max", "memory.high", "memory.limit_in_bytes"  # The last is of version 1.
# In `memory.stat`, of versions 2 and 1. The file cache is left out, as it gives way.
_HELD = "anon", "shmem", "total_rss", "total_shmem"


class _Cgroup(NamedTuple):
    folder: Path
    limit: int


def memory_limit() -> float:
    """The least of the limits on this process's memory, in bytes."""
    return min([_own_limit(), *(each.limit for each in _limited_cgroups())])


def memory_left(own_bytes: int) -> float:
    """The bytes that the limits leave to a process of this size, beside the job's others."""
    left = (each.limit - max(own_bytes, _held_by(each)) for each in _limited_cgroups())
    return max(0, min([_own_limit() - own_bytes, resource_limit("AS"), *left]))


def _own_limit() -> float:
    """Linux does not enforce RLIMIT_RSS, but batch systems state their limit in it."""
    return min(resource_limit("RSS"), resource_limit("DATA"))


@functools.cache
def _limited_cgroups() -> list[_Cgroup]:
    """Find this process's cgroups, and their ancestors, that allow less than the host has."""
    found = [_Cgroup(folder, _read_limit(folder)) for folder in _cgroup_folders()]
    return [each for each in found if each.limit < psutil.virtual_memory().total]


def _cgroup_folders() -> set[Path]:
    """A container may have its own cgroup mounted as the root, so some need not exist."""
    folders = {_ROOT, _ROOT / "memory"}
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                own = PurePosixPath(name.lstrip("/"))
                folders.update(_ROOT / controllers / each for each in (own, *own.parents))
    return folders


def _read_limit(folder: Path) -> int:
    limits = [psutil.virtual_memory().total]
    for name in _LIMIT_FILES:
        with contextlib.suppress(OSError, ValueError):  # "max" stands for none.
            limits.append(int((folder / name).read_text()))
    return min(limits)


def _held_by(cgroup: _Cgroup) -> int:
    with contextlib.suppress(OSError, ValueError):
        rows = map(str.split, (cgroup.folder / "memory.stat").read_text().splitlines())
        return sum(int(size) for name, size in rows if name in _HELD)
    return 0
