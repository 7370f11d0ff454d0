"""Running a model."""

import contextlib
import math
import time
import weakref
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

from . import checks
from .actors.records import RecordBatch
from .errors import unknown
from .launch import launch
from .metrics import measure
from .model.model import Model
from .options import Options
from .progress import Progress
from .protocols.course import STARTED
from .result import Result
from .tables import merge_records, merge_states

if TYPE_CHECKING:
    from distributed import Client


class Simulation:
    """A model on its processors, advanced in as many turns as you like.

    protocol:     "auto", or a name from `dactor-pdes list`.
    processors:   One for each worker by default. The sequential protocol always has one.
    seed:         With an LP's id, it fixes that LP's random stream.
    client:       A Dask client. Without one, a local cluster lives as long as the simulation.
    backend:      "dask", or "inline" for virtual processors in this process.
    batch:        The most supersteps between two orders of the driver; "auto" goes by time.
    exchange:     "auto" uses shared memory within a host; "comms" forces Dask's comms.
    memory_limit: For each processor: bytes, or text such as "2GB".
    progress:     Show a progress bar, if standard error is a terminal.
    event_list:   "auto", "ladder", "tournament", "hybrid" or "two-list".
    event_limit:  For "time-warp": events for each processor and superstep, instead of self-tuning.
    check:        Run every handler twice, and raise ModelError for one that is not repeatable.
    relaxation:   For "smr": a fixed width of its rounds. Without it the width adapts, toward speed
                  or else `slow_share`, and within `max_extra_delay`.
    """

    def __init__(
        self,
        model: Model,
        *,
        protocol: str = "auto",
        processors: int | None = None,
        seed: int = 0,
        client: "Client | None" = None,
        backend: str = "dask",
        batch: int | str = "auto",
        exchange: str = "auto",
        memory_limit: int | str | None = None,
        progress: bool = False,
        event_list: str = "auto",
        event_limit: int | None = None,
        check: bool = False,
        relaxation: float | None = None,
        slow_share: float | None = None,
        max_extra_delay: float | None = None,
        **misspelt: Any,
    ) -> None:
        began, arguments = time.perf_counter(), locals()
        for name in misspelt:
            raise TypeError(unknown("option", name, Options.names()))
        if not isinstance(model, Model):
            raise TypeError(f"model must be a pdes.Model, not {type(model).__name__}.")
        self._options = Options(**{name: arguments[name] for name in Options.names()})
        self._blueprint = model._blueprint()
        self._records: list[RecordBatch] = []
        self._now = self._wall_seconds = 0.0
        resources = contextlib.ExitStack()
        self._release = weakref.finalize(self, resources.close)
        with self._closing_on_failure():
            self._launched = launch(self._blueprint, self._options, resources)
        self._driver = self._launched.driver
        self._setup_seconds = time.perf_counter() - began

    @property
    def now(self) -> float:
        """Every event before this time has run."""
        return self._now

    @property
    def dashboard_link(self) -> str | None:
        """The address of the Dask dashboard, if there is a cluster."""
        return self._launched.dashboard_link

    def advance(self, until: float) -> None:
        """Run the events with `time < until`. A failure closes the simulation."""
        until = checks.duration("until", until)
        if until < self._now:
            raise ValueError(f"Cannot go back to {until:g}: the simulation is at {self._now:g}.")
        with self._closing_on_failure():
            self._start()
            began = time.perf_counter()
            with Progress(self._options.progress, self._driver.course, self._now, until) as bar:
                self._driver.advance((until, 0), bar.show)
        self._now = until
        self._wall_seconds += time.perf_counter() - began

    def result(self) -> Result:
        """The run so far. Advancing further does not change it."""
        with self._closing_on_failure():
            self._start()
            harvests = self._driver.harvest()
        self._records += [batch for harvest in harvests for batch in harvest.records]
        course = self._driver.course
        pending = sum(harvest.pending for harvest in harvests)
        states, aliases = merge_states(self._blueprint, [harvest.states for harvest in harvests])
        return Result(
            events=course.committed,
            digest=f"{sum(harvest.digest for harvest in harvests) % 2**64:016x}",
            stop_reason="until" if pending else "drained",
            pending=pending,
            until=self._now,
            supersteps=course.supersteps,
            wall_seconds=self._wall_seconds,
            setup_seconds=self._setup_seconds,
            protocol=course.protocol.name,
            protocol_reason=self._driver.reason,
            processors=course.protocol.setting.processors,
            exchange=self._launched.exchange,
            seed=self._options.seed,
            exact=course.protocol.is_exact,
            event_list=self._options.event_list,
            **measure(course, harvests, self._wall_seconds),
            _states=states,
            _records=merge_records(self._records),
            _aliases=aliases,
        )

    def close(self) -> None:
        """Free the processors, and the local cluster if there is one."""
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _start(self) -> None:
        began = time.perf_counter()
        if self._driver.course.reports.floor < STARTED:
            self._driver.advance(STARTED, lambda course: None)
            self._setup_seconds += time.perf_counter() - began

    @contextlib.contextmanager
    def _closing_on_failure(self) -> Iterator[None]:
        if not self._release.alive:
            raise RuntimeError("The simulation is closed.")
        try:
            yield
        except BaseException:
            self.close()
            raise


def run(model: Model, until: float = math.inf, **options: Any) -> Result:
    """Run the events with `time < until`. The options are those of `Simulation`."""
    checks.duration("until", until)
    with Simulation(model, **options) as simulation:
        simulation.advance(until)
        return simulation.result()
