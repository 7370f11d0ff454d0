"""From a blueprint and options to processors that are ready to run, as often as it takes."""

import contextlib
import functools
from dataclasses import replace
from typing import Any

import numpy as np

from ..actors.backend import Backend, InlineBackend
from ..actors.capacity import USABLE_SHARE, free_memory, require_room
from ..actors.cluster.local import local_client
from ..actors.cluster.ssh import ssh_client
from ..actors.driver import Driver
from ..actors.layout import ProcessorSpec
from ..actors.loops import prepare_kernels
from ..actors.smr.driver import SmrDriver
from ..actors.transport.mesh import prepare_exchange
from ..model.blueprint import Blueprint
from ..protocols.auto import Choice, review
from .options import MAX_PROCESSORS, Options
from .planning import design


class Launcher:
    """Starts processors. A cluster that it starts is left in `resources` to be closed."""

    def __init__(
        self, blueprint: Blueprint, options: Options, resources: contextlib.ExitStack
    ) -> None:
        self.blueprint, self.options, self._resources = blueprint, options, resources
        self.is_in_process = options.backend == "inline" or options.protocol == "sequential"
        self.client: Any = options.client
        if options.hosts and not self.is_in_process:
            cluster = ssh_client(options.hosts, options.remote_python, options.ssh_config)
            self.client = resources.enter_context(cluster)
        self._is_local = self.client is None
        self.silent: set[str] = set()  # workers that have stopped answering
        self.unreachable: set[str] = set()  # those that other workers could not connect to
        self.verdict: tuple[Choice, str] | None = None  # of `auto`'s Tuner, with the reason

    def find_workers(self) -> list[str]:
        from ..actors.dask_backend import find_workers

        # Nothing brings a local worker back.
        found = find_workers(self.client, self.silent, may_wait=not self._is_local)
        return [each for each in found if each not in self.unreachable] or found

    def count_processors(self) -> int:
        if self.options.processors or self.is_in_process:
            return self.options.processors or 1
        workers = len(self.find_workers()) if self.client else count_cores()
        return min(workers, self.blueprint.lps, MAX_PROCESSORS)

    def launch(self, owners: np.ndarray | None, gone: list[list[int]]) -> Driver:
        """Start processors. `owners` overrides the placement; LPs in `gone` have left."""
        blueprint, options = self.blueprint, self.options
        processors = self.count_processors() if owners is None else int(owners.max()) + 1
        if self.verdict:
            name, most, placement_name = self.verdict[0]
            placement_name = "random" if placement_name == "random" else "blocks"
            options = replace(options, protocol=name, placement=placement_name)
            processors = min(processors, most)
        sync, placement, reason = design(blueprint, options, processors, owners)
        reason, protocol = self.verdict[1] if self.verdict else reason, sync.requested
        placement, processors = placement.without(gone), placement.processors
        memory_limit = options.memory_limit
        if self._is_local or self.is_in_process:
            memory_limit = memory_limit or int(USABLE_SHARE * free_memory() / processors)
            require_room(blueprint, memory_limit * processors)
            prepare_kernels(options.event_list, sync.protocol.loop)
        common = placement, protocol, sync.setting, options.seed, memory_limit, options.event_list
        observing = options.check, options.trace, options.profile
        specs = [ProcessorSpec(rank, *common, *observing) for rank in range(processors)]

        # One processor goes on a cluster if there is one, since the model may fit only there.
        self.is_in_process |= protocol.name == "sequential" and self.client is None
        backend = (
            InlineBackend(blueprint, specs) if self.is_in_process else self._start_actors(specs)
        )
        kind = Driver if protocol.is_exact else SmrDriver
        driver = kind(backend, placement, sync, options.supersteps_per_batch, reason)
        if options.protocol == "auto" and protocol.is_conservative and processors > 1:
            driver.review = functools.partial(
                review, sync.setting, protocol.name, jit=blueprint.jit
            )
        return driver

    def _start_actors(self, specs: list[ProcessorSpec]) -> Backend:
        if self.client is None:
            prepare_exchange()
            count = min(len(specs), max(2, count_cores()))
            self.client = self._resources.enter_context(local_client(count))
        from ..actors.dask_backend import DaskBackend, spread

        addresses = spread(self.find_workers(), len(specs))
        backend = DaskBackend(self.client, addresses, self.options.worker_timeout)
        try:
            backend.open(self.blueprint, specs, self.options.exchange)
        except BaseException:
            backend.close()
            raise
        return backend


def count_cores() -> int:
    """The cores that this process may use."""
    from dask.system import CPU_COUNT

    return min(CPU_COUNT, MAX_PROCESSORS)
