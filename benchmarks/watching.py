"""Case M on two workers, with and without a viewer of its page, and how often the charts move."""

import shutil
import statistics
import subprocess
import sys
import time

import numpy as np
from playwright.sync_api import sync_playwright

import dactor_pdes as pdes

from .common import CASES, print_table

_PAIRS, _SECONDS, _AGE_SECONDS = 5, 12.0, 300.0
# It takes all that a browser would be sent, and draws nothing.
_VIEWER = """
import asyncio, sys
from bokeh.util.token import generate_jwt_token, generate_session_id
from tornado.websocket import websocket_connect

async def view():
    token = generate_jwt_token(generate_session_id())
    page = await websocket_connect(sys.argv[1], subprotocols=["bokeh", token])
    for _ in range(9):
        await page.read_message()
    print(flush=True)
    while await page.read_message() is not None:
        pass

asyncio.run(view())
"""
_NOTE_CHANGES = """() => {
  const source = Bokeh.documents[0].get_model_by_name("history");
  window.changes = [];
  for (const signal of [source.streaming, source.properties.data.change])
    signal.connect(() => window.changes.push(performance.now() / 1000));
}"""


def measure(simulation: pdes.Simulation) -> tuple[float, float]:
    """Events a second, and the share of a core that this process, with the scheduler, takes."""
    began, gvt, used = time.perf_counter(), simulation.now, time.process_time()
    time.sleep(_SECONDS)
    seconds = time.perf_counter() - began
    events = CASES["M"].lps * CASES["M"].events * (simulation.now - gvt)
    return events / seconds, (time.process_time() - used) / seconds


def count_sessions(dask_scheduler) -> int:
    served = dask_scheduler.http_application.applications
    pages = [each for each in served if "/pdes" in getattr(each, "app_paths", ())]
    return len(pages[0].get_sessions("/pdes"))


def main() -> None:
    closed, opened = [], []
    with pdes.Simulation(CASES["M"].model(), processors=2) as simulation:
        simulation.start()
        link, client = simulation.dashboard_link, simulation._loop.supervisor.launcher.client
        measure(simulation)
        for _ in range(_PAIRS):
            while client.run_on_scheduler(count_sessions):  # Bokeh keeps one for a while.
                time.sleep(0.5)
            closed.append(measure(simulation))
            viewing = [sys.executable, "-c", _VIEWER, f"ws{link.removeprefix('http')}/ws"]
            with subprocess.Popen(viewing, stdout=subprocess.PIPE) as viewer:
                viewer.stdout.readline()
                opened.append(measure(simulation))
                viewer.kill()
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.goto(link)
            page.locator("canvas").first.wait_for()
            page.evaluate(_NOTE_CHANGES)
            page.wait_for_timeout(1000 * max(30.0, _AGE_SECONDS - simulation._loop.wall_seconds))
            gaps = np.diff(page.evaluate("window.changes"))
    pairs = list(zip(opened, closed, strict=True))
    row = [
        f"{statistics.median(with_[0] / without[0] for with_, without in pairs):.3f}",
        f"{statistics.median(with_[1] - without[1] for with_, without in pairs):.1%}",
        f"{np.median(gaps):.2f}, {gaps.max():.2f}",
    ]
    heads = [
        "Speed, served over not",
        "Serving, of a core",
        "Seconds between changes: median, most",
    ]
    print_table(heads, [row])


if __name__ == "__main__":
    main()
