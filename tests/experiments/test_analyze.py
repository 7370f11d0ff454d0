"""`dactor-pdes analyze`."""

import json
import math

import pandas as pd
import pytest
from support import write

import dactor_pdes as pdes
from dactor_pdes.cli.shared import set_up
from dactor_pdes.execution.drafting import draw_blueprint
from dactor_pdes.experiments import causes
from dactor_pdes.experiments.costs import Costs
from dactor_pdes.experiments.prediction import foresee, recommend
from dactor_workloads import phold

RING = """
    from typing import NamedTuple
    import dactor_pdes as pdes

    class Ball(NamedTuple):
        pass

    class Player(pdes.LP):
        def start(self, ctx):
            if ctx.id == 0:
                ctx.schedule(1.0, Ball())

        def on_ball(self, ctx, ball: Ball):
            ctx.send((ctx.id + 1) % ctx.lps, 1.0, ball)

    def build():
        model = pdes.Model(1.0, jit=False)
        model.add(Player, 6)
        return model
"""


def counts(call, *arguments):
    status, out, _ = call("analyze", *arguments, "--counts-only", "--json")
    assert status == 0
    return json.loads(out)


def test_a_single_ball_has_no_parallelism(call, tmp_path):
    found = counts(call, write(tmp_path / "ring.py", RING), "--until=61.5", "--processors=2")
    names = "events", "async_supersteps", "sync_supersteps", "window_supersteps"
    assert [found[name] for name in names] == [61, 20, 21, 61]
    assert found["event_efficiency"] == found["sync_event_efficiency"] == 0.5


@pytest.mark.parametrize("processors", [2, 5])
def test_the_counts_are_those_of_real_runs(call, processors):
    found = counts(call, "phold", "--set=lps=64", "--until=20", f"--processors={processors}")
    model, options = phold.build(lps=64), {"processors": processors, "backend": "inline"}
    optimistic, window = (
        pdes.run(model, 20, protocol=p, **options) for p in ("time-warp", "window")
    )
    assert found["async_supersteps"] == optimistic.oracle_supersteps
    assert found["window_supersteps"] == window.supersteps


def test_the_sync_count_follows_the_square_root_law(call):
    shape = "--set=lps=4096", "--set=events=1", "--set=remote=1", "--set=lookahead=0"
    found = counts(call, "phold", *shape, "--until=50", "--processors=4096")
    assert found["sync_supersteps"] / 50 == pytest.approx(math.sqrt(2 * 4096 / math.pi), rel=0.05)
    assert found["async_supersteps"] < found["sync_supersteps"] / 8


def test_only_the_start_of_an_endless_run_is_analysed(call, monkeypatch):
    monkeypatch.setattr(causes, "MOST_EVENTS", 1000)
    found = counts(call, "phold", "--until=inf")
    assert found["events"] == pdes.run(phold.build(), found["until"], protocol="sequential").events


@pytest.mark.parametrize(
    ("barrier", "advice"), [(0.0, "Use 'window' on 2 processors"), (9.0, "Run it sequentially")]
)
def test_the_prediction_is_the_bsp_cost(barrier, advice):
    model = phold.build(remote=0.0, lookahead=1.0)
    with set_up(model, 0) as simulation:
        run = causes.trace_causes(simulation, 10.5)._replace(seconds=4.0)
    costs = Costs(2, "none", g=1.0, l=barrier, optimistic_l=barrier, logging=0.0, slowdown=1.0)
    outlook = foresee(draw_blueprint(model), run, 2, costs)
    # Ten windows, in which both halves do the same and send each other nothing.
    assert outlook.seconds["conservative"] == pytest.approx(2.0 + 10 * barrier)
    assert recommend(run, [outlook], costs).startswith(advice)


def test_costs_are_measured_on_the_given_cluster(call, client, tmp_path):
    flags = f"--scheduler={client.scheduler.address}", f"--out={tmp_path}", "--set=lps=64"
    status, out, _ = call("analyze", "phold", "--until=20", *flags)
    assert status == 0
    assert "On 2 processors (shared-memory), g is" in " ".join(out.split())
    table = pd.read_csv(tmp_path / "analysis.csv")
    assert table.processors.tolist() == [2, 4, 8, 16, 32, 64]
    assert (table["x conservative"] > 0).all()
    assert "predicted speed-up" in (tmp_path / "analysis.html").read_text()


@pytest.mark.parametrize(
    ("flag", "message"),
    [("--until=0", "No event comes before"), ("--processors=0", "processors must be")],
)
def test_bad_input_is_refused(call, flag, message):
    status, _, errors = call("analyze", "phold", flag)
    assert status == 2
    assert message in errors
