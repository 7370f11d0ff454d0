"""Checkpoints, resuming and rewinding."""

import json
import resource
import shutil
from pathlib import Path

import pandas as pd
import pytest
from models import Filed, Rang, Seen, Token, clerks, tangle, web
from reference import Simulator, assert_same
from support import EXACT, ROOT, command, write
from test_queues import Depot, Popped, depots

import dactor_pdes as pdes
from dactor_pdes.actors import capture
from dactor_pdes.actors.driver import Driver
from dactor_pdes.checkpoint import parts
from dactor_workloads import phold, queueing

INLINE = {"backend": "inline"}


def save(model, until, folder, **options):
    with pdes.Simulation(model, **{"protocol": "sequential", **options}) as simulation:
        simulation.advance(until)
        return Path(simulation.checkpoint(folder))


@pytest.mark.parametrize("protocol", EXACT)
@pytest.mark.parametrize("jit", [True, False])
def test_every_protocol_saves_and_resumes(protocol, jit, tmp_path):
    model = web(jit=jit)
    save(model, 2.03, tmp_path, protocol=protocol, processors=3, seed=7, **INLINE)
    save(model, 3.5, tmp_path, resume=tmp_path, protocol=protocol, processors=30, **INLINE)
    result = pdes.run(model, 5.0, resume=tmp_path, protocol="time-warp", processors=2, **INLINE)
    assert_same(result, web(Simulator).run(5.0, seed=7), [Seen, Rang])
    assert result.digest == pdes.run(model, 5.0, protocol="sequential", seed=7).digest
    assert (result.seed, result.exact) == (7, True)


def test_an_approximate_run_stays_approximate(tmp_path, where):
    save(phold.build(lps=64), 5.0, tmp_path, protocol="smr", relaxation=1.0, processors=2, **where)
    result = pdes.run(phold.build(lps=64), 6.0, resume=tmp_path, protocol="sequential")
    assert (result.exact, result.pending) == (False, 64 * 16)


@pytest.mark.parametrize("jit", [True, False])
def test_queues_and_statistics_are_kept(jit, tmp_path, where):
    save(depots(jit=jit), 11.0, tmp_path, protocol="time-warp", processors=2, **where)
    resumed = pdes.run(depots(jit=jit), 20.0, resume=tmp_path, processors=3, **where)
    whole = pdes.run(depots(), 20.0, protocol="sequential")
    assert resumed.states(Depot).equals(whole.states(Depot))
    assert resumed.records(Popped).equals(whole.records(Popped))


def test_python_objects_are_kept_at_a_url(where):
    url = f"memory://{len(where)}-{next(iter(where))}"
    save(clerks(), 4.0, url, protocol="breathing-buckets", processors=2, **where)
    result = pdes.run(clerks(), 9.0, resume=url, processors=3, **where)
    assert_same(result, clerks(Simulator).run(9.0), [Filed])


@pytest.mark.parametrize("way", ["shared", "unshared", "url"])
def test_large_parts_go_straight_to_a_shared_folder_and_else_in_chunks(
    way, tmp_path, client, monkeypatch
):
    asked, ask = [], Driver.ask

    def noted(self, function, calls):
        if way == "unshared" and function in (capture.write_staged, capture.accept_from_file):
            calls = {rank: ("/absent", *rest) for rank, (_, *rest) in calls.items()}
        asked.append(function)
        return ask(self, function, calls)

    monkeypatch.setattr(parts, "CHUNK_BYTES", 3000)
    monkeypatch.setattr(Driver, "ask", noted)
    place = f"memory://{tmp_path.name}" if way == "url" else tmp_path
    model, options = tangle(lps=200), {"client": client, "protocol": "window"}
    save(model, 2.0, place, placement="random", **options)
    result = pdes.run(model, 4.0, resume=place, processors=3, **options)
    assert_same(result, tangle(Simulator, lps=200).run(4.0), [Seen, Rang])
    chunks = asked.count(capture.read_staged), asked.count(capture.accept)
    assert chunks == (0, 0) if way == "shared" else min(chunks) > 10


