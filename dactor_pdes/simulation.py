"""Running a model."""

import contextlib
import copy
import dataclasses
import functools
import math
import os
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

from . import checks
from .errors import CompileError, unknown
from .execution.drafting import draw_blueprint
from .model.model import Model
from .output.result import Result
from .paths import locate
from .runtime.auto.head_start import HeadStart, begin
from .runtime.closing import deliver_states, wind_up
from .runtime.figures import gather_result
from .runtime.idleness import warn_if_idle
from .runtime.launcher import STAYED_IN_PROCESS
from .runtime.mode_check import compare_modes
from .runtime.opening import open_run
from .runtime.options import CHECKPOINT_SECONDS, Options
from .runtime.planning import ASKED_FOR
from .runtime.repeats import warn_if_repeated
from .runtime.run_loop import RunLoop, RunPlan
from .runtime.simpy_rules import compare_placements
from .state.blueprint import Blueprint
from .steering.commands import CommandReader
from .steering.controller import Controller
from .steering.external import ExternalModule
from .steering.publisher import Announce, Publisher
from .steering.streams import Reading, Subscription

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client
    from numpy.typing import ArrayLike

_CHECKS_OF_STOP = 100
_ALSO_PLAIN: dict[str, list[Any]] = {"protocol": ["sequential"], "sample_every": [math.inf]}


