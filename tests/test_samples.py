"""What earlier releases stored still opens. The samples are never made again."""

import json
import math
import shutil

import pandas as pd
import pytest
import sample_model
from sample_model import Arrival, Crate, Grade, Harbour, Shipped, build
from support import ROOT

import dactor_pdes as pdes

SAMPLES = ROOT / "tests" / "samples" / "50f9b7b"
DIGESTS = {20.5: "c6e272fdb9ed3456", 40.0: "d9aa50a7b4e0b4fc"}  # as that commit gave them
MODES = {"compiled": True, "plain": False}

pytestmark = pytest.mark.filterwarnings("ignore:This machine's maths", "ignore:Another release")


def undisturbed(until):
    with pdes.Simulation(build(), seed=3, protocol="sequential") as simulation:
        simulation.advance(7.0)
        simulation.command(0, Arrival(Crate(0.9, Grade.PLAIN, "home")), at=9.0)
        simulation.advance(until)
        return simulation.result()


def comparable(table):
    kept = [name for name in table if not name.endswith(("_put_wait", "_get_wait"))]
    return json.loads(table[kept].to_json())


@pytest.mark.parametrize("mode", MODES)
def test_a_checkpoint_of_waiting_processes_resumes(mode, where):
    resume, whole = SAMPLES / f"checkpoint-{mode}", undisturbed(40.0)
    result = pdes.run(build(MODES[mode]), 40.0, resume=resume, protocol="time-warp", **where)
    assert (result.digest, whole.digest) == (DIGESTS[40.0], DIGESTS[40.0])
    assert comparable(result.states(Harbour)) == comparable(whole.states(Harbour))
    assert comparable(result.records(Shipped)) == comparable(whole.records(Shipped))
    waits = zip(
        *(each.states(Harbour)["yard.mean_get_wait"] for each in (result, whole)), strict=True
    )
    assert all(math.isnan(resumed) or resumed == right for resumed, right in waits)


@pytest.mark.parametrize("mode", MODES)
def test_a_checkpoint_of_version_3_with_waiting_processes_resumes(mode):
    resume = SAMPLES.parent / f"checkpoint-3-processes-{mode}"
    resumed = pdes.run(build(MODES[mode]), 40.0, resume=resume, protocol="sequential")
    whole = pdes.run(build(), 40.0, seed=3, protocol="sequential")
    assert resumed.digest == whole.digest
    assert comparable(resumed.states(Harbour)) == comparable(whole.states(Harbour))


def test_frames_that_cannot_be_read_are_made_by_running_again(tmp_path):
    options = {"resume": SAMPLES / "checkpoint-compiled", "protocol": "sequential"}
    with pytest.warns(RuntimeWarning, match="runs again up to its time, 20.5"):
        simulation = pdes.Simulation(build(), **options)
    with simulation:
        simulation.advance(30.0)
        simulation.rewind(20.5)
        result = simulation.result()
    assert (result.digest, result.events) == (DIGESTS[20.5], undisturbed(20.5).events)
    assert result.states(Harbour).equals(undisturbed(20.5).states(Harbour))
    with pytest.warns(RuntimeWarning), pytest.raises(pdes.ModelError, match="had other events"):
        pdes.run(build(nudge=0.01), 40.0, resume_inexact=True, **options)


def test_inputs_that_it_knows_only_by_a_hash_may_differ_if_that_is_asked_for():
    options = {"resume": SAMPLES / "checkpoint-plain", "protocol": "sequential"}
    names = "the links and the parameter handling"
    with pytest.raises(ValueError, match=f"differ in {names}.*resume_inexact=True"):
        pdes.run(build(False, nudge=2e-16), 40.0, **options)
    with pytest.warns(RuntimeWarning, match=f"differs from the model in {names}"):
        result = pdes.run(build(False, nudge=2e-16), 40.0, resume_inexact=True, **options)
    assert (result.exact, result.states(Harbour).stoppages.tolist()) == (False, [6, 11])


def test_a_single_float_is_restored_from_its_text():
    model = pdes.Model(1.0, build().params._replace(patience=0.3 + 1e-14), jit=False)
    model.connect(model.add(Harbour, 2), [1, 0], 1.5)
    result = pdes.run(model, 40.0, resume=SAMPLES / "checkpoint-plain", protocol="sequential")
    assert result.digest == DIGESTS[40.0]


def test_a_result_opens():
    loaded, whole = pdes.load(SAMPLES / "result", allow_pickle=True), undisturbed(20.5)
    assert (loaded.digest, len(loaded.commands())) == (DIGESTS[20.5], 1)
    assert comparable(loaded.states(Harbour)) == comparable(whole.states(Harbour))
    assert loaded.records(Shipped).equals(whole.records(Shipped))


def test_streamed_records_have_the_same_form(tmp_path):
    pdes.run(build(), 20.5, seed=3, records=tmp_path, checkpoint=tmp_path / "saves")
    old, new = (
        pd.read_parquet(each / "Shipped.parquet") for each in (SAMPLES / "records", tmp_path)
    )
    assert len(old) > 20
    assert old.equals(new)


def test_a_sweep_goes_on(tmp_path):
    folder = shutil.copytree(SAMPLES / "sweep", tmp_path / "sweep")
    _, *written = map(json.loads, (folder / "journal.jsonl").read_text().splitlines())
    runs = pdes.sweep(sample_model, until=10.0, replications=4, out=folder).runs
    assert runs.seconds.tolist()[:3] == [each["seconds"] for each in written]
    assert runs.digest.equals(pdes.sweep(sample_model, until=10.0, replications=4).runs.digest)


def test_series_and_visits_and_parts_open_and_go_on(tmp_path):
    """The sample is of a run until 40 that stopped at 20.5, with a command to both LPs."""
    sample = shutil.copytree(SAMPLES.parent / "series-and-parts", tmp_path / "sample")
    options = {"seed": 3, "protocol": "sequential", "visits": True}
    loaded = pdes.load(sample / "result", allow_pickle=True)
    whole = pdes.run(build(), 40.0, commands=loaded.commands(), **options)
    series = whole.series(Harbour)
    assert loaded.series(Harbour)[:-2].equals(series[series.time < 20.5])
    states = pd.read_parquet(sample / "states-1" / "Harbour")
    assert states.stoppages.tolist() == loaded.states(Harbour).stoppages.tolist()
    stored = {"resume": sample / "checkpoint", "records": sample / "records-2"}
    resumed = pdes.run(sample_model.build_lazily(), 40.0, **stored, **options)
    assert resumed.digest == whole.digest
    assert resumed.series(Harbour).equals(series)
    assert resumed.records(pdes.Visit).equals(whole.records(pdes.Visit))
    streamed = pd.read_parquet(sample / "records-2" / "Shipped.parquet")
    assert comparable(streamed) == comparable(whole.records(Shipped))
