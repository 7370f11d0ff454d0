"""On the Dask scheduler: keeping a run's actors for a while after their driver has vanished."""

import asyncio
from typing import Any

GRACE_SECONDS = 120.0
_POLL_SECONDS = 1.0
_held: dict[str, "_Custody"] = {}


class _Custody:
    def __init__(self, scheduler: Any, run: str, keys: list[str], owner: str) -> None:
        self.scheduler, self.keys, self.owner = scheduler, keys, owner
        self.name = f"dactor-pdes-custody-{run}"
        scheduler.client_desires_keys(keys=keys, client=self.name)
        self.task = asyncio.create_task(self._watch(run))

    async def _watch(self, run: str) -> None:
        alone = 0.0
        while alone < GRACE_SECONDS:
            await asyncio.sleep(_POLL_SECONDS)
            alone = 0.0 if self.owner in self.scheduler.clients else alone + _POLL_SECONDS
        free(run)


def hold(run: str, keys: list[str], owner: str, dask_scheduler: Any) -> None:
    _held[run] = _Custody(dask_scheduler, run, keys, owner)


def claim(run: str, owner: str) -> bool:
    """Only from a driver that is gone."""
    custody = _held.get(run)
    if custody is None or actor_lease.owner in actor_lease.scheduler.clients:
        return False
    actor_lease.owner = owner
    return True


def free(run: str) -> None:
    if custody := _held.pop(run, None):
        actor_lease.scheduler.remove_client(actor_lease.name)
        actor_lease.task.cancel()
