"""Common draws run in machine code, with the values of CPython's and NumPy's own code.

With `jit=False` the modules' own functions make these draws, over the same stream.
"""

import random
from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np
import pytest

import dactor_pdes as pdes
from dactor_pdes.compiler.linkage import served_draws
from dactor_pdes.compiler.types.generator_type import NUMPY_GENERATOR, SEED_SEQUENCE

WARDS = ["north", "south", "east"]
pytestmark = pytest.mark.filterwarnings("ignore:No LP scheduled")
SHAPES = 0.001, 0.4, 1.0, 2.0, 7.5


@dataclass
class Bed:
    number: int


def outcome(cls, jit):
    model = pdes.Model(jit=jit)
    model.add(cls)
    return pdes.run(model, protocol="sequential").states(cls).to_dict("list")


@pytest.fixture
def no_python(monkeypatch):
    """A function after whose call a draw that goes to Python fails."""
    return lambda: monkeypatch.setattr(served_draws, "draw", None)


class Numbers(pdes.LP):
    seen: list[float] = []  # noqa: RUF012

    def start(self, ctx):
        seen = self.seen
        for _ in range(300):
            for shape in SHAPES:
                seen.append(random.betavariate(shape, 0.7))
                seen.append(random.weibullvariate(2.0, shape + 0.1))
                seen.append(random.paretovariate(alpha=shape + 0.5))
                seen.append(random.triangular(0.0, 8.0, shape))
                seen.append(np.random.gamma(shape, scale=2.0))
                seen.append(np.random.beta(shape, shape))
                seen.append(np.random.weibull(shape) + np.random.pareto(shape + 1))
                seen.append(np.random.triangular(0, shape, 9))
                seen.append(np.random.geometric(shape / 7.5))
            seen.append(random.triangular() + np.random.weibull(2.0))
            seen.append(random.randrange(3, 11) + random.randrange(100, -7, -9))
            seen.append(random.randrange(-(2**62) - 9, 2**62 + 9) % 1000)
            seen.append(np.random.standard_normal() + np.random.random_sample())
            seen.extend(np.random.normal(loc=1, scale=2, size=3))
            seen.extend(np.random.exponential(2.0, 2) + np.random.lognormal(size=2))
            seen.extend(np.random.uniform(5, 2, 2) + np.random.poisson(14.0, 2))
            seen.append(np.random.randint(2, 9, size=(2, 3))[1, 2])
        for bad in (-1.0, -0.0, 0.0):
            try:
                seen.append(np.random.gamma(bad))
                seen.append(random.betavariate(bad, 0.7))
            except Exception:
                seen.append(-1.0)
        seen.append(ctx.random())


class Choices(pdes.LP):
    seen: list[float] = []  # noqa: RUF012
    names: list[str] = []  # noqa: RUF012
    beds: list[Bed] = [Bed(number) for number in range(30)]  # noqa: RUF012
    cards: np.ndarray = np.arange(4.0)

    def start(self, ctx):
        seen, names, shares = self.seen, self.names, [0.1, 0.0, 0.6, 0.3]
        for turn in range(100):
            seen.append(np.random.choice(7) + np.random.choice(shares))
            seen.append(np.random.choice((1, 2.5)) + random.choice(range(3, 20, 4)))
            seen.append(np.random.choice(self.cards, p=shares if turn % 3 else None))
            seen.extend(np.random.choice(self.cards, 3, replace=False, p=shares))
            seen.extend(np.random.choice(9, size=3, replace=False))
            seen.append(np.random.choice(self.beds).number + random.choice(self.beds).number)
            names.append(np.random.choice(WARDS))
            names.extend(random.choices(WARDS, [3, 0, 1], k=2))
            names.extend(random.choices(("a", "b"), cum_weights=(0.2, 1)))
            seen.extend(random.choices(shares, k=2))
            seen.extend([bed.number for bed in random.sample(self.beds, 2)])
            seen.extend([bed.number for bed in random.sample(self.beds, k=7)])
            np.random.shuffle(self.beds)
            seen.extend(np.random.permutation(self.cards))
        for bad in ([0.5, 0.5], [0.5, 0.5, 0.5, -0.5], [0.5, 0.5, 0.5, 0.5]):
            try:
                np.random.choice(self.cards, p=bad)
            except Exception:
                names.append("refused")
        random.shuffle(names)
        seen.append(ctx.random())


@numba.njit
def helper():
    return np.random.gamma(2.0) + np.random.choice(5)


class WithoutHeap(pdes.LP):
    total: float = 0.0

    def start(self, ctx):
        self.total = helper() + random.choices([1, 2, 3])[0]


class WithPlainHelper(WithoutHeap):
    def start(self, ctx):
        self.total = helper.py_func() + random.choices([1, 2, 3])[0]