def test_a_run_can_go_back_to_a_checkpoint_that_has_been_deleted(tmp_path, where):
    file = save(tangle(), 1.0, tmp_path)
    with pdes.Simulation(tangle(), resume=file, processors=2, **where) as simulation:
        file.unlink()
        simulation.advance(3.0)
        simulation.rewind(2.0)
        assert_same(simulation.result(), tangle(Simulator).run(2.0), [Seen, Rang])


def test_commands_and_the_trace_are_kept_with_no_pickle(tmp_path, monkeypatch):
    with pdes.Simulation(tangle(), protocol="sequential", trace=True) as simulation:
        simulation.command(3, Token(1, 0.5, True), at=3.0)
        simulation.advance(2.0)
        simulation.checkpoint(tmp_path)
        simulation.advance(4.0)
        whole = simulation.result()
    monkeypatch.setattr("pickle.loads", None)
    with pdes.Simulation(tangle(), protocol="sequential", trace=True, resume=tmp_path) as resumed:
        assert resumed.now == 2.0
        resumed.advance(4.0)
        assert resumed.result().trace().equals(whole.trace())
        assert resumed.result().commands().equals(whole.commands())


def test_a_new_process_resumes_under_another_protocol_and_count(tmp_path):
    first = ["--protocol=time-warp", "--processors=2", "--until=20", "--checkpoint", tmp_path]
    assert command("run", "phold", *first, "--checkpoint-every=0.01").returncode == 0
    assert len(list(tmp_path.iterdir())) == 2
    second = ["--protocol=window", "--processors=3", "--until=30", "--resume", tmp_path, "--json"]
    report = json.loads(command("run", "phold", *second).stdout)
    whole = pdes.run(phold.build(), 30.0, protocol="sequential")
    assert (report["digest"], report["events"]) == (whole.digest, whole.events)
    refused = command("run", "phold", *first)
    assert (refused.returncode, "has checkpoints of another run" in refused.stderr) == (2, True)


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("processors", [1, 3])
def test_the_sample_of_each_version_opens(version, processors):
    model, sample = queueing.build(size=3), ROOT / f"tests/samples/checkpoint-{version}"
    result = pdes.run(model, 20.0, resume=sample, processors=processors, **INLINE)
    whole = pdes.run(model, 20.0, protocol="sequential", seed=1)
    assert (result.events, result.pending) == (whole.events, whole.pending)
    pd.testing.assert_series_equal(*(r.states("Server")["waits.mean"] for r in (result, whole)))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data[:-100], "damaged or cut short.*resume .*00000001"),
        (lambda data: b"", "damaged or cut short"),
        (lambda data: data[:-200] + bytes([data[-200] ^ 1]) + data[-199:], "damaged"),
        (lambda data: data.replace(b'"seed": 0', b'"seed": 1'), "damaged"),
        (lambda data: data.replace(b"checkpoint 3", b"checkpoint 4"), "version 4.*Upgrade"),
    ],
)
def test_a_damaged_checkpoint_is_refused_and_the_one_before_serves(spoil, message, tmp_path):
    good, bad = save(tangle(), 1.0, tmp_path), save(tangle(), 2.0, tmp_path)
    bad.write_bytes(spoil(bad.read_bytes()))
    with pytest.raises(ValueError, match=message):
        pdes.run(tangle(), 3.0, resume=tmp_path, protocol="sequential")
    assert_same(pdes.run(tangle(), 3.0, resume=good, **INLINE), tangle(Simulator).run(3.0))


