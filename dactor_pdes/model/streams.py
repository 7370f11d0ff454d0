"""The draws that `ctx` offers, and an LP's further random streams, which offer them too."""

import array
import functools
import hashlib
import operator
from typing import Any

from ..kernels.native.structs import WORD, entry_point
from ..kernels.random.streams import RandomStream, Sampler
from . import sampling

FROM_DATA = "choice", "shuffle", "empirical"


class Distributions:
    """`_kernels` has the Sampler's methods, for some stream."""

    __slots__ = ()
    _kernels: Any

    choice, shuffle, empirical = sampling.choice, sampling.shuffle, sampling.empirical

    def random(self) -> float:
        """Uniform on [0, 1)."""
        return self._kernels.random()

    def randrange(self, n: int) -> int:
        """Uniform on 0, ..., n - 1."""
        return self._kernels.randrange(operator.index(n))

    def randint(self, a: int, b: int) -> int:
        """Uniform on a, ..., b, with b included."""
        return self._kernels.randint(operator.index(a), operator.index(b))

    def uniform(self, a: float, b: float) -> float:
        """Uniform between a and b."""
        return self._kernels.uniform(a, b)

    def exponential(self, mean: float) -> float:
        """Exponential with this mean (not this rate)."""
        return self._kernels.exponential(mean)

    def normal(self, mean: float, sd: float) -> float:
        """Normal with this mean and standard deviation."""
        return self._kernels.normal(mean, sd)

    def lognormal(self, mu: float, sigma: float) -> float:
        """The exponential of `normal(mu, sigma)`."""
        return self._kernels.lognormal(mu, sigma)

    def triangular(self, low: float, high: float, mode: float) -> float:
        """Triangular from `low` to `high`, with its peak at `mode`."""
        return self._kernels.triangular(low, high, mode)

    def gamma(self, shape: float, scale: float) -> float:
        """Gamma with mean `shape * scale`. A whole `shape` gives the Erlang distribution."""
        return self._kernels.gamma(shape, scale)

    def beta(self, a: float, b: float) -> float:
        """Beta with mean `a / (a + b)`."""
        return self._kernels.beta(a, b)

    def weibull(self, shape: float, scale: float) -> float:
        """Weibull; a shape of 1 is exponential with mean `scale`."""
        return self._kernels.weibull(shape, scale)

    def pareto(self, shape: float, scale: float) -> float:
        """Pareto, never below `scale`."""
        return self._kernels.pareto(shape, scale)

    def bernoulli(self, p: float) -> bool:
        """True with probability p."""
        return self._kernels.bernoulli(p)

    def geometric(self, p: float) -> int:
        """The number of trials up to the first success, that one included."""
        return self._kernels.geometric(p)

    def binomial(self, n: int, p: float) -> int:
        """The number of successes in n trials."""
        return self._kernels.binomial(operator.index(n), p)

    def poisson(self, mean: float) -> int:
        """Poisson with this mean."""
        return self._kernels.poisson(mean)


class Stream(Distributions):
    """A field with a random stream of its own. It has all the draws of `Context`.

    The seed, the LP's id and the field's name fix its values, so no other draws disturb it.

    Example:
        class Shop(pdes.LP):
            arrivals: pdes.Stream

            def start(self, ctx):
                ctx.schedule(self.arrivals.exponential(2.0), Arrival())
    """

    def __init__(self) -> None:
        self._kernels = _OwnSampler("Q", [0, 0, 0])

    @property
    def _address(self) -> int:
        return int(self._kernels.buffer_info()[0] + WORD)


class _OwnSampler(array.array):
    """A Sampler, followed by its RandomStream."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return functools.partial(self._draw, entry_point(getattr(Sampler, name), (Sampler,)))

    def __deepcopy__(self, memo: Any) -> "_OwnSampler":
        return _OwnSampler("Q", self)

    def _draw(self, method: Any, *arguments: Any) -> Any:
        address = self.buffer_info()[0]
        self[0] = address + WORD
        try:
            return method(address, *arguments)
        finally:
            self[0] = 0  # A copy lies elsewhere, and equal states must pickle alike.


def seed_streams(name: str, seed: int, ids: list[int], addresses: list[int]) -> None:
    """Begin the streams that these LPs have in a field."""
    key = hashlib.blake2b(f"{seed} {name}".encode(), digest_size=WORD).digest()
    begin, mixed = entry_point(RandomStream.seed, (RandomStream,)), int.from_bytes(key, "little")
    for lp, address in zip(ids, addresses, strict=True):
        begin(address, mixed, lp)
