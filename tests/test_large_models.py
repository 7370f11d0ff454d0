"""Models that no one process holds: Dask's collections go in, and Parquet parts come out."""

import functools
from typing import NamedTuple

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from faults import fragile_cluster
from reference import Simulator, assert_same
from support import EXACT

import dactor_pdes as pdes
from dactor_pdes.actors import inspection
from dactor_pdes.inputs import shares
from dactor_pdes.model.links import LinkBatch
from dactor_pdes.output import record_parts, staging
from dactor_pdes.runtime.auto import head_start
from dactor_pdes.state.link_table import tabulate

COUNT, UNTIL = 300, 6.0
pytestmark = pytest.mark.filterwarnings("ignore:Most LPs have a link", "ignore:.*The run goes back")


class Spike(NamedTuple):
    size: float


class Poke(NamedTuple):
    size: float


class Fired(NamedTuple):
    charge: float


class Neuron(pdes.LP):
    threshold: float = 1.0
    charge: float = 0.0
    pull: float = 0.0
    spikes: int = 0

    def start(self, ctx):
        for index in range(ctx.degree()):
            self.pull += ctx.link_weight(index) * (index + 1)
        ctx.send(ctx.id, ctx.exponential(2.0), Poke(20.0))

    def on_poke(self, ctx, poke: Poke):
        self.on_spike(ctx, Spike(poke.size))

    def on_spike(self, ctx, spike: Spike):
        self.charge = 0.9 * self.charge + spike.size
        if self.charge > self.threshold and self.spikes < 3:
            ctx.emit(Fired(self.charge))
            self.charge, self.spikes = 0.0, self.spikes + 1
            ctx.send_neighbours(Spike(ctx.random()), 0.25 * ctx.randrange(2))


@functools.cache
def tables():
    draw = np.random.default_rng(1)
    links = {"source": draw.integers(COUNT, size=9000), "target": draw.integers(COUNT, size=9000)}
    links |= {"hours": draw.integers(1, 9, 9000) / 4, "delay": draw.integers(2, 5, 9000) / 4}
    return pd.DataFrame({"threshold": draw.uniform(3, 9, COUNT)}), pd.DataFrame(links)


def network(people=None, links=None, kind=pdes.Model, delays=False, jit=True):
    people, links = (
        {name: own[name].to_numpy() for name in own} if each is None else each
        for each, own in zip((people, links), tables(), strict=True)
    )
    model = kind(lookahead=0.5, jit=jit)
    model.add(Neuron, COUNT, threshold=people["threshold"])
    delay = links["delay"] if delays else 0.5
    model.connect(links["source"], links["target"], delay, weights=links["hours"])
    model.metric("charge", Neuron, "charge", "sum")
    return model


def lazy(**options):
    people, links = tables()
    return network(dd.from_pandas(people, 3), dd.from_pandas(links, 5), **options)


@functools.cache
def expected(delays=False):
    result = pdes.run(network(delays=delays), UNTIL)
    assert_same(result, network(kind=Simulator, delays=delays).run(UNTIL), [Fired])
    assert result.events > 10_000
    return result


def sorted_records(frame):
    return frame.sort_values(["time", "lp", "charge"], ignore_index=True)


