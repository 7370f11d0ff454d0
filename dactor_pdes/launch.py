"""From a blueprint and options to processors that are ready to run."""

import contextlib
import functools
import math
import warnings
from dataclasses import dataclass
from typing import Any

from .actors.assembly import Share
from .actors.backend import Backend, InlineBackend
from .actors.capacity import USABLE_SHARE, free_memory, require_room
from .actors.driver import Driver
from .actors.local_cluster import local_client
from .actors.loops import prepare_kernels
from .actors.placement import lookahead_between, place_in_blocks
from .actors.round_driver import RoundDriver
from .model.blueprint import Blueprint
from .options import MAX_PROCESSORS, Options
from .protocols import PROTOCOLS
from .protocols.auto import choose, review
from .protocols.base import Relaxation, Setting


@dataclass(frozen=True)
class Launched:
    driver: Driver
    exchange: str
    client: Any  # of the cluster on which the run can be watched
    workers: list[str]  # of each processor


def launch(blueprint: Blueprint, options: Options, resources: contextlib.ExitStack) -> Launched:
    """All that is started is left in `resources` to be closed, even if this fails."""
    client = None if options.protocol == "sequential" else options.client
    if client is not None:
        from .actors.dask_backend import find_workers

        default_processors = min(len(find_workers(client)), MAX_PROCESSORS)
    else:
        in_process = options.backend == "inline" or options.protocol == "sequential"
        default_processors = 1 if in_process else _cores()
    processors = options.processors or default_processors
    name, reason = options.protocol, "it was asked for"
    if name == "auto":
        name, reason = choose(_setting(blueprint, processors, options))
        if name == "sequential" and client is not None:
            name, processors = "window", 1  # The model may fit only on the cluster.
    if name == "sequential":
        processors = 1
    setting = _setting(blueprint, processors, options)
    if name == "window" and setting.lookahead == 0 and processors > 1:
        warnings.warn(
            "The model has no lookahead between processors, so 'window' needs a superstep for "
            "every distinct event time. The result is exact, but slow to come: try 'time-warp'.",
            RuntimeWarning,
            stacklevel=3,
        )

    protocol, memory_limit = PROTOCOLS[name](setting), options.memory_limit
    if client is None:
        memory_limit = memory_limit or int(USABLE_SHARE * free_memory() / processors)
        require_room(blueprint, memory_limit * processors)
        prepare_kernels(options.event_list, protocol.loop)
    placement = place_in_blocks(blueprint, processors)
    common = options.seed, memory_limit, options.event_list, protocol.loop
    shares = [
        Share(rank, placement, *common, options.check, options.trace) for rank in range(processors)
    ]

    backend: Backend
    if name == "sequential" or options.backend == "inline":
        backend, exchange = InlineBackend(blueprint, shares), "none"
        client, workers = options.client, ["this process"] * processors
        resources.callback(backend.close)
    else:
        client = client or resources.enter_context(local_client(min(processors, max(2, _cores()))))
        from .actors.dask_backend import DaskBackend, find_workers

        backend = DaskBackend(client, find_workers(client), processors)
        resources.callback(backend.close)
        exchange = backend.open(blueprint, shares, options.exchange == "auto" and protocol.is_exact)
        workers = backend.addresses
    kind = Driver if protocol.is_exact else RoundDriver
    driver = kind(backend, placement, protocol, options.supersteps_per_batch, reason)
    if options.protocol == "auto" and name == "window" and processors > 1:
        driver.review = functools.partial(review, setting, jit=blueprint.jit)
    return Launched(driver, exchange, client, workers)


def _setting(blueprint: Blueprint, processors: int, options: Options) -> Setting:
    lookahead = lookahead_between(blueprint, place_in_blocks(blueprint, processors))
    aim = Relaxation(options.relaxation, options.slow_share, options.max_extra_delay or math.inf)
    return Setting(processors, lookahead, options.event_limit, aim, blueprint.shortest_timeout)


def _cores() -> int:
    from dask.system import CPU_COUNT

    return min(CPU_COUNT, MAX_PROCESSORS)
