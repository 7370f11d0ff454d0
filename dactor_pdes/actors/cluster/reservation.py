"""On the Dask scheduler: making a run count as work.

Actor calls are not tasks, so Dask would close the cluster as idle, or scale it to nothing.
"""

from typing import Any

from distributed import SchedulerPlugin
from tornado.ioloop import PeriodicCallback

ACTOR_PREFIX = "dactor-pdes-processor-"
_PLUGIN = "dactor-pdes-reservations"
_REMINDER_MILLISECONDS = 200  # Dask looks for idleness every 250.


class Reservations(SchedulerPlugin):
    """Keeps the scheduler busy, and an adaptive cluster large enough, for the open runs."""

    def __init__(self, scheduler: Any) -> None:
        self._scheduler, self._dasks_target = scheduler, scheduler.adaptive_target
        self.wanted: dict[str, tuple[str, int]] = {}  # by run: its client, and a number of workers
        # Adaptive asks through the handler, and the Kubernetes operator through the attribute.
        scheduler.adaptive_target = scheduler.handlers["adaptive_target"] = self._adaptive_target
        reminder = PeriodicCallback(self._deny_idleness, _REMINDER_MILLISECONDS)
        scheduler.periodic_callbacks[_PLUGIN] = reminder
        reminder.start()

    def remove_client(self, scheduler: Any, client: str) -> None:
        self.wanted = {run: each for run, each in self.wanted.items() if each[0] != client}

    def valid_workers_downscaling(self, scheduler: Any, workers: list[Any]) -> list[Any]:
        return [each for each in workers if not _has_processor(each)]

    def _adaptive_target(self, target_duration: float | None = None) -> int:
        wanted = (count for _, count in self.wanted.values())
        return max([self._dasks_target(target_duration), *wanted])

    def _deny_idleness(self) -> None:
        if self.wanted or any(map(_has_processor, self._scheduler.workers.values())):
            self._scheduler.idle_since = None


def _has_processor(worker: Any) -> bool:
    return any(str(task.key).startswith(ACTOR_PREFIX) for task in worker.actors)


def reserve(run: str, client: str, workers: int, dask_scheduler: Any) -> None:
    """Ask for this many workers until the client leaves. 0 ends the reservation."""
    if _PLUGIN not in dask_scheduler.plugins:
        dask_scheduler.add_plugin(Reservations(dask_scheduler), name=_PLUGIN)
    wanted = dask_scheduler.plugins[_PLUGIN].wanted
    wanted[run] = client, workers
    if not workers:
        del wanted[run]
