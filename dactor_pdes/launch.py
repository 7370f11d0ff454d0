"""From a blueprint and options to processors that are ready to run."""

import contextlib
import functools
from dataclasses import dataclass
from typing import Any

from .actors.assembly import Share
from .actors.backend import Backend, InlineBackend
from .actors.capacity import USABLE_SHARE, free_memory, require_room
from .actors.driver import Driver
from .actors.local_cluster import local_client
from .actors.loops import prepare_kernels
from .actors.round_driver import RoundDriver
from .model.blueprint import Blueprint
from .options import MAX_PROCESSORS, Options
from .planning import design
from .protocols.auto import review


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
    protocol, placement, reason = design(blueprint, options, processors, client is not None)
    name, processors, memory_limit = protocol.name, placement.processors, options.memory_limit
    if client is None:
        memory_limit = memory_limit or int(USABLE_SHARE * free_memory() / processors)
        require_room(blueprint, memory_limit * processors)
        prepare_kernels(options.event_list, protocol.loop)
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
    if options.protocol == "auto" and protocol.is_conservative and processors > 1:
        driver.review = functools.partial(review, protocol.setting, name, jit=blueprint.jit)
    return Launched(driver, exchange, client, workers)


def _cores() -> int:
    from dask.system import CPU_COUNT

    return min(CPU_COUNT, MAX_PROCESSORS)