@pytest.mark.parametrize("protocol", EXACT)
def test_every_protocol_runs_what_dask_has_read(protocol):
    turn = EXACT.index(protocol)
    options = {"processors": 3, "placement": ["blocks", "random"][turn // 2 % 2]}
    result = pdes.run(lazy(delays=turn % 2), UNTIL, protocol=protocol, backend="inline", **options)
    assert result.digest == expected(turn % 2).digest
    assert result.series().equals(expected(turn % 2).series())


@pytest.mark.parametrize(
    ("protocol", "processors", "placement"),
    [("auto", 1, "auto"), ("window", 2, "blocks"), ("null-messages", 4, "random")],
)
def test_workers_read_their_own_shares(protocol, processors, placement, client):
    options = {"protocol": protocol, "processors": processors, "placement": placement}
    result = pdes.run(lazy(), UNTIL, client=client, **options)
    assert result.digest == expected().digest
    pd.testing.assert_frame_equal(result.states(Neuron), expected().states(Neuron))


@pytest.mark.parametrize("jit", [True, False])
def test_a_default_run_takes_arrays_with_any_chunks(jit):
    people, links = (
        {name: da.from_array(own[name].to_numpy(), 70 * len(name) ** 2) for name in own}
        for own in tables()
    )
    assert pdes.run(network(people, links, jit=jit), UNTIL).digest == expected().digest


def test_a_send_to_all_neighbours_is_one_message_for_each_processor():
    result = pdes.run(network(), UNTIL, protocol="window", processors=2, backend="inline")
    assert result.digest == expected().digest
    assert result.messages == len(result.records(Fired))


def test_a_processor_that_is_used_again_keeps_no_outbox_that_was_freed():
    model = network()
    for _ in range(2):
        assert pdes.run(model, UNTIL).digest == expected().digest
        assert head_start._kept[id(model)].processor.outboxes[0].start == 0


def test_a_stored_link_takes_eight_bytes():
    model = network()
    bare = pdes.Model(lookahead=0.5)
    bare.add(Neuron, COUNT, threshold=1e9)
    extra = pdes.run(model, 0.0).peak_bytes - pdes.run(bare, 0.0).peak_bytes
    links = len(tables()[1].drop_duplicates(["source", "target"]))
    assert extra == pytest.approx(8 * links + 8 * COUNT, abs=1000)


@pytest.mark.parametrize("jit", [True, False])
def test_a_command_to_many_is_a_loop_of_commands(jit, tmp_path):
    groups = range(40, 260), np.array([7, 8, 9, 290, 3, 7]), [], range(0, 300, 50)

    def steer(run, as_loop):
        run.advance(1.0)
        for ids in groups:
            for each in ids if as_loop else [ids]:
                run.command(each, Poke(2.5), at=2.0)
        run.checkpoint(tmp_path / str(as_loop))
        run.command(5, Poke(9.0))
        run.advance(UNTIL)
        return run.result()

    with pdes.Simulation(network(jit=jit), protocol="sequential") as run:
        looped = steer(run, True)
    options = {"protocol": "time-warp", "processors": 3, "backend": "inline"}
    with pdes.Simulation(network(jit=jit), placement="random", **options) as run:
        result = steer(run, False)
    assert result.commands().lps.tolist() == ["40-259", "7-9,290,3,7", "0,50,100,150,200,250", ""]
    replayed = pdes.run(network(jit=jit), UNTIL, commands=result.commands(), protocol="sequential")
    with pdes.Simulation(network(jit=jit), resume=tmp_path / "False", **options) as run:
        run.command(5, Poke(9.0))
        run.advance(UNTIL)
        assert run.result().digest == replayed.digest == result.digest == looped.digest
    assert looped.digest != expected().digest


@pytest.mark.parametrize(
    ("ids", "message"),
    [(range(301), "299"), ([4, -1], "-1"), ([0.5], "float64"), (np.ones(300, bool), "flatnonzero")],
)
def test_bad_ids_of_a_command(ids, message):
    with pdes.Simulation(network(), protocol="sequential") as run:
        with pytest.raises((ValueError, TypeError), match=message):
            run.command(ids, Poke(1.0))
        run.advance(UNTIL)
        assert run.result().digest == expected().digest


def spoilt(table, column, value):
    frames = [each.copy() for each in tables()]
    frames[table].loc[len(frames[table]) // 2, column] = value
    return [dd.from_pandas(each, 3) for each in frames]


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (
            lambda: spoilt(1, "target", COUNT),
            r"targets \(the column 'target'\) in partition 1, row",
        ),
        (lambda: spoilt(1, "hours", np.nan), r"'hours'\) in partition 1 has no value in row 1,500"),
        (
            lambda: spoilt(0, "threshold", None),
            r"threshold.* in partition 1 has no value in row 50",
        ),
        (lambda: [dd.from_pandas(tables()[0][1:], 3), None], "299 values for 300 LPs.*partition 2"),
    ],
)
def test_bad_input_is_named_and_leaves_no_output(frames, message, where, tmp_path):
    folders = {"states": tmp_path / "states", "records": tmp_path / "log"}
    with pytest.raises(ValueError, match=message):
        pdes.run(network(*frames()), UNTIL, processors=2, **folders, **where)
    assert [each for each in tmp_path.rglob("*") if each.parent != tmp_path] == []


def test_what_needs_the_whole_graph_names_its_limit(monkeypatch):
    options = {"placement": "metis", "processors": 2, "backend": "inline"}
    assert pdes.run(lazy(), UNTIL, **options).digest == expected().digest
    monkeypatch.setattr(shares, "MOST_WHOLE_LINKS", 5000)
    with pytest.raises(ValueError, match=r"'metis' needs the whole graph.* at most 5,000 links"):
        pdes.run(lazy(), UNTIL, **options)


def test_links_count_against_the_memory_limit(where):
    model = pdes.Model(lookahead=0.5)
    model.add(Neuron, 1000)
    ids = da.arange(1_000_000, chunks=250_000)
    model.connect(ids // 1000, ids % 1000, 0.5)
    with pytest.raises(MemoryError, match="for links"):
        pdes.run(model, UNTIL, processors=2, memory_limit="1.5MB", **where)


def from_files(folder):
    if not (folder / "links").exists():
        for name, each in zip(("people", "links"), tables(), strict=True):
            dd.from_pandas(each, 4).to_parquet(folder / name)
    return network(dd.read_parquet(folder / "people"), dd.read_parquet(folder / "links"))


def assert_written(folder):
    states = dd.read_parquet(folder / "states" / "Neuron").compute().set_index("lp").sort_index()
    pd.testing.assert_frame_equal(states, expected().states(Neuron), check_names=False)
    records = pd.read_parquet(folder / "log" / "Fired.parquet")
    assert sorted_records(records).equals(sorted_records(expected().records(Fired)))
    assert not list(folder.glob("*/.*"))


def test_a_killed_worker_and_a_resume_on_another_number(tmp_path):
    folders = {"states": tmp_path / "states", "records": tmp_path / "log"}
    with fragile_cluster(tmp_path) as fragile:
        fragile.top_up(2)
        options = {"client": fragile.client, "protocol": "window"}
        with pdes.Simulation(from_files(tmp_path), records=folders["records"], **options) as run:
            run.advance(1.0)
            run.checkpoint(tmp_path / "saved")
            run.advance(2.0)
            run.result()
            run.advance(3.0)
            fragile.strike(1)
            run.advance(UNTIL)
            result = run.result()
    assert (result.recoveries, result.digest) == (1, expected().digest)
    assert result.series().index[-1] == UNTIL
    assert len(pd.read_parquet(tmp_path / "log/Fired.parquet")) == len(expected().records(Fired))
    options = {"resume": tmp_path / "saved", "processors": 3, "backend": "inline"}
    resumed = pdes.run(from_files(tmp_path), UNTIL, **folders, **options)
    assert (resumed.digest, resumed.series().equals(result.series())) == (result.digest, True)
    assert_written(tmp_path)

    part = tmp_path / "links" / "part.2.parquet"
    pd.read_parquet(part).assign(hours=1.0).to_parquet(part)
    with pytest.raises(ValueError, match=r"'hours'\) has changed in partition 2"):
        pdes.run(from_files(tmp_path), UNTIL, **options)


@pytest.mark.parametrize("is_seen", [True, False])
def test_processors_write_parts_or_else_the_driver_does(is_seen, tmp_path, monkeypatch):
    monkeypatch.setattr(inspection, "_STATE_BYTES", 4000)
    monkeypatch.setattr(record_parts, "_PART_BYTES", 1000)
    if not is_seen:
        monkeypatch.setattr(staging, "locate", lambda *_: pdes.paths.locate("x", tmp_path / "none"))
    options = {"processors": 2, "backend": "inline", "placement": "random"}
    folders = {"states": tmp_path / "states", "records": tmp_path / "log"}
    with pdes.Simulation(lazy(), protocol="time-warp", **folders, **options) as run:
        readings = run.monitor(3)
        run.advance(UNTIL, stop=lambda run: False, every=1.0)
        result = run.result()
        assert readings.poll()[-1].state["charge"] == expected().states(Neuron).charge[3]
        assert not (tmp_path / "states" / "Neuron").exists()
    assert result._states.load, "The states have come to the driver."
    assert len(list(tmp_path.glob("states/Neuron/*"))) > 4
    assert_written(tmp_path)
    pd.testing.assert_frame_equal(result.states(Neuron), expected().states(Neuron))
    for name, folder in folders.items():
        with pytest.raises(ValueError, match="is in the way"):
            pdes.run(lazy(), UNTIL, **{name: folder})


def test_large_states_leave_the_processors_only_when_they_must(monkeypatch):
    monkeypatch.setattr(inspection, "_STATE_BYTES", 4000)
    reads, read = [], inspection.read_states
    monkeypatch.setattr(inspection, "read_states", lambda *each: reads.append(1) or read(*each))
    with pdes.Simulation(network(), processors=2, backend="inline") as run:
        run.advance(1.0, stop=lambda run: run.result().events < 0)
        assert not reads
        early = run.result()
        run.advance(UNTIL)
        last = run.result()
    assert early.states(Neuron).equals(pdes.run(network(), 1.0).states(Neuron))
    assert last.states(Neuron).equals(expected().states(Neuron))


def test_states_that_cannot_be_written_stay_in_the_result(tmp_path):
    with pdes.Simulation(network(), protocol="sequential", states=tmp_path) as run:
        run.advance(UNTIL)
        result = run.result()
        (tmp_path / "Neuron").touch()
        with pytest.warns(RuntimeWarning, match="in the way.*The result holds the states"):
            run.close()
    assert result.states(Neuron).equals(expected().states(Neuron))


@pytest.mark.parametrize("placement", ["blocks", "random"])
def test_a_move_reads_the_links_again(placement, client):
    with pdes.Simulation(lazy(), client=client, rebalance=True, placement=placement) as run:
        run.advance(2.0)
        with run._loop.standing():
            run._loop.supervisor.move((np.arange(COUNT) < 70).astype(int))
        run.advance(UNTIL)
        result = run.result()
    assert result.digest == expected().digest
    times = [0.0, 2.0, 4.0, 6.0]
    assert result.series().loc[times].equals(pdes.run(network(), UNTIL, sample_every=2.0).series())


def test_many_links_are_sorted_as_few_are():
    sources, targets = np.random.default_rng(0).integers(500, 1000, (2, 200_000), np.int32)
    batch = LinkBatch(sources, targets, np.array(0.25))
    table = tabulate([batch.select(slice(9)), batch], range(490, 1010), 0.5)
    assert (table.lookaheads, len(table.offsets)) == (0.5, 521)
    found = zip(table.sources().tolist(), table.targets.tolist(), strict=True)
    assert [*found] == sorted({*zip(sources.tolist(), targets.tolist(), strict=True)})
