"""Choosing a protocol and a placement that suit each other."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from ..inputs.shares import Inputs
from ..partition.partitioners import PARTITIONS, Profile
from ..partition.placement import Placement, keep_together, place_as, place_in_blocks
from ..partition.survey import LinkSurvey
from ..protocols import PROTOCOLS
from ..protocols.auto import choose
from ..protocols.base import Protocol, Reach, Relaxation, Setting
from ..protocols.border_zone.protocols import BorderZoneProtocol
from ..protocols.synchronizer import Synchronizer
from ..state.blueprint import Blueprint
from .options import Options

ASKED_FOR = "it was asked for"
_TOLERABLE_EXCESS = 1.3  # the fullest processor's LPs over the mean, for `auto`


class RunDesign(NamedTuple):
    """How a run is to be made, and why."""

    sync: Synchronizer
    placement: Placement
    reason: str


def design(
    blueprint: Blueprint,
    options: Options,
    inputs: Inputs,
    processors: int,
    owners: np.ndarray | None,
) -> RunDesign:
    """Settle the protocol and the placement. `owners` overrides the placement option."""
    name, reason = options.protocol, ASKED_FOR
    processors = 1 if name == "sequential" else processors
    is_zoned = issubclass(PROTOCOLS.get(name, Protocol), BorderZoneProtocol)
    if is_zoned and not blueprint.has_links:
        raise ValueError(
            f"{name!r} is for models laid out in space, whose links tell which LPs are at the "
            "border of a region. This one has no links, so any LP may send to any other. Declare "
            "them with Model.connect, or use 'time-warp'."
        )
    owners = _choose_owners(blueprint, options, inputs, processors) if owners is None else owners
    if owners is None or processors == 1:
        placement = place_in_blocks(blueprint, processors)
    else:
        placement = place_as(blueprint, processors, owners)
    if not blueprint.lazy_links if name == "auto" else PROTOCOLS[name].is_conservative:
        together = with_lookahead(blueprint, inputs, placement)
        is_even = together.most_lps() <= _TOLERABLE_EXCESS * blueprint.lps / processors
        placement = together if is_even or name != "auto" or blueprint.has_simpy else placement
    setting = _setting(blueprint, placement, links := inputs.survey(placement), options)
    if name == "auto":
        name, reason = choose(setting)
        if blueprint.has_simpy and name == "time-warp":
            name, reason = "window", f"{reason}, but SimPy LPs cannot be rolled back"
    protocol = PROTOCOLS[name]
    if protocol.reach is Reach.ALL:
        inputs.require_whole(repr(name), placement)
    if (stand_in := protocol.stand_in(setting)) is not protocol:
        reason += f"; without links it comes to {stand_in.name}"
    if protocol.is_conservative and setting.lookahead == 0 and setting.processors > 1:
        _object_to_no_lookahead(blueprint, links, name)
    if is_zoned and setting.topology and setting.topology.border_share > 0.5:
        warnings.warn(
            f"Most LPs have a link to another processor, so {name!r} has little to run freely. "
            "The result is exact, but slow to come: try fewer processors, or 'time-warp'.",
            RuntimeWarning,
            stacklevel=5,
        )
    return RunDesign(Synchronizer(protocol, setting), placement, reason)


def with_lookahead(blueprint: Blueprint, inputs: Inputs, placement: Placement) -> Placement:
    """The placement, changed if need be so that no link without lookahead joins two processors."""
    if not ((links := inputs.survey(placement)) and links.instant):
        return placement
    purpose = "Keeping together the LPs whose links have no lookahead"
    return keep_together(blueprint, placement, inputs.whole(purpose, placement))


def lookahead_between(blueprint: Blueprint, links: LinkSurvey | None) -> float:
    """The least delay of a message from one processor to another."""
    return float(links.between.min()) if links else blueprint.lookahead


def _choose_owners(
    blueprint: Blueprint, options: Options, inputs: Inputs, processors: int
) -> np.ndarray | None:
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
    elif wanted == "random":
        profile = Profile(lps, *np.empty((3, 0), np.int64))
    elif blueprint.has_links and wanted != "greedy":
        links = inputs.whole(f"placement={wanted!r}", place_in_blocks(blueprint, 1))
        profile = Profile(lps, links.sources(), links.targets, np.ones(len(links.targets)))
    else:
        raise ValueError(f"placement={wanted!r} needs loads, from a run with profile=True.")
    return PARTITIONS[wanted](profile, processors) if processors > 1 else None


def _object_to_no_lookahead(blueprint: Blueprint, links: LinkSurvey | None, name: str) -> None:
    if name == "yawns" and blueprint.has_promises:
        return
    remedy = "give the model a lookahead" if blueprint.has_simpy else "try 'time-warp'"
    use = "Give them a delay" if blueprint.has_simpy else "Use 'time-warp'"
    if link := links and links.instant:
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


def _setting(
    blueprint: Blueprint, placement: Placement, links: LinkSurvey | None, options: Options
) -> Setting:
    aim = Relaxation(options.relaxation, options.slow_share, options.max_extra_delay or math.inf)
    return Setting(
        processors=placement.processors,
        lookahead=lookahead_between(blueprint, links),
        event_limit=options.event_limit,
        relaxation=aim,
        shortest_timeout=blueprint.shortest_timeout,
        topology=links and links.topology(blueprint.lps),
        has_promises=blueprint.has_promises,
        lag=options.lag,
    )
