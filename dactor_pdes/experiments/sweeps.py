"""Independent runs of a workload, over replications and the values of its parameters."""

import contextlib
import dataclasses
import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NoReturn

from .. import checks
from ..actors.cluster.local import revivable_client
from ..kernels.native.jit import require_jit
from ..model.model import Model
from ..output.result import Result
from ..paths import Location, local_path, locate
from ..runtime.launcher import count_cores
from ..runtime.options import MAX_PROCESSORS
from ..steering.progress import counting_runs
from . import sources
from .design import FailedRun, Outcome, PlannedRun, Point, Success, key_of, list_points, list_runs
from .exports import save_table
from .journal import JOURNAL, SweepJournal, UnsavedWarning
from .runner import set_up
from .tabulation import TABLES, Sweep, tabulate
from .workloads import Workload, find

if TYPE_CHECKING:
    from distributed import Client

_FILES = {f"{table}{suffix}": table for table in TABLES for suffix in (".csv", ".parquet")}


class FailedRunsWarning(RuntimeWarning):
    """Some runs failed, and means that leave them out may be biased."""


def sweep(
    workload: Any,
    parameters: Mapping[str, Iterable[Any]] | None = None,
    *,
    until: float,
    replications: int,
    summarize: Callable[[Model, Result], Mapping[str, Any]] | None = None,
    seed: int = 0,
    confidence: float = 0.95,
    client: "Client | None" = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Sweep:
    """Run every combination of the parameters' values `replications` times, on Dask workers.

    workload:   A name from `dactor-pdes list`, a .py file, a module, or a `build` function.
    parameters: A list of values for each of some arguments of `build`.
    summarize:  Gives a run's metrics, from its model and result. By default, the module's own.
    seed:       With a run's parameters and replication, it fixes that run's seed.
    confidence: Of the intervals for the means.
    client:     A Dask client. Without one, a local cluster lives as long as the sweep.
    workers:    Wait for this many on the client's cluster, or start so many local ones.
    out:        A folder for the tables, and for a journal from which another call goes on.

    A run that fails is listed in `failures`, and the others go on.
    """
    require_jit()
    found = workload if isinstance(workload, Workload) else find(workload)
    if summarize is not None:
        if not callable(summarize):
            raise TypeError(f"summarize must be a function of (model, result), not {summarize!r}.")
        found = dataclasses.replace(found, summarizer=summarize)
    until = checks.duration("until", until)
    if not 0 < checks.duration("confidence", confidence) < 1:
        raise ValueError(f"confidence must be between 0 and 1, as 0.95 is, not {confidence}.")
    _check_cluster(client, workers)
    replications = checks.whole_number("replications", replications, 1)
    points = list_points({} if parameters is None else parameters, replications)
    found.check_names(points[0])
    runs = list_runs(points, replications, seed)

    with contextlib.ExitStack() as stack:
        journal, folder = None, None if out is None else locate("out", out)
        outcomes: dict[PlannedRun, Outcome] = {}
        if folder:
            journal = _open_journal(folder, found, until, int(seed))
            stack.callback(journal.close)
            outcomes.update(_recall(journal, points, runs))
        missing = [run for run in runs if run not in outcomes]
        if missing:
            coming = stack.enter_context(_started(found, until, points, missing, client, workers))
            count = stack.enter_context(counting_runs(len(runs), len(outcomes)))
            unready, has_success = set(), bool(outcomes)
            for run, outcome in coming:
                outcomes[run] = outcome
                count()
                if isinstance(outcome, Success):
                    has_success = True
                    if journal:
                        journal.append(points[run.point], run, outcome)
                elif outcome.is_in_set_up and not has_success:
                    unready.add(run.point)
                    if len(unready) == len(points):
                        _refuse(found, points[run.point], outcome)
        result = tabulate(points, outcomes, float(confidence))
        if folder:
            _save_tables(result, folder)
    if len(result.failures):
        warnings.warn(
            f"{len(result.failures):,} of {len(runs):,} runs failed, and the means leave them out. "
            "See the sweep's failures.",
            FailedRunsWarning,
            stacklevel=2,
        )
    return result


def _check_cluster(client: Any, workers: int | None) -> None:
    if client is not None:
        checks.client(client)
    if workers is not None:
        checks.whole_number("workers", workers, 1, MAX_PROCESSORS)


def _save_tables(result: Sweep, folder: Location) -> None:
    """The caller gets the figures even if they cannot be saved."""
    try:
        for name, table in _FILES.items():
            save_table(getattr(result, table), folder / name)
    except ValueError as error:
        warnings.warn(str(error), UnsavedWarning, stacklevel=3)


def _open_journal(folder: Location, workload: Workload, until: float, seed: int) -> SweepJournal:
    local = local_path("A sweep's folder, with its journal,", folder.absolute)
    folder.prepare_output(*_FILES)
    for name in () if (folder / JOURNAL).exists() else _FILES:
        if (folder / name).exists():
            raise ValueError(f"A sweep would overwrite {folder / name}. Choose another folder.")
    end = until if until < math.inf else None
    return SweepJournal(local, {**sources.describe(workload), "until": end, "seed": seed})


def _recall(
    journal: SweepJournal, points: list[Point], runs: list[PlannedRun]
) -> dict[PlannedRun, Success]:
    keys = list(map(key_of, points))
    kept = ((run, journal.finished.get((keys[run.point], run.replication))) for run in runs)
    return {run: success for run, success in kept if success}


@contextlib.contextmanager
def _started(
    workload: Workload,
    until: float,
    points: list[Point],
    runs: list[PlannedRun],
    client: Any,
    workers: int | None,
) -> Iterator[Iterator[tuple[PlannedRun, Outcome]]]:
    packed = sources.pack(workload)
    cluster: Any = contextlib.nullcontext((client, lambda: None))
    if client is None:
        cluster, workers = revivable_client(min(workers or count_cores(), len(runs))), None
    with cluster as (client, revive):
        from .dispatch import Dispatcher

        with contextlib.closing(Dispatcher(client, revive, packed, until, points)) as dispatcher:
            # One run of each point goes first, so that a model that cannot run is soon known.
            yield dispatcher.outcomes(sorted(runs, key=lambda run: run.replication > 0), workers)


def _refuse(workload: Workload, point: Point, failure: FailedRun) -> NoReturn:
    """No point can be set up. Tried here, the error has its own class and a notebook's lines."""
    set_up(workload.build(point), 0).close()
    raise ValueError(f"The model can be set up here, but not on the workers: {failure.error}")
