"""The page says what has become of a run: on the local cluster, and on one's own."""

# ruff: noqa: F811 (the fixtures are imported)

import contextlib
import os
import re
import signal
import socket
import socketserver
import subprocess
import sys
import threading
import time
import urllib.parse
from typing import NamedTuple

import dask
import nbformat
import psutil
import pytest
from browsing import browser, column, hides, page, shows  # noqa: F401
from nbclient import NotebookClient
from support import COMMAND, PATIENCE, eventually

import dactor_pdes as pdes
from dactor_pdes.actors.cluster.local import local_client
from dactor_pdes.errors import ClosedError

RUNNING, FINISHED, RATE = re.compile("^Running$"), re.compile("^Finished$"), "events/s"


class Tick(NamedTuple):
    pass


class Clock(pdes.LP):
    """An event at each whole time."""

    fails_at: float = -1.0
    ticks: int = 0

    def start(self, ctx):
        ctx.schedule(1.0, Tick())

    def on_tick(self, ctx, tick: Tick):
        if ctx.now == self.fails_at:
            raise ValueError("the <b>spring</b> broke")
        self.ticks += 1
        ctx.schedule(1.0, tick)


def clock(**fields):
    model = pdes.Model(1.0, jit=False)
    model.add(Clock, **fields)
    model.metric("Ticks", Clock, "ticks")
    return model


@pytest.fixture(params=["local", "own"])
def cluster(request, monkeypatch):
    """The options of a named run on one processor."""
    monkeypatch.setattr("dactor_pdes.dashboard.posting.FAREWELL_SECONDS", PATIENCE)
    monkeypatch.setattr("dactor_pdes.dashboard.hub.FAREWELL_SECONDS", PATIENCE)
    monkeypatch.setattr("dactor_pdes.dashboard.contact._MOST_UNANSWERED", 1000)
    if request.param == "local":
        return {"name": "clock", "protocol": "sequential"}
    return {"name": "clock", "client": request.getfixturevalue("client")}


