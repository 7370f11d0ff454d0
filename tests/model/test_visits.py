"""The record of each request, put and get, against values that are worked out by hand."""

import math
from typing import NamedTuple

import animate_visits
import pandas as pd
import pytest
import sample_model
from support import ROOT

import dactor_pdes as pdes

NAN = math.nan
both_modes = pytest.mark.parametrize("jit", [True, False])


class Call(NamedTuple):
    pass


class Visit(NamedTuple):
    """A model's own record may have the same name."""

    number: int


class Annex:
    def __init__(self, env):
        self.rooms = [pdes.PriorityResource(env) for _ in range(2)]
        self.shelves = {"linen": pdes.FilterStore(env)}
        self.shelves["linen"].put(1)


class Ward(pdes.LP):
    """Up to time 20 all is fixed. Then the wards call on each other at random."""

    bed: pdes.PreemptiveResource = pdes.PreemptiveResource(1, warmup=2.5)
    tank: pdes.Container = pdes.Container(10)
    tray: pdes.Store[int] = pdes.Store(1)
    annex: Annex

    def start(self, ctx):
        self.annex = Annex(ctx)
        ctx.process(self.patient(ctx, 0.0, 5, 10.0, 99.0))
        ctx.process(self.patient(ctx, 1.0, 6, 1.0, 1.0))
        ctx.process(self.patient(ctx, 1.5, 7, 30.0, 99.0))
        ctx.process(self.patient(ctx, 3.0, 1, 2.0, 99.0))
        ctx.process(self.patient(ctx, 6.0, 8, 2.0, 99.0))
        ctx.process(self.porter(ctx))
        ctx.process(self.nurse(ctx))
        ctx.schedule(20.0, Call())

    def patient(self, ctx, delay, priority, stay, patience):
        yield ctx.timeout(delay)
        with self.bed.request(priority) as turn:
            if turn in (yield turn | ctx.timeout(patience)):
                try:
                    yield ctx.timeout(stay)
                except pdes.Interrupt:
                    ctx.emit(Visit(priority))

    def porter(self, ctx):
        yield ctx.timeout(7.0)
        yield self.tank.put(5)
        for item in range(3):
            yield self.tray.put(item)

    def nurse(self, ctx):
        yield ctx.timeout(4.0)
        yield self.tank.get(3)
        yield from self.tidy(ctx)

    def tidy(self, ctx):
        yield ctx.timeout(1.0)
        yield self.tray.get()
        room = self.annex.rooms[1].request((2, 9))
        yield room
        yield ctx.timeout(1.0)
        self.annex.rooms[1].release(room)
        self.annex.rooms[1].release(room)
        yield self.annex.shelves["linen"].get()
        yield pdes.Resource(ctx).request()

    def on_call(self, ctx, call: Call):
        ctx.process(self.patient(ctx, ctx.random(), int(9 * ctx.random()), ctx.random(), 0.5))
        self.annex.rooms[0].request()
        ctx.send((ctx.id + 1) % ctx.lps, 0.1 + ctx.random(), Call())
        if ctx.random() < 0.1:
            ctx.schedule(ctx.random(), Call())


BY_HAND = [
    ("annex.shelves.linen", NAN, NAN, 0, 0, 0, "put"),
    ("bed", "patient 1", 5, 0, 0, 3, "preempted"),
    ("bed", "patient 2", 6, 1, NAN, 2, "abandoned"),
    ("bed", "patient 3", 7, 1.5, 5, NAN, NAN),
    ("bed", "patient 4", 1, 3, 3, 5, "released"),
    ("tank", "nurse 1", NAN, 4, 7, 7, "got"),
    ("bed", "patient 5", 8, 6, NAN, NAN, NAN),
    ("tank", "porter 1", NAN, 7, 7, 7, "put"),
    ("tray", "porter 1", NAN, 7, 7, 7, "put"),
    ("tray", "porter 1", NAN, 7, 8, 8, "put"),
    ("tray", "nurse 1", NAN, 8, 8, 8, "got"),
    ("annex.rooms.1", "nurse 1", 2, 8, 8, 9, "released"),
    ("tray", "porter 1", NAN, 8, NAN, NAN, NAN),
    ("annex.shelves.linen", "nurse 1", NAN, 9, 9, 9, "got"),
    ("resource 6", "nurse 1", NAN, 9, 9, NAN, NAN),
]


def wards(jit, count=4):
    model = pdes.Model(0.1, jit=jit)
    model.add(Ward, count)
    return model


def visits(model, until=45.0, **options):
    options = {"protocol": "sequential"} | options
    return pdes.run(model, until, visits=True, **options).records(pdes.Visit)


@pytest.fixture(scope="module")
def whole():
    return visits(wards(False))


@both_modes
def test_each_request_put_and_get_has_its_record(jit):
    found = visits(wards(jit), 15.0)
    assert list(found) == ["time", "lp", *pdes.Visit._fields]
    assert found.time.equals(found.asked)
    for _, own in found.groupby("lp"):
        rows = own[list(pdes.Visit._fields)].to_numpy().tolist()
        assert rows == [pytest.approx(list(each), nan_ok=True) for each in BY_HAND]


@both_modes
def test_visits_leave_the_digest_and_other_records_alone(jit, whole):
    plain, kept = (pdes.run(wards(jit), 45.0, visits=each) for each in (False, True))
    assert plain.digest == kept.digest
    assert plain.records(Visit).equals(kept.records(Visit))
    assert plain.states(Ward).drop(columns="annex").equals(kept.states(Ward).drop(columns="annex"))
    pd.testing.assert_frame_equal(kept.records(pdes.Visit), whole)
    with pytest.raises(ValueError, match="Run with visits=True"):
        plain.records(pdes.Visit)


