"""Series over simulated time: each row is what a run until its time gives."""

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support import EXACT

import dactor_pdes as pdes
from dactor_pdes.output.series import chart_data

UNTIL = 40.0


class Referral(NamedTuple):
    urgency: float


class Annex:
    def __init__(self, ctx):
        self.desks = [pdes.Resource(ctx, 1), pdes.Resource(ctx, 2)]
        self.stocks = {"blood": pdes.Container(ctx, 50, init=20)}
        self.scanner = None


class Ward(pdes.LP):
    beds: pdes.Resource = pdes.Resource(2, warmup=3.0)
    waits: pdes.Tally = pdes.Tally(quantiles=(0.9,))
    load: pdes.TimeAverage = pdes.TimeAverage()
    referrals: pdes.Fifo[float]
    seen: int = 0
    bill: float = 0.0
    is_busy: bool = False
    last: float | None = None
    annex: Annex

    def start(self, ctx):
        self.annex = Annex(ctx)
        ctx.process(self.arrivals(ctx))

    def arrivals(self, ctx):
        while True:
            yield ctx.timeout(ctx.exponential(0.5))
            ctx.process(self.stay(ctx))
            if ctx.now > 10 + ctx.id and self.annex.scanner is None:
                self.annex.scanner = pdes.Resource(ctx, 3)
            if ctx.now > 25 and self.annex.desks[0].capacity == 1:
                self.annex.desks[0] = pdes.Resource(ctx, 4)

    def stay(self, ctx):
        came = ctx.now
        with self.annex.desks[self.seen % 2].request() as turn:
            yield turn
            yield ctx.timeout(0.25)
        with self.beds.request() as turn:
            yield turn
            self.waits.add(ctx.now, ctx.now - came)
            self.load.set(ctx.now, self.beds.count)
            yield ctx.timeout(ctx.exponential(0.7))
        self.seen += 1
        self.bill += ctx.normal(0.0, 1.0) * 10.0 ** ctx.randrange(12)
        self.is_busy, self.last = self.beds.count > 0, ctx.now
        if ctx.random() < 0.3:
            ctx.send(ctx.neighbour(ctx.randrange(2)), 0.125 + ctx.random(), Referral(ctx.random()))

    def on_referral(self, ctx, referral: Referral):
        self.referrals.push(referral.urgency)
        self.annex.stocks["blood"].get(1.5)
        ctx.process(self.stay(ctx))


def wards(jit=True, count=6):
    model = pdes.Model(lookahead=0.125, jit=jit)
    ids = np.array(model.add(Ward, count))
    for step in (1, -1):
        model.connect(ids, np.roll(ids, step), 0.125)
    for field, how in [
        ("bill", "sum"), ("bill", "max"), ("seen", "mean"), ("seen", "min"), ("is_busy", "sum"),
        ("beds", "sum"), ("referrals", "max"), ("last", "min"),
    ]:  # fmt: skip
        model.metric(f"{how} of {field}", Ward, field, how)
    return model


@functools.cache
def expected():
    return pdes.run(wards(), UNTIL)


def assert_same_series(result, other):
    pd.testing.assert_frame_equal(result.series(), other.series(), check_exact=True)
    frames = result.series(Ward), other.series(Ward)
    pd.testing.assert_frame_equal(*frames, check_exact=True, check_like=True)
    charts = [sorted(chart_data(e._series)["resources"], key=str) for e in (result, other)]
    assert charts[0] == charts[1]


@pytest.mark.parametrize("row", [0, 7, 63, 130, 200])
def test_the_rows_at_a_time_are_those_of_a_run_until_then(row):
    metrics, series = expected().series(), expected().series(Ward)
    assert metrics.index.tolist() == [UNTIL * each / 200 for each in range(201)]
    time = metrics.index[row]
    states = pdes.run(wards(), time, sample_every=math.inf).states(Ward)
    states["last"] = states["last"].astype(float)
    numeric = states.select_dtypes(["number", "bool"])
    rows = series[series.time == time].set_index("lp")
    pd.testing.assert_frame_equal(
        rows[numeric.columns], numeric, check_exact=True, check_names=False, check_dtype=False
    )
    assert rows.drop(columns=["time", *numeric.columns]).isna().all(axis=None)
    assert {"waits.p90", "annex.desks.1.queue", "annex.stocks.blood.mean_get_wait"} < {
        *numeric.columns
    }
    wanted = [
        float(sum(map(Fraction, states.bill))),
        states.bill.max(),
        states.seen.mean(),
        states.seen.min(),
        states.is_busy.sum(),
        states["beds.queue"].sum(),
        states.referrals.map(len).max(),
        states["last"].min(),
    ]
    np.testing.assert_array_equal(metrics.iloc[row], wanted)


@pytest.mark.filterwarnings("ignore:Most LPs have a link")
@pytest.mark.parametrize(
    ("protocol", "jit", "where"),
    [(each, True, "inline") for each in EXACT if each != "sequential"]
    + [(each, False, "inline") for each in ("yawns", "time-warp", "border-zone")]
    + [(each, True, "dask") for each in ("window", "null-messages", "breathing-buckets")],
    indirect=["where"],
)
def test_series_are_the_same_under_every_exact_protocol(protocol, jit, where):
    options = {"protocol": protocol, "processors": 3 - ("client" in where), **where}
    result = pdes.run(wards(jit), UNTIL, placement="blocks" if jit else "random", **options)
    assert result.digest == expected().digest
    assert_same_series(result, expected())


