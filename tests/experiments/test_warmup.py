"""A sweep's series over simulated time, and where they settle."""

import json
import math
import shutil
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT

import dactor_pdes as pdes
from dactor_pdes.experiments.series import Paths
from dactor_workloads import mm1

SAMPLE = ROOT / "tests" / "samples" / "sweep-2"


class Change(NamedTuple):
    pass


class Line(pdes.LP):
    """M/M/1 with a service rate of 1. A service that finds nobody does nothing."""

    load: float = 0.9
    jobs: int = 0
    waiting: int = 0

    def start(self, ctx):
        self.waiting = max(0, self.jobs - 1)
        ctx.schedule(ctx.exponential(1 / (1 + self.load)), Change())

    def on_change(self, ctx, change: Change):
        self.jobs = max(0, self.jobs + (1 if ctx.bernoulli(self.load / (1 + self.load)) else -1))
        self.waiting = max(0, self.jobs - 1)
        ctx.schedule(ctx.exponential(1 / (1 + self.load)), change)


def build(load=0.9, waiting=100):
    model = pdes.Model()
    model.add(Line, load=load, jobs=waiting + 1)
    model.metric("queue", Line, "waiting")
    return model


def test_a_series_has_students_interval_at_each_time():
    sweep = pdes.sweep(build, {"load": [0.5, 0.9]}, until=50, replications=5, sample_every=10)
    assert list(sweep.series) == ["load", "metric", "time", "n", "mean", "sd", "low", "high"]
    rows = sweep.series.query("load == 0.9").set_index("time")
    assert list(rows.index) == [0, 10, 20, 30, 40, 50]
    seeds = sweep.runs.query("load == 0.9").seed
    queues = [pdes.run(build(), 30, seed=seed).states(Line).waiting[0] for seed in seeds]
    interval = stats.ttest_1samp(queues, 0).confidence_interval()
    assert (rows.low[30], rows.high[30]) == pytest.approx(interval)
    assert list(rows.loc[0, "n":]) == [5, 100, 0, 100, 100]


def test_cutting_at_the_warmup_removes_most_of_the_bias():
    truth, whole, cut = 0.9**2 / (1 - 0.9), [], []
    for seed in range(10):
        sweep = pdes.sweep(build, until=10_000, replications=20, seed=seed)
        path, (warmup,) = sweep.series.set_index("time")["mean"], sweep.warmup("queue").warmup
        whole.append(path.mean() - truth)
        cut.append(path[path.index >= warmup].mean() - truth)
    assert np.isnan(cut).sum() <= 2  # A series that has settled is sometimes doubted.
    assert np.mean(whole) > 4
    assert abs(np.nanmean(cut)) < 0.1 * np.mean(whole)


def test_a_queue_that_grows_without_end_has_not_settled():
    loads = {"load": [1.0, 1.02, 1.2], "waiting": [0]}
    found = pdes.sweep(build, loads, until=10_000, replications=10).warmup("queue")
    assert found.warmup.isna().all()
    assert found.verdict.str.startswith("has not settled by 10,000").all()


@pytest.mark.parametrize(
    ("path", "verdict"),
    [
        (np.r_[np.full(35, 9.0), np.zeros(165)], "settles at 35"),
        (np.full(200, 0.1), "is settled from the start"),
        (np.tile([1.0, 5, 9, 5, 1], 40), "is settled from the start"),
        (np.r_[np.full(120, 9.0), np.zeros(80)], "has not settled"),
        (np.r_[np.zeros(49), np.full(151, math.nan)], "cannot be judged from 49 samples"),
    ],
)
def test_paths_whose_warmup_is_plain(path, verdict):
    assert Paths(np.arange(200.0), path[:, None]).warmup().verdict.startswith(verdict)


def test_series_come_from_workers_and_from_the_journal_alike(client, tmp_path):
    options = {"until": 20, "replications": 4}
    expected = pdes.sweep(build, **options).series
    pdes.sweep(build, until=20, replications=2, out=tmp_path, client=client)
    assert pdes.sweep(build, **options, out=tmp_path).series.equals(expected)
    assert pd.read_parquet(tmp_path / "series.parquet").equals(expected)
    with pytest.raises(ValueError, match="its sample_every is None, and this one's is 5"):
        pdes.sweep(build, **options, out=tmp_path, sample_every=5)


def test_a_journal_of_version_2_opens(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "sample")
    _, *runs = map(json.loads, (folder / "journal.jsonl").read_text().splitlines())
    options = {"until": 4, "replications": 2, "sample_every": 1, "out": folder}
    sweep = pdes.sweep("phold", [{"lps": 4}], **options)
    assert list(sweep.runs.seconds) == [each["seconds"] for each in runs]
    for name, rows in sweep.series.groupby("metric"):
        assert list(rows["mean"]) == list(np.mean([e["series"]["values"][name] for e in runs], 0))
    assert len(sweep.series) >= 5
    journal = folder / "journal.jsonl"
    journal.write_text(journal.read_text().replace('"times": [0.0, ', '"times": ['))
    with pytest.raises(ValueError, match=r"line 2, is damaged \(its series"):
        pdes.sweep("phold", [{"lps": 4}], **options)


@pytest.mark.parametrize("options", [{"workload": mm1}, {"sample_every": math.inf}])
def test_a_sweep_without_series_says_where_they_come_from(options):
    sweep = pdes.sweep(**{"workload": build, **options}, until=20, replications=2)
    assert sweep.series.empty
    with pytest.raises(ValueError, match=r"There are none. A series comes from Model\.metric"):
        sweep.warmup("queue")


@pytest.mark.parametrize(("every", "message"), [(0, "above 0"), (1e-3, "Raise sample_every")])
def test_a_bad_sample_every_is_refused(every, message):
    with pytest.raises(ValueError, match=message):
        pdes.sweep(build, until=20, replications=2, sample_every=every)


def test_a_point_whose_runs_failed_has_no_warmup_and_says_so():
    with pytest.warns(RuntimeWarning, match="runs failed"):
        sweep = pdes.sweep(build, {"waiting": [0, None]}, until=20, replications=2)
    assert sweep.warmup("queue").verdict[1].startswith("has no series: its runs failed")
