"""Each LP's random stream (xoroshiro128++, seeded by SplitMix64), and distributions over it."""

from __future__ import annotations

import math

from ..native.intrinsics import multiply_high, signed
from ..native.jit import inline, kernel
from ..native.structs import Bits, Struct
from .ziggurat import EDGES, HEIGHTS, LAYERS, TAIL

_GOLDEN = Bits(0x9E3779B97F4A7C15)
_MIX_1 = Bits(0xBF58476D1CE4E5B9)
_MIX_2 = Bits(0x94D049BB133111EB)
_UNIT = 2.0**-53
_DIRECT_LIMIT = 16  # Counts up to this are drawn one trial at a time.


@kernel
def scramble(bits: Bits) -> Bits:
    """Mix a word's bits, as SplitMix64 does."""
    bits = (bits ^ (bits >> Bits(30))) * _MIX_1
    bits = (bits ^ (bits >> Bits(27))) * _MIX_2
    return bits ^ (bits >> Bits(31))


@kernel
def rotate(bits: Bits, by: int) -> Bits:
    """Rotate a word to the left."""
    return (bits << Bits(by)) | (bits >> Bits(64 - by))


@kernel
def _scaled(variate: float, scale: float) -> float:
    """A variate that has overflowed or underflowed is really finite and above 0."""
    return scale if scale == 0 or scale == math.inf else scale * variate


class RandomStream(Struct):
    """The state of one LP's xoroshiro128++ generator."""

    first: Bits
    second: Bits

    def seed(self, seed: Bits, lp: int) -> None:
        counter = scramble(seed + _GOLDEN) + Bits(2 * lp + 1) * _GOLDEN
        self.first, self.second = scramble(counter), scramble(counter + _GOLDEN)

    @inline
    def bits(self) -> Bits:
        first, second = self.first, self.second
        mixed = first ^ second
        self.first = rotate(first, 49) ^ mixed ^ (mixed << Bits(21))
        self.second = rotate(mixed, 28)
        return rotate(first + second, 17) + first


