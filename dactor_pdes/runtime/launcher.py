"""From a blueprint and options to processors that are ready to run, as often as it takes."""

import contextlib
import functools
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..actors.backend import Backend, InlineBackend
from ..actors.capacity import Budget, require_room, share_of_host
from ..actors.cluster.local import local_client
from ..actors.cluster.ssh import ssh_client
from ..actors.driver import Driver
from ..actors.fingerprint import Fingerprint, describe_change, differences, maths_fingerprint
from ..actors.layout import ProcessorSpec
from ..actors.loops import prepare_kernels
from ..actors.smr.driver import SmrDriver
from ..actors.transport.mesh import prepare_exchange
from ..kernels.native.jit import require_jit
from ..model.blueprint import Blueprint
from ..protocols.auto import Choice, review
from .options import MAX_PROCESSORS, Options
from .planning import design

if TYPE_CHECKING:
    from ..actors.cluster.roster import Roster


class Launcher:
    """Starts processors. A cluster that it starts is left in `resources` to be closed.

    `maths` is the fingerprint in the checkpoint from which the run goes on.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        options: Options,
        resources: contextlib.ExitStack,
        maths: Fingerprint | None,
    ) -> None:
        require_jit()
        self.blueprint, self.options, self._resources = blueprint, options, resources
        self.is_in_process = options.backend == "inline" or options.protocol == "sequential"
        self.client: Any = None
        self.roster: Roster | None = None  # of the client's workers
        self.verdict: tuple[Choice, str] | None = None  # of `auto`'s Tuner, with the reason
        self._maths = maths
        self._is_local = options.client is None and (self.is_in_process or not options.hosts)
        if options.client is not None:
            self._use(options.client)
        elif not self._is_local:
            cluster = ssh_client(options.hosts, options.remote_python, options.ssh_config)
            self._use(resources.enter_context(cluster))
        if self.roster and not self.is_in_process:
            self._await_first_workers(self.roster)

    @property
    def maths(self) -> Fingerprint:
        """The fingerprint of the maths library that runs the model."""
        return (self.roster and self.roster.maths) or maths_fingerprint(self.blueprint.jit)

    @property
    def has_mixed_maths(self) -> bool:
        """Whether the run has had to go on with another maths library than it began with."""
        if self.roster and not self.is_in_process:
            return self.roster.has_mixed_maths
        return bool(self._maths and differences(self._maths, self.maths))

    def find_workers(self) -> list[str]:
        assert self.roster
        return self.roster.wait_for()

    def count_processors(self) -> int:
        if self.options.processors or self.is_in_process:
            return self.options.processors or 1
        workers = len(self.find_workers()) if self.client else self.options.workers or count_cores()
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
            memory_limit = memory_limit or share_of_host(processors)
            require_room(blueprint, Budget(memory_limit * processors))
            prepare_kernels(options.event_list, sync.protocol.loop)
        common = placement, protocol, sync.setting, options.seed, memory_limit, options.event_list
        observing = options.check, options.trace, options.profile, options.takes_snapshots
        specs = [ProcessorSpec(rank, *common, *observing) for rank in range(processors)]

        # One processor goes on a cluster if there is one, since the model may fit only there.
        self.is_in_process |= protocol.name == "sequential" and self.client is None
        if self.is_in_process and self.has_mixed_maths:
            names = differences(self._maths or {}, self.maths)
            message = describe_change("This machine's", "the run so far", names)
            warnings.warn(message, RuntimeWarning, stacklevel=2)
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

    def _use(self, client: Any) -> None:
        from ..actors.cluster.roster import Roster

        options, self.client = self.options, client
        is_own = options.client is None
        self.roster = Roster(client, self.blueprint.jit, options.worker_timeout, is_own)
        self.roster.maths = self._maths
        self._resources.callback(self.roster.reserve, 0)

    def _count_wanted(self) -> int:
        """The workers to ask an adaptive cluster for."""
        return self.options.workers or min(self.options.processors or 1, self.blueprint.lps)

    def _await_first_workers(self, roster: "Roster") -> None:
        roster.reserve(wanted := self._count_wanted())
        roster.wait_for(self.options.workers or 1, roster.promised(wanted))

    def _start_actors(self, specs: list[ProcessorSpec]) -> Backend:
        if self.client is None:
            prepare_exchange()
            count = self.options.workers or min(len(specs), max(2, count_cores()))
            self._use(self._resources.enter_context(local_client(count)))
        from ..actors.dask_backend import DaskBackend, spread

        addresses = spread(self.find_workers(), len(specs))
        assert self.roster
        self.roster.reserve(max(len(set(addresses)), self._count_wanted()))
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
