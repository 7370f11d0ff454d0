"""Replications and sweeps. Most cases share the session's cluster."""

import csv
import hashlib
import json
import math
import os
import shutil
import subprocess
import sys

import pandas as pd
import psutil
import pytest
from support import COMMAND, ROOT, eventually, write

import dactor_pdes as pdes
from dactor_workloads import mm1

SAMPLE = ROOT / "tests" / "samples" / "sweep-1"
SAMPLED = {"parameters": {"arrival_rate": [0.5, 1.0]}, "until": 100, "replications": 2, "seed": 7}
MODEL = """
    from __future__ import annotations
    import os, time
    from typing import NamedTuple
    import dactor_pdes as pdes
    from dactor_pdes import Tally

    class Tick(NamedTuple):
        pass

    class Clock(pdes.LP):
        fate: int = 0
        gaps: Tally

        def start(self, ctx):
            ctx.schedule(ctx.exponential(1.0), Tick())

        def on_tick(self, ctx, tick: Tick):
            if self.fate == 1:
                raise ValueError("unlucky")
            if self.fate == 2:
                os._exit(1)

    def build(fate=0, pause=0.0, jit=False):
        time.sleep(pause)
        while fate == 10 and os.path.exists(HOLD):
            time.sleep(0.05)
        model = pdes.Model(jit=jit)
        model.add(Clock, 2, fate=fate)
        return model
"""


def sweep_keys(dask_scheduler):
    return [key for key in dask_scheduler.tasks if "sweep" in str(key)]


def labelled(**_):
    return mm1.build(jit=False)


@pytest.fixture
def sample(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "sample")


def test_an_interval_is_students(client):
    result = pdes.sweep("mm1", until=200, replications=5, confidence=0.9, client=client)
    waits, row = list(result.runs.mean_wait), result.summary.set_index("metric").loc["mean_wait"]
    mean = sum(waits) / 5
    sd = math.sqrt(sum((wait - mean) ** 2 for wait in waits) / 4)
    half = 2.131847 * sd / math.sqrt(5)  # From a table of t, with 4 degrees of freedom.
    assert list(row) == pytest.approx([5, mean, sd, mean - half, mean + half])
    eventually(lambda: not client.run_on_scheduler(sweep_keys))


def test_intervals_cover_the_true_mean_wait(client):
    rates = [0.3 + step / 400 for step in range(60)]
    parameters = {"arrival_rate": rates, "warmup": [50]}
    summary = pdes.sweep(mm1, parameters, until=4000, replications=5, client=client).summary
    waits = summary[summary.metric == "mean_wait"]
    truth = waits.arrival_rate / (1 - waits.arrival_rate)
    # With a chance of 0.95 each, fewer than 52 of 60 come 3 times in 1,000.
    assert ((waits.low <= truth) & (truth <= waits.high)).sum() >= 52
    assert ((waits.high - waits.low) / truth).median() < 0.3


def test_a_run_depends_only_on_the_seed_its_point_and_its_replication(client):
    options = {"until": 50, "seed": 3, "client": client}
    small = pdes.sweep("mm1", {"warmup": [1], "stations": [2]}, replications=2, **options).runs
    large = pdes.sweep(mm1, {"stations": [1, 2], "warmup": [0, 1.0]}, replications=3, **options)
    assert list(large.runs.digest[9:11]) == list(small.digest)
    assert large.runs.seed.nunique() == 12
    documented = hashlib.sha256(b'3 {"stations":2,"warmup":1} 1').hexdigest()[:12]
    assert small.seed[1] == int(documented, 16)
    alone = pdes.run(mm1.build(2, warmup=1), 50, seed=int(documented, 16), protocol="sequential")
    assert small.digest[1] == alone.digest


def test_a_worker_compiles_once(client, tmp_path):
    def list_compiled():
        from dactor_pdes.compiler.cache.model_cache import _remembered

        return set(_remembered)

    file = write(tmp_path / "m.py", MODEL.replace("os._exit(1)", "pass"))
    before = client.run(list_compiled)
    parameters = {"jit": [True], "fate": [0, 3, 4]}
    assert len(pdes.sweep(file, parameters, until=9, replications=8, client=client).runs) == 24
    assert [len(n - before[worker]) for worker, n in client.run(list_compiled).items()] == [1, 1]


