"""Draws from `random` and `numpy.random` come from the running LP's own stream."""

import functools
import gc
import random
import threading
import warnings
from random import expovariate
from random import random as unit
from typing import NamedTuple

import numba
import numpy as np
import pytest
from scipy import stats

import dactor_pdes as pdes
from dactor_pdes.execution.drafting import draw_blueprint

GENERATOR = np.random.default_rng(1)
LAWS = {"gap": functools.partial(random.expovariate, 2.0)}


class Tick(NamedTuple):
    pass


@numba.njit
def inner():
    return np.random.exponential(0.5)


@numba.njit
def outer(scale):
    return scale * inner() + random.random()


def plain():
    return expovariate(2.0) + unit() + 0 * np.random.weibull(2.0)


class Walker(pdes.LP):
    total: float = 0.0
    cards: np.ndarray = np.arange(4)

    def start(self, ctx):
        ctx.schedule(outer(1.0), Tick())

    def on_tick(self, ctx, tick: Tick):
        random.shuffle(self.cards)
        self.total += np.random.normal(1.0, size=2)[1] + np.random.choice(self.cards) + outer(2.0)
        ctx.send(random.randint(0, ctx.lps - 1), 0.1 + plain(), Tick())


def walk(jit, until=15.0, **options):
    model = pdes.Model(jit=jit)
    model.add(Walker, 6)
    return pdes.run(model, until, **{"protocol": "sequential", **options})


@pytest.mark.parametrize("jit", [True, False])
def test_draws_roll_back_and_are_the_same_in_both_modes(jit, where):
    expected = walk(True).states(Walker).total.tolist()
    result = walk(jit, protocol="time-warp", processors=2, **where)
    assert result.states(Walker).total.tolist() == expected
    assert result.exact
    assert walk(jit, seed=5).states(Walker).total.tolist() != expected


@pytest.mark.parametrize("jit", [True, False])
def test_check_mode_passes_them(jit):
    assert walk(jit, 3.0, check=True).digest == walk(jit, 3.0).digest


class Sampler(pdes.LP):
    draws: np.ndarray = np.zeros(14)

    def start(self, ctx):
        self.draws[:7] = (
            random.uniform(2, 5),
            random.expovariate(4),
            random.gauss(1, 2),
            random.lognormvariate(1, 0.5),
            random.gammavariate(3, 2),
            random.betavariate(2, 5),
            random.randint(1, 6) + random.random(),
        )
        self.draws[7:] = (
            np.random.uniform(2, 5),
            np.random.exponential(4),
            np.random.normal(1, scale=2),
            np.random.lognormal(1, 0.5),
            np.random.gamma(3, 2),
            np.random.randint(1, 6) + np.random.rand(),
            np.random.randint(4) + random.choice((0, 4)) + random.randrange(2) * 8 + unit(),
        )


def test_each_draw_follows_its_law():
    model = pdes.Model(jit=False)
    model.add(Sampler, 2000)
    draws = np.stack(pdes.run(model, protocol="sequential").states(Sampler).draws)
    shared = stats.norm(1, 2), stats.lognorm(0.5, scale=np.e), stats.gamma(3, scale=2)
    laws = [stats.uniform(2, 3), stats.expon(scale=0.25), *shared, stats.beta(2, 5)]
    laws += [stats.uniform(1, 6), stats.uniform(2, 3), stats.expon(scale=4), *shared]
    laws += [stats.uniform(1, 5), stats.uniform(0, 16)]
    for sample, law in zip(draws.T, laws, strict=True):
        assert stats.kstest(sample, law.cdf).pvalue > 0.001


class Patient:
    def __init__(self):
        self.ward = random.choice(["north", "south"])


class Everything(pdes.LP):
    seen: list = None
    elsewhere: float = 0.0

    def start(self, ctx):
        names = list("abcdef")
        random.shuffle(names)
        state = random.getstate()
        first = random.sample(names, 2), random.getrandbits(200), random.randint(0, 10**30)
        random.setstate(state)
        assert first[0] == random.sample(names, 2)
        self.seen = [first, random.choices(names, [1, 2, 3, 4, 5, 6], k=3), Patient().ward]
        self.seen += [np.random.choice(names, 2).tolist(), np.random.normal([0, 9]).tolist()]
        np.random.seed(4)
        after_seed = np.random.random(2).tolist()
        np.random.seed(4)
        assert np.random.random(2).tolist() == after_seed
        if ctx.id == 1:
            thread = threading.Thread(target=lambda: setattr(self, "elsewhere", random.random()))
            thread.start()
            thread.join()


