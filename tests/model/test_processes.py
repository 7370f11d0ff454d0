"""Processes and resources: SimPy's order, one answer, their figures, and their errors."""

import functools
import math
from typing import NamedTuple

import process_models
import process_programs
import pytest
from process_models import Log
from support import ROOT

import dactor_pdes as pdes
from dactor_workloads import stroke

both_modes = pytest.mark.parametrize("jit", [True, False])


def model_of(cls, jit, count=1, **fields):
    model = pdes.Model(jit=jit)
    model.add(cls, count, **fields)
    return model


def logs_of(result):
    return list(result.records(Log)[["time", *Log._fields]].itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("seed", "jit", "is_rich"),
    [*((n, True, False) for n in range(3)), *((n, False, n % 2) for n in range(40))],
)
def test_generated_programs_give_simpys_records(seed, jit, is_rich):
    assert process_programs.in_ours(seed, jit, is_rich) == process_programs.in_simpy(seed, is_rich)


@both_modes
@pytest.mark.parametrize("cls", process_models.CLASSICS)
def test_classic_models_match_simpy_event_for_event(cls, jit, monkeypatch):
    expected = process_models.in_simpy(cls, 400, monkeypatch)
    assert len(expected) > 30
    assert logs_of(pdes.run(model_of(cls, jit), 400, check=True)) == expected


def hospitals(jit):
    return stroke.build(6, 8, 10, warmup=10.0, jit=jit)


def outcome_of(result):
    return result.digest, result.states(stroke.Hospital).to_json()


@functools.cache
def outcome_alone(until):
    return outcome_of(pdes.run(hospitals(True), until))


# Without compiling, a run that may roll back pickles every waiting process at every event.
modes_and_ends = pytest.mark.parametrize(("jit", "until"), [(True, 100), (False, 24)])


@modes_and_ends
@pytest.mark.parametrize("protocol", ["window", "time-warp", "breathing-buckets", "global-queue"])
def test_protocols_give_one_answer(protocol, jit, until):
    result = pdes.run(hospitals(jit), until, protocol=protocol, processors=3, backend="inline")
    assert outcome_of(result) == outcome_alone(until)
    assert result.rolled_back or protocol != "time-warp"


@modes_and_ends
def test_workers_give_that_answer(jit, until, client):
    result = pdes.run(hospitals(jit), until, protocol="time-warp", client=client)
    assert outcome_of(result) == outcome_alone(until)


@modes_and_ends
def test_waiting_processes_resume_from_a_checkpoint_on_other_processors(jit, until, tmp_path):
    options = {"backend": "inline", "protocol": "time-warp"}
    pdes.run(hospitals(jit), until / 2, checkpoint=tmp_path, processors=2, **options)
    resumed = pdes.run(hospitals(jit), until, resume=tmp_path, processors=3, **options)
    assert outcome_of(resumed) == outcome_alone(until)


@both_modes
def test_the_sample_with_processes_opens(jit):
    sample = ROOT / "tests" / "samples" / f"checkpoint-2-processes-{'compiled' if jit else 'plain'}"
    resumed = pdes.run(stroke.build(2, 8, 10, jit=jit), 60, resume=sample)
    assert outcome_of(resumed) == outcome_of(pdes.run(stroke.build(2, 8, 10), 60))


class Parcel(NamedTuple):
    hops: int


class Depot(pdes.LP):
    """Handlers feed processes, which interrupt one another and send on."""

    inbox: pdes.Store[Parcel] = pdes.Store(4)
    crane: pdes.PreemptiveResource = pdes.PreemptiveResource(1)
    lost: int = 0

    def start(self, ctx):
        for rank in range(3):
            ctx.process(self.porter(ctx, rank))
            self.inbox.put(Parcel(0))

    def on_parcel(self, ctx, parcel: Parcel):
        self.inbox.put(parcel)

    def porter(self, ctx, rank):
        while True:
            parcel = yield self.inbox.get()
            try:
                with self.crane.request(rank) as turn:
                    yield turn & ctx.timeout(ctx.randrange(2))
                    yield ctx.timeout(ctx.exponential(1.0))
            except pdes.Interrupt:
                self.lost += 1
            ctx.send((ctx.id + 2 * ctx.randrange(2) - 1) % ctx.lps, 0.0, Parcel(parcel.hops + 1))