def test_clashing_names_and_odd_values_all_have_a_place(client, tmp_path):
    def summarize(model, result):
        odd = {"gap": math.nan, "label": "a", "rows": [1], "deep": {"x": True}, "top": math.inf}
        return {"seed": 1, "size": 2, "mean": 3, **odd}

    parameters = {"mean": ["a", 4], "size": [5]}
    options = {"until": 5, "replications": 1, "summarize": summarize, "out": tmp_path}
    for _ in ("run", "read from the journal"):
        result = pdes.sweep(labelled, parameters, client=client, **options)
        run = result.runs.iloc[1]
        assert list(run[["parameter.mean", "size", "metric.seed", "metric.size"]]) == [4, 5, 1, 2]
        assert list(run[["mean", "label", "rows", "top"]]) == [3, "a", "[1]", math.inf]
        rows = result.summary[result.summary["parameter.mean"] == 4].set_index("metric")
        assert list(rows.index) == ["events", "seed", "size", "mean", "gap", "deep.x", "top"]
        assert (rows.n["gap"], rows.n["size"], rows["mean"]["deep.x"]) == (0, 1, 1)
        assert rows[["sd", "low", "high"]].isna().all(axis=None)
    assert list(pd.read_parquet(tmp_path / "runs.parquet")["parameter.mean"]) == ["a", "4"]


