"""How much memory a processor may use, and whether a model fits in it."""

import resource
from pathlib import Path

import psutil

from ..errors import readable_size
from ..kernels.native.structs import WORD
from ..model.blueprint import Blueprint

# Dask pauses a worker at 80% of its limit, and results need room too.
USABLE_SHARE = 0.7
_PYTHON_LP_BYTES = 200
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def free_memory() -> int:
    """The bytes that this process could still take, within its container and limits."""
    limits = [psutil.virtual_memory().available]
    for path in map(Path, _CONTAINER_LIMITS):
        try:
            limits.append(int(path.read_text()))
        except (OSError, ValueError):
            continue
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(limits if address_space == resource.RLIM_INFINITY else [*limits, address_space])


def state_bytes(blueprint: Blueprint) -> int:
    """The memory that the LPs of `blueprint.groups` take."""
    extra = 0 if blueprint.jit else _PYTHON_LP_BYTES
    return sum(
        len(group.ids) * (blueprint.rows[group.schema].itemsize + extra)
        for group in blueprint.groups
    )


def require_room(blueprint: Blueprint, limit: int) -> None:
    """Raise MemoryError if the LPs and their expected events need more than `limit`."""
    lps = sum(len(group.ids) for group in blueprint.groups)
    events = blueprint.expected_events * lps // blueprint.lps
    needed = state_bytes(blueprint) + events * blueprint.event_words * WORD
    if needed > limit:
        pending = f" and {events:,} pending events" if events else ""
        raise MemoryError(
            f"The model is too large for memory: {lps:,} LPs{pending} need "
            f"{readable_size(needed)}, and {readable_size(limit)} can be used. "
            "Make it smaller, or spread it over a larger cluster."
        )
