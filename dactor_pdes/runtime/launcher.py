"""From a blueprint and options to processors that are ready to run, as often as it takes."""

import contextlib
import functools
import threading
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..actors.backend import Backend, InlineBackend, start_inline
from ..actors.capacity import Budget, Demand, count_cores, share_of_host
from ..actors.cluster.local import OwnCluster
from ..actors.driver import Driver
from ..actors.first_compile import compiling, model_kernels
from ..actors.layout import ProcessorSpec
from ..actors.libm_checksum import Checksums, describe_change, differences, libm_checksums
from ..actors.loops import kernel_names
from ..actors.processor import Processor
from ..actors.smr_driver import SmrDriver
from ..actors.transport.mesh import EXCHANGE
from ..compiler.cache.model_cache import compile_model
from ..inputs.reading import Checksums as InputChecksums
from ..inputs.reading import require_unchanged
from ..inputs.shares import Inputs
from ..inputs.tasks import ClusterTasks, Tasks
from ..kernels.native.jit import require_jit
from ..protocols.auto import Choice, review
from ..state.blueprint import Blueprint
from .options import MAX_PROCESSORS, Options
from .planning import design

if TYPE_CHECKING:
    from ..actors.cluster.roster import Roster

STAYED_IN_PROCESS = "the run began at once in this process, and no cluster promised to pay"


