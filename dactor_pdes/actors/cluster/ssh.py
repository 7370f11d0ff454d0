"""A Dask cluster on other hosts, for the length of one simulation."""

import contextlib
import logging
import re
import shlex
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from ...errors import ClusterError
from .local import LOOPBACK

# Dask puts a host's name on a remote shell's command line.
_HOST = re.compile(r"(?:(?P<user>\w[\w.-]*)@)?(?P<host>\w[\w.-]*)(?::(?P<port>\d{1,5}))?", re.ASCII)
_CONNECT_SECONDS = 20
# Even if the driver is killed, sshd closes this end of the connection.
_END_WITH_DRIVER = (
    "import os, threading; "
    "threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()"
)


def read_hosts(hosts: str | Sequence[str]) -> list[str]:
    """The `hosts` option as a checked list."""
    names = [each.strip() for each in hosts.split(",")] if isinstance(hosts, str) else list(hosts)
    for name in names or [""]:
        if not isinstance(name, str) or not _HOST.fullmatch(name):
            raise ValueError(f"A host is given as [user@]host[:port], not {name!r}.")
    return names


def _quote_path(path: str) -> str:
    """Quote a path for the remote shell, which alone knows what ~/ stands for."""
    return "~/" + shlex.quote(path[2:]) if path.startswith("~/") else shlex.quote(path)


@contextlib.contextmanager
def ssh_client(hosts: list[str], python: str | None, config: str | None) -> Iterator[Any]:
    """A client of a new cluster, with a worker for each host and the scheduler on the first."""
    from distributed import Client, SpecCluster
    from distributed.deploy.ssh import Scheduler, Worker

    with warnings.catch_warnings(action="ignore"):  # of its own use of old ciphers
        import asyncssh  # noqa: F401

    logging.getLogger("distributed.deploy.ssh").setLevel(logging.WARNING)
    common = {"dashboard_address": f"{LOOPBACK}:0", "preload": [_END_WITH_DRIVER]}

    def spec(cls: type, host: str, kwargs: dict[str, Any], **more: Any) -> dict[str, Any]:
        user, name, port = _HOST.fullmatch(host).groups()  # type: ignore[union-attr]
        given = {"username": user, "port": port and int(port), "config": config and [config]}
        connection = {key: value for key, value in given.items() if value}
        options = {
            "address": name,
            "connect_options": {"connect_timeout": _CONNECT_SECONDS, **connection},
            "kwargs": {"host": name, **common, **kwargs},
            "remote_python": python and _quote_path(python),
        }
        return {"cls": cls, "options": options | more}

    # SSHCluster's own parts, because it cannot make each worker listen on its named address alone.
    plain = {"nthreads": 1, "dashboard": False, "memory_limit": 0}
    workers = {
        place: spec(Worker, host, plain, worker_class="distributed.Worker")
        for place, host in enumerate(hosts)
    }
    try:
        cluster = SpecCluster(workers, spec(Scheduler, hosts[0], {"port": 0}), name="SSHCluster")
    except Exception as error:
        raise ClusterError(
            f"Cannot start Dask on {', '.join(hosts)}: {error}. Check that ssh logs in with no "
            "prompt, and that remote_python has dactor-pdes there."
        ) from None
    with cluster, Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(len(hosts), timeout=_CONNECT_SECONDS)
        yield client
