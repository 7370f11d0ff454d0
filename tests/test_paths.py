"""A path means the same wherever it is given, and a failed save loses no figure."""

import datetime
import errno
import json
import os
import re
import uuid
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from fsspec.spec import AbstractBufferedFile
from models import Seen, tangle
from support import write

import dactor_pdes as pdes
from dactor_pdes.paths import Location, locate
from dactor_workloads import mm1

AWKWARD = ["run-16:20", "a::b", "a[1]", "a*", "file:x", "~draft", "50% #1?", "é 文"]
SEQUENTIAL = ["--protocol", "sequential", "--until", 20]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for name in ("home", "here"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "here")
    return tmp_path / "home"


@pytest.fixture(params=[*AWKWARD, "~/x", "file://", "memory://"])
def place(request, home):
    """A path as a user spells it, and a function that lists the files that are really there."""
    if request.param == "memory://":
        url = f"memory://{uuid.uuid4().hex}[1]"
        paths = fsspec.filesystem("memory").store
        return url, lambda: {Path(each).name for each in paths if each.startswith(url[8:])}
    spelling = {"file://": f"file://{home}/x"}.get(request.param, request.param)
    real = Path(request.param) if request.param in AWKWARD else home / "x"
    return spelling, lambda: set(os.listdir(real))


def run(until=3.0, **options):
    return pdes.run(tangle(), until, protocol="sequential", **options)


def test_a_result_is_saved_replaced_and_loaded(place):
    path, listing = place
    run(1.0).save(path)
    (result := run()).save(path)
    result.report(f"{path}/report.html")
    assert pdes.load(path).records(Seen).equals(result.records(Seen))
    assert len(listing()) == 9
    assert {"manifest.json", "report.html"} < listing()


def test_records_are_streamed(place):
    path, listing = place
    run(records=path)
    assert listing() == {"Seen.parquet", "Rang.parquet"}


def test_checkpoints_are_written_and_resumed(place):
    path, listing = place
    with pdes.Simulation(tangle(), protocol="sequential", checkpoint=path) as simulation:
        simulation.advance(1.0)
        file = simulation.checkpoint(path)
    assert listing() == {"checkpoint-00000001.pdes", "checkpoint-00000002.pdes"}
    assert run(resume=file).digest == run(resume=path, checkpoint=path).digest == run().digest


def test_the_command_saves_there(place, call):
    path, listing = place
    assert call("run", "mm1", *SEQUENTIAL, f"--out={path}")[0] == 0
    assert "report.html" in listing()
    assert call("run", "mm1", *SEQUENTIAL, f"--replay={path}")[0] == 0


def test_a_relative_path_stays_where_it_was_given(tmp_path):
    with pdes.Simulation(tangle(), protocol="sequential", records="out") as simulation:
        os.chdir(tmp_path)
        simulation.advance(3.0)
    assert (tmp_path / "here" / "out" / "Seen.parquet").exists()


MODEL = """
    from pathlib import Path
    from dactor_workloads import mm1

    def build(rate: Path):
        return mm1.build(arrival_rate=float(rate.read_text()))
"""


def test_a_scenario_takes_paths_from_home_and_from_its_folder(home, call):
    write(home / "model.py", MODEL)
    write(home / "rate.txt", "0.5")
    (home / "project").mkdir()
    scenario = """
        workload = "~/model.py"
        parameters = {rate = "~/rate.txt"}
        options = {out = "~/out", checkpoint = "at-16:20"}
    """
    write(home / "project" / "s.toml", scenario)
    assert call("run", "~/project/s.toml", *SEQUENTIAL)[0] == 0
    assert (home / "out" / "manifest.json").exists()
    assert (home / "project" / "at-16:20").is_dir()
    assert not os.listdir()


def test_a_sweep_saves_under_home_and_refuses_a_url(home, client):
    options = {"until": 10, "replications": 1, "client": client}
    pdes.sweep("mm1", out="~/s:1", **options).save("~/t[1].parquet")
    assert (home / "s:1" / "journal.jsonl").exists()
    assert (home / "t[1].parquet").exists()
    with pytest.raises(ValueError, match="must be on this machine"):
        pdes.sweep("mm1", out="memory://s", **options)


@pytest.mark.parametrize(
    ("command", "flag", "blocked"),
    [
        ("run", "--out", "report.html"),
        ("run", "--out", ""),
        ("run", "--records", ""),
        ("run", "--checkpoint", ""),
        ("sweep", "--out", "runs.csv"),
        ("compare", "--out", "compare.html"),
        ("analyze", "--out", "analysis.csv"),
    ],
)
def test_a_blocked_output_is_found_before_an_endless_run(command, flag, blocked, call):
    Path("out", blocked).mkdir(parents=True) if blocked else Path("out").touch()
    status, _, errors = call(command, "mm1", "--until", 1e15, flag, "out")
    assert status == 2
    assert re.search(
        f"Cannot save in {Path('out', blocked)}: (It is a file|Is a directory)", errors
    )


