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
    """A run that you advance in turns, and can read and steer between them.

    Use it in a `with` block, which frees its processors at the end. With default options it begins
    in this process, and moves to a local cluster only if that will pay. A failure that cannot be
    recovered from closes it.

    Args:
        model: What to run.
        protocol: How the processors keep in step: "auto", or a name from `dactor-pdes list`.
        processors: How many parts to run in parallel, up to 1,024. It may exceed the workers or
            the LPs. On a cluster the default is one for each worker, and "auto" may use fewer.
        seed: From 0 to 2**64 - 1. With an LP's id, it fixes that LP's random stream.
        client: A Dask client. Without one, a local cluster lives as long as the simulation.
        backend: "dask", or "inline" for processors that take turns in this process.
        batch: The most supersteps between two orders of the driver. "auto" goes by wall time.
        exchange: How workers swap messages. "auto" uses shared memory within a host, and direct
            sockets between hosts. "sockets" forces those, and "comms" Dask's comms.
        memory_limit: For each processor: bytes, or text such as "2GB". Past it the run raises
            MemoryError. By default, its share of what its worker has left.
        progress: Show progress in a notebook's cell or on a terminal. By default, in a notebook.
        event_list: "auto", "ladder", "tournament", "hybrid" or "two-list".
        event_limit: For "time-warp": the events for each processor and superstep. By default it
            tunes itself.
        lag: For "bounded-lag": how far above GVT events may run.
        check: Run every handler twice, and raise ModelError for one that is not repeatable. Each
            result of a compiled model is also compared with the run as plain Python.
        relaxation: For "smr": a fixed width of its rounds. By default the width adapts.
        slow_share: For "smr": the share of slow messages that the width aims at.
        max_extra_delay: For "smr": the most by which a message may be delayed.
        name: What the run is called on the dashboard, and for `attach`.
        pace: Simulated time for each wall second. By default the run goes as fast as it can.
        records: Stream them to a function of (time, lp, record), or to a folder of Parquet files.
            The result then does not keep them.
        trace: Keep every committed event, for `Result.trace`.
        commands: An earlier result's `commands()`, to replay.
        checkpoint: A folder or URL in which to save the run as it goes.
        checkpoint_every: Wall seconds between two checkpoints, by default 300.
        resume: A checkpoint, or a folder of them, to go on from.
        resume_inexact: Go on from an earlier release's checkpoint even if its hash of the links or
            of an array in `params` differs. The result's `exact` is then false.
        on_failure: What to do when a worker is lost: "recover", "drop" its LPs, or "raise".
        retries: The most recoveries from one checkpoint.
        worker_timeout: Wall seconds after which a silent worker counts as lost.
        placement: Which processor has which LPs: "auto", "blocks", "random", "greedy", "clusters",
            "chain", "metis", or an array with each LP's processor.
        loads: For a placement that goes by load: an earlier result's `profile()`.
        profile: Sample the events between LPs, for `Result.profile`.
        rebalance: Move LPs when the load is uneven, or workers join.
        hosts: Start a cluster over SSH, with a worker for each "[user@]host[:port]".
        remote_python: Python's path on those hosts. By default, the same as here.
        ssh_config: The file to read in place of ~/.ssh/config.
        workers: Wait for this many on the client's cluster, or start so many local ones.
        visits: Keep a `Visit` record of each request, put and get.
        sample_every: Simulated time between the samples of `Result.series`, or `math.inf` for
            none. By default a run has about 200.
        states: A folder in which the processors write their LPs' states as the run closes.

    Example:
        with pdes.Simulation(model, seed=1) as simulation:
            simulation.advance(100.0)
            print(simulation.query(0).state)
            simulation.advance(200.0)
            result = simulation.result()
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
        """The address of the run's page on the Dask dashboard. Asking may start a scheduler.

        It is None on the inline back end, under "sequential" in this process with no `name` or
        `pace`, and once a cluster that the run started has closed.
        """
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
        """Run the events before a time. Running to 5 and then to 10 equals running to 10.

        An interrupt leaves the simulation at a consistent point, and a second one closes it.

        Args:
            until: The simulated time to reach. Events at exactly that time do not run.
            stop: A function of the simulation. The run ends early once it gives true.
            every: Simulated time between two calls of `stop`, by default a hundredth of the way.
                So the run stops at the same time on any machine.

        Example:
            simulation.advance(365.0, stop=lambda run: run.query(0).state["beds.queue"] > 5)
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
        """Advance in the background, and return at once. The arguments are those of `advance`.

        Example:
            simulation.start(until=1000.0)
            print(simulation.query(0).time)
            simulation.wait()
        """
        with self._loop.standing():
            plan = self._claim(until, stop, every)
            self._loop.runner = threading.Thread(target=self._background, args=(plan,), daemon=True)
            self._loop.runner.start()

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until the background run ends or is paused, and raise its failure if it has one.

        Args:
            timeout: The most wall seconds to wait.

        Returns:
            False if the timeout came first.
        """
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
        """Run on a little, while paused or ready. It may pass the end time of `start`.

        Args:
            duration: The simulated time to run for. By default, through the next event's time.
        """
        self._controller.step(duration)

    def query(self, lp: int) -> Reading:
        """Read an LP's fields, after all events before some time and after no other.

        Args:
            lp: The LP's id.

        Returns:
            A reading, with that `time`, the `lp`, and its `state` as a dict.
        """
        return self._controller.query(lp)

    def metrics(self) -> dict[str, float]:
        """The values now of the metrics that `Model.metric` declares, by name.

        Sums are exact before one rounding, so they are the same under every placement.
        """
        supervisor = self._loop.supervisor
        with self._loop.standing(), self._loop.closing_on_failure():
            return supervisor.call(supervisor.sampling.metrics)

    def monitor(self, lps: int | Iterable[int]) -> Subscription[Reading]:
        """Follow some LPs: from now on, a reading after each of their events, in event order.

        Args:
            lps: An id, or several.

        Returns:
            An iterator of readings like those of `query`. Its `poll()` gives those that are there
                without waiting. Past 100,000 unread readings it ends with an error.

        Example:
            readings = simulation.monitor([0, 1])
            simulation.advance(simulation.now + 10.0)
            print(len(readings.poll()))
        """
        channel = self._controller.open_monitor(lps)
        stream = Subscription(channel.take, channel.close)
        weakref.finalize(stream, channel.close)
        return stream

    def command(
        self, lp: "int | range | ArrayLike", event: tuple[Any, ...], at: float | None = None
    ) -> float:
        """Give LPs an event from outside the model, and log it in `Result.commands`.

        Among the events of one time, it comes after those that LPs sent earlier.

        Args:
            lp: An id. A range, list or array of ids has the effect of a loop over them, but takes
                one entry in the log and one message for each processor.
            event: A NamedTuple that they handle.
            at: Its time, by default now. An earlier time is refused.

        Returns:
            The event's time.

        Example:
            simulation.command(0, Shut(minutes=90.0), at=600.0)
        """
        return self._controller.command(lp, event, at)

    def external(self, lp: int, record: type | str, lookahead: float) -> ExternalModule:
        """Let a program of yours answer the records of one type that an LP emits.

        Each such record is a request, with a field `duration`. The run waits at the request's end
        until it is answered, and the answer then reaches the LP as a command.

        Args:
            lp: The LP's id.
            record: The requests' class, or its name.
            lookahead: The least `duration`. The run stops to look for requests that often.

        Returns:
            An iterator of requests, each with a `start` and an `end`. Reply with its
                `answer(request, event)`, and close it or use it in a `with` block.
        """
        attachment = self._controller.attach(lp, record, lookahead, is_remote=False)
        answer = functools.partial(self._controller.answer, attachment)
        module = ExternalModule(attachment.take, attachment.close, answer)
        weakref.finalize(module, attachment.close)
        return module

    def checkpoint(self, path: str | os.PathLike[str]) -> str:
        """Save the run now, for the option `resume`.

        Args:
            path: A folder or URL.

        Returns:
            The path of the new file.
        """
        folder = locate("path", path)
        with self._loop.standing():
            return self._loop.maintenance.checkpoint(folder)

    def rewind(self, time: float) -> None:
        """Go back, and forget the later records and the commands given since.

        Args:
            time: The simulated time to go back to.

        Example:
            simulation.rewind(simulation.now / 2)
        """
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
    """Run a model, and give its result.

    Args:
        model: What to run.
        until: Only the events before this time run. By default, all do.
        **options: Any of those of `Simulation`, such as `seed`, `processors` or `client`.

    Example:
        result = pdes.run(model, until=3650.0, seed=7)
        print(result.states(Ward)["beds.mean_wait"])
    """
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
