"""Where processors run, and the back end that keeps them in this process."""

import abc
from collections.abc import Callable, Generator, Mapping
from typing import Any, NamedTuple, TypeVar, TypeVarTuple

from ..inputs.shares import Inputs, Slot, complete
from ..state.blueprint import Blueprint
from .capacity import Budget
from .layout import ProcessorSpec
from .processor import Processor
from .smr.rounds import DoneMessage, ExecMessage, RoundRunner
from .transport.inline import connect_inline

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


class Site(NamedTuple):
    """Where a processor runs, by the names that its user knows."""

    worker: str
    host: str


class Backend(abc.ABC):
    """Holds a run's processors, and calls functions on them."""

    # Whether processors run at the same time, and so can wait for each other within a batch.
    is_concurrent: bool
    exchange = "none"  # as `Result.exchange` has it
    has_sockets = False
    barrier_seconds = 0.0  # of an empty superstep's exchange, as measured at the start
    # Of each processor:
    workers: list[str]
    sites: list[Site]
    transports: list[str]

    @abc.abstractmethod
    def call(
        self, function: Callable[[Processor, *Arguments], T], calls: Mapping[int, tuple[*Arguments]]
    ) -> list[T]:
        """Call `function(processor, *arguments)` for each rank in `calls`, and give the answers."""

    @abc.abstractmethod
    def run_round(self, orders: list[ExecMessage]) -> Generator[DoneMessage, None, None]:
        """Start a round of `smr`, and give the processors' answers as they come, without end."""

    @abc.abstractmethod
    def close(self) -> None: ...


class InlineBackend(Backend):
    """Processors that take turns in the caller's thread."""

    is_concurrent = False

    def __init__(self, processors: list[Processor]) -> None:
        self._processors, self._rounds = processors, list[RoundRunner]()
        self.workers = ["this process"] * len(processors)
        self.sites = [Site("this process", "this host")] * len(processors)
        self.transports = ["none"] * len(processors)

    def call(
        self, function: Callable[[Processor, *Arguments], T], calls: Mapping[int, tuple[*Arguments]]
    ) -> list[T]:
        answers = []
        for rank, arguments in calls.items():
            with self._processors[rank].naming_lack_of_memory():
                answers.append(function(self._processors[rank], *arguments))
        return answers

    def run_round(self, orders: list[ExecMessage]) -> Generator[DoneMessage, None, None]:
        self._rounds = self._rounds or list(map(RoundRunner, self._processors))
        for runner, order in zip(self._rounds, orders, strict=True):
            runner.begin(order)
        while True:
            yield from filter(None, (runner.turn(may_wait=False) for runner in self._rounds))

    def close(self) -> None:
        self._processors, self._rounds = [], []


def start_inline(
    blueprint: Blueprint, specs: list[ProcessorSpec], inputs: Inputs
) -> list[Processor]:
    """Processors in this process, connected to each other."""
    processors = []
    for spec, transport in zip(specs, connect_inline(len(specs)), strict=True):
        assert spec.memory_limit is not None
        part = blueprint.keeping(spec.placement.ids(spec.rank))
        shares = inputs.share(spec.placement, spec.rank, spec.reach)
        if spec is specs[-1]:
            inputs.release()
        processors.append(
            load_processor(part, spec, shares, Budget(spec.memory_limit, sharers=len(specs)))
        )
        processors[-1].connect(transport)
    return processors


def load_processor(
    blueprint: Blueprint, spec: ProcessorSpec, parts: dict[Slot, Any], budget: Budget
) -> Processor:
    """A processor with its parts of the links and of the lazy fields, which are used up."""
    if not parts:
        return Processor(blueprint, spec, budget)
    whole = complete(blueprint, spec.placement.ids(spec.rank), parts)
    processor = Processor(whole, spec, budget)
    for group, bare in zip(whole.groups, blueprint.groups, strict=True):
        group.initials.update(bare.initials)  # The rows have the values now.
    return processor