def test_a_full_disk_spares_the_last_checkpoint_and_the_run(tmp_path):
    with pdes.Simulation(tangle(), protocol="sequential") as simulation:
        good, limits = (
            Path(simulation.checkpoint(tmp_path)),
            resource.getrlimit(resource.RLIMIT_FSIZE),
        )
        simulation.advance(200.0)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
        try:
            with pytest.raises(OSError, match=r"Cannot write a checkpoint.*File too large"):
                simulation.checkpoint(tmp_path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert list(tmp_path.iterdir()) == [good]
        assert simulation.result().digest == pdes.run(tangle(), 200.0, resume=good, **INLINE).digest


@pytest.mark.parametrize(
    ("other", "difference"),
    [
        (
            lambda: tangle(lps=24),
            "the LPs: 12 Tangle, 11 Mirror then, and 12 Tangle, 12 Mirror now",
        ),
        (lambda: tangle(remote=0.5), "the parameter remote: 0.6 then, and 0.5 now"),
        (lambda: tangle(jit=False), "jit"),
    ],
)
def test_another_model_is_refused_with_the_difference(other, difference, tmp_path):
    save(tangle(), 1.0, tmp_path)
    with pytest.raises(ValueError, match=f"another model. They differ in {difference}"):
        pdes.run(other(), 2.0, resume=tmp_path, protocol="sequential")


def test_a_changed_handler_is_refused_and_a_changed_comment_is_not(tmp_path):
    path = Path(shutil.copy(ROOT / "examples/first_model.py", tmp_path))
    run, source = ["run", path, "--protocol=sequential", "--until=2"], path.read_text()
    assert command(*run, "--checkpoint", tmp_path).returncode == 0
    write(path, source.replace("self.seen += 1", "self.seen += 1  # once"))
    assert command(*run, "--resume", tmp_path).returncode == 0
    write(path, source.replace("self.seen += 1", "self.seen += 22"))
    assert "differ in the code of Node.on_job" in command(*run, "--resume", tmp_path).stderr


@pytest.mark.parametrize("saved_at", [None, 1.0, 4.0])
def test_rewinding_makes_a_branch(saved_at, tmp_path, where):
    with pdes.Simulation(tangle(), protocol="time-warp", processors=2, **where) as simulation:
        for time in (1.0, 3.0, 4.0):
            simulation.advance(time)
            simulation.command(1, Token(int(time), 0.5, True), at=time + 1.5)
            if time == saved_at:
                simulation.checkpoint(tmp_path)
        simulation.rewind(2.0)
        simulation.command(2, Token(9, 0.5, False))
        simulation.advance(5.0)
        branch = simulation.result()
        with pytest.raises(ValueError, match="Cannot rewind to 6"):
            simulation.rewind(6.0)
    assert branch.commands().time.tolist() == [2.5, 2.0]
    replay = pdes.run(tangle(), 5.0, protocol="sequential", commands=branch.commands())
    assert branch.digest == replay.digest
    assert branch.records(Seen).equals(replay.records(Seen))


def test_a_rewind_is_saved_and_cannot_unwrite_files(tmp_path):
    with pdes.Simulation(tangle(), checkpoint=tmp_path, seed=3, **INLINE) as simulation:
        simulation.advance(4.0)
        simulation.checkpoint(tmp_path)
        simulation.rewind(2.0)
    with pytest.raises(ValueError, match="has seed 3"):
        pdes.Simulation(tangle(), resume=tmp_path, seed=4, **INLINE)
    with pdes.Simulation(tangle(), resume=tmp_path, records=tmp_path, **INLINE) as resumed:
        assert resumed.now == 2.0
        with pytest.raises(ValueError, match="streamed to files"):
            resumed.rewind(2.0)


def test_rewinding_to_zero_forgets_all_but_replayed_commands():
    with pdes.Simulation(tangle(), **INLINE) as first:
        first.command(0, Token(1, 0.5, True))
        log = first.result().commands()
    with pdes.Simulation(tangle(), commands=log, **INLINE) as second:
        second.command(1, Token(1, 0.5, True))
        second.advance(2.0)
        second.rewind(0.0)
        assert second.result().commands().lp.tolist() == [0]
