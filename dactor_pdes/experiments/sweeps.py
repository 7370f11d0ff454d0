"""Independent runs of a workload, over replications and the values of its parameters."""

import contextlib
import dataclasses
import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from .. import checks
from ..errors import unknown
from ..kernels.native.jit import require_jit
from ..model.model import Model
from ..output.result import Result
from ..paths import Location, local_path, locate
from ..progress_bars import counting
from ..runtime.auto.head_start import begin
from ..runtime.options import MAX_PROCESSORS
from . import sources
from .design import (
    MAX_RUNS,
    FailedRun,
    Outcome,
    PlannedRun,
    Point,
    Seeds,
    Success,
    key_of,
)
from .executors import AtOnce, OnCluster
from .exports import save_table
from .job import MOST_SAMPLES, Job, Terms
from .journal import JOURNAL, SweepJournal, UnsavedWarning
from .precision import MOST_REPLICATIONS, Precision, Shortfall
from .scenarios import read_design
from .tabulation import TABLES, Sweep, tabulate
from .watching import Watch
from .workloads import Workload, find

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

Grid = Mapping[str, Iterable[Any]]
Scenarios = Iterable[Mapping[str, Any]] | str | os.PathLike[str]
_FILES = {f"{table}{suffix}": table for table in TABLES for suffix in (".csv", ".parquet")}
REPORT = "report.html"


class FailedRunsWarning(RuntimeWarning):
    """Some runs failed, and means that leave them out may be biased."""