@contextlib.contextmanager
def driver(*arguments):
    """A process that runs a model, with the link and the scheduler that it has announced."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(arguments, **pipes) as process:
        try:
            lines = (line for line in process.stderr if line.startswith(("Dashboard:", "Sched")))
            yield process, next(lines).split()[1], next(lines).split()[1]
        finally:
            process.kill()


# The command, which waits for its page however slow the browser is.
_PATIENT_COMMAND = f"""
import sys
from dactor_pdes.dashboard import contact, hub, posting
hub.FAREWELL_SECONDS = posting.FAREWELL_SECONDS = contact._MOST_UNANSWERED = {PATIENCE}
from dactor_pdes.cli.main import main
sys.exit(main(sys.argv[1:]))
"""


def test_a_command_that_is_watched_to_its_end_shows_its_summary_and_no_traceback(page):
    flags = "run", "airports", "--set=aircraft=100", "--until=1500000", "--processors=1", "--pace=1"
    with driver(sys.executable, "-c", _PATIENT_COMMAND, *flags) as (process, link, scheduler):
        page.goto(link)
        shows(page, "The pace sets the speed")
        with contextlib.suppress(ClosedError), pdes.attach(scheduler) as attached:
            attached.pace = None
        summary, errors = process.communicate(timeout=PATIENCE)
    events = re.search(r"([\d,]+) events", summary)[1]
    shows(page, f"time 1,500,000 of 1,500,000, {events} events")
    shows(page, FINISHED)
    shows(page, "The cluster has closed")
    assert process.returncode == 0
    assert "Traceback" not in errors


def test_a_paced_run_that_is_paused_rewound_and_closed(cluster, page):
    with pdes.Simulation(clock(), pace=20.0, sample_every=1.0, **cluster) as simulation:
        simulation.start()
        page.goto(simulation.dashboard_link)
        shows(page, "The pace sets the speed: 20 of simulated time for each second.")
        shows(page, re.compile(r", [123]?\d events/s"))
        eventually(lambda: column(page, "history", "gvt")[-1] > 10)
        simulation.pause()
        shows(page, re.compile("^Paused$"))
        shows(page, re.compile(r"These figures are \d+ s old"))
        assert hides(page, RATE)
        simulation.rewind(5.0)
        shows(page, "time 5, 4 events")
        eventually(lambda: max(column(page, "history", "gvt")) == 5)
        eventually(lambda: column(page, "model", "metric 0") == [0, 0, 1, 2, 3, 4])
        simulation.resume()
        eventually(lambda: column(page, "history", "gvt")[-1] > 5)
        assert (times := column(page, "history", "gvt")) == sorted(times)
    shows(page, re.compile("^Interrupted$"))
    shows(page, "The simulation was closed before it reached its end.")


def test_a_handlers_error_is_shown(cluster, page):
    with pdes.Simulation(clock(fails_at=7.0), **cluster) as simulation:
        simulation.advance(3.0)
        page.goto(simulation.dashboard_link)
        shows(page, "time 3 of 3, 2 events")
        with pytest.raises(pdes.ModelError):
            simulation.advance(10.0)
    shows(page, re.compile("^Failed$"))
    shows(page, "the <b>spring</b> broke")
    assert hides(page, RATE)


@pytest.mark.parametrize("is_local", [True, False])
def test_a_driver_that_is_frozen_and_then_killed(is_local, client, page):
    place = "--protocol=sequential" if is_local else f"--scheduler={client.scheduler.address}"
    flags = "--set=lps=4", "--until=1e9", "--name=doomed", "--pace=5", "--processors=1", place
    with driver(*COMMAND, "run", "phold", *flags) as (process, link, _):
        page.goto(link)
        shows(page, RATE)
        process.send_signal(signal.SIGSTOP)
        shows(page, re.compile(r"driver has not answered since .*\d:\d\d.* are \d+ s old"))
        eventually(lambda: hides(page, RATE) and hides(page, RUNNING))
    shows(page, re.compile(r"Contact with the run was lost at .*\d:\d\d"))
    assert hides(page, RATE)
    assert hides(page, RUNNING)
    if not is_local:
        shows(page, re.compile("^Lost$"))


class Gate(NamedTuple):
    path: str


class GatedClock(pdes.LP):
    """While its gate exists, it crawls up to time 3 and stands there."""

    def start(self, ctx):
        ctx.schedule(1.0, Tick())

    def on_tick(self, ctx, tick: Tick):
        while os.path.exists(ctx.params.path):
            time.sleep(0.6)  # The run is sampled at least this often.
            if ctx.now < 3:
                break
        ctx.schedule(1.0, tick)


@pytest.mark.filterwarnings("ignore:.*The run goes back")
@pytest.mark.parametrize("is_local", [True, False])
def test_a_lost_worker_and_the_replay_are_shown(is_local, page, tmp_path):
    model = pdes.Model(1.0, Gate(str(gate := tmp_path / "gate")), jit=False)
    model.add(GatedClock, 2)
    options = {"protocol": "window", "processors": 2, "batch": 1, "worker_timeout": PATIENCE}
    with contextlib.ExitStack() as stack:
        client = None if is_local else stack.enter_context(local_client(2))
        simulation = stack.enter_context(pdes.Simulation(model, client=client, **options))
        stack.callback(gate.unlink, missing_ok=True)
        simulation.advance(6.0)
        page.goto(simulation.dashboard_link)
        workers = simulation._loop.supervisor.launcher.client.run(os.getpid)
        gate.touch()
        psutil.Process(workers[victim := min(workers)]).kill()
        simulation.start(9.0)
        shows(page, re.compile("^Recovering$"))
        shows(page, re.compile("time 6 of 9, replayed to [23]"))
        shows(page, victim)
        gate.unlink()
        simulation.wait()
        shows(page, "It has recovered from a failure")
        shows(page, "time 9 of 9, 16 events")


def test_each_run_has_its_link_and_the_last_few_stay(client, page):
    with (
        pdes.Simulation(clock(), client=client, name="first") as first,
        pdes.Simulation(clock(), client=client, name="second") as second,
    ):
        first.advance(3.0)
        second.advance(4.0)
        page.goto(link := first.dashboard_link)
        shows(page, "time 3 of 3")
        page.get_by_role("link", name="second").click()
        shows(page, "time 4 of 4")
        assert page.url == second.dashboard_link != link
    page.goto(link)
    shows(page, FINISHED)
    shows(page, "time 3 of 3, 2 events")
    for _ in range(5):
        pdes.run(clock(), 2.0, client=client)
    page.reload()
    shows(page, "keeps only the last few")


@contextlib.contextmanager
def proxy(prefix, port):
    """Passes on what is under a path, without that part of it, as Jupyter's proxy does."""

    def relay(read, target):
        with contextlib.suppress(OSError):
            while data := read(1 << 16):
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            head = "".join(iter(lambda: self.rfile.readline().decode().strip("\r\n") + "\n", "\n"))
            if not head.startswith(f"GET {prefix}/"):
                return
            head = head.replace(prefix, "", 1).replace("keep-alive", "close")
            with socket.create_connection(("127.0.0.1", port)) as server:
                server.sendall(f"{head}\n".replace("\n", "\r\n").encode())
                threading.Thread(target=relay, args=(self.rfile.read1, server), daemon=True).start()
                relay(server.recv, self.connection)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}{prefix}"
        finally:
            server.shutdown()


