"""What must work on Windows. `prepare` runs on Linux first, and leaves what to compare with."""

import _thread
import http.client
import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
import traceback
import urllib.parse
from pathlib import Path

import psutil

import dactor_pdes as pdes
from dactor_pdes.system import lock_file, replace_file
from dactor_workloads import phold

UNTIL = 20.0
EXPECTED = Path("linux.json")
COMMAND = [sys.executable, "-m", "dactor_pdes"]
CHECKS = []


def check(function):
    CHECKS.append(function)


def run_readme():
    (block,) = re.findall(r"```python\n(.*?)```", Path("README.md").read_text("utf-8"), re.DOTALL)
    Path("ward.py").write_text(block, "utf-8")
    import ward

    plain = pdes.Model(jit=False)
    plain.add(ward.Ward, 3, beds=[8, 10, 12])
    return [pdes.run(model, 3650.0) for model in (ward.model, plain)]


def prepare():
    with pdes.Simulation(phold.build(), protocol="sequential") as simulation:
        simulation.advance(UNTIL / 2)
        simulation.checkpoint("from-linux")
        simulation.advance(UNTIL)
        events = simulation.result().events
    EXPECTED.write_text(json.dumps({"phold": events, "readme": run_readme()[0].events}))


def expected(name):
    return json.loads(EXPECTED.read_text())[name]


@check
def the_readmes_model_compiled_and_not():
    compiled, plain = run_readme()
    assert compiled.events == plain.events == expected("readme")
    assert compiled.digest == plain.digest


@check
def phold_alone_and_on_two_workers():
    runs = [
        pdes.run(phold.build(), UNTIL, protocol="sequential"),
        pdes.run(phold.build(), UNTIL, processors=2),
        pdes.run(phold.build(), UNTIL, processors=2, protocol="time-warp", exchange="sockets"),
    ]
    assert [run.exchange for run in runs] == ["none", "shared-memory", "comms"]
    assert {(run.events, run.digest) for run in runs} == {(expected("phold"), runs[0].digest)}
    assert not psutil.Process().children()


@check
def a_checkpoint_from_linux_resumes():
    result = pdes.run(phold.build(), UNTIL, protocol="sequential", resume="from-linux")
    assert result.events == expected("phold")


@check
def checkpoints_and_the_dashboard_of_a_cluster():
    folder = os.path.abspath("saves [é]")  # with a drive letter
    with pdes.Simulation(phold.build(), processors=2, checkpoint=folder) as simulation:
        for until in range(1, 5):
            simulation.advance(until)
            simulation.checkpoint(folder)
        link = urllib.parse.urlsplit(simulation.dashboard_link)
        (page := http.client.HTTPConnection(link.netloc, timeout=60)).request("GET", link.path)
        assert b"Bokeh" in page.getresponse().read()
    assert len(os.listdir(folder)) == 2
    result = pdes.run(phold.build(), UNTIL, protocol="sequential", resume=folder)
    assert result.events == expected("phold")


@check
def a_result_is_saved_over_another():
    for until in 1.0, UNTIL:
        pdes.run(phold.build(), until).save(os.path.abspath("result"))
        loaded = pdes.load("result")
    assert loaded.states("Node").hops.sum() == expected("phold")


@check
def a_rename_waits_for_a_reader():
    Path("old").write_text("old")
    Path("new").write_text("new")
    with open("old") as reader:
        threading.Timer(0.3, reader.close).start()
        replace_file("new", "old")
    assert Path("old").read_text() == "new"


@check
def a_lock_keeps_others_out_until_its_file_is_closed():
    with open("lock", "a+b") as second:
        with open("lock", "a+b") as first:
            assert lock_file(first, may_wait=False)
            assert not lock_file(second, may_wait=False)
        assert lock_file(second, may_wait=False)


@check
def a_sweep_finishes_on_a_narrow_console_and_goes_on():
    for runs in 3, 5:
        flags = ["--until", "100", "--replications", str(runs), "--out", "sweep 汉"]
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        done = subprocess.run(
            [*COMMAND, "sweep", "mm1", *flags], capture_output=True, env=environment
        )
        assert done.returncode == 0, done.stderr
        assert b"%d runs finished" % runs in done.stdout, done.stdout
    (journal,) = Path("sweep 汉").glob("*.jsonl")
    assert len(journal.read_bytes().splitlines()) == 1 + 5


@check
def ctrl_c_leaves_the_run_able_to_go_on():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pdes.Simulation(phold.build(), processors=2) as simulation:
        simulation.advance(1.0)
        threading.Timer(1.0, _thread.interrupt_main).start()
        try:
            simulation.advance(1e15)
        except KeyboardInterrupt:
            stopped = simulation.now
        simulation.advance(stopped + 1)
        assert simulation.now == stopped + 1 > 2


def passes(function):
    began = time.monotonic()
    try:
        function()
    except Exception:
        print("FAILED", function.__name__, traceback.format_exc())
        return False
    print(f"passed {function.__name__} in {time.monotonic() - began:.0f} s")
    return True


if __name__ == "__main__":
    if sys.argv[1:] == ["prepare"]:
        prepare()
    else:
        assert sys.platform == "win32"
        chosen = [each for each in CHECKS if all(part in each.__name__ for part in sys.argv[1:])]
        sys.exit(sum(not passes(each) for each in chosen))
