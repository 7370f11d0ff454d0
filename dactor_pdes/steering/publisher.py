"""Showing a run as it goes: its progress, and its page on the dashboard."""

from typing import Any

from ..runtime.run_loop import RunLoop
from ..runtime.supervisor import Supervisor
from .history import RunHistory
from .progress import ProgressDisplay
from .remote_server import RemoteServer


class Publisher:
    """The run loop's observer. It samples the run, and passes on each new picture of it."""

    def __init__(self, supervisor: Supervisor, simulation: Any) -> None:
        self._client, options = supervisor.launcher.client, supervisor.launcher.options
        self.history = RunHistory(supervisor, options.name)
        self._progress = ProgressDisplay(options.progress)
        self._server = self._client and RemoteServer(self._client, simulation, self.history.name)

    @property
    def dashboard_link(self) -> str | None:
        if not (self._server and self._server.has_page):
            return None
        return str(self._client.dashboard_link).removesuffix("status") + "pdes"

    @property
    def scheduler_address(self) -> str | None:
        return self._client and str(self._client.scheduler.address)

    def look(self, loop: RunLoop, is_urgent: bool = False) -> None:
        if self.history.is_due() or is_urgent:
            self.history.sample(loop)
            self._publish(loop)

    def rest(self, loop: RunLoop) -> None:
        if not loop.is_closing:
            self._publish(loop)
        elif self._server:
            status = "failed" if isinstance(loop.failure, Exception) else "ended"
            self._server.post(self.history.picture(loop, status, is_whole=True), is_last=True)
        self._progress.close()

    def close(self) -> None:
        self._progress.close()
        if self._server:
            self._server.close()

    def _publish(self, loop: RunLoop) -> None:
        if self._server or self._progress.is_shown:
            picture = self.history.picture(loop, loop.status)
            self._progress.show(picture, self.dashboard_link)
            if self._server:
                self._server.post(picture)
