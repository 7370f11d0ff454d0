"""Running a model."""

import contextlib
import functools
import math
import os
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

from . import checks, views
from .dashboard.recorder import Recorder
from .errors import unknown
from .keeping import checkpoints, vault
from .keeping.keeper import Keeper
from .keeping.orphans import catch_up
from .launch import Launcher
from .metrics import gather_result
from .model.model import Model
from .options import Options
from .progress import Progress
from .protocols.course import STARTED
from .result import Result
from .steering.commands import CommandLog
from .steering.conductor import ClosedError, Conductor, Plan
from .steering.controls import Controls
from .steering.interrupts import Interrupts
from .steering.liaison import Liaison
from .steering.outflow import Outflow
from .steering.sinks import ParquetFolder, calling
from .steering.upkeep import Upkeep

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client
    from numpy.typing import ArrayLike

_CHECKS_OF_STOP = 100
_CLOSE_SECONDS = 2.0


class Simulation(Controls):
    """A model on its processors, advanced in as many turns as you like.

    protocol:     "auto", or a name from `dactor-pdes list`.
    processors:   One for each worker by default. The sequential protocol always has one.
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
        checkpoint_every: float = 300.0,
        resume: str | os.PathLike[str] | None = None,
        on_failure: str = "recover",
        retries: int = 3,
        worker_timeout: float = 20.0,
        placement: "str | ArrayLike" = "blocks",
        loads: "pd.DataFrame | None" = None,
        profile: bool = False,
        rebalance: bool = False,
        hosts: str | Sequence[str] | None = None,
        remote_python: str | None = None,
        ssh_config: str | os.PathLike[str] | None = None,
        **misspelt: Any,
    ) -> None:
        began, arguments = time.perf_counter(), locals()
        for key in misspelt:
            raise TypeError(unknown("option", key, Options.names()))
        if not isinstance(model, Model):
            raise TypeError(f"model must be a pdes.Model, not {type(model).__name__}.")
        self._options = Options(**{key: arguments[key] for key in Options.names()})
        self._blueprint = model._blueprint()
        self._commands = CommandLog(self._blueprint)
        self._replayed = [] if commands is None else self._commands.read(commands)
        self._runner: threading.Thread | None = None
        self._failure: BaseException | None = None
        resources = contextlib.ExitStack()
        self._release = weakref.finalize(self, resources.close)
        try:
            self._open(resources)
        except BaseException:
            self._release()
            raise
        self._setup_seconds = time.perf_counter() - began

    def _open(self, resources: contextlib.ExitStack) -> None:
        options, sink = self._options, self._options.records
        saved = checkpoints.load(options.resume, self._blueprint) if options.resume else None
        if (
            options.checkpoint
            and vault.holds_any(options.checkpoint)
            and not (options.resume and vault.is_within(options.resume, options.checkpoint))
        ):
            raise ValueError(
                f"{options.checkpoint} has checkpoints of another run. Resume them, or choose "
                "another folder."
            )
        if callable(sink):
            sink = calling(sink)
        elif sink is not None:
            sink = resources.enter_context(contextlib.closing(ParquetFolder(sink)))
        launcher, self._outflow = (
            Launcher(self._blueprint, options, resources),
            Outflow(sink, callable(options.records)),
        )
        self._origin = None
        if saved:
            saved = catch_up(saved, launcher)
            self._origin, options.seed, self._outflow.kept = (
                saved.snapshot,
                saved.seed,
                saved.records,
            )
            self._commands.given += saved.commands
            self._outflow.delivered = max((saved.snapshot.time, 0), STARTED)
        self._keeper = keeper = Keeper(launcher, self._origin, self._commands.given)
        keeper.on_launch = self._outflow.forget_early
        # A snapshot has no records, so those before it must be out.
        keeper.before_capture = functools.partial(self._outflow.drain, is_consistent=True)
        try:
            keeper.open()
        finally:
            resources.callback(
                keeper.close
            )  # Only now is the cluster among them, to close after it.
        self._upkeep, client = Upkeep(keeper, self._outflow), launcher.client
        self._recorder = Recorder(self._blueprint, keeper, options.name)
        self._progress = resources.enter_context(contextlib.closing(Progress(options.progress)))
        look = weakref.WeakMethod(self._look)
        self._conductor = Conductor(keeper, self._outflow, self._upkeep, lambda: look()())  # type: ignore[misc]
        self._conductor.pace = options.pace
        self._liaison = client and Liaison(client, self, self._recorder.name)
        if self._liaison:
            resources.callback(self._liaison.close)
        resources.callback(self._outflow.close, None)
        self._is_begun = False

    @property
    def now(self) -> float:
        """Every event before this time has run, and is final."""
        return self._conductor.gvt

    @property
    def status(self) -> str:
        """One of "ready", "running", "paused" and "closed"."""
        if not self._release.alive:
            return "closed"
        if self._runner is None:
            return "ready"
        return "paused" if self._conductor.is_paused else "running"

    @property
    def dashboard_link(self) -> str | None:
        """The address of the run's page on the Dask dashboard, if there is one."""
        if not (self._liaison and self._liaison.has_page):
            return None
        return str(self._keeper.launcher.client.dashboard_link).removesuffix("status") + "pdes"

    @property
    def scheduler_address(self) -> str | None:
        """What `pdes.attach` takes, if there is a cluster."""
        return self._keeper.launcher.client and str(self._keeper.launcher.client.scheduler.address)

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
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        try:
            while self.status == "running":
                if time.monotonic() >= deadline:
                    return False
                time.sleep(0.005)
        except KeyboardInterrupt:
            self.pause()
            raise
        if self._failure:
            raise self._failure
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
            conductor, course = self._conductor, self._keeper.course
            if duration is not None:
                until = conductor.now + checks.duration("duration", duration)
                return self._conduct(Plan(until, is_step=True), patience=0)
            before = course.committed
            # The earliest event may be a cancelled timer.
            while course.committed == before and course.reports.floor[0] < math.inf:
                until = math.nextafter(course.reports.floor[0], math.inf)
                self._conduct(Plan(until, is_step=True), patience=0)
                course = self._keeper.course
        return None

    def result(self) -> Result:
        """The run so far. Advancing further does not change it."""
        with self._standing(), self._closing_on_failure():
            self._outflow.drain(self._keeper, is_consistent=True)
            self._recorder.sample(self._conductor)
            return gather_result(
                self._blueprint,
                self._keeper,
                self._outflow.kept,
                self._commands.table(),
                until=self._conductor.now,
                stop_reason=self._conductor.stop_reason,
                wall_seconds=self._conductor.wall_seconds,
                setup_seconds=self._setup_seconds,
                seed=self._options.seed,
                event_list=self._options.event_list,
                _picture=self._recorder.picture("ended", is_whole=True),
            )

    def close(self) -> None:
        """Free the processors, and the local cluster if there is one."""
        self._conductor.is_closing, runner = True, self._runner
        if runner and runner is not threading.current_thread():
            deadline = time.monotonic() + _CLOSE_SECONDS
            while self._runner and time.monotonic() < deadline:
                time.sleep(0.005)
        if self._release.alive and self._liaison:
            status = "failed" if isinstance(self._failure, Exception) else "ended"
            self._liaison.post(self._recorder.picture(status, is_whole=True), is_last=True)
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _repr_html_(self) -> str:
        return views.of_run(self._recorder.picture(self.status), self.dashboard_link)

    def _claim(self, until: float, stop: Any, every: float | None) -> Plan:
        until = checks.duration("until", until)
        self._require_open()
        if self._runner:
            raise RuntimeError(f"The simulation is {self.status} already: resume it, or wait.")
        if until < self.now:
            raise ValueError(f"Cannot go back to {until:g}: the simulation is at {self.now:g}.")
        plan = Plan(until)
        if stop is not None:
            if every is None and until == math.inf:
                raise ValueError("With no end time, say how often to ask stop: every=...")
            every = (until - self.now) / _CHECKS_OF_STOP or 1.0 if every is None else every
            plan = Plan(until, lambda: stop(self), checks.positive("every", every))
        self._runner, self._conductor.is_paused = threading.current_thread(), False
        self._recorder.until = until
        return plan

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

    def _start_lps(self, interrupts: Interrupts) -> None:
        if not self._is_begun:
            began, self._is_begun = time.perf_counter(), True
            if not self._conductor.is_started:
                self._conductor.start(interrupts)
                self._keeper.inject(self._replayed)
            self._recorder.sample(self._conductor)
            if self._options.checkpoint:
                self._upkeep.checkpoint(self._options.checkpoint)
            self._setup_seconds += time.perf_counter() - began

    def _look(self) -> None:
        if self._recorder.is_due():
            self._recorder.sample(self._conductor)
            self._publish()

    def _publish(self) -> None:
        if self._liaison or self._progress.is_shown:
            picture = self._recorder.picture(self.status, now=self.now)
            self._progress.show(picture, self.dashboard_link)
            if self._liaison:
                self._liaison.post(picture)

    def _require_open(self) -> None:
        if not self._release.alive:
            cause = (
                f", after {type(self._failure).__name__}: {self._failure}" if self._failure else "."
            )
            raise ClosedError(f"The simulation is closed{cause}")

    @contextlib.contextmanager
    def _standing(self) -> Iterator[None]:
        with self._conductor.turn():
            interrupts = Interrupts(patience=0)
            with self._closing_on_failure(), interrupts.caught():
                self._start_lps(interrupts)
            yield

    @contextlib.contextmanager
    def _closing_on_failure(self) -> Iterator[None]:
        self._require_open()
        try:
            yield
        except BaseException as error:
            if not self._conductor.is_closing:
                self._failure, self._runner = error, None
                self._outflow.close(error if isinstance(error, Exception) else None)
                self.close()
            raise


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
    return simulation.result()