@pytest.mark.parametrize("cls", [Numbers, Choices])
def test_a_draw_has_the_modules_value_without_calling_python(cls, no_python):
    expected = outcome(cls, False)
    no_python()
    found = outcome(cls, True)
    for name in {"seen", "names", "beds"} & {*expected}:
        assert found[name] == expected[name]


def test_an_njit_helper_and_a_model_with_no_heap_draw_without_python(no_python):
    expected = outcome(WithPlainHelper, False)
    no_python()
    assert outcome(WithoutHeap, True) == expected


def use(rng, seen, size=None):
    """Plain Python, which also runs outside a model."""
    seen.append(rng.random(size) + rng.uniform(1, 3) + rng.exponential(scale=2.0, size=size))
    seen.append(rng.normal(1, 2) + rng.standard_normal() + rng.lognormal(mean=0.5, sigma=0.2))
    seen.append(rng.integers(5) + rng.poisson(40.0) + rng.binomial(n=200, p=0.4))
    seen.append(rng.triangular(0, 1, 5) + rng.gamma(0.5, 2) + rng.beta(2, 3) + rng.weibull(2))
    seen.append(rng.geometric(0.1) + rng.integers(-5, 2**40, endpoint=True))
    seen.append(rng.choice([1.5, 2.5, 4.0], p=[0.2, 0.5, 0.3], size=size))
    seen.extend(rng.choice(20, 5, replace=False))
    seen.append(rng.choice(10_500, 300, replace=False)[17])
    rng.shuffle(seen)


class Nudge(NamedTuple):
    pass


def generators(entropy):
    seeds = np.random.SeedSequence(entropy)
    made = [np.random.default_rng(seed) for seed in seeds.spawn(2)]
    made.append(np.random.default_rng(seeds.spawn(1)[0].spawn(2)[1]))
    made.append(np.random.default_rng(seed=entropy))
    made.append(np.random.default_rng([entropy, 7]))
    return made


class Owner(pdes.LP):
    seen: list[float] = []  # noqa: RUF012

    def start(self, ctx):
        ctx.process(self.work(ctx, generators(2**40 + ctx.id)))

    def work(self, ctx, rngs):
        for _ in range(4):
            for rng in rngs:
                yield ctx.timeout(1.0 + ctx.id)
                use(rng, self.seen)
                ctx.send(1 - ctx.id, 1.0, Nudge())

    def on_nudge(self, ctx, nudge: Nudge):
        pass


def numpys_own(lp):
    seen, rngs = [], generators(2**40 + lp)
    for rng in rngs * 4:
        use(rng, seen)
    return seen


def test_a_generator_has_numpys_values_through_a_checkpoint_and_rollbacks(tmp_path):
    model = pdes.Model(1.0)
    model.add(Owner, 2)
    with pdes.Simulation(model, protocol="sequential") as simulation:
        simulation.advance(6.5)
        simulation.checkpoint(tmp_path)
    options = {"protocol": "time-warp", "processors": 2, "backend": "inline"}
    result = pdes.run(model, 100.0, resume=tmp_path, **options)
    assert result.rollbacks > 0
    assert result.states(Owner).seen.tolist() == [numpys_own(0), numpys_own(1)]


def test_a_generator_comes_back_from_its_words_in_the_same_state():
    rng = np.random.default_rng(5)
    rng.integers(3)  # This leaves half a word over.
    copy = NUMPY_GENERATOR.from_words(NUMPY_GENERATOR.to_words(rng))
    assert copy.bit_generator.state == rng.bit_generator.state
    with pytest.raises(ValueError, match="MT19937"):
        NUMPY_GENERATOR.to_words(np.random.Generator(np.random.MT19937(1)))


@pytest.mark.parametrize("entropy", [0, 2**127 + 5, [3, 2**40]])
def test_a_seed_sequence_comes_back_from_its_words(entropy):
    seeds = np.random.SeedSequence(entropy).spawn(3)[2]
    seeds.spawn(2)
    assert SEED_SEQUENCE.from_words(SEED_SEQUENCE.to_words(seeds)).state == seeds.state


class Mistaken(pdes.LP):
    seen: list[float] = []  # noqa: RUF012

    def start(self, ctx):
        rng = np.random.default_rng(1)
        np.random.default_rng()
        random.Random(1)
        rng.zipf(2.0)
        rng.normal((0.0, 1.0))


def test_what_a_generator_cannot_do_is_refused_by_name():
    causes = r"no seed.*Random\(\) cannot.*default_rng\(seed\).*'zipf'.*loc must be one number"
    with pytest.raises(pdes.CompileError, match=f"(?s){causes}"):
        outcome(Mistaken, True)
