"""The cores and the memory that a run may use, and whether a model fits."""

import gc
import math
from typing import NamedTuple

import psutil

from ..errors import readable_size
from ..kernels.native.structs import WORD
from ..state.blueprint import Blueprint
from . import job_limits

_FREE_SHARE = 0.7  # of a host's free memory, as results need room too
# Of a worker's limit. Dask pauses it at 80%, and kills it at 95%.
_STEADY_SHARE, _PEAK_SHARE = 0.8, 0.92
_COMPILER_BYTES = 48 << 20  # that a process grows by when it compiles a model
_SNAPSHOT_COPIES = 2  # A processor that restores a snapshot holds that and its own state.
_PYTHON_LP_BYTES = 200


class Budget(NamedTuple):
    """A processor's memory."""

    limit: int  # for its LPs, events, records and undo log
    ceiling: float = math.inf  # for its whole process, at any moment
    origin: str = ""  # a sentence on how the limit came about

    def require_spare(self, size: int, purpose: str) -> None:
        """Raise MemoryError, rather than be killed for taking `size` more bytes."""
        used = process_bytes(self.ceiling - size) if self.ceiling < math.inf else 0
        if used + size > self.ceiling:
            raise SnapshotMemoryError(
                f"A worker has no memory {purpose}: that needs {readable_size(size)}, and it uses "
                f"{readable_size(used)} of the {readable_size(self.ceiling)} that are safe. Give "
                "the workers more memory, or use more of them."
            )


class SnapshotMemoryError(MemoryError):
    """A snapshot was refused before it took any memory, so the processor is unharmed."""


def count_cores() -> int:
    """The cores that this process may use."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def process_bytes(tolerated: float = math.inf) -> int:
    """This process's resident memory. Above `tolerated`, garbage is collected first."""
    if psutil.Process().memory_info().rss > tolerated:
        gc.collect()
    return psutil.Process().memory_info().rss


def free_memory() -> int:
    """The bytes that this process could still take, on its host and within its job's limits."""
    return int(min(psutil.virtual_memory().available, job_limits.memory_left(process_bytes())))


def share_of_host(processors: int) -> int:
    """The limit of each of this many processors, which share this host's free memory."""
    return int(_FREE_SHARE * free_memory() / processors)


def share_of_worker(
    worker_limit: int | None, used: int, on_worker: int, on_host: int, takes_snapshots: bool
) -> Budget:
    """The default budget of a processor whose worker has `used` bytes before it starts.

    `on_worker` and `on_host` count the run's processors there.
    """
    if not worker_limit:
        return Budget(share_of_host(on_host))
    ceiling, used = _PEAK_SHARE * worker_limit, used + _COMPILER_BYTES
    copies = _SNAPSHOT_COPIES if takes_snapshots else 1
    room = min(_STEADY_SHARE * worker_limit - used, (ceiling - used) / copies) / on_worker
    if worker_limit > job_limits.memory_limit():  # Dask has not seen it.
        on_this_host: float = share_of_host(on_host)
    else:  # A container's limit is the worker's, and is not to be divided among its neighbours.
        on_this_host = _FREE_SHARE * psutil.virtual_memory().available / on_host
    if on_this_host < room:
        return Budget(int(on_this_host), ceiling)
    origin = (
        f" Its worker may have {readable_size(worker_limit)}, of which the process itself needs "
        f"{readable_size(used)}{', and a snapshot as much as the model' * takes_snapshots}."
    )
    return Budget(max(0, int(room)), ceiling, origin)


def state_bytes(blueprint: Blueprint) -> int:
    """The memory that the LPs of `blueprint.groups` take."""
    extra = 0 if blueprint.jit else _PYTHON_LP_BYTES
    return sum(
        len(group.ids) * (blueprint.rows[group.schema].itemsize + extra)
        for group in blueprint.groups
    )


def require_room(blueprint: Blueprint, budget: Budget) -> None:
    """Raise MemoryError if the LPs and their expected events need more than the budget."""
    lps = sum(len(group.ids) for group in blueprint.groups)
    events = blueprint.expected_events * lps // blueprint.lps
    needed = state_bytes(blueprint) + events * blueprint.event_words * WORD
    if needed > budget.limit:
        pending = f" and {events:,} pending events" if events else ""
        raise MemoryError(
            f"The model is too large for memory: {lps:,} LPs{pending} need "
            f"{readable_size(needed)}, and {readable_size(budget.limit)} can be used."
            f"{budget.origin} Make it smaller, or spread it over a larger cluster."
        )
