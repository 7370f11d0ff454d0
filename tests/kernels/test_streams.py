"""Each distribution against SciPy's."""

import functools
import math
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import dactor_pdes as pdes

LAWS = [
    stats.uniform(),
    stats.uniform(2, 3),
    stats.expon(scale=2),
    stats.norm(1, 2),
    stats.lognorm(0.5, scale=math.e),
    stats.triang(0.25, 1, 4),
    stats.gamma(0.4, scale=2),
    stats.gamma(7, scale=2),
    stats.beta(2, 5),
    stats.weibull_min(1.5, scale=2),
    stats.pareto(3, scale=2),
    stats.randint(0, 7),
    stats.randint(-2, 4),
    stats.bernoulli(0.3),
    stats.geom(0.2),
    stats.binom(10, 0.3),
    stats.binom(1000, 0.6),
    stats.poisson(3),
    stats.poisson(500),
]


class Drawer(pdes.LP):
    draws: np.ndarray = np.zeros(len(LAWS))

    def start(self, ctx):
        continuous = (
            ctx.random(),
            ctx.uniform(2, 5),
            ctx.exponential(2),
            ctx.normal(1, 2),
            ctx.lognormal(1, 0.5),
            ctx.triangular(1, 5, 2),
            ctx.gamma(0.4, 2),
            ctx.gamma(7, 2),
            ctx.beta(2, 5),
            ctx.weibull(1.5, 2),
            ctx.pareto(3, 2),
        )
        discrete = (
            ctx.randrange(7),
            ctx.randint(-2, 3),
            int(ctx.bernoulli(0.3)),
            ctx.geometric(0.2),
            ctx.binomial(10, 0.3),
            ctx.binomial(1000, 0.6),
            ctx.poisson(3),
            ctx.poisson(500),
        )
        for index, value in enumerate(continuous):
            self.draws[index] = value
        for index, whole in enumerate(discrete):
            self.draws[len(continuous) + index] = whole


@functools.cache
def draws(lps, jit=True):
    model = pdes.Model(jit=jit)
    model.add(Drawer, lps)
    return np.stack(pdes.run(model, protocol="sequential").states(Drawer).draws)


@pytest.mark.parametrize("index", range(len(LAWS)), ids=[law.dist.name for law in LAWS])
def test_draws_follow_their_law(index):
    law, sample = LAWS[index], draws(50_000)[:, index]
    spread = law.cdf(sample)
    if hasattr(law.dist, "pmf"):
        spread -= np.random.default_rng(0).random(len(sample)) * law.pmf(sample)
    assert stats.kstest(spread, "uniform").pvalue > 0.001


class Counter(pdes.LP):
    counts: np.ndarray = np.zeros(240)

    def start(self, ctx):
        for _ in range(100_000):
            self.counts[min(239, int(20 * ctx.exponential(1.0)))] += 1


def test_exponentials_are_right_in_each_narrow_bin_and_in_the_tail():
    model = pdes.Model()
    model.add(Counter, 200)
    counts = pdes.run(model, protocol="sequential").states(Counter).counts.sum()
    shares = np.diff(stats.expon.cdf([*np.arange(240) / 20, math.inf]))
    assert stats.chisquare(counts, counts.sum() * shares).pvalue > 0.001


def test_both_modes_draw_the_same_bits_whatever_the_model_size():
    assert np.array_equal(draws(200, jit=False), draws(50_000)[:200])


def test_neighbouring_streams_are_unrelated():
    first = draws(50_000)[:, 0]
    assert abs(np.corrcoef(first[1:], first[:-1])[0, 1]) < 0.02


class Beat(NamedTuple):
    pass


class Timeout(NamedTuple):
    pass


class Watchdog(pdes.LP):
    timer: int = 0
    timeouts: int = 0

    def start(self, ctx):
        ctx.schedule(0.0, Beat())

    def on_beat(self, ctx, beat: Beat):
        ctx.cancel(self.timer)
        self.timer = ctx.schedule(1e9, Timeout())
        ctx.schedule(1.0, Beat())

    def on_timeout(self, ctx, timeout: Timeout):
        self.timeouts += 1


def test_cancelled_timers_do_not_pile_up():
    model = pdes.Model()
    model.add(Watchdog, 10)
    result = pdes.run(model, 100_000, protocol="sequential", memory_limit="8MB")
    assert (result.events, result.pending) == (1_000_000, 20)
