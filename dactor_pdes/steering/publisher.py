"""Showing a run as it goes: its progress, and its page on the dashboard."""

import contextlib
import threading
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..errors import ClusterError
from ..runtime.run_loop import RunLoop
from ..runtime.supervisor import Supervisor
from .history import RunHistory
from .progress import ProgressDisplay

if TYPE_CHECKING:
    from .remote_server import RemoteServer

Announce = Callable[[str | None, str], object]
DASHBOARD_SECONDS = 10.0  # after which a run in the caller's process gets a scheduler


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
        self._launcher, self._simulation = supervisor.launcher, weakref.ref(simulation)
        self.history = RunHistory(supervisor, self._launcher.options.name or label)
        self._progress = ProgressDisplay(self._launcher.options.progress)
        self._announce, self._lock = announce, threading.Lock()
        self._server: RemoteServer | None = None
        self._serve()

    @property
    def dashboard_link(self) -> str | None:
        return self._server.poster.link if self._server else None

    @property
    def scheduler_address(self) -> str | None:
        return str(self._launcher.client.scheduler.address) if self._server else None

    def require_cluster(self, loop: RunLoop) -> None:
        """Give a run that began at once the cluster that it would have had from its start."""
        if self._launcher.options.begins_at_once and not self._server and loop.status != "closed":
            self._launcher.start_own_cluster()
            self._serve()
            if self._server:
                self._server.poster.post(self.history.picture(loop, loop.status))

    def look(self, loop: RunLoop, is_urgent: bool = False) -> None:
        cluster = self._launcher.own_cluster
        if cluster and not self._server and self._launcher.options.begins_at_once:
            if loop.wall_seconds > DASHBOARD_SECONDS:
                with contextlib.suppress(ClusterError, OSError):  # The run can do without.
                    cluster.start(workers=0)
            self._launcher.adopt_own_cluster(may_wait=False)
            self._serve()
        if self.history.is_due() or is_urgent:
            self.history.sample(loop)
            self._publish(loop)

    def rest(self, loop: RunLoop) -> None:
        if not loop.is_closing:
            self._publish(loop)
        elif self._server:
            status = "failed" if isinstance(loop.failure, Exception) else "ended"
            self._server.poster.post(self.history.picture(loop, status, is_whole=True))
        self._progress.close()

    def close(self) -> None:
        self._progress.close()
        if self._server:
            self._server.close()

    def _serve(self) -> None:
        with self._lock:
            if self._server or not (client := self._launcher.client):
                return
            from .remote_server import RemoteServer

            self._server = RemoteServer(client, self._simulation(), self.history.name)
        if self._announce:
            self._progress.close()
            self._announce(self.dashboard_link, str(client.scheduler.address))

    def _publish(self, loop: RunLoop) -> None:
        if self._server or self._progress.is_shown:
            picture = self.history.picture(loop, loop.status)
            self._progress.show(picture, self.dashboard_link)
            if self._server:
                self._server.poster.post(picture)
