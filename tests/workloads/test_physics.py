"""The Ising model and hard disks, against published values and under the border zone."""

import numpy as np
import pytest
from reference import Simulator, assert_same
from support import ZONED

import dactor_pdes as pdes
from dactor_workloads import disks, ising, phold

SMALL = {ising: {"size": 12, "temperature": 3.0}, disks: {"count": 150}}


def summary(workload, until, **parameters):
    model = workload.build(**parameters)
    return workload.summarize(model, pdes.run(model, until, protocol="sequential"))


@pytest.mark.parametrize(
    ("temperature", "energy", "magnetisation"), [(2.0, -1.74556, 0.91132), (3.0, -0.81731, 0.0)]
)
def test_ising_has_onsagers_energy_and_yangs_magnetisation(temperature, energy, magnetisation):
    found = summary(ising, 1000.0, size=64, temperature=temperature)
    assert (found["exact_energy"], found["exact_magnetisation"]) == pytest.approx(
        (energy, magnetisation), abs=1e-5
    )
    assert found["energy"] == pytest.approx(energy, rel=0.005)
    assert found["magnetisation"] == pytest.approx(magnetisation, abs=0.02)


@pytest.mark.parametrize(("packing", "expected"), [(0.3, 2.063), (0.4, 2.829), (0.5, 4.106)])
def test_disks_have_the_published_pressure_and_keep_their_energy(packing, expected):
    found = summary(disks, 80.0, count=2000, packing=packing)
    assert found["compressibility"] == pytest.approx(expected, rel=0.01)
    assert found["disks"] == 2000
    assert max(found["energy_drift"], found["overlap"]) < 1e-9


@pytest.mark.parametrize(("count", "packing"), [(16, 0.001), (17, 0.5), (700, 0.8)])
def test_no_disk_is_lost_or_overlaps_at_the_limits(count, packing):
    found = summary(disks, 30.0, count=count, packing=packing)
    assert found["disks"] == count
    assert found["overlap"] < 1e-9


@pytest.mark.parametrize("workload", SMALL)
@pytest.mark.parametrize("protocol", [*ZONED, "time-warp", "global-queue"])
def test_they_match_the_reference(workload, protocol, where, monkeypatch):
    model = workload.build(**SMALL[workload])
    result = pdes.run(model, 4.0, protocol=protocol, processors=3, seed=2, **where)
    monkeypatch.setattr(pdes, "Model", Simulator)
    assert_same(result, workload.build(**SMALL[workload]).run(4.0, seed=2))


def test_a_missed_collision_sends_every_region_back():
    model = disks.build(count=1000)
    result = pdes.run(model, 6.0, protocol="border-zone", processors=4, backend="inline")
    assert result.rolled_back > result.rollbacks > 0 == result.anti_messages
    assert result.digest == pdes.run(model, 6.0, protocol="sequential").digest


def test_the_asynchronous_form_needs_far_fewer_supersteps():
    options = {"processors": 2, "backend": "inline"}
    free, locked = (pdes.run(ising.build(size=96), 10.0, protocol=p, **options) for p in ZONED)
    assert free.digest == locked.digest
    assert 5 * free.supersteps < locked.supersteps


@pytest.mark.parametrize("protocol", ZONED)
def test_a_model_without_links_is_told_why_it_has_no_border(protocol):
    with pytest.raises(ValueError, match=r"has no links.*Model\.connect, or use 'time-warp'"):
        pdes.run(phold.build(), 1.0, protocol=protocol, processors=2)


@pytest.mark.parametrize(("workload", "covered"), [(ising, None), (disks, 0.4)])
def test_the_picture_shows_the_last_state(workload, covered):
    model = workload.build(**SMALL[workload])
    result = pdes.run(model, 3.0, protocol="sequential")
    covered = covered or (result.states(ising.Spin).spin > 0).mean()
    assert np.mean(workload.draw(model, result) > 0) == pytest.approx(covered, rel=0.01)


def test_the_report_has_the_picture(call, tmp_path):
    flags = "--set=size=8", "--until=2", "--protocol=sequential", f"--out={tmp_path}"
    assert call("run", "ising", *flags)[0] == 0
    assert "The state at the end" in (tmp_path / "report.html").read_text()
    with pytest.raises(ValueError, match="An image is a grid of numbers"):
        pdes.load(tmp_path).report(tmp_path / "other.html", image=["a"])


def test_a_model_that_is_all_border_is_warned():
    with pytest.warns(RuntimeWarning, match="Most LPs have a link to another processor"):
        pdes.run(ising.build(size=4), 1.0, protocol="border-zone", processors=2, backend="inline")
