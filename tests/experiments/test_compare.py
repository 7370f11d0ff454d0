"""`dactor-pdes compare`."""

import contextlib
import json

import pandas as pd
import pytest
from support import write

import dactor_pdes as pdes
from dactor_pdes.experiments import comparison
from dactor_workloads import phold

PHOLD = ["compare", "phold", "--set=lps=16", "--until=5", "--seed=2"]
UNREPEATABLE = """
    import itertools
    from typing import NamedTuple
    import dactor_pdes as pdes

    DELAYS = itertools.count(1)

    class Tick(NamedTuple):
        pass

    class Clock(pdes.LP):
        def start(self, ctx):
            ctx.schedule(float(next(DELAYS)), Tick())

        def on_tick(self, ctx, tick: Tick):
            pass

    def build():
        model = pdes.Model(1.0, jit=False)
        model.add(Clock, 2)
        return model
"""


def test_every_run_is_held_to_the_sequential_digest_on_one_cluster(call, client, monkeypatch):
    sizes = []

    def lend(workers):
        sizes.append(workers)
        return contextlib.nullcontext(client)

    monkeypatch.setattr(comparison, "local_client", lend)
    status, out, _ = call(*PHOLD, "--protocols=window", "--processors=2,1", "--json")
    runs = json.loads(out)["runs"]
    assert (status, sizes) == (0, [2])
    assert [(run["protocol"], run["processors"], run["verdict"]) for run in runs] == [
        ("sequential", 1, "baseline"),
        ("window", 1, "agrees"),
        ("window", 2, "agrees"),
    ]
    expected = pdes.run(phold.build(lps=16), 5, seed=2, protocol="sequential")
    assert {run["digest"] for run in runs} == {expected.digest}
    speed_up = runs[0]["seconds"] / runs[2]["seconds"]
    assert (runs[2]["speed_up"], runs[2]["efficiency"]) == pytest.approx((speed_up, speed_up / 2))


def test_a_refusal_and_an_inexact_run_are_marked_and_are_no_failure(call, tmp_path):
    options = ["--set=lookahead=0", "--backend=inline", "--processors=2", "--out", tmp_path]
    status, out, _ = call(*PHOLD, "--protocols=null-messages,smr,time-warp", *options)
    assert status == 0
    assert "null-messages on 2: The model has no lookahead" in out
    assert "smr on 2: inexact" in out
    assert "#" * 16 in out
    verdicts = pd.read_csv(tmp_path / "compare.csv").verdict
    assert list(verdicts) == ["baseline", "refused", "inexact", "agrees"]
    page = (tmp_path / "compare.html").read_text()
    assert "smr (inexact)" in page
    assert '<script src="http' not in page


def test_differing_digests_exit_with_1_and_a_users_text_stays_text(call, tmp_path):
    file = write(tmp_path / "<img src=x>\x1b[2J.py", UNREPEATABLE)
    options = ["--backend=inline", "--protocols=window", "--processors=2", "--out", tmp_path]
    status, out, error = call("compare", file, *options)
    assert status == 1
    assert "The digest differs from the sequential run's under window on 2" in error
    assert r"\x1b[2J" in out
    page = (tmp_path / "compare.html").read_text()
    assert "&amp;lt;img src=x" in page  # Escaped once as text, and once more by Bokeh.
    assert "<img src=x" not in page


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("--protocols=windows", "Did you mean 'window'"),
        ("--processors=0", "at least 1"),
        ("--processors=1,,2", "a comma between each two"),
        ("--processors=two", "whole number"),
        ("--backend=threads", "Unknown backend"),
        ("--seed=-1", "seed must be at least 0"),
        ("--out=/dev/null/plot", "Cannot save"),
    ],
)
def test_bad_input_exits_with_2(call, argument, message):
    status, out, error = call(*PHOLD, argument)
    assert (status, out) == (2, "")
    assert message in error
