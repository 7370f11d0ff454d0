"""The parts of a simulation: put together, kept to one thread at a time, and taken down."""

import contextlib
import functools
import threading
import time
import weakref
from collections.abc import Iterator
from typing import Self

from . import views
from .checkpoint import contents, file_format
from .model.model import Model
from .output.record_collector import RecordCollector
from .output.sinks import ParquetFolder, calling
from .protocols.synchronizer import STARTED
from .runtime.interrupts import Interrupts
from .runtime.launcher import Launcher
from .runtime.maintenance import Maintenance
from .runtime.options import Options
from .runtime.orphans import catch_up
from .runtime.run_loop import ClosedError, RunLoop
from .runtime.supervisor import Supervisor
from .steering.commands import CommandLog
from .steering.history import RunHistory
from .steering.progress import Progress
from .steering.remote_server import RemoteServer

_CLOSE_SECONDS = 2.0


class Rig:
    def __init__(self, model: Model, options: Options) -> None:
        began = time.perf_counter()
        self._options, self._blueprint = options, model._blueprint()
        self._commands = CommandLog(self._blueprint)
        self._replayed = [] if options.commands is None else self._commands.read(options.commands)
        self._runner: threading.Thread | None = None
        self._failure: BaseException | None = None
        self._is_begun = False
        resources = contextlib.ExitStack()
        self._release = weakref.finalize(self, resources.close)
        try:
            self._launch(resources)
            self._open_views(resources)
        except BaseException:
            self._release()
            raise
        self._setup_seconds = time.perf_counter() - began

    def _launch(self, resources: contextlib.ExitStack) -> None:
        options, sink = self._options, self._options.records
        saved = contents.load(options.resume, self._blueprint) if options.resume else None
        if saved and options.seed not in (0, saved.seed):
            raise ValueError(
                f"The checkpoint has seed {saved.seed}, and cannot go on with another."
            )
        if options.checkpoint:
            file_format.require_own(options.checkpoint, options.resume)
            options.checkpoint.prepare_output()
        if callable(sink):
            sink = calling(sink)
        elif sink is not None:
            sink = resources.enter_context(contextlib.closing(ParquetFolder(sink)))
        self._outflow = outflow = RecordCollector(sink, needs_classes=callable(options.records))
        launcher, self._origin = Launcher(self._blueprint, options, resources), None
        if saved:
            saved = catch_up(saved, launcher)
            self._origin, options.seed = saved.snapshot, saved.seed
            self._commands.given += saved.commands
            outflow.kept, outflow.delivered = saved.records, max((saved.snapshot.time, 0), STARTED)
        self._supervisor = supervisor = Supervisor(launcher, self._origin, self._commands.given)
        supervisor.on_launch = outflow.forget_early
        # A snapshot has no records, so those before it must be out.
        supervisor.before_capture = functools.partial(outflow.drain, is_consistent=True)
        supervisor.while_catching_up = functools.partial(outflow.tend, is_consistent=False)
        try:
            supervisor.open()
        finally:
            # Only now is a local cluster among the resources, and it must close last.
            resources.callback(supervisor.close)
        self._upkeep, look = Maintenance(supervisor, outflow), weakref.WeakMethod(self._look)
        self._conductor = RunLoop(supervisor, outflow, self._upkeep, lambda: look()())  # type: ignore[misc]
        self._conductor.pace = options.pace

    def _open_views(self, resources: contextlib.ExitStack) -> None:
        """The ways in which the run is seen from outside."""
        options, client = self._options, self._supervisor.launcher.client
        self._recorder = RunHistory(self._blueprint, self._supervisor, options.name)
        self._progress = resources.enter_context(contextlib.closing(Progress(options.progress)))
        self._liaison = client and RemoteServer(client, self, self._recorder.name)
        if self._liaison:
            resources.callback(self._liaison.close)
        resources.callback(self._outflow.close, None)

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
        return str(self._supervisor.launcher.client.dashboard_link).removesuffix("status") + "pdes"

    @property
    def scheduler_address(self) -> str | None:
        """What `pdes.attach` takes, if there is a cluster."""
        return self._supervisor.launcher.client and str(
            self._supervisor.launcher.client.scheduler.address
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

    def _start_lps(self, interrupts: Interrupts) -> None:
        if not self._is_begun:
            began, self._is_begun = time.perf_counter(), True
            if not self._conductor.is_started:
                self._conductor.start(interrupts)
                self._supervisor.inject(self._replayed)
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
