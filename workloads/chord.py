"""A Chord ring looks up keys over measured Internet latencies. Time is in seconds."""

import math
from typing import Any, Literal

import numpy as np

import dactor_pdes as pdes

from . import _latencies
from ._chord_node import FINGERS, RING, Lookup, Node, Params

UNTIL = 120.0

_SAMPLED_NODES = 4096
_TIMEOUT_IN_ROUND_TRIPS = 2.5


class ChordModel(pdes.Model):
    latency_unit: str | None


def build(
    nodes: int = 4096,
    latency: str | None = None,
    latency_unit: Literal["auto", "s", "ms", "us"] = "auto",
    timeout: float | None = None,
    lookup_interval: float = 5.0,
    stabilise_interval: float = 30.0,
    churn: float = 0.0,
    downtime: float = 60.0,
    jit: bool = True,
) -> pdes.Model:
    """
    nodes: how many, spread at random over the sites
    latency: a square matrix of round-trip times between sites; without it, one is generated
    latency_unit: of that file; auto takes ms, or s if the median is below 5
    timeout: seconds that a node waits for a reply; by default 2.5 times the longest round trip
    lookup_interval: mean seconds from the end of a node's lookup to its next
    stabilise_interval: seconds between a node's checks of its successor and of one finger
    churn: mean seconds that a node stays before it fails; 0 for never
    downtime: seconds until it joins again
    jit: compile the model
    """
    if not 1 <= nodes <= 1 << FINGERS:
        raise ValueError(f"nodes must be from 1 to {1 << FINGERS:,}, not {nodes:,}.")
    if latency_unit not in ("auto", *_latencies.SECONDS):
        raise ValueError(f"latency_unit must be auto, s, ms or us, not {latency_unit!r}.")
    round_trips, unit = _latencies.generate_round_trips(), None
    if latency is not None:
        round_trips, unit = _latencies.read_round_trips(str(latency), latency_unit)
    timeout = _TIMEOUT_IN_ROUND_TRIPS * float(round_trips.max()) if timeout is None else timeout
    for name, value in (
        ("timeout", timeout),
        ("lookup_interval", lookup_interval),
        ("stabilise_interval", stabilise_interval),
        ("downtime", downtime),
        ("churn", churn or 1.0),
    ):
        if not 0 < value < math.inf:
            raise ValueError(f"{name} must be a number of seconds above 0, not {value}.")

    random = np.random.RandomState(0)  # Its stream never changes.
    # Adding each key's place keeps two from ever being equal.
    keys = np.sort(random.randint(RING - nodes, size=nodes, dtype=np.int64)) + np.arange(nodes)
    params = Params(
        keys=keys,
        sites=random.randint(len(round_trips), size=nodes).astype(np.int16),
        one_way=round_trips / 2,
        sessions=random.exponential(churn, nodes if churn else 0),
        downtime=float(downtime),
        timeout=float(timeout),
        lookup_interval=float(lookup_interval),
        stabilise_interval=float(stabilise_interval),
        useful_fingers=min(FINGERS, nodes.bit_length() + 3),
        sample_every=math.ceil(nodes / _SAMPLED_NODES),
    )
    model = ChordModel(float(params.one_way.min()), params, jit, shortest_timeout=timeout)
    model.latency_unit = unit
    model.add(Node, nodes)
    model.expect(3 * nodes)
    model.metric("Lookups", Node, "lookups", "sum")
    model.metric("Timeouts", Node, "timeouts", "sum")
    return model


def summarize(model: ChordModel, result: pdes.Result) -> dict[str, Any]:
    """A lookup ends at the key's predecessor, which names the owner."""
    states, sampled = result.states(Node), 1000 * result.records(Lookup).seconds
    lookups = int(states.lookups.sum())
    return {
        "nodes": model.lps,
        "sites": len(model.params.one_way),
        "latency_unit": model.latency_unit or "generated",
        "timeout": model.params.timeout,
        "lookups": lookups,
        "mean_hops": int(states.hops.sum()) / lookups if lookups else math.nan,
        "latency_mean_ms": 1000 * float(states.waited.sum()) / lookups if lookups else math.nan,
        **{f"latency_p{p}_ms": float(sampled.quantile(p / 100)) for p in (50, 90, 99)},
        "wrong_owner": int(states.wrong_owner.sum()),
        "failed_lookups": int(states.failed.sum()),
        "timeouts": int(states.timeouts.sum()),
        "false_timeouts": int(states.false_timeouts.sum()),
    }
