"""Records that are streamed to a folder, across checkpoints, kills and resumes."""

import os
import random
import shutil
import sys
import time
import warnings

import pandas as pd
import pytest
from models import Filed, Rang, Seen, clerks, tangle
from support import ROOT, eventually, running

import dactor_pdes as pdes

SEQUENTIAL = {"protocol": "sequential"}


def read(cls, *folders):
    paths = [path for each in folders for path in sorted(each.glob(f"{cls.__name__}.*parquet"))]
    return pd.concat(map(pd.read_parquet, paths), ignore_index=True)


def assert_whole(model, until, *folders, classes=(Seen, Rang)):
    kept = pdes.run(model, until, **SEQUENTIAL)
    for cls in classes:
        assert read(cls, *folders).to_dict("list") == kept.records(cls).to_dict("list")


def names_in(folder):
    return sorted(each.name for each in folder.iterdir())


@pytest.fixture
def killed(tmp_path):
    """What a driver leaves that dies at time 5, with checkpoints at 1 and 3."""
    with pdes.Simulation(tangle(), records=tmp_path / "live", **SEQUENTIAL) as simulation:
        for until in (1.0, 3.0):
            simulation.advance(until)
            simulation.checkpoint(tmp_path / "saves")
        simulation.advance(5.0)
        shutil.copytree(tmp_path / "live", tmp_path / "copy")
    shutil.rmtree(tmp_path / "live")
    return (tmp_path / "copy").rename(tmp_path / "live"), tmp_path / "saves"


@pytest.mark.filterwarnings("error")
def test_a_resumed_run_adds_just_what_a_killed_one_left_out(killed, tmp_path, where):
    first, saves = killed
    assert_whole(tangle(), 3.0, first)
    pdes.run(tangle(), 8.0, resume=saves, records=tmp_path / "second", processors=2, **where)
    assert_whole(tangle(), 8.0, first, tmp_path / "second")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("number", [1, 2])
def test_the_same_folder_is_cut_back_and_ends_with_a_file_for_each_type(killed, number, tmp_path):
    folder = killed[0].rename(tmp_path / "moved")
    resume = killed[1] / f"checkpoint-{number:08d}.pdes"
    for until in (8.0, 6.0):
        pdes.run(tangle(), until, resume=resume, records=folder, **SEQUENTIAL)
        assert names_in(folder) == ["Rang.parquet", "Seen.parquet"]
        assert_whole(tangle(), until, folder)


def test_repeated_records_are_counted(killed, tmp_path):
    times = read(Seen, killed[0]).time
    resume = killed[1] / "checkpoint-00000001.pdes"
    message = f"from time 1, .* repeated: .*the last {(times >= 1).sum():,} of Seen"
    with pytest.warns(RuntimeWarning, match=message):
        pdes.run(tangle(), 4.0, resume=resume, records=tmp_path / "second", **SEQUENTIAL)


def test_missing_records_are_counted(killed, tmp_path):
    max(killed[0].glob("Seen.*.parquet")).unlink()
    with pytest.warns(RuntimeWarning, match=f"Seen, but only {len(read(Seen, killed[0])):,} can"):
        pdes.run(tangle(), 4.0, resume=killed[1], records=tmp_path / "second", **SEQUENTIAL)


def test_segments_that_a_kill_left_beside_their_joined_file_are_named_or_removed(killed, tmp_path):
    folder, saves = killed
    shutil.copytree(folder, tmp_path / "segments")
    pdes.run(tangle(), 3.0, resume=saves, records=folder, **SEQUENTIAL)
    shutil.copytree(tmp_path / "segments", folder, dirs_exist_ok=True)
    with pytest.warns(RuntimeWarning, match="all in Rang.rows-000000000000.parquet"):
        pdes.run(tangle(), 4.0, resume=saves, **SEQUENTIAL)
    pdes.run(tangle(), 4.0, resume=saves, records=folder, **SEQUENTIAL)
    assert_whole(tangle(), 4.0, folder)


def test_a_result_says_that_earlier_records_were_streamed(killed):
    result = pdes.run(tangle(), 4.0, resume=killed[1], **SEQUENTIAL)
    with pytest.warns(RuntimeWarning, match="streamed its records to .*live"):
        assert result.records(Seen).time.min() >= 3.0


def test_another_runs_files_are_never_cut(killed, tmp_path):
    pdes.run(tangle(), 4.0, records=tmp_path / "other", seed=5, **SEQUENTIAL)
    shutil.copy(tmp_path / "other" / "Seen.parquet", killed[0])
    for folder, resume in [(tmp_path / "other", killed[1]), killed, (killed[0], None)]:
        before = names_in(folder)
        with pytest.raises(ValueError, match="is in the way"):
            pdes.run(tangle(), 4.0, resume=resume, records=folder, **SEQUENTIAL)
        assert names_in(folder) == before


def test_text_goes_on_at_a_url(tmp_path):
    folder, saves = (f"memory://{tmp_path.name}/{each}" for each in ("log", "saves"))
    pdes.run(clerks(), 4.0, records=folder, checkpoint=saves, **SEQUENTIAL)
    pdes.run(clerks(), 9.0, records=folder, resume=saves, **SEQUENTIAL)
    kept = pdes.run(clerks(), 9.0, **SEQUENTIAL).records(Filed)
    assert pd.read_parquet(f"{folder}/Filed.parquet").text.tolist() == kept.text.tolist()


_DRIVER = """
import os, sys
sys.path.insert(0, sys.argv[1])
import dactor_pdes as pdes
from models import tangle
resume = "saves" if os.path.exists("saves") else None
pdes.run(tangle(), protocol="sequential", pace=50, records=sys.argv[2], resume=resume,
         checkpoint="saves", checkpoint_every=0.02)
"""


@pytest.mark.parametrize("is_one_folder", [True, False])
def test_killing_the_driver_at_random_moments_loses_no_record(is_one_folder, tmp_path):
    chance, saves = random.Random(is_one_folder), tmp_path / "saves"
    kills = int(os.environ.get("KILLS", "2"))
    folders = [tmp_path / f"log{0 if is_one_folder else n}" for n in range(kills + 1)]
    times = []
    for folder in folders[:-1]:
        before = set(saves.glob("*.pdes"))
        with running(sys.executable, "-c", _DRIVER, ROOT / "tests", folder, cwd=tmp_path):
            eventually(lambda before=before: len(set(saves.glob("*.pdes")) - before) > 1)
            time.sleep(chance.uniform(0.0, 0.6))
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            with pdes.Simulation(tangle(), resume=saves, **SEQUENTIAL) as resumed:
                times.append(resumed.now)
        has_repeats = any((read(cls, folder).time >= times[-1]).any() for cls in (Seen, Rang))
        assert ["repeated" in str(each.message) for each in said] == [True] * int(has_repeats)
    until = times[-1] + 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pdes.run(tangle(), until, resume=saves, records=folders[-1], **SEQUENTIAL)
    if is_one_folder:
        assert_whole(tangle(), until, folders[0])
        return
    for cls in (Seen, Rang):
        ends = zip(folders, [*times, until], strict=True)
        parts = [read(cls, folder).query(f"time < {end!r}") for folder, end in ends]
        whole = pdes.run(tangle(), until, **SEQUENTIAL).records(cls)
        assert pd.concat(parts, ignore_index=True).equals(whole)