def test_visits_agree_with_the_statistics_of_their_resource(whole):
    states = pdes.run(wards(False), 45.0).states(Ward)
    bed = whole[whole.resource == "bed"]
    served = bed[bed.granted >= 2.5]
    waits = (served.granted - served.asked).groupby(served.lp)
    assert waits.count().tolist() == states["bed.served"].tolist()
    assert waits.mean().tolist() == pytest.approx(states["bed.mean_wait"].tolist())
    assert set(bed.outcome.dropna()) == {"released", "preempted", "abandoned"}


@both_modes
@pytest.mark.parametrize(
    ("protocol", "processors"), [("window", 3), ("null-messages", 2), ("time-warp", 4)]
)
def test_protocols_agree(jit, protocol, processors, whole):
    options = {"protocol": protocol, "processors": processors, "backend": "inline"}
    result = pdes.run(wards(jit), 45.0, visits=True, **options)
    assert result.rolled_back or protocol != "time-warp"
    pd.testing.assert_frame_equal(result.records(pdes.Visit), whole)


@both_modes
def test_open_visits_go_on_after_a_resume_and_a_rewind(jit, whole, tmp_path):
    visits(wards(jit), 6.5, checkpoint=tmp_path)
    options = {"protocol": "time-warp", "processors": 2, "backend": "inline", "resume": tmp_path}
    with pdes.Simulation(wards(jit), visits=True, **options) as run:
        run.advance(30.0)
        run.rewind(22.0)
        run.advance(45.0)
        pd.testing.assert_frame_equal(run.result().records(pdes.Visit), whole)


@both_modes
def test_a_resume_of_a_run_without_visits_has_those_asked_for_since(jit, whole, tmp_path):
    pdes.run(wards(jit), 6.5, checkpoint=tmp_path)
    times = ["lp", "asked", "granted", "left"]
    expected = whole[whole.asked >= 6.5][times].reset_index(drop=True)
    pd.testing.assert_frame_equal(visits(wards(jit), resume=tmp_path)[times], expected)


@pytest.mark.filterwarnings("ignore:This machine's maths", "ignore:Another release")
@pytest.mark.parametrize("mode", ["compiled", "plain"])
def test_so_has_a_resume_of_an_earlier_releases_checkpoint(mode):
    model, times = sample_model.build(mode == "compiled"), ["lp", "asked", "granted", "left"]
    found = visits(model, resume=ROOT / "tests" / "samples" / f"checkpoint-3-processes-{mode}")
    expected = visits(sample_model.build(False), seed=3).query("asked >= 20.5")
    pd.testing.assert_frame_equal(found[times], expected[times].reset_index(drop=True))


def test_visits_are_saved_and_are_kept_while_other_records_stream(whole, tmp_path):
    streamed = []
    result = pdes.run(wards(True), 45.0, visits=True, records=lambda *each: streamed.append(each))
    assert {type(record) for _, _, record in streamed} == {Visit}
    result.save(tmp_path)
    pd.testing.assert_frame_equal(pdes.load(tmp_path, allow_pickle=True).records(pdes.Visit), whole)


class Court(pdes.LP):
    court: pdes.Resource = pdes.Resource(1)

    def start(self, ctx):
        ctx.process(self.day(ctx))

    def day(self, ctx):
        yield ctx.timeout(1.0)
        self.court.request(), self.court.request()
        yield ctx.timeout(2.0)
        self.court.queue.pop()
        yield ctx.timeout(1.0)
        self.court.users.clear()


def test_an_edit_of_a_resources_lists_ends_the_visits():
    model = pdes.Model(jit=False)
    model.add(Court)
    found = visits(model, check=True)
    assert found[["left", "outcome"]].to_numpy().tolist() == [[4, "released"], [3, "abandoned"]]
    assert visits(model, 0.5).dtypes.astype(str).equals(found.dtypes.astype(str))


def test_the_log_for_vidigi():
    columns = ["resource", "process", "asked", "granted", "left"]
    rows = [
        ("nurse", "patient 1", 0.0, 0.0, 3.0),
        ("nurse", "patient 2", 1.0, 1.0, NAN),
        ("nurse", "patient 3", 2.0, 3.0, 5.0),
        ("doctor", "patient 1", 3.0, NAN, 4.0),
        ("doctor", "patient 3", 5.0, NAN, NAN),
    ]
    log = animate_visits.event_log(pd.DataFrame(rows, columns=columns)).fillna(0)
    steps = {
        entity: [f"{each.time:g} {each.event} {each.resource_id:g}" for each in own.itertuples()]
        for entity, own in log.groupby("entity_id")
    }
    assert {entity: ", ".join(each).replace(" 0,", ",") for entity, each in steps.items()} == {
        1: "0 arrival, 0 nurse_wait, 0 nurse_begins 1, 3 nurse_ends 1, 3 doctor_wait, 4 depart 0",
        2: "1 arrival, 1 nurse_wait, 1 nurse_begins 2",
        3: "2 arrival, 2 nurse_wait, 3 nurse_begins 1, 5 nurse_ends 1, 5 doctor_wait 0",
    }


def test_the_example_gives_vidigi_a_place_for_each_event():
    log = animate_visits.event_log(animate_visits.simulate().records(pdes.Visit))
    drawn = log[log.event_type != "resource_use_end"]
    assert set(drawn.event) == set(animate_visits.positions(["nurse", "doctor"]).event)
    places = drawn.groupby("event").resource_id.max().dropna().to_dict()
    assert places == {"doctor_begins": 3, "nurse_begins": 2}