class Simulation:
    """A model on its processors, advanced in as many turns as you like.

    protocol:     "auto", or a name from `dactor-pdes list`.
    processors:   By default one for each worker. With default options a run begins in this
                  process, and moves to a local cluster only if that will pay.
    seed:         With an LP's id, it fixes that LP's random stream.
    client:       A Dask client. Without one, a local cluster lives as long as the simulation.
    backend:      "dask", or "inline" for virtual processors in this process.
    batch:        The most supersteps between two orders of the driver; "auto" goes by time.
    exchange:     "auto" uses shared memory within a host, and direct sockets between hosts.
                  "sockets" forces those, and "comms" Dask's comms.
    memory_limit: For each processor: bytes, or text such as "2GB".
    progress:     Show progress in a notebook or on a terminal. By default, in a notebook.
    event_list:   "auto", "ladder", "tournament", "hybrid" or "two-list".
    event_limit:  For "time-warp": events for each processor and superstep, instead of self-tuning.
    lag:          For "bounded-lag": how far above GVT events may run.
    check:        Run every handler twice, and raise ModelError for one that is not repeatable.
                  Each result of a compiled model is also compared with the run as plain Python.
    relaxation:   For "smr": a fixed width of its rounds. Without it the width adapts, toward speed
                  or else `slow_share`, and within `max_extra_delay`.
    name:         On the dashboard, and for `pdes.attach`.
    pace:         Simulated time for each wall second.
    records:      Stream them to a function of (time, lp, record), or to a folder of Parquet files.
    states:       A folder in which the processors write their LPs' states as the run closes.
    trace:        Keep every committed event, for `Result.trace`.
    visits:       Keep a `pdes.Visit` record of each request, put and get.
    sample_every: Simulated time between the samples of `Result.series`, or `math.inf` for none.
    commands:     An earlier result's `commands()`, to replay.
    checkpoint:   A folder or URL for a checkpoint after each `checkpoint_every` wall seconds.
    resume:       One to go on from. With `resume_inexact`, also one of an earlier release whose
                  hash of the links or of an array in `params` differs; `exact` is then false.
    on_failure:   When a worker dies, or is silent for `worker_timeout` seconds: "recover", "drop"
                  or "raise". At most `retries` times from one checkpoint.
    placement:    "blocks", "random", "greedy", "clusters", "chain", "metis", or an array of ranks.
                  "auto" is "blocks", but "random" under the two "global-queue" protocols.
    loads:        For those that go by load: the `profile()` of a run with `profile=True`.
    rebalance:    Move LPs when the load is uneven, or workers join.
    hosts:        Start a cluster on these over SSH, with `remote_python` and `ssh_config`.
    workers:      Wait for this many on the client's cluster, or start so many local ones.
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
        resume_inexact: bool = False,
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
        workers: int | None = None,
        visits: bool = False,
        sample_every: float | None = None,
        states: str | os.PathLike[str] | None = None,
        **misspelt: Any,
    ) -> None:
        arguments = locals()
        with _NoCompilerFrames():
            self._open(model, {name: arguments[name] for name in Options.names()} | misspelt)

    def _open(
        self,
        model: Model,
        given: dict[str, Any],
        head_start: HeadStart | None = None,
        label: str | None = None,
        announce: Announce | None = None,
    ) -> None:
        for key in given.keys() - set(Options.names()):
            raise TypeError(unknown("option", key, Options.names()))
        _check_model(model)
        began, options = time.perf_counter(), Options(**_DEFAULTS | given)
        blueprint = head_start.blueprint if head_start else draw_blueprint(model)
        blueprint = dataclasses.replace(blueprint, keeps_visits=bool(options.visits))
        self._commands = CommandReader(blueprint)
        replayed = [] if options.commands is None else self._commands.read(options.commands)
        with contextlib.ExitStack() as resources:
            begun = (head_start.processor, head_start.inputs) if head_start else None
            supervisor = open_run(blueprint, options, resources, begun)
            self._publisher = Publisher(supervisor, self, label, announce)
            resources.callback(self._publisher.close)
            resources.callback(supervisor.collector.close, None)
            self._loop = RunLoop(supervisor, self._publisher, replayed, resources.pop_all())
        self._unchecked = model if options.check and blueprint.has_simpy else None
        self._checked = copy.copy(model) if options.check and blueprint.jit else None
        self._controller = Controller(self._loop, self._commands, self._publisher.rewind)
        self._loop.setup_seconds = time.perf_counter() - began
        if head_start:
            self._loop.add_seconds(head_start.setup_seconds, head_start.wall_seconds)

    @property
    def now(self) -> float:
        """Every event before this time has run, and is final."""
        return self._loop.gvt

    @property
    def status(self) -> str:
        """One of "ready", "running", "paused" and "closed"."""
        return self._loop.status

    @property
    def pace(self) -> float | None:
        """Simulated time for each wall second, or None for as fast as can be."""
        return self._loop.pacer.pace

    @pace.setter
    def pace(self, pace: float | None) -> None:
        self._loop.pacer.pace = None if pace is None else checks.positive("pace", pace)

    @property
    def dashboard_link(self) -> str | None:
        """The address of the run's page on the Dask dashboard. Asking may start a cluster."""
        self._publisher.require_cluster(self._loop)
        return self._publisher.dashboard_link

    @property
    def scheduler_address(self) -> str | None:
        """What `pdes.attach` takes. Asking may start a cluster."""
        self._publisher.require_cluster(self._loop)
        return self._publisher.scheduler_address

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
        self._loop.run(self._claim(until, stop, every)._replace(patience=1))
        self._loop.raise_trouble()

    def start(
        self,
        until: float = math.inf,
        *,
        stop: Callable[[Self], bool] | None = None,
        every: float | None = None,
    ) -> None:
        """Advance in the background."""
        with self._loop.standing():
            plan = self._claim(until, stop, every)
            self._loop.runner = threading.Thread(target=self._background, args=(plan,), daemon=True)
            self._loop.runner.start()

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
        self._loop.raise_trouble()
        return True

    def pause(self) -> None:
        """Hold the run at the next consistent point, until `resume`."""
        self._controller.pause()

    def resume(self) -> None:
        """Go on after a pause."""
        self._loop.require_open()
        self._loop.is_paused = False

    def step(self, duration: float | None = None) -> None:
        """While paused or ready: run on by `duration`, or else through the next event's time."""
        self._controller.step(duration)

    def query(self, lp: int) -> Reading:
        """An LP's fields after all events before the reading's `time`, and after no other."""
        return self._controller.query(lp)

    def metrics(self) -> dict[str, float]:
        """The model's metrics now, by name. They are the same under every placement."""
        supervisor = self._loop.supervisor
        with self._loop.standing(), self._loop.closing_on_failure():
            return supervisor.call(supervisor.sampling.metrics)

    def monitor(self, lps: int | Iterable[int]) -> Subscription[Reading]:
        """From now on, a reading after each committed event of these LPs, in event order."""
        channel = self._controller.open_monitor(lps)
        stream = Subscription(channel.take, channel.close)
        weakref.finalize(stream, channel.close)
        return stream

    def command(
        self, lp: "int | range | ArrayLike", event: tuple[Any, ...], at: float | None = None
    ) -> float:
        """Give an LP an event at time `at`, by default now, and log it. Gives that time.

        With a range or an array of ids, it has the effect of a loop over them, but takes one
        entry in the log and one message for each processor.
        """
        return self._controller.command(lp, event, at)

    def external(self, lp: int, record: type | str, lookahead: float) -> ExternalModule:
        """Take the records of one type that an LP emits as requests.

        Each has a field `duration`, of at least `lookahead`. The run waits at its end until it is
        answered.
        """
        attachment = self._controller.attach(lp, record, lookahead, is_remote=False)
        answer = functools.partial(self._controller.answer, attachment)
        module = ExternalModule(attachment.take, attachment.close, answer)
        weakref.finalize(module, attachment.close)
        return module

    def checkpoint(self, path: str | os.PathLike[str]) -> str:
        """Save the run in a folder or at a URL, for `resume`. Gives the file's path."""
        folder = locate("path", path)
        with self._loop.standing():
            return self._loop.maintenance.checkpoint(folder)

    def rewind(self, time: float) -> None:
        """Go back, and forget the records from `time` on and the commands given since."""
        self._controller.rewind(time)

    def result(self) -> Result:
        """The run so far. Advancing further does not change it."""
        loop, supervisor, history = self._loop, self._loop.supervisor, self._publisher.history
        with loop.standing(), loop.closing_on_failure():
            supervisor.call(supervisor.collector.drain)
            series = supervisor.call(supervisor.sampling.so_far, loop.now)
            history.sample(loop)
            result = gather_result(
                supervisor,
                self._commands.table(supervisor.log),
                deliver=functools.partial(deliver_states, loop),
                until=loop.now,
                stop_reason=loop.stop_reason,
                wall_seconds=loop.wall_seconds,
                setup_seconds=loop.setup_seconds,
                _picture=history.picture(loop, "finished", is_whole=True),
                _series=series,
            )
            loop.has_given_result = True
        if self._checked and result.exact and not supervisor.origin:
            compare_modes(self._checked, result, supervisor, Simulation)
        return result

    def close(self) -> None:
        """Free the processors, and the local cluster if there is one. It writes `states` first."""
        wind_up(self._loop)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _repr_html_(self) -> str:
        return self._publisher.describe(self._loop)

    def _claim(self, until: float, stop: Any = None, every: float | None = None) -> RunPlan:
        until = checks.duration("until", until)
        plan = RunPlan(until)
        if stop is not None:
            if not callable(stop):
                raise TypeError(f"stop must be a function of the simulation, not {stop!r}.")
            if every is None and until == math.inf:
                raise ValueError("With no end time, say how often to ask stop: every=...")
            every = max(0.0, until - self.now) / _CHECKS_OF_STOP or 1.0 if every is None else every
            plan = RunPlan(until, lambda: stop(self), checks.positive("every", every))
        if model := self._unchecked:
            self._unchecked, launcher = None, self._loop.supervisor.launcher
            end = min(until, _CHECKS_OF_STOP * plan.every)
            terms: Any = {"protocol": "window", "seed": launcher.options.seed, "progress": False}
            compare_placements(
                launcher.blueprint, lambda owners: run(model, end, placement=owners, **terms)
            )
        self._loop.claim(until)
        return plan

    def _background(self, plan: RunPlan) -> None:
        with contextlib.suppress(Exception):  # It is kept for the next call to raise.
            self._loop.run(plan)


