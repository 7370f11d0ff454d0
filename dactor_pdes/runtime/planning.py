"""Choosing a protocol and a placement that suit each other."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from ..partition.partitioners import PARTITIONS, Profile
from ..partition.placement import (
    Placement,
    find_instant_crossing,
    keep_together,
    place_as,
    place_in_blocks,
    survey,
)
from ..protocols import PROTOCOLS
from ..protocols.auto import choose
from ..protocols.base import Protocol, Relaxation, Setting
from ..protocols.border_zone.protocols import BorderZoneProtocol
from ..protocols.synchronizer import Synchronizer
from ..state.blueprint import Blueprint
from .options import Options

ASKED_FOR = "it was asked for"
_TOLERABLE_EXCESS = 1.3  # the fullest processor's LPs over the mean, for `auto`


class Design(NamedTuple):
    """How a run is to be made, and why."""

    sync: Synchronizer
    placement: Placement
    reason: str


def design(
    blueprint: Blueprint, options: Options, processors: int, owners: np.ndarray | None
) -> Design:
    """Settle the protocol and the placement. `owners` overrides the placement option."""
    name, reason = options.protocol, ASKED_FOR
    processors = 1 if name == "sequential" else processors
    is_zoned = issubclass(PROTOCOLS.get(name, Protocol), BorderZoneProtocol)
    if is_zoned and blueprint.links is None:
        raise ValueError(
            f"{name!r} is for models laid out in space, whose links tell which LPs are at the "
            "border of a region. This one has no links, so any LP may send to any other. Declare "
            "them with Model.connect, or use 'time-warp'."
        )
    owners = _choose_owners(blueprint, options, processors) if owners is None else owners
    if owners is None or processors == 1:
        placement = place_in_blocks(blueprint, processors)
    else:
        placement = place_as(blueprint, processors, owners)
    if name == "auto" or PROTOCOLS[name].is_conservative:
        together = keep_together(blueprint, placement)
        sizes = np.bincount(together.ranks, together.ends - together.firsts)
        is_even = sizes.max() <= _TOLERABLE_EXCESS * blueprint.lps / processors
        placement = together if is_even or name != "auto" or blueprint.has_simpy else placement
    setting = _setting(blueprint, placement, options)
    if name == "auto":
        name, reason = choose(setting)
        if blueprint.has_simpy and name == "time-warp":
            name, reason = "window", f"{reason}, but SimPy LPs cannot be rolled back"
    protocol = PROTOCOLS[name]
    if (stand_in := protocol.stand_in(setting)) is not protocol:
        reason += f"; without links it comes to {stand_in.name}"
    if protocol.is_conservative and setting.lookahead == 0 and setting.processors > 1:
        _object_to_no_lookahead(blueprint, placement, name)
    if is_zoned and setting.topology and setting.topology.border_share > 0.5:
        warnings.warn(
            f"Most LPs have a link to another processor, so {name!r} has little to run freely. "
            "The result is exact, but slow to come: try fewer processors, or 'time-warp'.",
            RuntimeWarning,
            stacklevel=5,
        )
    return Design(Synchronizer(protocol, setting), placement, reason)


def _choose_owners(blueprint: Blueprint, options: Options, processors: int) -> np.ndarray | None:
    """None for blocks."""
    wanted, lps = options.placement, blueprint.lps
    if isinstance(wanted, np.ndarray):
        if len(wanted) != lps or (options.processors and wanted.max() >= options.processors):
            raise ValueError(f"placement must give each of the {lps:,} LPs one of the processors.")
        return wanted
    if wanted == "auto":
        wanted = PROTOCOLS.get(options.protocol, Protocol).placement
    if wanted == "blocks":
        return None
    if options.loads is not None:
        columns = (options.loads[name].to_numpy() for name in ("sender", "lp", "events"))
        profile = Profile(lps, *columns)
        if max(profile.targets.max(initial=0), profile.senders.max(initial=0) - 1) >= lps:
            raise ValueError(f"loads is the profile of a model with more than {lps:,} LPs.")
    elif blueprint.links is not None and wanted != "greedy":
        ends = blueprint.links.sources(), blueprint.links.links["target"]
        profile = Profile(lps, *ends, np.ones(len(ends[0])))
    elif wanted == "random":
        profile = Profile(lps, *np.empty((3, 0), np.int64))
    else:
        raise ValueError(f"placement={wanted!r} needs loads, from a run with profile=True.")
    return PARTITIONS[wanted](profile, processors) if processors > 1 else None


def _object_to_no_lookahead(blueprint: Blueprint, placement: Placement, name: str) -> None:
    if name == "yawns" and blueprint.has_promises:
        return
    remedy = "give the model a lookahead" if blueprint.has_simpy else "try 'time-warp'"
    use = "Give them a delay" if blueprint.has_simpy else "Use 'time-warp'"
    if link := find_instant_crossing(blueprint, placement):
        raise ValueError(
            f"The link from LP {link[0]} to LP {link[1]} has no lookahead, and such links join "
            f"all LPs, so {name!r} cannot share them out. {use}."
        )
    if name != "window":
        raise ValueError(f"The model has no lookahead, which {name!r} needs. {use}.")
    warnings.warn(
        "The model has no lookahead between processors, so 'window' needs a superstep for "
        f"every distinct event time. The result is exact, but slow to come: {remedy}.",
        RuntimeWarning,
        stacklevel=6,
    )


def _setting(blueprint: Blueprint, placement: Placement, options: Options) -> Setting:
    lookahead, topology = survey(blueprint, placement)
    aim = Relaxation(options.relaxation, options.slow_share, options.max_extra_delay or math.inf)
    return Setting(
        processors=placement.processors,
        lookahead=lookahead,
        event_limit=options.event_limit,
        relaxation=aim,
        shortest_timeout=blueprint.shortest_timeout,
        topology=topology,
        has_promises=blueprint.has_promises,
        lag=options.lag,
    )
