"""PHOLD: a fixed population of events hops at random among the LPs. The standard benchmark."""

import math
from typing import Any, Literal, NamedTuple, get_args

import dactor_pdes as pdes

UNTIL = 100.0

Distribution = Literal["exponential", "uniform", "biased", "triangular", "bimodal"]
DISTRIBUTIONS = get_args(Distribution)
_EXPONENTIAL, _UNIFORM, _BIASED, _TRIANGULAR, _BIMODAL = range(len(DISTRIBUTIONS))


class Params(NamedTuple):
    events: int
    remote: float
    lookahead: float
    distribution: int


class Hop(NamedTuple):
    pass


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


class Node(pdes.LP):
    hops: int = 0

    def start(self, ctx: pdes.Context) -> None:
        for _ in range(ctx.params.events):
            ctx.schedule(self.delay(ctx), Hop())

    def on_hop(self, ctx: pdes.Context, hop: Hop) -> None:
        self.hops += 1
        target = ctx.randrange(ctx.lps) if ctx.random() < ctx.params.remote else ctx.id
        ctx.send(target, self.delay(ctx), Hop())

    def delay(self, ctx: pdes.Context) -> float:
        lookahead: float = ctx.params.lookahead
        return lookahead + (1.0 - lookahead) * increment(ctx, ctx.params.distribution)


def build(
    lps: int = 1024,
    events: int = 16,
    remote: float = 0.25,
    lookahead: float = 0.1,
    distribution: Distribution = "exponential",
    jit: bool = True,
) -> pdes.Model:
    """
    lps: how many LPs
    events: how many events each LP starts with
    remote: the chance that an event goes to a uniformly chosen LP, and not to its own
    lookahead: the constant part of a delay, whose mean is 1
    distribution: of the rest of a delay
    jit: compile the model
    """
    if lps < 1 or events < 0:
        raise ValueError(f"lps must be at least 1 and events at least 0, not {lps} and {events}.")
    for name, value in (("remote", remote), ("lookahead", lookahead)):
        if not 0 <= value <= 1:
            raise ValueError(f"{name} must be between 0 and 1, not {value}.")
    if distribution not in DISTRIBUTIONS:
        raise ValueError(f"distribution must be one of {', '.join(DISTRIBUTIONS)}.")
    params = Params(events, remote, lookahead, DISTRIBUTIONS.index(distribution))
    model = pdes.Model(lookahead=lookahead, params=params, jit=jit)
    model.add(Node, lps)
    model.expect(lps * events)
    return model


def summarize(model: pdes.Model, result: pdes.Result) -> dict[str, Any]:
    hops = result.states(Node).hops
    return {"lps": model.lps, "mean_hops": float(hops.mean()), "most_hops": int(hops.max())}
