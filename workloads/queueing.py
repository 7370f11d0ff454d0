"""A closed network of first-come-first-served servers, on a torus or on any graph file."""

import math
from typing import Any, NamedTuple

import numpy as np

import dactor_pdes as pdes

from . import _topology

UNTIL = 1000.0
_MAX_SIZE = 4096


class Params(NamedTuple):
    lookahead: float
    random_service: float  # the mean of what a service takes beyond the lookahead
    presend: bool
    favourite: float


class Job(NamedTuple):
    pass


class Done(NamedTuple):
    pass


class Server(pdes.LP):
    jobs: int = 0  # at the start
    waiting: pdes.Fifo[float]  # since when
    busy: pdes.TimeAverage
    waits: pdes.Tally
    favourite: int = 0
    next_extra: float = 0.0  # Drawn ahead, so that it can be promised.

    def start(self, ctx: pdes.Context) -> None:
        self.favourite = ctx.randrange(max(1, ctx.degree()))
        self.next_extra = ctx.exponential(ctx.params.random_service)
        for _ in range(self.jobs):
            self.waiting.push(0.0)
        self.serve_next(ctx)

    def on_job(self, ctx: pdes.Context, job: Job) -> None:
        self.waiting.push(ctx.now)
        if not self.busy.value:
            self.serve_next(ctx)

    def on_done(self, ctx: pdes.Context, done: Done) -> None:
        if not ctx.params.presend:
            self.pass_on(ctx, 0.0)
        self.serve_next(ctx)

    def serve_next(self, ctx: pdes.Context) -> None:
        params = ctx.params
        self.busy.set(ctx.now, 1.0 if self.waiting else 0.0)
        if not self.waiting:
            ctx.promise(params.lookahead + self.next_extra, 0.0)
            return
        self.waits.add(ctx.now, ctx.now - self.waiting.pop())
        extra, self.next_extra = self.next_extra, ctx.exponential(params.random_service)
        ctx.schedule(params.lookahead + extra, Done())
        done_at = ctx.now + (params.lookahead + extra)
        if params.presend:
            self.pass_on(ctx, extra)
            done_at += params.lookahead + self.next_extra
        ctx.promise(0.0, done_at)

    def pass_on(self, ctx: pdes.Context, extra: float) -> None:
        """With pre-sending, a link's delay includes the constant part of a service."""
        degree, chance = ctx.degree(), ctx.params.favourite
        if degree == 0:
            ctx.schedule(ctx.params.lookahead * ctx.params.presend + extra, Job())
            return
        if chance == 0:
            link = ctx.randrange(degree)
        elif degree == 1 or ctx.random() < chance:
            link = self.favourite
        else:
            link = (self.favourite + 1 + ctx.randrange(degree - 1)) % degree
        ctx.send(ctx.neighbour(link), ctx.link_delay(ctx.neighbour(link)) + extra, Job())


class NetworkModel(pdes.Model):
    topology: _topology.Topology
    warmup: float


def build(
    topology: str | None = None,
    size: int = 32,
    load: float = 4.0,
    service: float = 1.0,
    lookahead: float = 0.01,
    presend: bool = True,
    favourite: float = 0.0,
    delay: str | None = None,
    default_delay: float = 1.0,
    directed: bool = False,
    warmup: float = 0.0,
    jit: bool = True,
) -> pdes.Model:
    """
    topology: a GraphML, GEXF, GML, node-link JSON, CSV or edge-list file; without it, a torus
    size: the torus has size x size servers
    load: jobs for each server
    service: the mean time of a service
    lookahead: its constant part; the rest is exponential
    presend: tell the next server of a job as its service starts, and not as it ends
    favourite: the chance that a job takes its server's favourite link; 0 for no favourite
    delay: the edge attribute with the delay; by default delay, latency or weight
    default_delay: for an edge with neither that nor coordinates at both ends
    directed: take edges as one-way where the file does not say
    warmup: the time before which nothing is counted
    jit: compile the model
    """
    for name, value, most in (
        ("load", load, 1e6),
        ("service", service, 1e100),
        ("lookahead", lookahead, service),
        ("favourite", favourite, 1),
        ("default_delay", default_delay, 1e100),
        ("warmup", warmup, math.inf),
    ):
        if not 0 <= value <= most:
            raise ValueError(f"{name} must be between 0 and {most:g}, not {value}.")
    if service == 0 or not 1 <= size <= _MAX_SIZE:
        raise ValueError(f"service must be above 0, and size from 1 to {_MAX_SIZE:,}.")
    if topology is None:
        network = _topology.torus(size)
    else:
        network = _topology.read_topology(str(topology), delay, default_delay, directed)
    params = Params(float(lookahead), float(service - lookahead), bool(presend), float(favourite))
    model = NetworkModel(params=params, jit=jit)
    model.topology, model.warmup = network, warmup
    jobs = np.diff(np.arange(network.nodes + 1) * round(load * network.nodes) // network.nodes)
    model.add(
        Server, network.nodes, jobs=jobs, busy=pdes.TimeAverage(warmup), waits=pdes.Tally(warmup)
    )
    model.connect(network.sources, network.targets, network.delays + lookahead * presend)
    model.metric("Jobs in the longest queue", Server, "waiting", "max")
    return model


def summarize(model: NetworkModel, result: pdes.Result) -> dict[str, Any]:
    states, span = result.states(Server), result.until - model.warmup
    served = int(states["waits.count"].sum())
    waited = float((states["waits.mean"] * states["waits.count"]).sum())
    return {
        "nodes": model.topology.nodes,
        "edges": model.topology.edges,
        "delays_from": model.topology.delays_from,
        "jobs": int(states.jobs.sum()),
        "served": served,
        "utilisation": float(states["busy.mean"].mean()),
        "throughput": served / span if span > 0 else math.nan,
        "mean_wait": waited / served if served else math.nan,
        "longest_wait": float(states["waits.max"].max()),
    }
