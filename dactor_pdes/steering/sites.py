"""A run's load by worker and by host."""

import collections
from typing import Any

import numpy as np

from ..actors.backend import Backend

_MOST_SHOWN = 8


def by_site(
    backend: Backend, working: np.ndarray, rates: np.ndarray, round_trips: list[float | None]
) -> dict[str, list[dict[str, Any]]]:
    """The part of a picture with the busiest workers and hosts, from each processor's figures."""
    if not backend.is_concurrent:
        return {"by_worker": [], "by_host": []}

    def summarize(name: str, ranks: list[int]) -> dict[str, Any]:
        transports = {backend.transports[rank] for rank in ranks}
        return {
            "name": name,
            "host": backend.sites[ranks[0]].host,
            "working": float(working[ranks].mean()),
            "rate": float(rates[ranks].mean()),  # events a second, for each processor
            "transport": "mixed" if len(transports) > 1 else transports.pop(),
            "round_trip": max(filter(None, (round_trips[rank] for rank in ranks)), default=None),
        }

    found = {}
    for key, names in zip(("by_worker", "by_host"), zip(*backend.sites, strict=True), strict=True):
        groups = collections.defaultdict(list)
        for rank, name in enumerate(names):
            groups[name].append(rank)
        sites = [summarize(*each) for each in groups.items()]
        if len(sites) > _MOST_SHOWN:
            sites = sorted(sites, key=lambda each: -each["working"])[:_MOST_SHOWN]
        found[key] = sites
    return found