@pytest.fixture
def fill_disk(monkeypatch):
    """From then on, no file in the working directory with one of these endings can be written."""
    real = Location.open

    def fill(*endings):
        def failing(self, mode):
            if self.path.startswith(os.getcwd()) and self.path.endswith(endings) and "w" in mode:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return real(self, mode)

        monkeypatch.setattr(Location, "open", failing)

    return fill


def test_a_failed_save_still_prints_the_figures_and_keeps_the_result(
    fill_disk, call, home, monkeypatch
):
    fill_disk(".parquet")
    monkeypatch.setattr("tempfile.tempdir", str(home))
    status, output, errors = call("run", "mm1", *SEQUENTIAL, "--out", "out", "--json")
    assert status == 1
    assert "No space left" in errors
    expected = pdes.run(mm1.build(), 20, protocol="sequential")
    rescued = pdes.load(re.search("saved in (.*) instead", errors)[1])
    assert json.loads(output)["digest"] == rescued.digest == expected.digest


def test_a_sweep_whose_tables_cannot_be_saved_still_prints_them(fill_disk, call, client):
    fill_disk(".csv")
    flags = ["--until=10", "--replications=2", "--out=out", "--scheduler", client.scheduler.address]
    status, output, errors = call("sweep", "mm1", *flags)
    assert (status, "2 runs finished" in output, "No space left" in errors) == (1, True, True)


@pytest.mark.filterwarnings("ignore:This run streamed")
def test_records_that_cannot_be_streamed_stay_in_the_result(fill_disk):
    fill_disk(".part")
    with pytest.warns(RuntimeWarning, match="No space left.*keeps the records"):
        result = run(records="out")
    assert result.records(Seen).equals(run().records(Seen))


def test_a_result_says_where_its_records_went():
    run(records="streamed").save("saved")
    with pytest.warns(RuntimeWarning, match="streamed its records to streamed"):
        assert pdes.load("saved").records(Seen).empty
    with pytest.raises(ValueError, match="streamed its records to a function"):
        run(records=lambda *record: None).records("Seen")


def test_any_class_of_number_is_a_metric(client):
    def summarize(model, result):
        return {
            "decimal": Decimal("1.5"),
            "fraction": Fraction(3, 2),
            "half": np.float16(1.5),
            "long": np.longdouble(1.5),
            "span": datetime.timedelta(seconds=1.5),
            "numpy span": np.timedelta64(1500, "ms"),
            "missing": pd.NA,
        }

    sweep = pdes.sweep("mm1", until=10, replications=2, summarize=summarize, client=client)
    means = sweep.summary.set_index("metric")["mean"].drop("events")
    assert means.to_dict() == dict.fromkeys(list(summarize(None, None))[:-1], 1.5)
    assert sweep.runs["missing"].isna().all()


def lacking(*operations, **replacements):
    """The URL of a new folder in memory, whose file system does not have these operations."""

    def missing(self, *arguments, **keywords):
        raise NotImplementedError

    name = f"x{uuid.uuid4().hex}"
    members = dict.fromkeys(operations, missing) | replacements
    members["_strip_protocol"] = classmethod(lambda _, path: "/" + path.split("://")[-1].strip("/"))
    fsspec.register_implementation(
        name, type("Lacking", (MemoryFileSystem,), members | {"protocol": name})
    )
    return f"{name}://{name}"


def move_as_smb_does(self, source, target):
    if self.exists(target):
        raise FileExistsError(target)
    self.store[target] = self.store.pop(source)


def open_as_s3_does(self, path, mode="rb", **options):
    """For reading, most file systems give an AbstractBufferedFile, which is no full Python file."""
    if mode == "rb":
        return AbstractBufferedFile(self, path, mode)
    return MemoryFileSystem._open(self, path, mode, **options)


def delete(self, path):
    del self.store[path]


@pytest.mark.parametrize(
    "make",
    [
        lambda: lacking("cp_file", mv=move_as_smb_does),
        lambda: lacking("cp_file", "mv"),
        lambda: lacking("cp_file", "rm_file", rm=delete),
        lambda: lacking(_open=open_as_s3_does),
        lambda: f"filecache::memory://{uuid.uuid4().hex}",
        lambda: f"simplecache::memory://{uuid.uuid4().hex}",
    ],
    ids=["no copy", "no move", "no rm_file", "buffered", "filecache", "simplecache"],
)
def test_a_file_system_that_lacks_an_operation_is_served_by_others(make):
    url = make()
    run(1.0).save(url)
    run(2.0).save(url)
    (result := run()).save(url)
    assert pdes.load(url).digest == result.digest
    assert len(locate("out", url).children()) == 8
    run(1.0, checkpoint=f"{url}/saves")
    assert run(resume=f"{url}/saves").digest == result.digest
    assert not os.listdir()


@pytest.mark.parametrize("operation", ["_open", "ls", "size", "makedirs"])
@pytest.mark.parametrize("flag", ["--out", "--checkpoint"])
def test_a_file_system_that_cannot_serve_is_found_before_an_endless_run(operation, flag, call):
    status, _, errors = call("run", "mm1", "--until", 1e15, flag, lacking(operation))
    assert status == 2
    assert "Its file system does not support" in errors