@pytest.mark.parametrize("jit", [True, False])
def test_series_outlast_a_resume_and_a_rewind_and_a_save(jit, tmp_path):
    def is_late(run):
        return run.now > 17

    with pdes.Simulation(wards(jit), protocol="time-warp", processors=2, backend="inline") as run:
        run.advance(UNTIL, stop=is_late, every=17.03)
        run.checkpoint(tmp_path / "saved")
        assert run.metrics() == run.result().series().loc[17.03].to_dict()
        run.advance(30.0)
        run.rewind(12.1)
        assert run.result().series().index[-2:].tolist() == [12.0, 12.1]
        run.advance(UNTIL)
        assert_same_series(run.result(), expected())
    options = {"resume": tmp_path / "saved", "processors": 3, "backend": "inline"}
    pdes.run(wards(jit), UNTIL, **options).save(tmp_path / "result")
    assert_same_series(pdes.load(tmp_path / "result", allow_pickle=True), expected())
    with pytest.raises(ValueError, match="keeps its sample times"):
        pdes.run(wards(jit), UNTIL, sample_every=1.0, **options)


class Burst(pdes.LP):
    """Five wait from 100.5 to 100.75, and nobody at any sample."""

    door: pdes.Resource = pdes.Resource(1)

    def start(self, ctx):
        for hold in (0.25, 0.0, 0.0, 0.0, 0.0, 0.0):
            ctx.process(self.visit(ctx, hold))

    def visit(self, ctx, hold):
        yield ctx.timeout(100.5)
        with self.door.request() as turn:
            yield turn
            yield ctx.timeout(hold)


def burst(count=1):
    model = pdes.Model()
    model.add(Burst, count)
    return model


def test_a_peak_between_two_samples_shows_and_outlasts_thinning():
    with pdes.Simulation(burst(), protocol="sequential") as run:
        for until, time in [(200.0, 101.0), (5000.0, 128.0)]:
            run.advance(until)
            chart = chart_data(run.result()._series)
            (line,) = chart["resources"][0]["lines"]
            assert max(line["queue"]) == 0
            assert {t: n for t, n in zip(chart["times"], line["peak"], strict=True) if n} == {
                time: 5
            }
            assert 128 < len(chart["times"]) <= 258


@pytest.mark.parametrize("options", [{}, {"protocol": "time-warp", "processors": 2}])
def test_a_run_with_no_end_thins_its_samples(options):
    options = options and {**options, "backend": "inline"}
    series = pdes.run(burst(2), **options).series(Burst)
    assert series.time[::2].tolist() == [each / 2 for each in range(203)]
    assert series["door.served"].tolist() == [0] * 404 + [6, 6]


@example(1.8677361663486205)
@given(st.floats(1e-25, 1e25))
def test_the_last_sample_is_at_the_end(until):
    times = pdes.run(burst(), until).series().index
    assert (times[0], times[-1], times.is_unique) == (0.0, until, True)


def test_sample_every_sets_the_times_and_lifts_the_limit_on_lps():
    with pytest.raises(ValueError, match="up to 100 LPs"):
        pdes.run(burst(101), 200.0).series(Burst)
    result = pdes.run(burst(101), 101.0, sample_every=100.625)
    assert result.series()["Waiting for Burst.door"].to_dict() == {0: 0, 100.625: 505, 101: 0}
    assert len(result.series("Burst")) == 303
    assert pdes.run(burst(), 200.0, sample_every=math.inf).series().empty


@pytest.mark.parametrize(
    ("every", "message"), [(0, "above 0"), (math.nan, "sample_every"), (1e-9, "Raise sample_every")]
)
def test_bad_intervals_are_refused(every, message):
    with pytest.raises(ValueError, match=message):
        pdes.run(burst(), 200.0, sample_every=every)


def test_a_processor_that_is_used_again_begins_new_series():
    model = wards()
    results = [pdes.run(model, until, seed=seed) for until, seed in [(7.0, 1), (UNTIL, 0)]]
    assert_same_series(results[1], expected())
    assert results[0].series().index[-1] == 7.0


def test_smr_has_series_too():
    result = pdes.run(wards(), UNTIL, protocol="smr", processors=2, backend="inline")
    seen = result.series()["mean of seen"]
    assert (len(seen), seen.iloc[-1]) == (201, result.states(Ward).seen.mean())
    assert seen.is_monotonic_increasing
    assert seen.nunique() > 50


@pytest.mark.parametrize("jit", [True, False])
def test_many_tallies_have_their_quantiles_sampled_only_when_asked(jit):
    usual, asked = (
        pdes.run(wards(jit, 11), 6.25, sample_every=e).series(Ward) for e in (None, 6.25)
    )
    assert {*asked} - {*usual} == {"waits.p90"}
    assert usual["waits.mean"][-11:].tolist() == asked["waits.mean"][-11:].tolist()


def test_a_python_field_may_hold_what_is_no_float():
    class Odd(pdes.LP):
        power: int = 1

        def start(self, ctx):
            ctx.process(self.change(ctx))

        def change(self, ctx):
            for self.power in (-(10**400), "many", 3):
                yield ctx.timeout(1.0)

    model = pdes.Model(jit=False)
    model.add(Odd)
    model.metric("power", Odd, "power")
    result = pdes.run(model, 3.5, sample_every=1.5)
    for values in (result.series().power, result.series(Odd).power):
        np.testing.assert_array_equal(values[1:], [math.nan, 3, 3])
    assert pdes.run(model, 0.5).series(Odd).power.iloc[-1] == -math.inf
