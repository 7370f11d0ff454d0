"""`dactor-pdes sweep`."""

import argparse
import json
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from ..experiments.exports import rows_of
from ..experiments.journal import UnsavedWarning
from ..experiments.scenario_file import name_column, read_scenarios
from ..experiments.sweeps import REPORT, FailedRunsWarning, sweep
from ..experiments.tabulation import Sweep
from ..experiments.verdicts import state_verdict
from ..experiments.workloads import Workload
from ..output.json_values import json_ready
from ..paths import locate
from . import shared
from .console import RunError, say
from .report import describe_table, printable

PURPOSE = "run replications over parameters, for means and confidence intervals"
_MOST_FAILURES_SHOWN = 10
_PASSED_ON = (
    "replications", "seed", "confidence", "workers", "out", "common_seeds", "precision",
    "max_replications", "timeout", "sample_every",
)  # fmt: skip


def declare(add: shared.Add) -> None:
    """Add the command's flags."""
    shared.declare(add, out="save the tables there, and go on from the runs that it holds")
    add("--vary", action="append", default=[], metavar="NAME=A,B,C", help="a parameter's values")
    add("--scenarios", metavar="FILE", help="a CSV table with one in each row, in place of --vary")
    add("--replications", type=int, default=10, metavar="N", help="at each point (default: 10)")
    add("--confidence", type=float, default=0.95, metavar="C", help="default: 0.95")
    add("--workers", type=int, metavar="N", help="wait for this many, or start them here")
    add(
        "--common-seeds",
        action="store_true",
        help="the same at each point, with paired differences",
    )
    add(
        "--baseline",
        action="append",
        metavar="NAME=VALUE",
        help="of those, or a scenario's name (default: the first point)",
    )
    add("--precision", type=float, metavar="P", help="replicate until half-widths are this share")
    add("--metrics", metavar="A,B,...", help="for precision and the verdict (default: all)")
    add("--max-replications", type=int, metavar="N", help="for precision (default: 10,000)")
    add("--timeout", type=float, metavar="SECONDS", help="after which one run has failed")
    add(
        "--sample-every",
        type=float,
        metavar="T",
        help="for series (default: 200 samples; inf: none)",
    )


def execute(arguments: argparse.Namespace) -> Iterator[str]:
    """Run the sweep, and yield what to print."""
    unsaved: list[Warning | str] = []
    show = warnings.showwarning

    def note(message: Warning | str, *details: Any) -> None:
        unsaved.append(message) if isinstance(message, UnsavedWarning) else show(message, *details)

    with shared.opened(arguments) as (workload, values, until, client), warnings.catch_warnings():
        warnings.showwarning = note  # type: ignore[assignment]
        warnings.simplefilter("always", UnsavedWarning)
        warnings.simplefilter("ignore", FailedRunsWarning)  # They are listed below.
        parameters: Any = _parameters(workload, values, arguments.vary)
        if arguments.scenarios is not None:
            parameters = _scenarios(workload, values, arguments)
        options = {name: getattr(arguments, name) for name in _PASSED_ON}
        if arguments.baseline:
            options["baseline"] = _baseline(workload, arguments)
        if arguments.metrics is not None:
            options["metrics"] = shared.split_list("--metrics", arguments.metrics)
        result = sweep(workload, parameters, until=until, client=client, **options)
    if arguments.out is not None and not unsaved:
        names = ", ".join(result._table_names())
        say(f"Saved in {arguments.out}: {REPORT}, and {names} as .csv and .parquet")
    if arguments.json:
        tables = {name: rows_of(getattr(result, name)) for name in result._table_names()}
        yield json.dumps(json_ready({"confidence": result.confidence, **tables}))
    else:
        yield from _describe(workload.name, result, options.get("metrics", ()))
    if unsaved:
        raise RunError(unsaved[-1])
    if failed := len(result.failures):
        total = failed + len(result.runs)
        raise RunError(f"{failed:,} of {total:,} runs failed, and the means leave them out.")


def _parameters(workload: Workload, fixed: dict[str, Any], varied: list[str]) -> dict[str, Any]:
    parameters = {name: [value] for name, value in fixed.items()}
    for setting in varied:
        name, equals, texts = setting.partition("=")
        if not equals:
            raise ValueError(f"--vary needs NAME=A,B,C, not {setting!r}.")
        read = [workload.read(name, text) for text in shared.split_list("--vary", texts)]
        name = read[0][0]
        if name in parameters:
            raise ValueError(f"{name} is given twice. Put all of its values in one --vary.")
        parameters[name] = [value for _, value in read]
    return parameters


def _scenarios(workload: Workload, fixed: dict[str, Any], arguments: argparse.Namespace) -> Any:
    if arguments.vary:
        raise ValueError("Give --scenarios or --vary, not both. Add a row for each combination.")
    scenarios = read_scenarios(locate("--scenarios", arguments.scenarios), workload)
    for place, values in scenarios.items():
        for name in values.keys() & fixed.keys():
            raise ValueError(f"{name} is given twice: by --set, and in {place}.")
        values.update(fixed)
    return scenarios


def _baseline(workload: Workload, arguments: argparse.Namespace) -> dict[str, Any] | str:
    first, *others = arguments.baseline
    if arguments.scenarios is not None and not others:
        name, equals, text = first.partition("=")
        if not equals or name_column([name], workload):
            return str(text or name)
    return workload.read_settings(arguments.baseline, "--baseline")


def _describe(name: str, result: Sweep, metrics: Sequence[str]) -> Iterator[str]:
    rows = rows_of(result.summary)
    yield describe_table(f"{name}: {result._headline()}", rows)
    if len(result.differences):
        yield describe_table("Paired differences from the baseline", rows_of(result.differences))
    for metric in metrics:
        if metric in set(result.summary.metric):
            yield printable(state_verdict(result, metric))
    if len(result.failures):
        rows = rows_of(result.failures.head(_MOST_FAILURES_SHOWN))
        for row in rows:
            row["seed"] = str(row["seed"])  # As --seed takes it, with no commas.
        is_cut = len(rows) < len(result.failures)
        yield describe_table(f"The first {len(rows)} failures" if is_cut else "Failures", rows)