_DEFAULTS = dict(Simulation.__init__.__kwdefaults__ or {})


def run(model: Model, until: float = math.inf, **options: Any) -> Result:
    """Run the events with `time < until`. The options are those of `Simulation`."""
    with _NoCompilerFrames(), prepare_run(model, until, options) as finish:
        return finish()


class _NoCompilerFrames(contextlib.AbstractContextManager[None, None]):
    """Clears a CompileError's traceback. Its text has the user's lines, and ours would not help."""

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, CompileError):
            error.__traceback__ = None


@contextlib.contextmanager
def prepare_run(
    model: Model,
    until: float,
    options: dict[str, Any],
    label: str | None = None,
    announce: Announce | None = None,
    controls: dict[str, Any] | None = None,
) -> Iterator[Callable[[], Result]]:
    """Set up a run that nobody will go on with. Gives the function that runs it to its end.

    `label` names it without asking for a cluster, and `announce` is the Publisher's.
    `controls` are more arguments of `advance`.
    """
    until = checks.duration("until", until)

    def opened(head_start: HeadStart | None) -> Simulation:
        simulation = Simulation.__new__(Simulation)
        simulation._open(model, options, head_start, label, announce)
        return simulation

    if controls or not _is_plain(options):
        with opened(None) as simulation:
            blueprint = simulation._loop.supervisor.launcher.blueprint
            yield lambda: _reviewed(
                run_to_end(simulation, until, **controls or {}), blueprint, options
            )
        return
    _check_model(model)
    seed = checks.whole_number("seed", options.get("seed", 0), 0, 2**64 - 1)
    head_start = begin(model, seed, is_sampled=options.get("sample_every") is None)

    def finish() -> Result:
        if head_start.advance(until):
            is_auto = options.get("protocol", "auto") == "auto"
            reason = STAYED_IN_PROCESS if is_auto else ASKED_FOR
            result = head_start.finish(until, reason, label)
        else:
            with opened(head_start) as simulation:
                result = run_to_end(simulation, until)
        return _reviewed(result, head_start.blueprint, options)

    yield finish


def run_to_end(simulation: Simulation, until: float, **controls: Any) -> Result:
    """Run a simulation that nobody will go on with, so that an interrupt ends it at once."""
    simulation._loop.run(simulation._claim(until, **controls))
    simulation._loop.raise_trouble()
    with simulation._loop.standing():
        simulation._loop.maintenance.try_checkpoint()
    return simulation.result()


def _is_plain(options: dict[str, Any]) -> bool:
    """Whether a bare sequential processor can begin the run."""
    for name, value in options.items():
        allowed = [*_ALSO_PLAIN.get(name, ()), _DEFAULTS.get(name, ...)]
        is_allowed = any(type(value) is type(each) and value == each for each in allowed)
        if not is_allowed and name not in ("seed", "progress"):
            return False
    return True


def _check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a pdes.Model, not {type(model).__name__}.")


def _reviewed(result: Result, blueprint: Blueprint, options: dict[str, Any]) -> Result:
    """Warn of a result that is unlikely to be what was meant."""
    warn_if_repeated(blueprint, options, result)
    warn_if_idle(result)
    return result