def test_the_page_works_behind_a_proxy_with_a_path_prefix(client, page):
    with (
        proxy("/user/ada/proxy", urllib.parse.urlsplit(client.dashboard_link).port) as base,
        dask.config.set({"distributed.dashboard.link": f"{base}/status"}),
        pdes.Simulation(clock(), client=client) as simulation,
    ):
        assert simulation.dashboard_link.startswith(f"{base}/pdes?run=")
        simulation.advance(3.0)
        page.goto(simulation.dashboard_link)
        shows(page, "time 3 of 3")
        simulation.advance(5.0)
        simulation.close()
        shows(page, FINISHED)
        shows(page, "time 5 of 5, 4 events")


_NOTEBOOK = """
import signal
from typing import NamedTuple
from distributed import Client
import dactor_pdes as pdes

class Tick(NamedTuple):
    pass

class Clock(pdes.LP):
    def start(self, ctx):
        ctx.schedule(1.0, Tick())
    def on_tick(self, ctx, tick: Tick):
        ctx.emit(tick)
        ctx.schedule(1.0 if ctx.now < 10 else -1.0, tick)

def interrupt(*_):
    signal.raise_signal(signal.SIGINT)

model = pdes.Model(1.0, jit=False)
model.add(Clock)
local, own = {{"name": "clock"}}, {{"client": Client({address!r})}}
"""
_ENDINGS = {
    "pdes.run(model, 5, **{});": "Finished",
    "pdes.run(model, 20, **{})": "Failed",
    "pdes.run(model, 5, records=interrupt, **{})": "Interrupted",
}


def test_a_notebooks_panel_has_the_true_state_and_no_dead_link(client, page, tmp_path):
    cases = [(code, place) for place in ("local", "own") for code in _ENDINGS]
    cells = [_NOTEBOOK.format(address=client.scheduler.address)]
    cells += [code.format(place) for code, place in cases]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    resources = {"metadata": {"path": tmp_path}}
    NotebookClient(notebook, timeout=200, allow_errors=True, resources=resources).execute()
    for (code, place), cell in zip(cases, notebook.cells[1:], strict=True):
        (panel,) = (each for each in cell.outputs if each.output_type == "display_data")
        page.set_content(panel.data["text/html"])
        assert page.locator("b").nth(1).inner_text() == _ENDINGS[code]
        assert page.get_by_role("link").count() == (place == "own")