@both_modes
@pytest.mark.parametrize("protocol", ["time-warp", "border-zone"])
def test_rollbacks_undo_stores_conditions_interrupts_and_collections(protocol, jit):
    model, until = model_of(Depot, jit, 8), 1500 if jit else 60
    for step in (1, -1):
        model.connect(list(range(8)), [(each + step) % 8 for each in range(8)], 0.0)
    alone = pdes.run(model, until)
    together = pdes.run(model, until, protocol=protocol, processors=4, backend="inline")
    assert together.rolled_back > 0
    assert alone.states(Depot).lost.sum() > 0
    assert together.digest == alone.digest
    assert together.states(Depot).equals(alone.states(Depot))


class Clinic(pdes.LP):
    doctors: pdes.Resource = pdes.Resource(3, warmup=100.0)

    def start(self, ctx):
        ctx.process(self.arrivals(ctx))

    def arrivals(self, ctx):
        while True:
            yield ctx.timeout(ctx.exponential(0.5))
            ctx.process(self.patient(ctx))

    def patient(self, ctx):
        with self.doctors.request() as doctor:
            yield doctor
            yield ctx.timeout(ctx.exponential(1.0))


def test_waits_follow_erlang_c_in_flat_memory():
    short, long = (pdes.run(model_of(Clinic, True, 2, doctors=[3, 4]), t) for t in (3e4, 3e5))
    for doctors, (_, row) in zip((3, 4), long.states(Clinic).iterrows(), strict=True):
        queueing = 2**doctors / math.factorial(doctors) * doctors / (doctors - 2)
        chance = queueing / (sum(2**n / math.factorial(n) for n in range(doctors)) + queueing)
        assert row["doctors.mean_wait"] == pytest.approx(chance / (doctors - 2), rel=0.04)
        assert row["doctors.mean_queue"] == pytest.approx(2 * chance / (doctors - 2), rel=0.04)
        assert row["doctors.utilisation"] == pytest.approx(2 / doctors, rel=0.01)
    assert long.peak_bytes < 1.2 * short.peak_bytes


class Shift(pdes.LP):
    desk: pdes.Resource = pdes.Resource(0)

    def start(self, ctx):
        ctx.process(self.open_late(ctx))
        for patience in (1.0, 9.0, 9.0, 99.0):
            ctx.process(self.visit(ctx, patience))

    def open_late(self, ctx):
        yield ctx.timeout(2)
        self.desk.capacity = 2
        yield ctx.event()

    def visit(self, ctx, patience):
        with self.desk.request() as turn:
            yield turn | ctx.timeout(patience)
            if turn.triggered:
                yield ctx.timeout(4)


@both_modes
def test_figures_of_a_resource_whose_capacity_changes(jit):
    row = pdes.run(model_of(Shift, jit), 12).states(Shift).iloc[0]
    # One leaves at 1. Two are served from 2 to 6, and the last from 6 to 10.
    expected = {"served": 3, "abandoned": 1, "max_queue": 4, "mean_wait": 10 / 3, "queue": 0}
    expected |= {"utilisation": 12 / 20, "mean_queue": 11 / 12, "mean_level": 1.0, "capacity": 2}
    assert {name: row[f"desk.{name}"] for name in expected} == pytest.approx(expected)


@both_modes
def test_a_drained_run_tells_where_processes_wait(jit, tmp_path):
    result, line = pdes.run(model_of(Shift, jit)), Shift.open_late.__code__.co_firstlineno + 3
    result.save(tmp_path)
    for each in (result, pdes.load(tmp_path)):
        (waiting,) = each.states(Shift)["processes.waiting"]
        assert waiting == {f"open_late at test_processes.py:{line}": 1}
    assert result.stop_reason == "drained"


class Faulty(pdes.LP):
    fault: int = 0

    def start(self, ctx):
        ctx.process(self.blunder(ctx))

    def blunder(self, ctx):
        yield ctx.timeout(1)
        if self.fault == 0:
            yield ctx.timeout(-1)
        elif self.fault == 1:
            yield from self.blunder(ctx)
        elif self.fault == 2:
            ctx.event().succeed().succeed()
        while True:
            yield ctx.timeout(0)


@both_modes
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (0, r"in the process blunder.*cannot be negative[\s\S]*ctx.timeout\(-1\)"),
        (1, "limit of 200"),
        (2, r"triggered already[\s\S]*succeed\(\).succeed"),
        (3, "steps at this one time"),
    ],
)
def test_errors_name_the_process_and_the_line(fault, message, jit, monkeypatch):
    monkeypatch.setattr("dactor_pdes.execution.interpreted.stepping.MOST_STEPS", 1000)
    with pytest.raises(pdes.ModelError, match=message):
        pdes.run(model_of(Faulty, jit, fault=fault), 1000)