def test_python_keeps_all_of_both_modules_and_other_code_keeps_its_own_streams():
    def run():
        model = pdes.Model(jit=False)
        model.add(Everything, 2)
        return pdes.run(model, protocol="sequential").states(Everything)

    random.seed(8)
    np.random.seed(8)
    first, second = run(), run()
    assert first.seen.tolist() == second.seen.tolist()
    assert first.seen[0] != first.seen[1]
    own = random.Random(8)
    taken = [first.elsewhere[1], second.elsewhere[1], random.random()]
    assert taken == [own.random() for _ in taken]
    assert np.random.random() == np.random.RandomState(8).random()


def test_a_model_is_sound_while_another_one_forwards_draws():
    model = pdes.Model(jit=False)
    model.add(Walker, 1)
    with pdes.Simulation(model, protocol="sequential"):
        assert draw_blueprint(model).unrepeatable == ()


def test_the_modules_are_put_back_after_a_run():
    walk(False, 1.0)
    gc.collect()
    assert random.expovariate.__self__ is random._inst
    assert {type(random.expovariate), type(expovariate)} == {type(random.Random().expovariate)}
    assert isinstance(outer, numba.core.dispatcher.Dispatcher)


class Global(pdes.LP):
    def start(self, ctx):
        ctx.schedule(GENERATOR.random(), Tick())

    def on_tick(self, ctx, tick: Tick):
        pass


class Unseeded(Global):
    def start(self, ctx):
        ctx.schedule(np.random.default_rng().random(), Tick())


@pytest.mark.parametrize("cls", [Global, Unseeded])
def test_a_generator_of_its_own_is_not_compiled(cls):
    model = pdes.Model()
    model.add(cls, 1)
    with pytest.raises(pdes.CompileError, match=r"(?s)seed does not fix.*\.random\(\), Tick"):
        pdes.run(model, protocol="sequential")


class Tabled(pdes.LP):
    def start(self, ctx):
        LAWS["gap"]()


class Scientific(pdes.LP):
    def start(self, ctx):
        stats.expon.rvs()


@pytest.mark.parametrize(
    ("cls", "names"),
    [
        (Global, {"GENERATOR"}),
        (Unseeded, {"GENERATOR", "np.random.default_rng()"}),
        (Tabled, {"LAWS"}),
        (Scientific, {"stats.expon"}),
    ],
)
def test_python_names_what_it_cannot_serve(cls, names):
    model = pdes.Model(jit=False)
    model.add(cls, 1)
    with pytest.warns(RuntimeWarning, match=f"not be exact: the model uses .*{min(names)}"):
        assert set(draw_blueprint(model).unrepeatable) == names


def test_a_run_with_a_global_generator_is_not_exact():
    model = pdes.Model(jit=False)
    model.add(Global, 1)
    with pytest.warns(RuntimeWarning, match="GENERATOR"):
        assert not pdes.run(model, protocol="sequential").exact


class Holder(pdes.LP):
    law: object = LAWS["gap"]
    drawn: float = 0.0

    def start(self, ctx):
        self.drawn = self.law()


class Caller(pdes.LP):
    drawn: float = 0.0

    def start(self, ctx):
        self.drawn = random.expovariate(2.0)


def test_a_draw_in_a_field_is_served(where):
    def drawn(cls):
        model = pdes.Model(1.0, jit=False)
        model.add(cls, 4)
        return pdes.run(model, protocol="window", processors=2, **where).states(cls).drawn.tolist()

    assert drawn(Holder) == drawn(Caller)


class Owner(pdes.LP):
    generator: np.random.Generator = np.random.default_rng(2)

    def start(self, ctx):
        self.generator.random()
        self.generator = np.random.default_rng(ctx.randrange(2**32))


def test_a_seeded_generator_in_a_field_is_state_like_any_other():
    model = pdes.Model(jit=False)
    model.add(Owner, 2)
    with warnings.catch_warnings(action="error"):
        assert draw_blueprint(model).unrepeatable == ()


class Chooser(pdes.LP):
    chosen: object = None
    options: object = None

    def start(self, ctx):
        sources = [np.arange(size) for size in (1, 2, 5, 33, 70_000)] + [["a", "b"], (1, 2.5)]
        self.chosen = [np.random.choice(each, **self.options) for each in sources * 40]
        self.chosen.append(ctx.random())


def test_a_plain_choice_is_numpys_own():
    """With a keyword, the call goes to NumPy."""
    found = []
    for options in ({}, {"replace": True}):
        model = pdes.Model(jit=False)
        model.add(Chooser, options=options)
        with warnings.catch_warnings(action="ignore"):
            found.append(repr(pdes.run(model).states(Chooser).chosen[0]))
    assert found[0] == found[1]
