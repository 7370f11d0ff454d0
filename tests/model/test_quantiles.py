"""A Tally's quantiles, against NumPy's."""

import math
from typing import NamedTuple

import numpy as np
import pytest

import dactor_pdes as pdes

LEVELS = 0, 0.01, 0.25, 0.5, 0.95, 0.999, 1
COLUMNS = [f"seen.p{each}" for each in (0, 1, 25, 50, 95, 99.9, 100)]
both_modes = pytest.mark.parametrize("jit", [True, False])


class Params(NamedTuple):
    values: np.ndarray


class Turn(NamedTuple):
    first: int


class Reader(pdes.LP):
    """Each adds its own row of values, a hundredth at a time, when the one before it has."""

    seen: pdes.Tally = pdes.Tally(0.5, quantiles=LEVELS)

    def start(self, ctx):
        self.seen.add(ctx.now, 1e300)
        ctx.schedule(1.0, Turn(0))

    def on_turn(self, ctx, turn: Turn):
        for value in ctx.params.values[ctx.id, turn.first :: 100]:
            self.seen.add(ctx.now, value)
        if turn.first < 99:
            ctx.send((ctx.id + 1) % ctx.lps, 0.1 + ctx.random(), Turn(turn.first + 1))


def read(values, jit, until=math.inf, **options):
    model = pdes.Model(0.1, Params(np.array(values, float)), jit=jit)
    model.add(Reader, len(values))
    return pdes.run(model, until, **{"protocol": "sequential"} | options)


def skewed(count):
    draw = np.random.default_rng(1)
    return [
        draw.lognormal(0, 3, count),
        np.sort(draw.pareto(0.9, count)) * 1e-200,
        draw.exponential(1e9, count) * (draw.random(count) < 0.6),
        draw.standard_cauchy(count) - 3,
    ]


@pytest.mark.parametrize(("jit", "count"), [(True, 1_000_000), (False, 10_000)])
def test_quantiles_of_skewed_values_are_within_one_percent(jit, count):
    values = skewed(count)
    found = read(values, jit).states(Reader)[COLUMNS].to_numpy()
    np.testing.assert_allclose(found, np.quantile(values, LEVELS, axis=1).T, rtol=0.01)


@both_modes
@pytest.mark.filterwarnings("ignore:invalid value")  # in the spread of infinite values
def test_few_values_and_odd_ones(jit):
    inf, nan = math.inf, math.nan
    values = [[7.0] * 5, [-inf, -1, 0, 5e-324, inf], [1, 2, nan, 4, 5], [1e308, 1.7e308] + [1] * 3]
    found = read(values, jit).states(Reader)[COLUMNS].to_numpy()
    assert found[0].tolist() == [7.0] * 7
    assert found[1].tolist() == pytest.approx([-inf, -inf, -1, 0, inf, inf, inf], rel=0.01)
    assert np.isnan(found[2]).all()
    # What is more than 2**40 times below the greatest counts as lying there.
    assert found[3, [0, 3, 6]].tolist() == pytest.approx([1, 1.7e308 / 2**40, 1.7e308], rel=0.03)
    assert read(values, jit, 0.7).states(Reader)[COLUMNS].isna().all(axis=None)


@both_modes
def test_quantiles_are_rolled_back_saved_and_moved(jit, tmp_path):
    values = skewed(1000)
    read(values, jit, 20.0, checkpoint=tmp_path)
    options = {"protocol": "time-warp", "backend": "inline", "processors": 3, "resume": tmp_path}
    result = read(values, jit, **options)
    assert result.rolled_back
    assert result.states(Reader).equals(read(values, not jit).states(Reader))


@pytest.mark.parametrize(
    "quantiles", [0.5, (50, 95), (-0.1,), (math.nan,), "0.5", (0.5, 0.5), np.linspace(0, 1, 9)]
)
def test_bad_quantiles_are_refused(quantiles):
    with pytest.raises(ValueError, match="quantiles must be"):
        pdes.Tally(quantiles=quantiles)


def test_the_class_fixes_the_quantiles():
    class Plain(pdes.LP):
        seen: pdes.Tally

    pdes.Model().add(Reader, seen=pdes.Tally(9.0, LEVELS))
    for cls, quantiles in [(Plain, [0.5]), (Reader, [0.5]), (Reader, None)]:
        with pytest.raises(ValueError, match="must have the quantiles of the class's default"):
            pdes.Model().add(cls, seen=pdes.Tally(quantiles=quantiles))
