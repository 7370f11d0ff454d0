"""Open M/M/1 queues: one, or many in tandem."""

import math
from typing import Any, NamedTuple

import numpy as np

import dactor_pdes as pdes

UNTIL = 100_000.0


class Params(NamedTuple):
    mean_gap: float
    mean_service: float
    warmup: float


class Job(NamedTuple):
    pass


class Station(pdes.LP):
    """First come is first served, so a job's wait and departure are known as it arrives."""

    free_at: float = 0.0
    worked: float = 0.0  # since the warm-up, and up to `free_at`
    waits: pdes.Tally

    def start(self, ctx: pdes.Context) -> None:
        if ctx.id == 0:
            ctx.send(0, ctx.exponential(ctx.params.mean_gap), Job())

    def on_job(self, ctx: pdes.Context, job: Job) -> None:
        params, begins = ctx.params, max(ctx.now, self.free_at)
        if ctx.id == 0:
            ctx.send(0, ctx.exponential(params.mean_gap), Job())
        self.waits.add(ctx.now, begins - ctx.now)
        self.free_at = begins + ctx.exponential(params.mean_service)
        self.worked += max(0.0, self.free_at - max(begins, params.warmup))
        if ctx.id + 1 < ctx.lps:
            ctx.send(ctx.id + 1, self.free_at - ctx.now, Job())


def build(
    stations: int = 1,
    arrival_rate: float = 0.8,
    service_rate: float = 1.0,
    warmup: float = 0.0,
    jit: bool = True,
) -> pdes.Model:
    """
    stations: how many queues each job passes through
    arrival_rate: jobs for each unit of time
    service_rate: of each station
    warmup: the time before which nothing is counted
    jit: compile the model
    """
    if not (0 < arrival_rate < math.inf and 0 < service_rate < math.inf):
        raise ValueError(f"The rates must be above 0, not {arrival_rate} and {service_rate}.")
    if stations < 1 or not warmup >= 0:
        raise ValueError(f"stations must be at least 1 and warmup 0, not {stations} and {warmup}.")
    model = pdes.Model(params=Params(1 / arrival_rate, 1 / service_rate, float(warmup)), jit=jit)
    model.add(Station, stations, waits=pdes.Tally(warmup))
    model.connect(np.arange(stations - 1), np.arange(1, stations), 0.0)
    return model


def summarize(model: pdes.Model, result: pdes.Result) -> dict[str, Any]:
    """Waits are at one station, and leave out the service."""
    states, span = result.states(Station), result.until - model.params.warmup
    counts, span = states["waits.count"], span if span > 0 else math.nan
    worked = states.worked - (states.free_at - result.until).clip(lower=0)
    load = model.params.mean_service / model.params.mean_gap
    return {
        "stations": model.lps,
        "jobs": int(counts.iloc[-1]),
        "utilisation": float(worked.mean()) / span,
        "throughput": int(counts.iloc[-1]) / span,
        "mean_wait": float((states["waits.mean"] * counts).sum()) / (int(counts.sum()) or math.nan),
        "expected_wait": load * model.params.mean_service / (1 - load) if load < 1 else math.inf,
    }