class Sampler(Struct):
    """Draws from the stream of the LP that is running. `model.context` documents the methods."""

    stream: RandomStream

    @inline
    def random(self) -> float:
        return signed(self.stream.bits() >> Bits(11)) * _UNIT

    @inline
    def randrange(self, n: int) -> int:
        """Uniform on 0, ..., n - 1."""
        if n <= 0:
            raise ValueError("randrange(n) needs n > 0")
        return signed(self.below(Bits(n)))

    @inline
    def below(self, n: Bits) -> Bits:
        """Uniform on 0, ..., n - 1 (Lemire's method)."""
        bits = self.stream.bits()
        # Rejecting the few products whose low half is this small removes all bias.
        while bits * n < n and bits * n < (Bits(0) - n) % n:
            bits = self.stream.bits()
        high: Bits = multiply_high(bits, n)
        return high

    def randint(self, a: int, b: int) -> int:
        """Uniform on a, ..., b."""
        if a > b:
            raise ValueError("randint(a, b) needs a <= b")
        count = Bits(b) - Bits(a) + Bits(1)  # It is 0 if every int is among them.
        return signed(Bits(a) + (self.below(count) if count else self.stream.bits()))

    @inline
    def uniform(self, a: float, b: float) -> float:
        """Uniform between a and b."""
        if not abs(b - a) < math.inf:
            raise ValueError("uniform(a, b) needs b - a to be finite")
        return a + (b - a) * self.random()

    @inline
    def exponential(self, mean: float) -> float:
        if not mean >= 0:
            raise ValueError("exponential(mean) needs mean >= 0")
        bits = self.stream.bits()
        layer = signed(bits & Bits(LAYERS - 1))
        point: float = signed(bits >> Bits(11)) * _UNIT * EDGES[layer]
        return mean * (point if point < EDGES[layer + 1] else self.past_edge(layer, point))

    def past_edge(self, layer: int, point: float) -> float:
        """One draw in 45 comes here. The tail, and a draw anew, are both exponential."""
        if layer:
            height = HEIGHTS[layer] + (HEIGHTS[layer + 1] - HEIGHTS[layer]) * self.random()
            if height < math.exp(-point):
                return point
        return (0.0 if layer else TAIL) - math.log(1.0 - self.random())

    def bernoulli(self, p: float) -> bool:
        if not 0 <= p <= 1:
            raise ValueError("bernoulli(p) needs 0 <= p <= 1")
        return self.random() < p

    def normal(self, mean: float, sd: float) -> float:
        """Normal, by Box and Muller's method."""
        if not (0 <= sd < math.inf and mean == mean):
            raise ValueError(
                "normal and lognormal need a mean, not NaN, and a finite deviation >= 0"
            )
        radius = math.sqrt(self.exponential(2.0))
        return mean + sd * radius * math.cos(2.0 * math.pi * self.random())

    def lognormal(self, mu: float, sigma: float) -> float:
        return math.exp(self.normal(mu, sigma))

    def triangular(self, low: float, high: float, mode: float) -> float:
        """Triangular, by inversion."""
        if not (low <= mode <= high and high - low < math.inf):
            raise ValueError("triangular(low, high, mode) needs finite low <= mode <= high")
        width, share = high - low, self.random()
        unit = width if width > 1e150 or 0 < width < 1e-150 else 1.0  # The square must fit a float.
        if share * width < mode - low:
            return low + unit * math.sqrt(share * (width / unit) * ((mode - low) / unit))
        return high - unit * math.sqrt((1.0 - share) * (width / unit) * ((high - mode) / unit))

    def weibull(self, shape: float, scale: float) -> float:
        """Weibull, as a power of an exponential."""
        if not (shape > 0 and scale >= 0):
            raise ValueError("weibull(shape, scale) needs shape > 0 and scale >= 0")
        return _scaled(math.pow(self.exponential(1.0), 1.0 / shape), scale)

    def pareto(self, shape: float, scale: float) -> float:
        if not (shape > 0 and scale > 0):
            raise ValueError("pareto(shape, scale) needs shape > 0 and scale > 0")
        return scale * math.exp(self.exponential(1.0 / shape))

    def log_gamma(self, shape: float) -> float:
        """The logarithm of a gamma variate (Marsaglia and Tsang), which does not underflow."""
        boost = 0.0
        if shape < 1.0:
            boost = -self.exponential(1.0 / shape)
            shape += 1.0
        centre = shape - 1.0 / 3.0
        while True:
            deviate = self.normal(0.0, 1.0)
            root = 1.0 + deviate / math.sqrt(9.0 * centre)
            if root > 0:
                log_cube = 3.0 * math.log(root)
                bound = 0.5 * deviate * deviate + centre * (1.0 - root * root * root + log_cube)
                if -self.exponential(1.0) < bound:
                    return math.log(centre) + log_cube + boost

    def gamma(self, shape: float, scale: float) -> float:
        """Gamma with mean `shape * scale`."""
        if not (0 < shape < math.inf and scale >= 0):
            raise ValueError("gamma(shape, scale) needs a finite shape > 0 and scale >= 0")
        return _scaled(math.exp(self.log_gamma(shape)), scale)

    def beta(self, a: float, b: float) -> float:
        """Beta, as one gamma variate's share of two."""
        if not (0 < a < math.inf and 0 < b < math.inf):
            raise ValueError("beta(a, b) needs finite a > 0 and b > 0")
        first = self.log_gamma(a)
        excess = self.log_gamma(b) - first
        if excess != excess:  # Both shapes are so small that all the mass lies at 0 and 1.
            return 1.0 if self.random() < a / (a + b) else 0.0
        return 1.0 / (1.0 + math.exp(excess))

    def geometric(self, p: float) -> int:
        if not 1e-17 <= p <= 1:
            raise ValueError("geometric(p) needs 1e-17 <= p <= 1")
        return 1 + int(self.exponential(1.0) / -math.log1p(-p))

    def binomial(self, n: int, p: float) -> int:
        """The number of successes in n trials."""
        if not (n >= 0 and 0 <= p <= 1):
            raise ValueError("binomial(n, p) needs n >= 0 and 0 <= p <= 1")
        successes = 0
        # The median of n uniform variates is a beta variate, and settles half of the trials.
        while n > _DIRECT_LIMIT:
            rank = n // 2 + 1
            median = self.beta(rank, n - rank + 1)
            if median < p:
                successes, n, p = successes + rank, n - rank, (p - median) / (1.0 - median)
            else:
                n, p = rank - 1, p / median
        for _ in range(n):
            successes += self.random() < p
        return successes

    def poisson(self, mean: float) -> int:
        if not 0 <= mean <= 1e18:
            raise ValueError("poisson(mean) needs 0 <= mean <= 1e18")
        arrivals = 0
        # The time of a later arrival is a gamma variate, and settles most of the interval.
        while mean > _DIRECT_LIMIT:
            rank = int(0.875 * mean)
            time = self.gamma(rank, 1.0)
            if time >= mean:
                return arrivals + self.binomial(rank - 1, mean / time)
            arrivals, mean = arrivals + rank, mean - time
        mean -= self.exponential(1.0)
        while mean > 0:
            arrivals += 1
            mean -= self.exponential(1.0)
        return arrivals