class Launcher:
    """Starts processors. A cluster that it starts is left in `resources` to be closed.

    `maths` and `input_checksums` are those in the checkpoint from which the run goes on. `begun` is
    a processor in this process, which the first launch takes as it stands.
    """

    inputs: Inputs  # of the latest launch

    def __init__(
        self,
        blueprint: Blueprint,
        options: Options,
        resources: contextlib.ExitStack,
        maths: Checksums | None,
        input_checksums: InputChecksums | None,
        begun: tuple[Processor, Inputs] | None,
    ) -> None:
        require_jit()
        self.blueprint, self.options, self._resources = blueprint, options, resources
        self._maths, self._begun, self._lock = maths, begun, threading.Lock()
        self.input_checksums = input_checksums
        self._stays_in_process = options.backend == "inline" or options.protocol == "sequential"
        self.is_in_process = self._stays_in_process or options.begins_at_once
        self.client: Any = None
        self.roster: Roster | None = None  # of the client's workers
        self.own_cluster: OwnCluster | None = None
        self.verdict: tuple[Choice, str] | None = None  # of `auto`, with the reason
        if options.begins_at_once:
            self.verdict = Choice("sequential", 1), STAYED_IN_PROCESS
        if options.client is not None:
            self._use(options.client)
        elif options.hosts and not self.is_in_process:
            from ..actors.cluster.ssh import ssh_client

            cluster = ssh_client(options.hosts, options.remote_python, options.ssh_config)
            self._use(resources.enter_context(cluster))
        elif not self._stays_in_process:
            self.own_cluster = resources.enter_context(contextlib.closing(OwnCluster()))
        if self.roster and not self.is_in_process:
            self.roster.reserve(wanted := self._count_wanted())
            self.roster.wait_for(options.workers or 1, self.roster.promised(wanted))

    @property
    def maths(self) -> Checksums:
        """The fingerprint of the maths library that runs the model."""
        return (self.roster and self.roster.maths) or libm_checksums(self.blueprint.jit)

    @property
    def has_mixed_maths(self) -> bool:
        """Whether the run has had to go on with another maths library than it began with."""
        if self.roster and not self.is_in_process:
            return self.roster.has_mixed_maths
        return bool(self._maths and differences(self._maths, self.maths))

    def start_own_cluster(self) -> None:
        """With a worker for each core, whether the run will use them or not."""
        if self.own_cluster:
            self.own_cluster.start(min(count_cores(), MAX_PROCESSORS))
            self.adopt_own_cluster(may_wait=True)

    def adopt_own_cluster(self, may_wait: bool) -> None:
        """Take up the local cluster's client, if there is one by now."""
        cluster = self.own_cluster
        if not cluster or self.client:
            return
        if client := cluster.wait() if may_wait else cluster.client:
            with self._lock:
                if not self.client:
                    self._use(client)

    def find_workers(self) -> list[str]:
        assert self.roster
        return self.roster.wait_for()

    def count_processors(self) -> int:
        if self.options.processors or self._stays_in_process:
            return self.options.processors or 1
        if self.verdict and self.verdict[0].processors == 1:
            return 1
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
        # One processor goes on the user's cluster, since the model may fit only there.
        is_alone = options.protocol == "sequential" or (options.protocol, processors) == ("auto", 1)
        self.is_in_process = self._stays_in_process or (is_alone and self.own_cluster is not None)
        self._read_inputs(processors)
        sync, placement, reason = design(blueprint, options, self.inputs, processors, owners)
        protocol, placement = sync.requested, placement.without(gone)
        reason = self.verdict[1] if self.verdict and options.protocol != "auto" else reason
        memory_limit = options.memory_limit
        if self.own_cluster or self.is_in_process:
            memory_limit = memory_limit or share_of_host(placement.processors)
            Demand.of(blueprint).require(Budget(memory_limit * placement.processors))
            self._prepare(sync.protocol.loop, placement.processors)
        common = placement, protocol, sync.setting, options.seed, memory_limit, options.event_list
        observing = options.check, options.trace, options.profile, options.takes_snapshots
        specs = [ProcessorSpec(rank, *common, *observing) for rank in range(placement.processors)]
        backend = self._start_inline(specs) if self.is_in_process else self._start_actors(specs)
        kind = Driver if protocol.is_exact else SmrDriver
        driver = kind(backend, placement, sync, options.supersteps_per_batch, reason)
        may_speculate = options.protocol == "auto" and not blueprint.has_simpy
        if may_speculate and protocol.is_conservative and len(specs) > 1:
            driver.review = functools.partial(
                review, sync.setting, protocol.name, jit=blueprint.jit
            )
        return driver

    def _read_inputs(self, processors: int) -> None:
        """Have Dask read the model's collections, which must be what they were."""
        is_shown = self.options.progress is not False
        tasks = Tasks(is_shown)
        if self.blueprint.is_lazy and not self.is_in_process:
            self._start_workers(processors)
            self.adopt_own_cluster(may_wait=True)
            assert self.roster
            workers = self.find_workers()
            tasks = ClusterTasks(is_shown, self.client, workers, self.roster.watch(workers))
        self.inputs = self._begun[1] if self._begun else Inputs(self.blueprint, tasks, processors)
        if self.input_checksums is None:
            self.input_checksums = self.inputs.checksums
        require_unchanged(self.input_checksums, self.inputs.checksums)

    def _start_workers(self, processors: int) -> None:
        if self.own_cluster:
            self.own_cluster.start(self.options.workers or min(processors, max(2, count_cores())))

    def _prepare(self, loop: str, processors: int) -> None:
        """Compile here what the processors of this host all need, while their workers start."""
        names = kernel_names(self.options.event_list, loop)
        if self.own_cluster and not self.is_in_process:
            self._start_workers(processors)
            names.append(EXCHANGE)
        with compiling([*model_kernels(self.blueprint), *names], self.blueprint.jit) as is_slow:
            if self.blueprint.jit and (is_slow or not self.is_in_process):
                compile_model(self.blueprint)

    def _use(self, client: Any) -> None:
        from ..actors.cluster.roster import Roster

        options, is_own = self.options, self.options.client is None
        self.roster = Roster(client, self.blueprint.jit, options.worker_timeout, is_own)
        self.roster.maths, self.client = self._maths, client
        if not is_own:
            self._resources.callback(self.roster.reserve, 0)

    def _count_wanted(self) -> int:
        """The workers to ask an adaptive cluster for."""
        return self.options.workers or min(self.options.processors or 1, self.blueprint.lps)

    def _start_inline(self, specs: list[ProcessorSpec]) -> Backend:
        if self.has_mixed_maths:
            names = differences(self._maths or {}, self.maths)
            message = describe_change("This machine's", "the run so far", names)
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        begun, self._begun = self._begun, None
        return InlineBackend(
            [begun[0]] if begun else start_inline(self.blueprint, specs, self.inputs)
        )

    def _start_actors(self, specs: list[ProcessorSpec]) -> Backend:
        from ..actors.dask_backend import DaskBackend, spread

        self.adopt_own_cluster(may_wait=True)
        assert self.roster
        addresses = spread(self.find_workers(), len(specs))
        self.roster.reserve(max(len(set(addresses)), self._count_wanted()))
        backend = DaskBackend(self.client, addresses, self.options.worker_timeout)
        try:
            platforms = list(map(self.roster.platform_of, addresses))
            backend.open(self.blueprint, specs, self.inputs, self.options.exchange, platforms)
        except BaseException:
            backend.close()
            raise
        return backend