class Mill:
    def process(self, grains):
        return sum(grains)


class Miller(pdes.LP):
    flour: int = 0

    def start(self, ctx):
        mill = Mill()
        self.flour = mill.process(self.grains())

    def grains(self):
        yield from (1, 2)


def test_a_method_called_process_makes_no_process_model():
    states = pdes.run(model_of(Miller, False)).states(Miller)
    assert states.to_dict("list") == {"flour": [3]}


class Starter(pdes.LP):
    def start(self, ctx):
        ctx.process(self.body(ctx))


class Values(Starter):
    def body(self, ctx):
        nothing, whole = (yield ctx.timeout(1)), (yield ctx.timeout(1, 2**60 + 1))
        ctx.emit(Log(whole, (nothing == 0) + 2 * (nothing != 0) + 4 * (whole == 2**60), 0.0))


@both_modes
def test_values_keep_their_class_and_a_model_can_run_again(jit):
    model = model_of(Values, jit)
    assert logs_of(pdes.run(model)) == logs_of(pdes.run(model)) == [(2.0, 2**60 + 1, 2, 0.0)]


class CatchesAll(Starter):
    def body(self, ctx):
        try:
            yield ctx.timeout(1)
        except Exception:
            return
        ctx.emit(Log(0, 0, 0.0))


@pytest.mark.parametrize(
    ("cls", "cause"),
    [
        (CatchesAll, "Interrupt"),
    ],
)
def test_what_cannot_be_compiled_gets_its_line_and_a_way_out(cls, cause):
    with pytest.raises(pdes.CompileError, match=rf"{cause}[\s\S]*line \d+[\s\S]*jit=False"):
        pdes.run(model_of(cls, True))
    assert logs_of(pdes.run(model_of(cls, False))) == [(1.0, 0, 0, 0.0)]


@pytest.fixture(scope="module")
def long_stroke_run():
    return pdes.run(stroke.build(), 200_000)


@pytest.mark.parametrize(("unit", "load"), [(stroke.ACUTE, 8.15), (stroke.REHAB, 9.72)])
def test_stroke_follows_erlangs_loss_formula(unit, load, long_stroke_run):
    for beds in range(9, 17):
        terms = [load**n / math.factorial(n) for n in range(beds + 1)]
        measured = stroke._chance_of_delay(long_stroke_run, unit, beds)
        assert measured == pytest.approx(terms[-1] / sum(terms), abs=0.01)


@pytest.mark.parametrize("jit", [True, False])
def test_a_timeout_that_is_not_yielded_gets_a_warning_at_its_line(jit):
    class Hasty(pdes.LP):
        done: float = 0.0

        def start(self, ctx):
            ctx.process(self.work(ctx))

        def work(self, ctx):
            yield ctx.timeout(1.0)
            ctx.timeout(2.0)
            self.done = ctx.now

    model = pdes.Model(jit=jit)
    model.add(Hasty)
    with pytest.warns(RuntimeWarning, match="Put `yield` before it") as caught:
        assert pdes.run(model).states(Hasty).done.tolist() == [1.0]
    assert {each.lineno for each in caught} == {Hasty.work.__code__.co_firstlineno + 2}


def test_a_process_that_is_never_started_is_named_as_the_cause():
    class Forgetful(pdes.LP):
        desk: pdes.Resource = pdes.Resource(1)

        def start(self, ctx):
            self.visit(ctx)

        def visit(self, ctx):
            with self.desk.request() as turn:
                yield turn

    model = pdes.Model()
    model.add(Forgetful)
    with (
        pytest.warns(RuntimeWarning, match="only makes a generator"),
        pytest.raises(pdes.CompileError, match=r"Start the function with ctx\.process"),
    ):
        pdes.run(model)


class Trader(pdes.LP):
    orders: pdes.Store[int] = pdes.Store()
    is_open: bool = True

    def start(self, ctx):
        ctx.process(self.trade())

    def trade(self):
        if self.is_open:
            yield self.orders.get()


@pytest.mark.parametrize("jit", [False, True])
def test_a_run_without_events_says_what_became_of_its_processes(jit):
    line = Trader.trade.__code__.co_firstlineno + 2
    causes = {
        True: rf"stuck at time 0: 3 in trade at test_processes.py:{line}\.",
        False: "all ended",
    }
    for is_open, cause in causes.items():
        model = pdes.Model(jit=jit)
        model.add(Trader, 3, is_open=is_open)
        with pytest.warns(RuntimeWarning, match=cause):
            pdes.run(model, 10.0, protocol="sequential")
