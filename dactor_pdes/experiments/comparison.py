"""One model under several protocols and processor counts, against a sequential run."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..actors.capacity import count_cores
from ..actors.cluster.local import local_client
from ..errors import ClusterError, ModelError
from ..model.model import Model
from ..output.result import Result
from ..simulation import Simulation, run_to_end


@dataclass(frozen=True)
class Trial:
    """How one protocol did on one number of processors."""

    protocol: str
    processors: int
    verdict: str
    """One of "baseline", "agrees", "differs", "inexact", "refused" and "failed"."""
    seconds: float | None = None
    speed_up: float | None = None
    efficiency: float | None = None
    """The speed-up for each processor."""
    supersteps: int | None = None
    events: int | None = None
    digest: str | None = None
    reason: str | None = None


def usual_counts(client: Any) -> list[int]:
    """Powers of two below the number of workers or cores, and that number."""
    most = max(2, len(client.nthreads()) if client else count_cores())
    return [2**power for power in range((most - 1).bit_length())] + [most]


def compare(
    model: Model,
    baseline: Result,
    until: float,
    cases: list[tuple[str, int]],
    backend: str,
    client: Any,
) -> Iterator[Trial]:
    """The baseline's trial, and then one for each protocol and count, all on one cluster."""
    yield _measure("sequential", baseline, baseline)
    with contextlib.ExitStack() as stack:
        if cases and backend == "dask" and client is None:
            workers = min(max(count for _, count in cases), max(2, count_cores()))
            client = stack.enter_context(local_client(workers))
        # A run that recovered from a lost worker would give a misleading time.
        options: dict[str, Any] = {"seed": baseline.seed, "on_failure": "raise", "progress": False}
        options |= {"backend": backend, "client": client}
        for protocol, count in cases:
            try:
                with Simulation(model, protocol=protocol, processors=count, **options) as each:
                    result = run_to_end(each, until)
            except ValueError as error:
                yield Trial(protocol, count, "refused", reason=str(error))
            except (ModelError, ClusterError, MemoryError) as error:
                yield Trial(protocol, count, "failed", reason=f"{type(error).__name__}: {error}")
            else:
                yield _measure(protocol, result, baseline)


def _measure(protocol: str, result: Result, baseline: Result) -> Trial:
    if result is baseline:
        verdict = "baseline"
    elif not result.exact:
        verdict = "inexact"
    else:
        verdict = "agrees" if result.digest == baseline.digest else "differs"
    speed_up = baseline.wall_seconds / result.wall_seconds if result.wall_seconds else None
    return Trial(
        protocol,
        result.processors,
        verdict,
        seconds=result.wall_seconds,
        speed_up=speed_up,
        efficiency=speed_up and speed_up / result.processors,
        supersteps=result.supersteps,
        events=result.events,
        digest=result.digest,
        reason=None if result.protocol == protocol else f"It ran {result.protocol}.",
    )
