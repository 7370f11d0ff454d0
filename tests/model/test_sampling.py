"""Draws from a user's own data."""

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
