"""Sweeps that begin at once; common seeds, precision, timeouts and the report."""

import hashlib
import json
import os
import time
from typing import NamedTuple

import numpy as np
import psutil
import pytest
from scipy import stats

import dactor_pdes as pdes
from dactor_pdes.experiments import executors
from dactor_workloads import mm1

LOADS = {"arrival_rate": [0.5, 0.6, 0.7]}


def test_a_short_sweep_starts_no_process_and_agrees_with_a_cluster(client):
    before = psutil.Process().children()
    options = {"until": 50, "replications": 5, "summarize": lambda *_: {"pid": os.getpid()}}
    here, there = (pdes.sweep("mm1", LOADS, **options, client=each).runs for each in (None, client))
    assert (set(here.pid), psutil.Process().children()) == ({os.getpid()}, before)
    assert here.digest.equals(there.digest)
    assert here.digest[7] == pdes.run(mm1.build(arrival_rate=0.6), 50, seed=here.seed[7]).digest


def test_workers_join_a_long_sweep(monkeypatch, tmp_path):
    monkeypatch.setattr(executors, "is_start_worthwhile", lambda *_: True)
    monkeypatch.setattr(executors, "count_cores", lambda: 2)
    monkeypatch.setattr(executors.IdleCores, "count", lambda self: 1)
    caller, flag, before = os.getpid(), tmp_path / "joined", psutil.Process().children()

    def summarize(model, result):
        if os.getpid() != caller:
            flag.touch()
        time.sleep(0.001 if flag.exists() else 0.1)
        return {"pid": os.getpid()}

    runs = pdes.sweep("mm1", until=9, replications=600, summarize=summarize).runs
    assert (runs.pid.nunique(), psutil.Process().children()) == (2, before)
    assert runs.digest.equals(pdes.sweep("mm1", until=9, replications=600).runs.digest)


def test_common_seeds_give_paired_differences():
    options = {"until": 500, "replications": 12, "seed": 3, "common_seeds": True}
    sweep = pdes.sweep("mm1", LOADS, **options, baseline={"arrival_rate": 0.6})
    seeds = sweep.runs.pivot(index="replication", columns="arrival_rate", values="seed")
    documented = int.from_bytes(hashlib.sha256(b"3 {} 4").digest()[:6], "big")
    assert seeds.loc[4].tolist() == [documented] * 3
    waits = sweep.runs.pivot(index="replication", columns="arrival_rate", values="mean_wait")
    paired = sweep.differences.query("metric == 'mean_wait'").set_index("arrival_rate")
    assert paired.index.tolist() == [0.5, 0.7]
    for load, row in paired.iterrows():
        interval = stats.ttest_rel(waits[load], waits[0.6]).confidence_interval()
        assert (row.low, row.high) == pytest.approx(interval)
    assert pdes.sweep("mm1", LOADS, until=9, replications=2).differences.empty


def test_a_journal_never_lends_a_run_to_other_seeds(tmp_path):
    options = {"until": 50, "replications": 3}
    for is_common in (False, True, False):
        kept = pdes.sweep("mm1", LOADS, **options, common_seeds=is_common, out=tmp_path)
        assert kept.runs.digest.equals(
            pdes.sweep("mm1", LOADS, **options, common_seeds=is_common).runs.digest
        )
        assert (tmp_path / "differences.csv").exists() == is_common
    assert len((tmp_path / "journal.jsonl").read_text().splitlines()) == 1 + 18


def test_each_point_is_replicated_until_it_is_precise(client, tmp_path):
    options = {"until": 300, "replications": 5, "precision": 0.05, "metrics": ["mean_wait"]}
    sweep = pdes.sweep("mm1", LOADS, **options, out=tmp_path)
    waits = sweep.summary.query("metric == 'mean_wait'")
    assert ((waits.high - waits.low) / 2 <= 0.05 * waits["mean"]).all()
    enough = (1.96 * waits.sd / (0.05 * waits["mean"])) ** 2
    assert (waits.n < 1.6 * enough).all()
    assert pdes.sweep("mm1", LOADS, **options, client=client).summary.equals(sweep.summary)
    journal = (tmp_path / "journal.jsonl").read_text()
    pdes.sweep("mm1", LOADS, **options, out=tmp_path)
    assert (tmp_path / "journal.jsonl").read_text() == journal


def test_precision_stops_at_its_cap_and_says_so():
    with pytest.warns(RuntimeWarning, match="After 30 replications, the intervals of .*mean_wait"):
        sweep = pdes.sweep("mm1", until=20, replications=1, precision=0.001, max_replications=30)
    assert len(sweep.runs) == 30


class Tick(NamedTuple):
    pass


class Slow(pdes.LP):
    fate: int = 0

    def start(self, ctx):
        ctx.schedule(1.0, Tick())

    def on_tick(self, ctx, tick: Tick):
        if self.fate == 1:
            ctx.schedule(1.0, tick)
        while self.fate == 2:
            ctx.random()


def slow(fate):
    model = pdes.Model()
    model.add(Slow, fate=fate)
    return model


def test_a_timeout_ends_an_endless_run_and_an_endless_handler():
    before = psutil.Process().children()
    with pytest.warns(RuntimeWarning, match="4 of 6 runs failed"):
        sweep = pdes.sweep(slow, {"fate": [2, 1, 0]}, until=np.inf, replications=2, timeout=0.8)
    assert sweep.runs.fate.tolist() == [0, 0]
    assert set(sweep.failures.error) == {
        "TimeoutError: The run took longer than its timeout of 0.8 s."
    }
    assert psutil.Process().children() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": {"arrival_rate": 0.5}}, "baseline needs common_seeds"),
        ({"common_seeds": True, "baseline": {"arrival_rate": 9}}, "not one of the sweep's points"),
        ({"common_seeds": True, "baseline": {"arival_rate": 9}}, "Did you mean 'arrival_rate'"),
        ({"precision": 2}, "a share of the mean"),
        ({"precision": 0.1, "metrics": ["wait"]}, "Did you mean 'mean_wait'"),
        ({"precision": 0.1, "max_replications": 1}, "max_replications"),
        ({"max_replications": 50}, "is for precision"),
        ({"timeout": 0}, "timeout"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        pdes.sweep("mm1", LOADS, until=9, replications=2, **options)


def test_the_commands_flags(call):
    flags = ["--vary=arrival_rate=0.5,0.6", "--common-seeds", "--baseline=arrival_rate=0.6"]
    flags += ["--precision=0.2", "--metrics=mean_wait,jobs", "--max-replications=99", "--until=99"]
    status, output, _ = call("sweep", "mm1", *flags, "--json")
    assert (status, {row["arrival_rate"] for row in json.loads(output)["differences"]}) == (
        0,
        {0.5},
    )
