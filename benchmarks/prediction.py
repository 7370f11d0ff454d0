"""`dactor-pdes analyze`: its counts against theory, and its times against real runs."""

import json
import math
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from bokeh.embed import file_html
from bokeh.plotting import figure
from bokeh.resources import INLINE
from playwright.sync_api import sync_playwright

from dactor_pdes.experiments.prediction import FAMILIES

from .common import cluster, print_table, run_parts

PLOT = Path(__file__).parent.parent / "docs" / "oracles.png"
WORKLOADS = {
    "phold": ["--until=600"],
    "airports": ["--until=30000"],
    "chord": ["--until=200"],
    "ising": ["--until=400"],
    "disks": ["--until=50"],
    "mm1": ["--until=1e7"],
    "producer-consumer": ["--until=1200"],
    "queueing": ["--until=5000"],
}


def command(*arguments: str) -> dict[str, Any]:
    line = [sys.executable, "-m", "dactor_pdes", *arguments, "--json"]
    return json.loads(subprocess.run(line, check=True, capture_output=True).stdout)


def oracles() -> None:
    """One event for each of N LPs, each on a processor of its own. It also draws the plot."""
    sizes, until, lines = [2**power for power in range(5, 14)], 200, {"SYNC": [], "ASYNC": []}
    for size in sizes:
        shape = [f"--set={each}" for each in (f"lps={size}", "events=1", "remote=1", "lookahead=0")]
        flags = f"--until={until}", f"--processors={size}", "--counts-only"
        found = command("analyze", "phold", *shape, *flags)
        for name, counts in lines.items():
            counts.append(found[f"{name.lower()}_supersteps"] / until)
    law = [math.sqrt(2 * size / math.pi) for size in sizes]
    rows = [
        [f"{size:,}", *(f"{count:.1f}" for count in counts)]
        for size, *counts in zip(sizes, law, *lines.values(), strict=True)
    ]
    print_table(["N", "sqrt(2 N / pi)", *lines], rows[1::2])
    draw(sizes, law, lines)


def draw(sizes: list[int], law: list[float], lines: dict[str, list[float]]) -> None:
    labels = {"x_axis_label": "N, events in flight", "y_axis_label": "supersteps per unit of time"}
    plot = figure(x_axis_type="log", width=640, height=360, toolbar_location=None, **labels)
    plot.line(sizes, law, color="grey", line_dash="dashed", legend_label="sqrt(2 N / pi)")
    for (name, counts), colour in zip(lines.items(), ("#d62728", "#1f77b4"), strict=True):
        plot.scatter(sizes, counts, color=colour, size=8, legend_label=name)
    plot.legend.location, plot.y_range.start = "top_left", 0
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        (path := Path(folder, "plot.html")).write_text(file_html(plot, INLINE), "utf-8")
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(path.as_uri())
        page.locator(".bk-Figure").screenshot(path=PLOT)


def times() -> None:
    rows, projections = [], []
    with cluster() as client:
        address = f"--scheduler={client.scheduler.address}"
        for name, flags in WORKLOADS.items():
            analyses, runs = [], []
            for _ in range(3):
                analyses.append(command("analyze", name, *flags, address))
                family = max(analyses[0]["speed_up"], key=analyses[0]["speed_up"].get)
                exact = f"--until={analyses[0]['until']}", f"--protocol={FAMILIES[family]}"
                runs.append(command("run", name, *exact, "--processors=2", address))
            predicted = statistics.median(each["seconds"][family] for each in analyses)
            measured = statistics.median(each["wall_seconds"] for each in runs)
            figures = f"{predicted:.2f}", f"{measured:.2f}", f"{predicted / measured - 1:+.0%}"
            rows.append([f"`{name}`", f"`{FAMILIES[family]}`", *figures])
            if any(curve := projected(analyses[0])):
                projections.append([f"`{name}`", *curve])
            print(*rows[-1], file=sys.stderr)
        large = command("analyze", "phold", "--set=lps=65536", address)
        projections.append(["`phold`, `lps=65536`", *projected(large)])
    print_table(["Workload", "Protocol", "Predicted, s", "Measured, s", "Error"], rows)
    print_table(["Projected speed-up", "4 processors", "16", "64", "256"], projections)


def projected(analysis: dict[str, Any]) -> list[str]:
    best = {each["processors"]: max(each["speed_up"].values()) for each in analysis["curve"]}
    return [f"{best[count]:.1f}" if count in best else "" for count in (4, 16, 64, 256)]


if __name__ == "__main__":
    run_parts(__doc__, oracles, times)
