"""`dactor-pdes compare`."""

import argparse
import dataclasses
import json
from collections.abc import Iterator
from typing import Any

from .. import checks
from ..experiments.comparison import Trial, compare, usual_counts
from ..experiments.exports import save_table
from ..experiments.workloads import convert
from ..output.json_values import json_ready
from ..paths import Location
from ..progress_bars import counting
from ..protocols import PROTOCOLS
from ..runtime.options import BACKENDS, MAX_PROCESSORS
from ..simulation import run_to_end
from . import shared
from .console import RunError, running, say
from .report import describe_table, printable

PURPOSE = "time protocols and processor counts, and check that their digests agree"
_TABLE, _PLOT = "compare.csv", "compare.html"
_BAR_WIDTH = 16


def declare(add: shared.Add) -> None:
    """Add the command's flags."""
    shared.declare(add, out=f"save {_TABLE} and {_PLOT} there")
    shared.declare_backend(add)
    add("--protocols", default="window,time-warp", metavar="A,B,C", help="default: %(default)s")
    add("--processors", metavar="1,2,4", help="default: powers of two, up to the workers")


def execute(arguments: argparse.Namespace) -> Iterator[str]:
    """Run the comparison, and yield what to print."""
    protocols, counts = _protocols(arguments.protocols), _counts(arguments.processors)
    if checks.choice("backend", arguments.backend, BACKENDS) == "inline" and arguments.scheduler:
        raise ValueError("The inline back end runs in this process, and takes no --scheduler.")
    with shared.opened(arguments) as (workload, values, until, client):
        model = workload.build(values)
        folder = shared.output_folder(arguments, _TABLE, _PLOT)
        counts = counts or usual_counts(client)
        cases = [(protocol, count) for protocol in protocols for count in counts]
        trials = []
        with counting(1 + len(cases), "run") as count_run:
            with shared.set_up(model, arguments.seed) as simulation, running():
                baseline = run_to_end(simulation, until)
            for trial in compare(model, baseline, until, cases, arguments.backend, client):
                trials.append(trial)
                count_run()
    title = f"{workload.name}: {baseline.events:,} events, with seed {baseline.seed}"
    differing = [trial for trial in trials if trial.verdict == "differs"]
    if arguments.json:
        rows = list(map(dataclasses.asdict, trials))
        yield json.dumps(json_ready({"digests_agree": not differing, "runs": rows}))
    else:
        yield describe_table(title, _rows(trials))
        yield from map(printable, _notes(trials))
    if folder is not None:
        with running():
            _save(folder, title, trials)
        say(f"Saved in {folder}: {_TABLE} and {_PLOT}")
    if differing:
        raise RunError(
            f"The digest differs from the sequential run's under {_names(differing)}. A handler "
            "may depend on something outside its LP: look for it with `run --check`."
        )
    if failed := [trial for trial in trials if trial.verdict == "failed"]:
        raise RunError(f"The run failed under {_names(failed)}.")


def _protocols(text: str) -> list[str]:
    """Without the sequential one, which always runs."""
    names = dict.fromkeys(shared.split_list("--protocols", text))
    for name in names:
        checks.choice("protocol", name, ["auto", *PROTOCOLS])
    return [name for name in names if name != "sequential"]


def _counts(text: str | None) -> list[int]:
    items = [] if text is None else shared.split_list("--processors", text)
    counts = {convert("processors", item, [int]) for item in items}
    return [checks.whole_number("processors", each, 1, MAX_PROCESSORS) for each in sorted(counts)]


def _names(trials: list[Trial]) -> str:
    return ", ".join(f"{trial.protocol} on {trial.processors}" for trial in trials)


def _rows(trials: list[Trial]) -> list[dict[str, Any]]:
    best = max(trial.speed_up or 0 for trial in trials) or 1
    return [
        {
            "protocol": trial.protocol,
            "processors": trial.processors,
            "seconds": trial.seconds,
            "supersteps": trial.supersteps,
            "efficiency": trial.efficiency and round(trial.efficiency, 2),
            "digest": trial.digest,
            "verdict": trial.verdict,
            "speed-up": trial.speed_up and f"{trial.speed_up:5.2f} {_bar(trial.speed_up / best)}",
        }
        for trial in trials
    ]


def _bar(share: float) -> str:
    return "#" * round(_BAR_WIDTH * share)


def _notes(trials: list[Trial]) -> Iterator[str]:
    for reason in dict.fromkeys(trial.reason for trial in trials if trial.reason):
        yield f"{_names([trial for trial in trials if trial.reason == reason])}: {reason}"
    if inexact := [trial for trial in trials if trial.verdict == "inexact"]:
        yield f"{_names(inexact)}: inexact, and so not held to the digest."
    if differing := [trial for trial in trials if trial.verdict == "differs"]:
        yield f"{_names(differing)}: the digest differs."
    elif any(trial.verdict == "agrees" for trial in trials):
        yield "The digests of all exact runs agree."


def _save(folder: Location, title: str, trials: list[Trial]) -> None:
    import pandas as pd

    from ..experiments.plots import save_lines

    save_table(pd.DataFrame(map(dataclasses.asdict, trials), dtype=object), folder / _TABLE)
    lines: dict[str, list[tuple[float, float]]] = {}
    for trial in trials:
        if trial.speed_up is not None:
            name = trial.protocol + " (inexact)" * (trial.verdict == "inexact")
            lines.setdefault(name, []).append((trial.processors, trial.speed_up))
    labels = {"title": title, "x_label": "processors", "y_label": "speed-up"}
    save_lines(folder / _PLOT, lines, notes=list(_notes(trials)), **labels)
