"""Showing a run as it goes: its progress, and its page on the dashboard."""

import contextlib
import threading
import warnings
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from .. import views
from ..actors.cluster.local import OwnCluster
from ..errors import ClusterError
from ..runtime.run_loop import RunLoop
from ..runtime.supervisor import Supervisor
from .history import RunHistory
from .live_series import LiveSeries
from .progress import ProgressDisplay

if TYPE_CHECKING:
    from .remote_server import RemoteServer

Announce = Callable[[str | None, str], object]
DASHBOARD_SECONDS = 10.0  # after which a run in the caller's process gets a scheduler
_MOST_CAUSE = 4000  # characters


class Publisher:
    """The run loop's observer. It samples the run, and passes on each new picture of it.

    `announce` is told the dashboard's link and the scheduler's address, once there are any.
    """

    def __init__(
        self,
        supervisor: Supervisor,
        simulation: Any,
        label: str | None,
        announce: Announce | None,
    ) -> None:
        self._supervisor, self._launcher = supervisor, supervisor.launcher
        self._simulation, options = weakref.ref(simulation), supervisor.launcher.options
        self.history = RunHistory(supervisor, options.name or label)
        self._series = LiveSeries(supervisor)
        self._progress = ProgressDisplay(options.progress)
        self._announce, self._lock = announce, threading.RLock()
        self._server: RemoteServer | None = None
        self._loop: Callable[[], RunLoop | None] = lambda: None
        self._latest: dict[str, Any] | None = None
        self._loss, self._is_over = "", False  # the latest failure from which the run recovered
        self._lost_driver: object = None  # while it recovers
        supervisor.on_recovery = self._note_recovery
        # A run that has chosen to stay in this process gets a scheduler that is only for its page.
        is_watched = options.backend != "inline" and bool(options.name or options.pace)
        may_be_watched = is_watched or self._launcher.own_cluster is not None
        needs_scheduler = may_be_watched and not (self._launcher.client or options.begins_at_once)
        self._page_cluster = OwnCluster() if needs_scheduler else None
        if self._page_cluster and is_watched:
            _start_scheduler(self._page_cluster)
        self._serve()

    @property
    def dashboard_link(self) -> str | None:
        is_gone = self._is_over and self._launcher.options.client is None
        return self._server.poster.link if self._server and not is_gone else None

    @property
    def scheduler_address(self) -> str | None:
        return self._server.address if self._server else None

    def require_cluster(self, loop: RunLoop) -> None:
        """Give a run in this process the scheduler that it would have had on a cluster."""
        if self._server or loop.status == "closed":
            return
        if self._page_cluster:
            _start_scheduler(self._page_cluster)
        elif self._launcher.options.begins_at_once:
            self._launcher.start_own_cluster()
        self._serve()
        self._publish(loop, is_aside=True)

    def describe(self, loop: RunLoop) -> str:
        """The run's state as HTML."""
        return views.of_run(self._picture(loop), self.dashboard_link)

    def look(self, loop: RunLoop, is_urgent: bool = False) -> None:
        self._loop = weakref.ref(loop)
        cluster = self._page_cluster or self._launcher.own_cluster
        if cluster and not self._server:
            if loop.wall_seconds > DASHBOARD_SECONDS:
                with contextlib.suppress(ClusterError, OSError):  # The run can do without.
                    cluster.start(workers=0)
            self._launcher.adopt_own_cluster(may_wait=False)
            self._serve()
        self.history.keep_time(loop)
        if loop.is_paused and not loop.is_within_hop:
            self.arrive(loop)
        if self.history.is_due() or is_urgent:
            self.history.sample(loop)
            self._publish(loop)

    def arrive(self, loop: RunLoop) -> None:
        if self._server and not loop.is_closing and self._series.is_due(loop):
            self.history.sample(loop)
            self._series.read(loop)

    def rewind(self, loop: RunLoop) -> None:
        self.history.rewind(loop)
        self.history.sample(loop)
        self._series.forget()
        self.arrive(loop)
        self._publish(loop, is_aside=True)

    def rest(self, loop: RunLoop) -> None:
        self.history.keep_time(loop)
        if not loop.is_closing:
            self._publish(loop)
            self._progress.close()
        elif self._server or self._latest:
            self._conclude(self._picture(loop))

    def close(self) -> None:
        if latest := self._latest:  # It has had no `rest` if it was collected as garbage.
            is_done = latest["status"] == "ready"
            self._conclude(latest | {"status": "finished" if is_done else "interrupted"})
        self._progress.close()
        if self._server:
            self._server.close()
        if self._page_cluster:
            self._page_cluster.close()

    def _serve(self) -> None:
        with self._lock:
            client = self._launcher.client or (self._page_cluster and self._page_cluster.client)
            if self._server or not client:
                return
            from .remote_server import RemoteServer

            self._server = RemoteServer(client, self._simulation(), self.history.name)
        if self._announce:
            self._progress.clear_line()
            self._announce(self.dashboard_link, self._server.address)

    def _note_recovery(self, loss: str) -> None:
        if loss or self._lost_driver:
            self._loss = loss or self._loss
            self._lost_driver = self._supervisor.driver if loss else None
            if loop := self._loop():
                self._publish(loop, is_aside=True)

    def _publish(self, loop: RunLoop, is_aside: bool = False) -> None:
        """What happens aside from a plan is for the page, and starts no bar or panel."""
        if self._server or self._progress.is_shown:
            with self._lock:
                if self._is_over:
                    return
                self._latest = picture = self._picture(loop)
                if not is_aside or loop.is_within_hop:
                    self._progress.show(picture, self.dashboard_link)
                if self._server:
                    self._server.poster.post(picture)

    def _conclude(self, picture: dict[str, Any]) -> None:
        with self._lock:
            if not self._is_over:
                self._is_over = True
                self._progress.conclude(picture, self.dashboard_link)
                if self._server:
                    self._server.poster.post(picture)

    def _picture(self, loop: RunLoop) -> dict[str, Any]:
        status, cause = _state_of(loop)
        replayed, driver = 0.0, self._supervisor.driver
        if self._lost_driver and not loop.is_closing:
            status, cause = "recovering", f"{self._loss} The run is replayed up to where it stood."
            if driver is not self._lost_driver:
                replayed = min(max(0.0, driver.gvt), loop.gvt)
        elif self._loss and not cause:
            cause = f"It has recovered from a failure. {self._loss}"
        picture = self.history.picture(loop, status, is_whole=loop.is_closing)
        if self._server:
            picture["model"] = self._series.model_part(loop)
        return picture | {"cause": cause[:_MOST_CAUSE], "replayed": replayed}


def _start_scheduler(cluster: OwnCluster) -> None:
    try:
        cluster.start(workers=0)
        cluster.wait()
    except (ClusterError, OSError) as error:
        warnings.warn(f"The run has no page. {error}", RuntimeWarning, stacklevel=2)
    except KeyboardInterrupt:  # Nothing else would close it, if the run is being set up.
        cluster.close()
        raise


def _state_of(loop: RunLoop) -> tuple[str, str]:
    """A run's status for people, and the cause of it."""
    if isinstance(error := loop.failure, Exception):
        return "failed", f"{type(error).__name__}: {error}"
    if error:
        return "interrupted", f"{type(error).__name__} ended the run."
    was_cut_short = loop.stop_reason == "paused"
    if loop.is_closing and was_cut_short:
        return "interrupted", "The simulation was closed before it reached its end."
    if loop.is_closing:
        return "finished", "Its stop condition was met." * (loop.stop_reason == "condition")
    if was_cut_short and loop.status == "ready":
        return "interrupted", "It stands at a consistent point, from which it can go on."
    return loop.status, ""
