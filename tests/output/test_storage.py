"""Saved results. Each folder in samples/ was written by the release that began its version."""

import json
import shutil
from fractions import Fraction

import pandas as pd
import pytest
from models import Clerk, Filed, Mirror, Rang, Seen, Tangle, clerks, tangle
from reference import Simulator, assert_same
from support import ROOT

import dactor_pdes as pdes

SAMPLES = ROOT / "tests" / "samples"


@pytest.mark.parametrize(
    ("build", "classes", "records"),
    [(tangle, [Tangle, Mirror], [Seen, Rang]), (clerks, [Clerk], [Filed])],
)
def test_a_result_comes_back_whole(tmp_path, build, classes, records):
    result = pdes.run(build(), 5.0, protocol="sequential")
    result.save(tmp_path)
    loaded = pdes.load(tmp_path, allow_pickle=build is clerks)
    assert repr(loaded) == repr(result)
    for cls in classes:
        pd.testing.assert_frame_equal(loaded.states(cls.__name__), result.states(cls))
    for cls in records:
        pd.testing.assert_frame_equal(loaded.records(cls), result.records(cls))


def test_version_1_still_opens():
    loaded = pdes.load(SAMPLES / "result-1")
    assert_same(loaded, tangle(Simulator, lps=4).run(3.0, seed=1), [Seen, Rang])
    assert loaded.digest == pdes.run(tangle(lps=4), 3.0, seed=1, protocol="sequential").digest


class Holder(pdes.LP):
    share: Fraction = Fraction(1, 3)


def test_pickles_open_only_when_trusted(tmp_path):
    model = pdes.Model(jit=False)
    model.add(Holder, 1)
    pdes.run(model, protocol="sequential").save(tmp_path)
    with pytest.raises(ValueError, match="allow_pickle=True"):
        pdes.load(tmp_path)
    assert pdes.load(tmp_path, allow_pickle=True).states(Holder).share[0] == Fraction(1, 3)


def test_saving_again_replaces_only_the_result(tmp_path):
    (tmp_path / "mine.parquet").write_text("mine")
    pdes.run(clerks(), 5.0, protocol="sequential").save(tmp_path)
    pdes.run(tangle(), 1.0, protocol="sequential").save(tmp_path)
    assert pdes.load(tmp_path).until == 1.0
    assert (tmp_path / "mine.parquet").read_text() == "mine"
    assert not list(tmp_path.glob("*Clerk*"))


def test_a_foreign_manifest_is_not_overwritten(tmp_path):
    (tmp_path / "manifest.json").write_text("{}")
    with pytest.raises(ValueError, match="Choose another folder"):
        pdes.run(tangle(), 1.0, protocol="sequential").save(tmp_path)


def test_damage_and_later_versions_are_named(tmp_path):
    folder = shutil.copytree(SAMPLES / "result-1", tmp_path / "copy")
    (folder / "states-Tangle.parquet").write_bytes(b"PAR1")
    with pytest.raises(ValueError, match=r"states-Tangle\.parquet is damaged"):
        pdes.load(folder)
    manifest = json.loads((folder / "manifest.json").read_text())
    (folder / "manifest.json").write_text(json.dumps({**manifest, "version": 99}))
    with pytest.raises(ValueError, match="version 99"):
        pdes.load(folder)
    with pytest.raises(FileNotFoundError, match="no saved result"):
        pdes.load(tmp_path)
