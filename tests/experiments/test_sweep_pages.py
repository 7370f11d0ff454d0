"""A sweep's report and its page on the dashboard, in a real browser."""

import concurrent.futures
import re
import time
from typing import NamedTuple

import pytest
from browsing import browser, column, hides, page, shows  # noqa: F401
from support import PATIENCE, eventually

import dactor_pdes as pdes
from dactor_pdes.experiments import executors, watching

MARKUP = "</script><img src=x onerror=window.hacked=1>$$x$$"
TOO_WIDE = "document.documentElement.scrollWidth > innerWidth"


class Arrival(NamedTuple):
    pass


class Door(pdes.LP):
    rate: float = 1.0
    came: int = 0

    def start(self, ctx):
        ctx.schedule(ctx.exponential(1 / self.rate), Arrival())

    def on_arrival(self, ctx, arrival: Arrival):
        self.came += 1
        ctx.schedule(ctx.exponential(1 / self.rate), arrival)


def build(rate: float = 1.0):
    if rate < 0:
        raise ValueError(f"No such rate {MARKUP}")
    model = pdes.Model(jit=False)
    model.add(Door, rate=rate)
    model.metric(f"So far {MARKUP}", Door, "came")
    return model


@pytest.fixture
def said(monkeypatch):
    """What sweeps print. Reading a captured stream while another thread writes may lose text."""
    said = []
    monkeypatch.setattr(watching, "print", lambda text, **_: said.append(text), raising=False)
    return said


def test_the_report_opens_with_the_answer_and_fits_a_narrow_window(page, tmp_path):  # noqa: F811
    rates = {"slow": 1.0, MARKUP: 1.0001, "fast " * 30: 5.0, "broken": -1.0}
    plans = [{"scenario": name, "rate": rate} for name, rate in rates.items()]
    options = {"until": 100, "replications": 4, "seed": 77, "common_seeds": True, "out": tmp_path}
    options["summarize"] = lambda model, result: {"fixed": 1, "came": result.states(Door).came[0]}
    with pytest.warns(RuntimeWarning, match="4 of 16 runs failed"):
        sweep = pdes.sweep(build, plans, **options)
    page.set_viewport_size({"width": 420, "height": 800})
    page.goto((tmp_path / "report.html").as_uri())
    answer = page.inner_text("#answer")
    assert answer.startswith("“slow” has the lowest came")
    assert f"but “{MARKUP}” cannot be told from it at 95% confidence" in answer
    shows(page, "until 100; seed 77")
    shows(page, "broken: 4 of 4 failed")
    shows(page, f"With seed {sweep.failures.seed[0]}: ValueError: No such rate {MARKUP}")
    shows(page, "“slow” has not settled by 100")
    band = eventually(lambda: column(page, f"series 0 So far {MARKUP}", "high"))
    assert band == sweep.series.query("scenario == 'slow'").high.tolist()
    assert column(page, "mean came", "label") == list(rates)[:3]
    eventually(lambda: page.locator("figure canvas").count() >= 7)
    eventually(lambda: not page.evaluate(TOO_WIDE))


def test_the_report_of_a_sweep_whose_runs_all_failed_says_why(page, tmp_path):  # noqa: F811
    with pytest.warns(RuntimeWarning, match="2 of 2 runs failed"):
        pdes.sweep(build, until=1, replications=2, summarize=lambda *_: 1 / 0, out=tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.inner_text("#answer").startswith("No run finished.")
    shows(page, "ZeroDivisionError")


@pytest.mark.filterwarnings("ignore:40 of 80 runs failed")
def test_a_sweep_in_this_process_gets_a_page_on_which_its_intervals_narrow(
    page,  # noqa: F811
    said,
    monkeypatch,
):
    monkeypatch.setattr(executors, "DASHBOARD_SECONDS", 0.0)
    monkeypatch.setattr(executors, "is_start_worthwhile", lambda *_: False)
    for waiter in ("hub", "posting"):  # for a busy browser to take the last picture
        monkeypatch.setattr(f"dactor_pdes.dashboard.{waiter}.FAREWELL_SECONDS", PATIENCE)
    monkeypatch.setattr("dactor_pdes.experiments.watching._CLOSE_SECONDS", PATIENCE)
    allowed, done = [3], []

    def summarize(model, result):
        eventually(lambda: len(done) < allowed[0], 3 * PATIENCE)
        done.append(True)
        return {MARKUP: len(done) % 2}

    def width():
        return column(page, f"mean {MARKUP}", "high")[0] - column(page, f"mean {MARKUP}", "low")[0]

    plans = [{"scenario": "open"}, {"scenario": MARKUP, "rate": -1.0}]
    options = {"until": 5, "replications": 40, "summarize": summarize}
    with concurrent.futures.ThreadPoolExecutor() as pool:
        sweeping = pool.submit(pdes.sweep, build, plans, **options)
        try:
            page.set_viewport_size({"width": 420, "height": 800})
            page.goto(eventually(lambda: said)[0].removeprefix("Dashboard: "))
            shows(page, "3 of 80 runs done, 1 failed")
            shows(page, f"No such rate {MARKUP}")
            eventually(lambda: column(page, f"mean {MARKUP}", "n") == [3, 0])
            assert width() == pytest.approx(2 * 4.303 / 3, rel=1e-3)  # t for 1, 0 and 1
            time.sleep(1.0)  # The time left is told once runs have come for so long.
            allowed[0] = 30
            shows(page, "30 of 80 runs done")
            assert page.get_by_text(re.compile(r"about \d+:\d\d:\d\d left")).count()
            eventually(lambda: width() < 0.4)
            eventually(lambda: not page.evaluate(TOO_WIDE))
        finally:
            allowed[0] = 40
        assert len(sweeping.result().failures) == 40
    shows(page, "40 of 80 runs done, 40 failed")
    shows(page, "Finished")
    assert hides(page, "left")


def test_a_sweep_on_a_cluster_has_a_page_that_outlasts_it(client, page, said, tmp_path):  # noqa: F811
    gate = tmp_path / "open"

    def summarize(model, result):
        while not gate.exists():
            time.sleep(0.02)
        return {"came": result.events}

    options = {"until": 5, "replications": 4, "summarize": summarize, "client": client}
    with concurrent.futures.ThreadPoolExecutor() as pool:
        sweeping = pool.submit(pdes.sweep, build, precision=0.1, metrics=["cane"], **options)
        try:
            link = eventually(lambda: said)[0].removeprefix("Dashboard: ")
            page.goto(link)
            shows(page, "0 of at least 4 runs done")
        finally:
            gate.touch()
        assert "Did you mean 'came'" in str(sweeping.exception())
    page.goto(link)
    shows(page, "Did you mean 'came'")
    shows(page, "4 of 4 runs done")
