"""Case M on two workers, with and without its page open in Chromium on the same machine."""

import shutil
import statistics
import time

from playwright.sync_api import sync_playwright

import dactor_pdes as pdes

from .common import CASES, print_table

_PAIRS, _SECONDS = 7, 12.0


def rate(simulation: pdes.Simulation) -> float:
    began, gvt = time.perf_counter(), simulation.now
    time.sleep(_SECONDS)
    events = CASES["M"].lps * CASES["M"].events * (simulation.now - gvt)
    return events / (time.perf_counter() - began)


def main() -> None:
    case, closed, opened = CASES["M"], [], []
    model = case.model()
    with sync_playwright() as playwright, pdes.Simulation(model, processors=2) as simulation:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        simulation.start()
        rate(simulation)
        for _ in range(_PAIRS):
            page.goto("about:blank")
            time.sleep(1.0)
            closed.append(rate(simulation))
            page.goto(simulation.dashboard_link)
            page.locator("canvas").first.wait_for()
            time.sleep(4.0)  # Loading the page is paid for once.
            opened.append(rate(simulation))
    ratio = statistics.median(
        with_ / without for with_, without in zip(opened, closed, strict=True)
    )
    rates = [f"{statistics.median(each) / 1e6:.1f}" for each in (closed, opened)]
    print_table(
        ["M events/s, page closed", "Page open", "Median ratio"], [[*rates, f"{ratio:.2f}"]]
    )


if __name__ == "__main__":
    main()