def sweep(
    workload: Any,
    parameters: "Grid | Scenarios | pd.DataFrame | None" = None,
    *,
    until: float,
    replications: int,
    summarize: Callable[[Model, Result], Mapping[str, Any]] | None = None,
    seed: int = 0,
    confidence: float = 0.95,
    client: "Client | None" = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    common_seeds: bool = False,
    baseline: Mapping[str, Any] | str | None = None,
    precision: float | None = None,
    metrics: Iterable[str] | None = None,
    max_replications: int | None = None,
    timeout: float | None = None,
    sample_every: float | None = None,
) -> Sweep:
    """Run a model several times at each point, and give means with confidence intervals.

    A point is one set of values for the arguments of `build`. Each run is sequential, and its seed
    depends only on `seed`, its point and its replication. A run that fails is listed in
    `failures`, and the others go on. A sweep that lasts prints the link to its page.

    Args:
        workload: A name from `dactor-pdes list`, a .py file, a module, or a `build` function.
        parameters: A grid, as a dict with a list of values for each of some arguments of `build`.
            Or scenarios, as a list of dicts, a DataFrame or the path of a CSV file, with one in
            each row. `scenario` names one, and what it leaves out keeps its default.
        until: The simulated time at which each run ends.
        replications: The runs at each point.
        summarize: Gives a run's metrics as a dict, from its model and result. By default, the
            module's own.
        seed: With a run's parameters and replication, it fixes that run's seed.
        confidence: The level of the intervals, and of `Sweep.best`.
        client: A Dask client. Without one, the sweep begins in this process, and starts a local
            cluster if that will pay.
        workers: Wait for this many on the client's cluster, or start so many local ones at once.
        out: A folder for the tables, a report, and a journal from which another call goes on.
        common_seeds: Give a replication the same seed at every point, so that `differences` and
            `best` compare runs in pairs.
        baseline: The name or the values of the point that `differences` are taken from. By default
            the first.
        precision: Replicate on until each interval's half-width is at most this share of its mean.
        metrics: Those that matter: `precision` is for them, and the report opens with the first.
            By default all.
        max_replications: Where `precision` gives up at a point. By default 10,000.
        timeout: Wall seconds after which a run has failed. The runs are then done on workers.
        sample_every: Simulated time between the samples of `Sweep.series`. By default a run has
            about 200, and with `math.inf` none.

    Returns:
        The tables, as a `Sweep`.

    Example:
        plans = [{"scenario": "today"}, {"scenario": "faster", "service_rate": 1.2}]
        waits = pdes.sweep("mm1", plans, until=5000, replications=10, common_seeds=True)
        print(waits.best("mean_wait"))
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
    design = read_design(parameters, found, replications)
    points = design.points
    seeds = Seeds(points, seed, are_common=bool(common_seeds))
    if baseline is not None and not common_seeds:
        raise ValueError("baseline needs common_seeds, which pairs its runs with the others'.")
    base = design.find(baseline or {}) if common_seeds else None
    chosen = _read_metrics(metrics)
    aim = _read_precision(precision, chosen, max_replications, confidence, replications, points)
    limit = math.inf if timeout is None else checks.positive("timeout", timeout)
    job = Job(found, points, Terms(until, limit, _read_sampling(sample_every, until)))
    folder = None if out is None else locate("out", out)

    with contextlib.ExitStack() as stack:
        journal = None
        if folder:
            journal = _open_journal(folder, found, job.terms, int(seed))
            stack.callback(journal.close)
        is_free = client is None and workers is None and timeout is None
        executor = AtOnce(job) if is_free else OnCluster(job, client, workers)
        stack.callback(executor.close)
        outcomes: dict[PlannedRun, Outcome] = {}
        counts, wanted = [0] * len(points), [replications] * len(points)
        shortfalls: list[Shortfall] = []
        with Watch(found.name, design.labels(), float(confidence), executor.find_client) as watch:
            while wanted != counts:
                spans = enumerate(map(range, counts, wanted))
                runs = [run for point, span in spans for run in seeds.plan(point, span)]
                watch.expect(sum(wanted), may_grow=aim is not None)
                _do_round(job, runs, executor, journal, watch, outcomes)
                counts = wanted
                if aim:
                    shortfalls = aim.shortfalls(outcomes, base)
                    wanted = aim.next_counts(counts, shortfalls)
                    wanted = [max(wanted)] * len(points) if common_seeds else wanted
        result = tabulate(design, outcomes, float(confidence), base)
        if folder:
            about = f"until {until:,.15g}; seed {seed}" + ", common to all" * bool(common_seeds)
            _save(result, folder, found.name, about, chosen or (), outcomes)
    if aim:
        aim.warn(shortfalls)
    known = dict.fromkeys(name for _, name in result._samples)
    for name in (each for each in chosen or () if known and each not in known):
        warnings.warn(unknown("numeric metric", name, known), RuntimeWarning, stacklevel=2)
    _warn_if_identical(points, outcomes)
    if len(result.failures):
        warnings.warn(
            f"{len(result.failures):,} of {len(outcomes):,} runs failed, and the means leave them "
            "out. See the sweep's failures.",
            FailedRunsWarning,
            stacklevel=2,
        )
    return result


def _do_round(
    job: Job,
    runs: list[PlannedRun],
    executor: AtOnce | OnCluster,
    journal: SweepJournal | None,
    watch: Watch,
    outcomes: dict[PlannedRun, Outcome],
) -> None:
    """Add these runs to `outcomes`, from the journal or by doing them."""
    total = len(outcomes) + len(runs)
    for run, success in _recall(journal, job.points, runs).items() if journal else ():
        outcomes[run] = success
        watch.note(run, success, is_recalled=True)
    # One run of each point goes first, so that a model that cannot run is soon known.
    missing = sorted(
        (run for run in runs if run not in outcomes), key=lambda run: run.replication > 0
    )
    if not missing:
        return
    unready, has_success = set(), bool(outcomes)
    with counting(total, "run", initial=len(outcomes)) as count:
        for run, outcome in executor.outcomes(missing):
            outcomes[run] = outcome
            count()
            watch.note(run, outcome)
            if isinstance(outcome, Success):
                has_success = True
                if journal:
                    journal.append(job.points[run.point], run, outcome)
            elif outcome.is_in_set_up and not has_success:
                unready.add(run.point)
                if len(unready) == len(job.points):
                    _refuse(job.workload, job.points[run.point], outcome)


def _warn_if_identical(points: list[Point], outcomes: dict[PlannedRun, Outcome]) -> None:
    """Warn of points whose replications all have the same events and the same figures."""
    answers: list[list[tuple[str, str]]] = [[] for _ in points]
    for run, each in outcomes.items():
        if isinstance(each, Success):
            answers[run.point].append((each.digest, repr(each.metrics)))
    same = [point for point, each in enumerate(answers) if each[1:] and len(set(each)) == 1]
    if same:
        where = f" at {len(same):,} of {len(points):,} points, such as {points[same[0]]!r:.200},"
        warnings.warn(
            f"The replications{where * (len(points) > 1)} are all the same, so their intervals "
            "have no width. If chance should matter, look for a seed that the model fixes itself, "
            "as in random.seed(42), and take it out.",
            RuntimeWarning,
            stacklevel=3,
        )


def _read_sampling(every: Any, until: float) -> float | None:
    if every is None or checks.duration("sample_every", every) == math.inf:
        return None if every is None else math.inf
    if MOST_SAMPLES * checks.positive("sample_every", every) < until < math.inf:
        raise ValueError(
            f"With sample_every={every:g}, a run until {until:g} has more than the "
            f"{MOST_SAMPLES:,} samples that a sweep keeps of one. Raise sample_every."
        )
    return float(every)


def _read_metrics(metrics: Any) -> list[str] | None:
    names = None if metrics is None else [metrics] if isinstance(metrics, str) else list(metrics)
    if names is not None and not (names and all(isinstance(each, str) for each in names)):
        raise TypeError(f"metrics must be a list of names, not {metrics!r}.")
    return names


def _read_precision(
    share: Any,
    names: list[str] | None,
    most: Any,
    confidence: float,
    replications: int,
    points: list[Point],
) -> Precision | None:
    if share is None:
        if most is not None:
            raise ValueError("max_replications is for precision, which is not given.")
        return None
    if not 0 < checks.duration("precision", share) < 1:
        raise ValueError(f"precision is a share of the mean, such as 0.02, and not {share}.")
    limit = MAX_RUNS // len(points)
    most = min(limit, max(MOST_REPLICATIONS, replications)) if most is None else most
    most = checks.whole_number("max_replications", most, replications, limit)
    return Precision(float(share), names, float(confidence), most)


def _check_cluster(client: Any, workers: int | None) -> None:
    if client is not None:
        checks.client(client)
    if workers is not None:
        checks.whole_number("workers", workers, 1, MAX_PROCESSORS)


def _save(
    result: Sweep,
    folder: Location,
    name: str,
    about: str,
    chosen: Sequence[str],
    outcomes: dict[PlannedRun, Outcome],
) -> None:
    """The caller gets the figures even if they cannot be saved."""
    from .sweep_report import render

    try:
        for file, table in _FILES.items():
            if table in result._table_names():
                save_table(getattr(result, table), folder / file)
            else:
                (folder / file).remove()  # An earlier call's would be taken for this one's.
        report = render(result, name, about, chosen, outcomes)
        (folder / REPORT).write_bytes(report.encode(errors="replace"))
    except (OSError, ValueError) as error:
        warnings.warn(str(error), UnsavedWarning, stacklevel=3)


def _open_journal(folder: Location, workload: Workload, terms: Terms, seed: int) -> SweepJournal:
    local = local_path("A sweep's folder, with its journal,", folder.absolute)
    folder.prepare_output(*_FILES, REPORT)
    for name in () if (folder / JOURNAL).exists() else (*_FILES, REPORT):
        if (folder / name).exists():
            raise ValueError(f"A sweep would overwrite {folder / name}. Choose another folder.")
    end = terms.until if terms.until < math.inf else None
    name, hashes = sources.describe(workload)
    every = "inf" if terms.sample_every == math.inf else terms.sample_every
    identity = {"workload": name, "code": hashes[0], "until": end, "seed": seed}
    return SweepJournal(local, identity | {"sample_every": every}, hashes)


def _recall(
    journal: SweepJournal, points: list[Point], runs: list[PlannedRun]
) -> dict[PlannedRun, Success]:
    keys = list(map(key_of, points))
    kept = ((run, journal.finished.get((keys[run.point], *run[1:]))) for run in runs)
    return {run: success for run, success in kept if success}


def _refuse(workload: Workload, point: Point, failure: FailedRun) -> NoReturn:
    """No point can be set up. Tried here, the error has its own class and a notebook's lines."""
    begin(workload.build(point), 0)
    raise ValueError(f"The model can be set up here, but not on the workers: {failure.error}")
