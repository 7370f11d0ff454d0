"""`dactor-pdes analyze`."""

import argparse
import contextlib
import dataclasses
import json
import textwrap
from collections.abc import Iterator
from typing import Any

from .. import checks
from ..actors.capacity import count_cores
from ..actors.cluster.local import local_client
from ..errors import ModelError
from ..execution.drafting import draw_blueprint
from ..experiments.causes import Causes, trace_causes
from ..experiments.costs import Costs, measure_costs, rehearse
from ..experiments.exports import save_table
from ..experiments.prediction import FAMILIES, Outlook, Speculation, calibrate, foresee, recommend
from ..model.model import Model
from ..output.json_values import json_ready
from ..paths import Location
from ..runtime.options import EXCHANGES
from . import shared
from .console import running, say
from .report import describe_table

PURPOSE = "predict from one sequential run how a model would scale"
_TABLE, _PLOT = "analysis.csv", "analysis.html"
_CURVE = [2**power for power in range(1, 9)]
_MOST_PROCESSORS = 8192
_REHEARSAL_SECONDS = 0.5  # and twice the sequential run's


def declare(add: shared.Add) -> None:
    """Add the command's flags."""
    shared.declare(add, out=f"save {_TABLE} and {_PLOT} there")
    add("--processors", type=int, metavar="N", help="for the headline (default: the workers)")
    add("--exchange", default="auto", metavar="E", help="sockets gives one host the costs of two")
    add("--counts-only", action="store_true", help="measure no cluster, and predict no times")


def execute(arguments: argparse.Namespace) -> Iterator[str]:
    """Analyse the model, and yield what to print."""
    checks.choice("exchange", arguments.exchange, EXCHANGES)
    if arguments.processors is not None:
        checks.whole_number("processors", arguments.processors, 1, _MOST_PROCESSORS)
    with shared.opened(arguments) as (workload, values, until, client):
        model = workload.build(values)
        blueprint, costs, speculation = draw_blueprint(model), None, Speculation()
        folder = shared.output_folder(arguments, _TABLE, _PLOT)
        workers = max(2, len(client.nthreads()) if client else count_cores())
        with shared.set_up(model, arguments.seed) as simulation, running():
            run = trace_causes(simulation, until)
        if not len(run.lps):
            raise ValueError(f"No event comes before time {until:g}, so there is none to analyse.")
        if run.until < until:
            say(f"Analysing the first {len(run.lps):,} events, up to time {run.until:g}.")
        with running(), contextlib.ExitStack() as stack:
            if not arguments.counts_only:
                run = run._replace(
                    seconds=min(run.seconds, _untraced_seconds(model, arguments.seed, run))
                )
                client = client or stack.enter_context(local_client(workers))
                costs = measure_costs(blueprint, client, arguments.exchange)
                patience = _REHEARSAL_SECONDS + 2 * run.seconds
                with contextlib.suppress(ModelError, MemoryError):  # Its states may not roll back.
                    rehearsal = rehearse(
                        model, arguments.seed, run.until, costs.processors, patience
                    )
                    speculation = calibrate(blueprint, run, rehearsal)
    wanted = arguments.processors or workers
    counts = sorted({wanted, *(count for count in _CURVE if count <= blueprint.lps)})
    curve = [foresee(blueprint, run, count, costs, speculation) for count in counts]
    advice = recommend(run, curve, costs) if costs else None
    title = f"{workload.name}: {len(run.lps):,} events in {run.seconds:.3g} s, sequentially"
    notes = _notes(costs, advice)
    if arguments.json:
        yield json.dumps(
            json_ready(_figures(run, curve[counts.index(wanted)], curve, costs, advice))
        )
    else:
        yield describe_table(title, _rows(curve))
        yield from (textwrap.fill(note, 100) for note in notes)
    if folder is not None:
        with running():
            _save(folder, title, curve, notes)
        say(f"Saved in {folder}: {_TABLE} and {_PLOT}")


def _untraced_seconds(model: Model, seed: int, run: Causes) -> float:
    """Time the run again without a trace, since keeping each event's cause slows it down."""
    with shared.set_up(model, seed) as simulation:
        simulation.advance(run.until)
        return simulation.result().busy_seconds[0]


def _figures(
    run: Causes, headline: Outlook, curve: list[Outlook], costs: Costs | None, advice: str | None
) -> dict[str, Any]:
    return {
        "events": len(run.lps),
        "until": run.until,
        "sequential_seconds": run.seconds,
        **dataclasses.asdict(headline),
        "costs": costs and costs._asdict(),
        "curve": list(map(dataclasses.asdict, curve)),
        "recommendation": advice,
    }


def _rows(curve: list[Outlook]) -> list[dict[str, Any]]:
    families = [name for name in FAMILIES if any(name in each.speed_up for each in curve)]
    return [
        {
            "processors": each.processors,
            "ASYNC": each.async_supersteps,
            "SYNC": each.sync_supersteps,
            "windows": each.window_supersteps,
            "ASYNC efficiency": round(each.event_efficiency, 2),
            "SYNC efficiency": round(each.sync_event_efficiency, 2),
            **{f"x {name}": _rounded(each.speed_up.get(name)) for name in families},
        }
        for each in curve
    ]


def _rounded(value: float | None) -> float | None:
    return value and float(f"{value:.3g}")


def _notes(costs: Costs | None, advice: str | None) -> list[str]:
    notes = [
        "ASYNC, SYNC and windows count supersteps. Efficiency is the share of busy processors."
    ]
    if costs and advice:
        names = ", ".join(f"{family} is {name}" for family, name in FAMILIES.items())
        notes += [
            f"x is the predicted speed-up: {names}. On {costs.processors} processors "
            f"({costs.exchange}), g is {costs.g * 1e9:,.0f} ns a message and l is "
            f"{costs.l * 1e6:,.0f} microseconds.",
            advice,
        ]
    return notes


def _save(folder: Location, title: str, curve: list[Outlook], notes: list[str]) -> None:
    import pandas as pd

    from ..experiments.plots import save_lines

    save_table(pd.DataFrame(_rows(curve), dtype=object), folder / _TABLE)
    lines: dict[str, list[tuple[float, float]]] = {}
    for each in curve:
        ideals = {"ASYNC": each.event_efficiency, "SYNC": each.sync_event_efficiency}
        limits = {f"{name}, at no cost": each.processors * share for name, share in ideals.items()}
        for name, speed_up in (each.speed_up or limits).items():
            lines.setdefault(name, []).append((each.processors, speed_up))
    labels = {"title": title, "x_label": "processors", "y_label": "predicted speed-up"}
    save_lines(folder / _PLOT, lines, notes=notes, **labels)
