"""On the Dask scheduler: keeping a run's actors for a while after their driver has vanished."""

import asyncio
from typing import Any

GRACE_SECONDS = 120.0
_POLL_SECONDS = 1.0
_held: dict[str, "_Lease"] = {}


class _Lease:
    """Holds a run's actors in the name of a made-up client."""

    def __init__(self, scheduler: Any, run: str, keys: list[str], owner: str) -> None:
        self.scheduler, self.keys, self.owner = scheduler, keys, owner
        self.name = f"dactor-pdes-lease-{run}"
        scheduler.client_desires_keys(keys=keys, client=self.name)
        self.task = asyncio.create_task(self._watch(run))

    async def _watch(self, run: str) -> None:
        alone = 0.0
        while alone < GRACE_SECONDS:
            await asyncio.sleep(_POLL_SECONDS)
            alone = 0.0 if self.owner in self.scheduler.clients else alone + _POLL_SECONDS
        free(run)


def hold(run: str, keys: list[str], owner: str, dask_scheduler: Any) -> None:
    """Keep these actors until `owner`, their driver, has been gone for GRACE_SECONDS."""
    _held[run] = _Lease(dask_scheduler, run, keys, owner)


def claim(run: str, owner: str) -> bool:
    """Give a run's actors to a new driver, if the old one is gone."""
    lease = _held.get(run)
    if lease is None or lease.owner in lease.scheduler.clients:
        return False
    lease.owner = owner
    return True


def free(run: str) -> None:
    """Let a run's actors go."""
    if lease := _held.pop(run, None):
        lease.scheduler.remove_client(lease.name)
        lease.task.cancel()
