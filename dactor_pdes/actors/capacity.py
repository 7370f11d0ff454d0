"""The cores and the memory that a run may use, and whether a model fits."""

import gc
import math
from typing import NamedTuple

import numpy as np
import psutil

from ..errors import readable_size
from ..kernels.native.structs import WORD
from ..partition.survey import LinkSurvey
from ..protocols.base import Reach
from ..state.blueprint import Blueprint
from . import job_limits

_FREE_SHARE = 0.7  # of a host's free memory, as results need room too
# Of a worker's limit. Dask pauses it at 80%, and kills it at 95%.
_STEADY_SHARE, _PEAK_SHARE = 0.8, 0.92
_COMPILER_BYTES = 48 << 20  # that a process grows by when it compiles a model
_SNAPSHOT_COPIES = 2  # A processor that restores a snapshot holds that and its own state.
_PYTHON_LP_BYTES = 200
_CROSSING_BYTES, _CLOCK_BYTES = 96, 12  # under a protocol that goes by links


class Budget(NamedTuple):
    """A processor's memory."""

    limit: int  # for its LPs, links, params, events, records and undo log
    ceiling: float = math.inf  # for its whole process, at any moment
    origin: str = ""  # a sentence on how the limit came about
    sharers: int = 1  # the processors in its process, which have one copy of `params`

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


class Demand(NamedTuple):
    """What some LPs take, in bytes but for the first two."""

    lps: int
    events: int  # that are expected to be pending
    event_bytes: int
    states: int
    links: int
    params: int

    @classmethod
    def of(cls, blueprint: Blueprint, links: int | None = None) -> "Demand":
        """That of the LPs of `blueprint.groups`; with its own links, unless `links` is given."""
        lps = sum(len(group.ids) for group in blueprint.groups)
        events = blueprint.expected_events * lps // blueprint.lps
        extra = 0 if blueprint.jit else _PYTHON_LP_BYTES
        tables = blueprint.links, blueprint.other_links
        return cls(
            lps,
            events,
            events * blueprint.event_words * WORD,
            sum(len(e.ids) * (blueprint.rows[e.schema].itemsize + extra) for e in blueprint.groups),
            sum(each.nbytes for each in tables if each) if links is None else links,
            sum(each.nbytes for each in blueprint.params or () if isinstance(each, np.ndarray)),
        )

    def held(self, budget: Budget) -> int:
        """The bytes that are taken from start to end."""
        return self.states + self.links + self.params // budget.sharers

    def require(self, budget: Budget) -> None:
        """Raise MemoryError if it is more than the budget."""
        if (needed := self.held(budget) + self.event_bytes) <= budget.limit:
            return
        pending = f" and {self.events:,} pending events" if self.events else ""
        inputs = {"links": self.links, "params": self.params // budget.sharers}
        shares = [f"{readable_size(size)} for {name}" for name, size in inputs.items() if size]
        raise MemoryError(
            f"The model is too large for memory: {self.lps:,} LPs{pending} need "
            f"{readable_size(needed)}{', with ' + ' and '.join(shares) if shares else ''}, and "
            f"{readable_size(budget.limit)} can be used."
            f"{budget.origin} Make it smaller, or spread it over a larger cluster."
        )


def link_bytes(found: LinkSurvey | None, rank: int, lps: int, reach: Reach) -> int:
    """An estimate of what a processor with so many LPs will keep for links."""
    if found is None:
        return 0
    counts = found.counts
    own = int(counts[rank].sum())
    size = own * found.bytes_each + lps * WORD
    if reach is not Reach.OUTGOING:
        crossings = own + int(counts[:, rank].sum() - 2 * counts[rank, rank])
        size += crossings * _CROSSING_BYTES + own * _CLOCK_BYTES
    return size + int(counts.sum()) * found.bytes_each * (reach is Reach.ALL)
