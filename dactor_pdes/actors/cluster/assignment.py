"""What a process of a cluster that a run starts is told: its role, Dask's settings, and keys."""

import copy
import json
from typing import Any, NamedTuple

LOOPBACK = "127.0.0.1"
NODE_ARGUMENTS = "-P", "-u", "-m", "dactor_pdes.actors.cluster.node"
READY = "dactor-pdes listens at "
# Each wake-up of Dask's profiler or watchdog takes a core from one processor, and so stalls all.
QUIET = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "500ms"}
# The cluster lives as long as its run, whatever the user's configuration says of other clusters.
OWN_SETTINGS = QUIET | {
    "distributed.scheduler.idle-timeout": None,
    "distributed.worker.lifetime.duration": None,
}


class Assignment(NamedTuple):
    """It goes through a pipe, since other users can read a command line."""

    scheduler: str | None  # None for the scheduler itself
    host: str  # to listen on
    toward: str | None  # If given, it listens on its own address on the route to this one instead.
    announces: bool  # its address, on standard output
    config: dict[str, Any]
    security: dict[str, Any]

    def encode(self) -> str:
        return json.dumps(self, default=str) + "\n"


def own_config() -> dict[str, Any]:
    """This process's Dask configuration, with OWN_SETTINGS."""
    import dask

    config = copy.deepcopy({"distributed": dask.config.get("distributed")})
    dask.config.set(OWN_SETTINGS, config=config)
    return config


def own_security() -> dict[str, Any]:
    """The arguments of Dask's Security. If TLS is required and no key is set up, one is made."""
    from distributed import Security

    security = Security()
    if security.require_encryption and not security.tls_ca_file:  # type: ignore[attr-defined]
        security = Security.temporary()
    return {name: getattr(security, name) for name in Security.__slots__}
