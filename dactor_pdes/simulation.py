"""Running a model."""

import contextlib
import math
import os
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self

from . import checks
from .errors import unknown
from .model.model import Model
from .output.result import Result
from .runtime.figures import gather_result
from .runtime.interrupts import Interrupts
from .runtime.options import CHECKPOINT_SECONDS, Options
from .runtime.run_loop import Plan
from .steering.controller import Controls

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client
    from numpy.typing import ArrayLike

_CHECKS_OF_STOP = 100


class Simulation(Controls):
    """A model on its processors, advanced in as many turns as you like.

    protocol:     "auto", or a name from `dactor-pdes list`.
    processors:   By default one for each worker. On a local cluster, "auto" may go on with one.
    seed:         With an LP's id, it fixes that LP's random stream.
    client:       A Dask client. Without one, a local cluster lives as long as the simulation.
    backend:      "dask", or "inline" for virtual processors in this process.
    batch:        The most supersteps between two orders of the driver; "auto" goes by time.
    exchange:     "auto" uses shared memory within a host; "comms" forces Dask's comms.
    memory_limit: For each processor: bytes, or text such as "2GB".
    progress:     Show progress in a notebook or on a terminal. By default, in a notebook.
    event_list:   "auto", "ladder", "tournament", "hybrid" or "two-list".
    event_limit:  For "time-warp": events for each processor and superstep, instead of self-tuning.
    lag:          For "bounded-lag": how far above GVT events may run.
    check:        Run every handler twice, and raise ModelError for one that is not repeatable.
    relaxation:   For "smr": a fixed width of its rounds. Without it the width adapts, toward speed
                  or else `slow_share`, and within `max_extra_delay`.
    name:         On the dashboard, and for `pdes.attach`.
    pace:         Simulated time for each wall second.
    records:      Stream them to a function of (time, lp, record), or to a folder of Parquet files.
    trace:        Keep every committed event, for `Result.trace`.
    commands:     An earlier result's `commands()`, to replay.
    checkpoint:   A folder or URL for a checkpoint after each `checkpoint_every` wall seconds.
    resume:       One to go on from.
    on_failure:   When a worker dies, or is silent for `worker_timeout` seconds: "recover", "drop"
                  or "raise". At most `retries` times from one checkpoint.
    placement:    "blocks", "random", "greedy", "clusters", "chain", "metis", or an array of ranks.
                  "auto" is "blocks", but "random" under "global-queue".
    loads:        For those that go by load: the `profile()` of a run with `profile=True`.
    rebalance:    Move LPs when the load is uneven, or workers join.
    hosts:        Start a cluster on these over SSH, with `remote_python` and `ssh_config`.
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
        progress: bool | None = None,
        event_list: str = "auto",
        event_limit: int | None = None,
        lag: float | None = None,
        check: bool = False,
        relaxation: float | None = None,
        slow_share: float | None = None,
        max_extra_delay: float | None = None,
        name: str | None = None,
        pace: float | None = None,
        records: Callable[[float, int, Any], object] | str | os.PathLike[str] | None = None,
        trace: bool = False,
        commands: "pd.DataFrame | None" = None,
        checkpoint: str | os.PathLike[str] | None = None,
        checkpoint_every: float = CHECKPOINT_SECONDS,
        resume: str | os.PathLike[str] | None = None,
        on_failure: str = "recover",
        retries: int = 3,
        worker_timeout: float = 20.0,
        placement: "str | ArrayLike" = "auto",
        loads: "pd.DataFrame | None" = None,
        profile: bool = False,
        rebalance: bool = False,
        hosts: str | Sequence[str] | None = None,
        remote_python: str | None = None,
        ssh_config: str | os.PathLike[str] | None = None,
        **misspelt: Any,
    ) -> None:
        arguments = locals()
        for key in misspelt:
            raise TypeError(unknown("option", key, Options.names()))
        if not isinstance(model, Model):
            raise TypeError(f"model must be a pdes.Model, not {type(model).__name__}.")
        super().__init__(model, Options(**{key: arguments[key] for key in Options.names()}))

    def advance(
        self,
        until: float,
        *,
        stop: Callable[[Self], bool] | None = None,
        every: float | None = None,
    ) -> None:
        """Run the events with `time < until`, or stop early if `stop(simulation)` is true.

        It is asked after each stretch of simulated time `every`, by default a hundredth of the way.
        An interrupt leaves the simulation at a consistent point, and a second one closes it, as a
        failure does.
        """
        self._perform(self._claim(until, stop, every), patience=1)
        self._raise_trouble()

    def start(
        self,
        until: float = math.inf,
        *,
        stop: Callable[[Self], bool] | None = None,
        every: float | None = None,
    ) -> None:
        """Advance in the background."""
        with self._standing():
            plan = self._claim(until, stop, every)
            self._runner = threading.Thread(target=self._background, args=(plan,), daemon=True)
            self._runner.start()

    def wait(self, timeout: float | None = None) -> bool:
        """For the background run to end, or to be paused. False if `timeout` seconds came first."""
        deadline = time.monotonic() + (
            math.inf if timeout is None else checks.duration("timeout", timeout)
        )
        try:
            while self.status == "running":
                if time.monotonic() >= deadline:
                    return False
                time.sleep(0.005)
        except KeyboardInterrupt:
            self.pause()
            raise
        self._raise_trouble()
        return True

    def pause(self) -> None:
        """Hold the run at the next consistent point, until `resume`."""
        self._conductor.is_paused = self._runner is not None
        if not self._conductor.is_within_hop:
            with self._standing():
                pass

    def resume(self) -> None:
        self._require_open()
        self._conductor.is_paused = False

    def step(self, duration: float | None = None) -> None:
        """While paused or ready: run on by `duration`, or else through the next event's time."""
        with self._standing():
            if self.status == "running":
                raise RuntimeError("The simulation is running. Pause it before a step.")
            conductor, course = self._conductor, self._supervisor.course
            if duration is not None:
                until = conductor.now + checks.duration("duration", duration)
                return self._conduct(Plan(until, is_step=True), patience=0)
            before = course.committed
            # The earliest event may be a cancelled timer.
            while course.committed == before and course.reports.floor[0] < math.inf:
                until = math.nextafter(course.reports.floor[0], math.inf)
                self._conduct(Plan(until, is_step=True), patience=0)
                course = self._supervisor.course
        return None

    def result(self) -> Result:
        """The run so far. Advancing further does not change it."""
        with self._standing(), self._closing_on_failure():
            self._outflow.drain(self._supervisor, is_consistent=True)
            self._recorder.sample(self._conductor)
            return gather_result(
                self._blueprint,
                self._supervisor,
                self._outflow.kept,
                self._commands.table(),
                until=self._conductor.now,
                stop_reason=self._conductor.stop_reason,
                wall_seconds=self._conductor.wall_seconds,
                setup_seconds=self._setup_seconds,
                seed=self._options.seed,
                event_list=self._options.event_list,
                _streamed_to=self._options.stream_name,
                _picture=self._recorder.picture("ended", is_whole=True),
            )

    def _claim(self, until: float, stop: Any, every: float | None) -> Plan:
        until = checks.duration("until", until)
        self._require_open()
        if self._runner:
            raise RuntimeError(
                f"The simulation is {self.status}, and has yet to reach its end time. "
                f"{'Resume it, and wait' if self.status == 'paused' else 'Wait'} for that."
            )
        if until < self.now:
            raise ValueError(f"Cannot go back to {until:g}: the simulation is at {self.now:g}.")
        plan = Plan(until)
        if stop is not None:
            if not callable(stop):
                raise TypeError(f"stop must be a function of the simulation, not {stop!r}.")
            if every is None and until == math.inf:
                raise ValueError("With no end time, say how often to ask stop: every=...")
            every = (until - self.now) / _CHECKS_OF_STOP or 1.0 if every is None else every
            plan = Plan(until, lambda: stop(self), checks.positive("every", every))
        self._runner, self._conductor.is_paused = threading.current_thread(), False
        self._recorder.until = until
        return plan

    def _raise_trouble(self) -> None:
        error, self._conductor.objection = self._failure or self._conductor.objection, None
        if error:
            raise error

    def _perform(self, plan: Plan, patience: int) -> None:
        try:
            self._conduct(plan, patience)
        finally:
            self._runner = None
            self._publish()
            self._progress.close()

    def _background(self, plan: Plan) -> None:
        with contextlib.suppress(Exception):  # It is kept for the next call to raise.
            self._perform(plan, patience=0)

    def _conduct(self, plan: Plan, patience: int) -> None:
        interrupts = Interrupts(patience)
        with interrupts.caught(), self._conductor.turn(), self._closing_on_failure():
            self._start_lps(interrupts)
            self._conductor.run(plan, interrupts)
        if interrupts.count:
            raise KeyboardInterrupt


def run(model: Model, until: float = math.inf, **options: Any) -> Result:
    """Run the events with `time < until`. The options are those of `Simulation`."""
    checks.duration("until", until)
    with Simulation(model, **options) as simulation:
        return run_to_end(simulation, until)


def run_to_end(simulation: Simulation, until: float) -> Result:
    """Nobody could go on after an interrupt, so it ends the run at once."""
    simulation._perform(simulation._claim(until, None, None), patience=0)
    with simulation._standing():
        simulation._upkeep.try_checkpoint()
    result = simulation.result()
    if not result.events and not result.pending:
        warnings.warn(
            "No LP scheduled an event. A class does so first in its method start(self, ctx).",
            RuntimeWarning,
            stacklevel=3,
        )
    return result
