"""Draws from a user's own data, and named streams."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import dactor_pdes as pdes

COUNT = 6000


class Drawn(NamedTuple):
    even: int
    weighted: float
    order: int
    sample: float
    histogram: float


class Drawer(pdes.LP):
    rows: np.ndarray = np.array([[1, 10], [2, 20], [3, 30]])

    def start(self, ctx):
        for _ in range(COUNT):
            cards = [1, 2, 3]
            ctx.shuffle(cards)
            ctx.shuffle(self.rows)
            even, weighted = ctx.choice((4, 5, 6)), ctx.choice([0.5, 1.5, 2.5], weights=(1, 0, 3))
            sample = ctx.empirical((0.0, 1.0, 5.0))
            histogram = ctx.empirical([0, 1, 2, 4], [0.0, 0.2, 0.2, 1.0])
            ctx.emit(Drawn(even, weighted, 10 * cards[0] + cards[1], sample, histogram))


def run(cls, jit, **fields):
    model = pdes.Model(jit=jit)
    model.add(cls, **fields)
    return pdes.run(model)


def test_both_modes_draw_the_same_from_the_right_distributions():
    compiled, plain = run(Drawer, True), run(Drawer, False)
    drawn = compiled.records(Drawn)
    assert drawn.equals(plain.records(Drawn))
    assert sorted(compiled.states(Drawer).rows[0].tolist()) == [[1, 10], [2, 20], [3, 30]]
    for column, shares in {
        "even": dict.fromkeys((4, 5, 6), 1 / 3),
        "weighted": {0.5: 0.25, 2.5: 0.75},
        "order": dict.fromkeys((12, 13, 21, 23, 31, 32), 1 / 6),
    }.items():
        found = drawn[column].value_counts(normalize=True).to_dict()
        assert found == pytest.approx(shares, abs=0.025)
    for column, points in {
        "sample": ([0, 1, 5], [0, 0.5, 1]),
        "histogram": ([0, 1, 2, 4], [0, 0.2, 0.2, 1]),
    }.items():
        assert stats.kstest(drawn[column], np.interp, points).pvalue > 0.001


class Careless(pdes.LP):
    fault: int = 0

    def start(self, ctx):
        if self.fault < 3:
            ctx.choice((1, 2), ((1.0, -1.0), (0.0, 0.0), (1.0, math.nan))[self.fault])
        elif self.fault == 3:
            ctx.choice((1, 2), (1.0,))
        elif self.fault == 4:
            ctx.empirical((2.0, 1.0))
        else:
            ctx.empirical((1.0, 2.0), (0.0, 0.5))


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize(
    ("fault", "message"),
    list(enumerate([*["finite weights"] * 3, "a weight for each", "Sort them", "from 0 to 1"])),
)
def test_bad_data_is_named_with_the_users_line(fault, message, jit):
    with pytest.raises(pdes.ModelError, match=rf"{message}[\s\S]*ctx\.(choice|empirical)"):
        run(Careless, jit, fault=fault)


class Arrival(NamedTuple):
    gap: float


class Door(pdes.LP):
    arrivals: pdes.Stream
    service: pdes.Stream
    more_draws: int = 0

    def start(self, ctx):
        ctx.process(self.admit(ctx, self.arrivals))

    def admit(self, ctx, stream):
        while True:
            gap = stream.exponential(mean=stream.choice((1.0, 3.0)))
            yield ctx.timeout(gap)
            ctx.emit(Arrival(gap))
            for _ in range(self.more_draws):
                ctx.send(self.service.randrange(ctx.lps), ctx.random(), Arrival(0.0))

    def on_arrival(self, ctx, arrival: Arrival):
        self.service.normal(0.0, 1.0)


@pytest.mark.parametrize("jit", [True, False])
def test_a_named_stream_is_fixed_by_the_seed_the_lp_and_its_name(jit, tmp_path):
    quiet, busy = pdes.Model(), pdes.Model(jit=jit)
    quiet.add(Door, 4)
    busy.add(Door, 4, more_draws=2)
    other, expected = (pdes.run(quiet, 200, seed=seed).records(Arrival) for seed in (1, 2))
    assert expected.gap.is_unique
    assert not {*other.gap} & {*expected.gap}
    assert expected.gap.mean() == pytest.approx(2.0, rel=0.2)
    options = {"protocol": "time-warp", "backend": "inline", "seed": 2}
    first = pdes.run(busy, 100, checkpoint=tmp_path, processors=2, **options)
    resumed = pdes.run(busy, 200, resume=tmp_path, processors=3, **options)
    assert first.rolled_back > 0
    assert resumed.records(Arrival).equals(expected)
    assert resumed.digest == pdes.run(busy, 200, seed=2, check=True).digest