def test_text_stays_text_in_a_spreadsheet(client, tmp_path):
    texts = ["=1+1", "+1", "-x", "@SUM(A1)", "\tx", "\rx", "007"]
    options = {"until": 1, "replications": 1, "summarize": lambda *_: {"=loss": -1.5}}
    result = pdes.sweep(labelled, {"@name": [*texts, "é;=1"]}, client=client, **options)
    result.save(tmp_path / "runs.csv", "runs")
    with open(tmp_path / "runs.csv", newline="", encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    assert (header[0], header[-1]) == ("'@name", "'=loss")
    assert [row[0] for row in rows] == [*(f"'{text}" for text in texts), "é;=1"]
    assert {row[-1] for row in rows} == {-1.5}
    with pytest.raises(ValueError, match=r"must end in \.csv or \.parquet"):
        result.save(tmp_path / "runs.xlsx")


def test_failed_runs_are_reported_after_the_others(call, client, tmp_path):
    common = ["sweep", write(tmp_path / "m.py", MODEL), "--vary=fate=1,0", "--replications=2"]
    common += ["--until=99", "--scheduler", client.scheduler.address, "--out", tmp_path / "out"]
    status, out, error = call(*common)
    assert (status, out.count("ValueError: unlucky")) == (1, 2)
    assert "2 of 4 runs failed" in error
    assert list(pd.read_csv(tmp_path / "out" / "runs.csv").fate) == [0, 0]
    report = json.loads(call(*common, "--json")[1])
    assert [len(report[table]) for table in ("summary", "runs", "failures")] == [1, 2, 2]
    write(tmp_path / "m.py", MODEL.replace("exponential(1.0)", "exponential(2.25)"))
    assert "the code of the model or of summarize has changed" in call(*common)[2]


def test_a_script_outlives_a_run_that_kills_its_workers(tmp_path):
    ending = """
    import psutil
    result = pdes.sweep(build, {"fate": [0, 3, 4, 2]}, until=99, replications=1, workers=2)
    print(list(result.runs.fate), list(result.failures.fate), psutil.Process().children())
    print(result.failures.error[0])
    """
    script = write(tmp_path / "script.py", MODEL + ending)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert done.stdout.startswith("[0, 3, 4] [2] []\nIts worker died"), done.stderr
    assert "1 of 4 runs failed" in done.stderr


def test_a_killed_sweep_goes_on_with_what_is_missing(call, client, tmp_path):
    fates = ",".join(map(str, range(3, 11)))
    hold = write(tmp_path / "hold", "While this file exists, the last run does not begin.")
    file = write(tmp_path / "m.py", MODEL.replace("HOLD", repr(str(hold))))
    arguments = ["sweep", file, "--set=pause=0.3", "--until=9"]
    arguments += [f"--vary=fate={fates}", "--replications=1", "--out", tmp_path]
    arguments += ["--scheduler", client.scheduler.address]
    journal = tmp_path / "journal.jsonl"
    with psutil.Popen([*COMMAND, *arguments]) as process:
        try:
            eventually(lambda: journal.exists() and journal.read_text().count("\n") > 1)
            refusal = call(*arguments)[2]
        finally:
            process.kill()
            process.wait()
            hold.unlink()
    assert "Another sweep is writing" in refusal
    kept = journal.read_text()
    assert kept.count("\n") < 9
    journal.write_text(kept + '{"parameters": {"fa')
    assert call(*arguments)[0] == 0
    assert journal.read_text().startswith(kept)
    runs = list(map(json.loads, journal.read_text().splitlines()[1:]))
    assert sorted(run["parameters"]["fate"] for run in runs) == list(range(3, 11))
    eventually(lambda: not client.run_on_scheduler(sweep_keys))


@pytest.mark.parametrize(
    "resave",
    [
        bytes,
        bytes.rstrip,
        lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n\r\n"),
        lambda data: data.decode().encode("utf-16"),
        lambda data: data + b'{"parameters": {"\xc3\0\0',
    ],
    ids=["as it is", "no last newline", "from Windows", "UTF-16", "torn"],
)
def test_a_journal_of_version_1_opens(sample, resave):
    data = (sample / "journal.jsonl").read_bytes()
    (sample / "journal.jsonl").write_bytes(resave(data))
    runs = pdes.sweep("mm1", **SAMPLED, out=sample).runs
    written = {(run["seed"], run["seconds"]) for run in map(json.loads, data.splitlines()[1:])}
    assert set(zip(runs.seed, runs.seconds, strict=True)) == written
    assert list(runs.expected_wait) == [1, 1, math.inf, math.inf]
    assert (sample / "journal.jsonl").read_text("utf-8").split() == data.decode().split()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mm1", "phold", "its workload is dactor_workloads.phold"),
        ('"until": 100.0', '"until": 5', "its until is 5"),
        ('"seed": 7}', '"seed": 8}', "its seed is 8"),
        ('"version": 1', '"version": 3', "Upgrade"),
        ('{"format"', "notes", "does not begin as a sweep's journal"),
        ('"digest"', "", "line 2, is damaged"),
    ],
)
def test_another_journal_is_refused_and_left_alone(sample, old, new, message):
    journal = sample / "journal.jsonl"
    journal.write_text(text := journal.read_text().replace(old, new, 1))
    with pytest.raises(ValueError, match=message):
        pdes.sweep("mm1", **SAMPLED, out=sample)
    assert (journal.read_text(), os.listdir(sample)) == (text, ["journal.jsonl"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary=arival_rate=1,2"], "Did you mean 'arrival_rate'"),
        (["--vary=stations=1,x"], "whole number"),
        (["--vary=stations=1,1"], "a value twice"),
        (["--vary=stations=1,2", "--set=stations=3"], "given twice"),
        (["--vary=stations=0,-1"], "stations must be at least 1"),
        (["--vary=stations=1,2", "--replications=500001"], "the limit is 1,000,000"),
        (["--replications=0"], "at least 1"),
        (["--confidence=95"], "between 0 and 1"),
        (["--workers=0"], "workers must be"),
        (["--out=/dev/null/sweep"], "Cannot save"),
    ],
)
def test_bad_input_exits_with_2(call, client, arguments, message):
    status, out, error = call("sweep", "mm1", "--scheduler", client.scheduler.address, *arguments)
    assert (status, out) == (2, "")
    assert message in error


def test_a_model_that_cannot_compile_is_bad_input(call, client, tmp_path):
    common = ["sweep", write(tmp_path / "m.py", MODEL), "--until=9", "--out", tmp_path]
    common += ["--scheduler", client.scheduler.address]
    status, _, error = call(*common, "--set=jit=true", "--replications=10000")
    assert (status, "\nCompileError" in f"\n{error}") == (2, True)
    assert call(*common, "--seed=1")[0] == 0  # It has not claimed the folder.
