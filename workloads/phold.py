"""PHOLD: a fixed population of events hops at random among the LPs. The standard benchmark."""

import math
from typing import Any, Literal, NamedTuple, get_args

import dactor_pdes as pdes

UNTIL = 100.0

Distribution = Literal["exponential", "uniform", "biased", "triangular", "bimodal"]
DISTRIBUTIONS = get_args(Distribution)
_GOLDEN = (5**0.5 - 1) / 2  # Steps of it round a ring never come back, nor stay near.
_DETOUR_MEAN = 0.2  # A Return has the rest of two ordinary means.
_EXPONENTIAL, _UNIFORM, _BIASED, _TRIANGULAR, _BIMODAL = range(len(DISTRIBUTIONS))


class Params(NamedTuple):
    events: int
    remote: float
    lookahead: float
    distribution: int
    later_distribution: int
    change_at: float
    asymmetry: float
    hot_lps: int
    hotspot: float
    hot_period: float
    clusters: int
    cohesion: float


class Hop(NamedTuple):
    pass


class Detour(NamedTuple):
    """An event of the asymmetric variant that is on its way to a hot LP."""


class Return(NamedTuple):
    """The one that follows it, to any LP."""


def increment(ctx: pdes.Context, distribution: int) -> float:
    """A hold-model increment with mean 1."""
    if distribution == _EXPONENTIAL:
        return ctx.exponential(1.0)
    share = ctx.random()
    if distribution == _UNIFORM:
        return 2.0 * share
    if distribution == _BIASED:
        return 0.9 + 0.2 * share
    if distribution == _TRIANGULAR:
        return 1.5 * math.sqrt(share)
    return (share + (10.0 if ctx.random() < 0.1 else 0.0)) / 1.5


def pick(ctx: pdes.Context) -> int:
    """The target of a remote event."""
    params = ctx.params
    if params.hotspot > 0 and ctx.random() < params.hotspot:
        first = int(int(ctx.now / params.hot_period) * _GOLDEN % 1 * (ctx.lps - params.hot_lps))
        return first + ctx.randrange(params.hot_lps)
    if params.clusters > 1 and ctx.random() < params.cohesion:
        own: int = ctx.id % params.clusters
        return own + int(params.clusters) * ctx.randrange(
            (ctx.lps - own - 1) // params.clusters + 1
        )
    return ctx.randrange(ctx.lps)


class Node(pdes.LP):
    hops: int = 0

    def start(self, ctx: pdes.Context) -> None:
        for _ in range(ctx.params.events):
            if ctx.params.asymmetry > 0 and ctx.random() < ctx.params.asymmetry:
                ctx.schedule(self.delay(ctx, 1.0), Return())
            else:
                ctx.schedule(self.delay(ctx, 1.0), Hop())

    def on_hop(self, ctx: pdes.Context, hop: Hop) -> None:
        self.hops += 1
        target = pick(ctx) if ctx.random() < ctx.params.remote else ctx.id
        ctx.send(target, self.delay(ctx, 1.0), hop)

    def on_return(self, ctx: pdes.Context, event: Return) -> None:
        self.hops += 1
        ctx.send(ctx.randrange(ctx.params.hot_lps), self.delay(ctx, _DETOUR_MEAN), Detour())

    def on_detour(self, ctx: pdes.Context, event: Detour) -> None:
        self.hops += 1
        ctx.send(ctx.randrange(ctx.lps), self.delay(ctx, 2.0 - _DETOUR_MEAN), Return())

    def delay(self, ctx: pdes.Context, mean: float) -> float:
        params = ctx.params
        shape = params.distribution if ctx.now < params.change_at else params.later_distribution
        lookahead: float = params.lookahead
        return lookahead + (1.0 - lookahead) * mean * increment(ctx, shape)


def build(
    lps: int = 1024,
    events: int = 16,
    remote: float = 0.25,
    lookahead: float = 0.1,
    distribution: Distribution = "exponential",
    jit: bool = True,
    later_distribution: Distribution = "exponential",
    change_at: float = math.inf,
    asymmetry: float = 0.0,
    hot: float = 0.0625,
    hotspot: float = 0.0,
    hot_period: float = math.inf,
    clusters: int = 1,
    cohesion: float = 0.95,
) -> pdes.Model:
    """
    lps: how many LPs
    events: how many events each LP starts with
    remote: the chance that an event goes to a uniformly chosen LP, and not to its own
    lookahead: the constant part of a delay, whose mean is 1
    distribution: of the rest of a delay
    jit: compile the model
    later_distribution: takes over at change_at
    change_at: a time
    asymmetry: the share of events that go to a hot LP on every second hop
    hot: the share of LPs that are hot
    hotspot: the chance that a remote event goes to a hot LP
    hot_period: the time after which other LPs become the hot spot
    clusters: how many; LP i is in cluster i % clusters
    cohesion: the chance that a remote event stays in its cluster
    """
    if lps < 1 or events < 0:
        raise ValueError(f"lps must be at least 1 and events at least 0, not {lps} and {events}.")
    shares = {"remote": remote, "lookahead": lookahead, "asymmetry": asymmetry, "hot": hot}
    if not hot_period > 0 or clusters < 1:
        raise ValueError("hot_period must be above 0, and clusters at least 1.")
    for name, value in (shares | {"hotspot": hotspot, "cohesion": cohesion}).items():
        if not 0 <= value <= 1:
            raise ValueError(f"{name} must be between 0 and 1, not {value}.")
    if not {distribution, later_distribution} <= set(DISTRIBUTIONS):
        raise ValueError(f"A distribution must be one of {', '.join(DISTRIBUTIONS)}.")
    params = Params(
        events=events,
        remote=remote,
        lookahead=lookahead,
        distribution=DISTRIBUTIONS.index(distribution),
        later_distribution=DISTRIBUTIONS.index(later_distribution),
        change_at=float(change_at),
        asymmetry=float(asymmetry),
        hot_lps=max(1, int(hot * lps)),
        hotspot=float(hotspot),
        hot_period=float(hot_period),
        clusters=clusters,
        cohesion=float(cohesion),
    )
    model = pdes.Model(lookahead=lookahead, params=params, jit=jit)
    model.add(Node, lps)
    model.expect(lps * events)
    model.metric("Hops at the busiest LP", Node, "hops", "max")
    return model


def summarize(model: pdes.Model, result: pdes.Result) -> dict[str, Any]:
    hops = result.states(Node).hops
    return {"lps": model.lps, "mean_hops": float(hops.mean()), "most_hops": int(hops.max())}
