"""The page, the report and the notebook views, in a real browser."""

# ruff: noqa: F811 (the fixtures are imported)

import socket
import time
from typing import NamedTuple

from browsing import browser, column, page, shows  # noqa: F401
from support import eventually

import dactor_pdes as pdes
from dactor_pdes.steering import history
from dactor_workloads import phold

HOSTILE = "<script>window.hacked=1</script><img src=x onerror=window.hacked=1>$$x$$"
NOTE_STREAMING = """() => {
  window.streamed = 0;
  Bokeh.documents[0].get_model_by_name("history").streaming.connect(() => window.streamed++);
}"""


def test_the_page_fills_during_a_run(client, page):
    model = phold.build(lookahead=0.0, asymmetry=1.0, remote=0.0)
    options = {"protocol": "time-warp", "name": "lopsided", "pace": 20.0}
    with pdes.Simulation(model, client=client, **options) as simulation:
        simulation.advance(1.0)
        page.goto(client.dashboard_link)
        page.click(".navbar a[href=pdes]")
        assert simulation.dashboard_link.startswith(f"{page.url}?run=")
        first = eventually(lambda: column(page, "history", "gvt"))[-1]
        simulation.start()
        eventually(lambda: column(page, "history", "gvt")[-1] > first)
        eventually(lambda: max(column(page, "history", "rate")) > 1e4)
        eventually(lambda: max(column(page, "history", "undone_rate")) > 0)
        assert eventually(lambda: max(column(page, "model", "metric 0"), default=0) > 0)
        assert page.locator("canvas").count() >= 8
    shows(page, "The simulation was closed before it reached its end.")


class Chore(NamedTuple):
    pass


class Sleeper(pdes.LP):
    """Its events cost time but no processor, so they cost the same however busy the machine is."""

    chores: int = 1  # in each unit of time
    seconds: float = 0.0  # for each chore

    def start(self, ctx):
        for _ in range(self.chores):
            ctx.schedule(1.0, Chore())

    def on_chore(self, ctx, chore: Chore):
        time.sleep(self.seconds)
        ctx.schedule(1.0, chore)


def two_sleepers(client, **fields):
    """A run with one on each worker."""
    model = pdes.Model(1.0, jit=False)
    model.add(Sleeper, 2, **fields)
    return pdes.Simulation(model, client=client, protocol="window", exchange="sockets")


def test_a_processor_with_most_of_the_events_is_shown_as_overloaded(client, page):
    with two_sleepers(client, chores=[10, 1], seconds=0.01) as simulation:
        simulation.start()
        page.goto(simulation.dashboard_link)
        page.get_by_text("Processor 0 is overloaded").wait_for()
        eventually(lambda: (load := column(page, "rows", "working"))[0] > 1.4 * load[1])


def test_samples_are_streamed_and_a_slowed_worker_is_named(client, page):
    with two_sleepers(client, seconds=[0.005, 0.1]) as simulation:
        victim = simulation.result()._picture["workers"][1]
        name = client.scheduler_info()["workers"][victim]["name"]
        simulation.start()
        page.goto(simulation.dashboard_link)
        eventually(lambda: column(page, "history", "gvt"))
        page.evaluate(NOTE_STREAMING)
        page.wait_for_function("window.streamed > 3")
        assert "sockets, round trip" in column(page, "by_worker", "label")[0]
        assert column(page, "by_host", "host") == [socket.gethostname()]
        page.get_by_text(f"Worker {name} on {socket.gethostname()} is slow").wait_for()


class Named(NamedTuple):
    label: str


def hostile_model():
    cls = type(HOSTILE, (pdes.LP,), {"__annotations__": {"size": int}, "size": 1})
    model = pdes.Model(1.0, Named(HOSTILE), jit=False)
    model.add(cls, 2)
    model.metric(HOSTILE, cls, "size")
    return model


def test_two_runs_at_once_and_users_text_on_the_page(client, page):
    many = {"backend": "dask", "processors": 6, "protocol": "window", "client": client}
    with (
        pdes.Simulation(hostile_model(), client=client, name=HOSTILE) as hostile,
        pdes.Simulation(phold.build(), name="six", **many) as six,
    ):
        hostile.advance(1.0)
        six.advance(1.0)
        page.goto(six.dashboard_link)
        page.get_by_text(f"Also running: {HOSTILE}").wait_for()
        assert len(eventually(lambda: column(page, "rows", "working"))) == 6
        page.locator("select").select_option(label=f"{HOSTILE} ({hostile.dashboard_link[-8:]})")
        page.get_by_text(f"{HOSTILE}: 2 LPs; label: {HOSTILE}").wait_for()


def test_users_text_in_the_report_and_in_notebook_views(page, tmp_path):
    model = hostile_model()
    with pdes.Simulation(model, protocol="sequential", name=HOSTILE) as simulation:
        result = simulation.result()
        views = [each._repr_html_() for each in (model, simulation, result)]
    result.report(tmp_path / "report.html", {HOSTILE: [{HOSTILE: HOSTILE}]})
    page.goto((tmp_path / "report.html").as_uri())
    page.get_by_text(f"label: {HOSTILE}").wait_for()
    for view in views:
        page.set_content(view)
        assert HOSTILE in page.inner_text("body")
    page.set_content(result.plot()._repr_html_())
    page.frame_locator("iframe").get_by_text(f"label: {HOSTILE}").wait_for()


def test_out_writes_a_report_that_reads_with_64_processors(call, page, tmp_path):
    flags = ["--backend=inline", "--processors=64", "--until=20", "--out", tmp_path]
    assert call("run", "phold", *flags)[0] == 0
    page.goto((tmp_path / "report.html").as_uri())
    page.get_by_text("on 64 processors").wait_for()
    assert len(column(page, "rows", "working")) == 64
    assert column(page, "history", "gvt")[-1] == 20
    assert "srcdoc" in pdes.load(tmp_path).plot()._repr_html_()


def test_a_sweeps_report_plots_its_intervals(page, tmp_path):
    def build(label):
        return phold.build(lps=4 + len(label))

    options = {"summarize": lambda model, result: {HOSTILE: result.pending}, "common_seeds": True}
    labels = {"label": ["a", HOSTILE]}
    sweep = pdes.sweep(build, labels, until=3, replications=4, out=tmp_path, **options)
    page.goto((tmp_path / "report.html").as_uri())
    page.get_by_text("Paired differences from label = a").wait_for()
    for source, table in (("mean", sweep.summary), ("difference", sweep.differences)):
        assert (
            column(page, f"{source} events", "low")
            == table.query("metric == 'events'").low.tolist()
        )


def test_history_is_bounded_and_spans_the_run(monkeypatch):
    monkeypatch.setattr(history, "MOST_SAMPLES", 10)
    with pdes.Simulation(phold.build(lps=8), protocol="sequential") as simulation:
        for until in range(1, 300):
            simulation.advance(until)
            times = simulation.result()._picture["history"]["gvt"]
    assert 4 < len(times) <= 10
    assert (times[0], times[-1]) == (0, 299)


def test_new_processors_are_not_called_stalled():
    with pdes.Simulation(phold.build(lps=8), protocol="sequential") as simulation:
        simulation.advance(5.0)
        simulation._loop.supervisor.move(None)
        simulation.advance(6.0)
        assert "just started" in simulation.result()._picture["bottleneck"]
        simulation.advance(20.0)
        assert "One processor does all" in simulation.result()._picture["bottleneck"]


def test_a_run_goes_on_where_the_scheduler_has_no_dashboard():
    from distributed import Client, Scheduler, SpecCluster, Worker

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    scheduler = {"cls": Scheduler, "options": {"port": 0, **loopback}}
    with (
        SpecCluster({0: {"cls": Worker, "options": loopback}}, scheduler) as cluster,
        Client(cluster, set_as_default=False) as client,
        pdes.Simulation(phold.build(lps=8), client=client) as simulation,
    ):
        simulation.advance(1.0)
        assert simulation.dashboard_link is None
        assert pdes.attach(client).query(0) == simulation.query(0)
