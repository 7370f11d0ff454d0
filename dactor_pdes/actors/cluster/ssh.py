"""A Dask cluster on other hosts, for the length of one simulation."""

import asyncio
import contextlib
import ipaddress
import shlex
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from ...errors import ClusterError
from .assignment import NODE_ARGUMENTS, READY, Assignment, own_config, own_security
from .hosts import read_login

_CONNECT_SECONDS, _START_SECONDS, _CLOSE_SECONDS = 20, 120, 2
_CHUNK = 1 << 16


def _quote_path(path: str) -> str:
    """Quote a path for the remote shell, which alone knows what ~/ stands for."""
    return "~/" + shlex.quote(path[2:]) if path.startswith("~/") else shlex.quote(path)


@contextlib.contextmanager
def ssh_client(hosts: list[str], python: str | None, config: str | None) -> Iterator[Any]:
    """A client of a new cluster, with a worker for each host and the scheduler on the first."""
    from distributed import Client, Security
    from distributed.utils import LoopRunner

    command = " ".join([_quote_path(python or sys.executable), *NODE_ARGUMENTS])
    nodes = [_Node(host, config, command) for host in (hosts[0], *hosts)]
    keys, runner = own_security(), LoopRunner()
    runner.start()
    with contextlib.ExitStack() as stack:
        stack.callback(runner.stop)
        stack.callback(runner.run_sync, _close, nodes)
        address = runner.run_sync(_start, nodes, own_config(), keys)
        try:
            client = Client(address, security=Security(**keys), set_as_default=False)
        except OSError:
            raise ClusterError(
                f"Dask has started on {hosts[0]}, but this machine cannot reach it at {address}."
            ) from None
        yield stack.enter_context(client)


async def _start(nodes: list["_Node"], config: dict[str, Any], keys: dict[str, Any]) -> str:
    """Gives the scheduler's address."""
    for node in nodes:  # One by one, as sshd drops logins beyond ten at a time.
        await node.log_in()
    outside = next((each.reached for each in nodes if not each.is_here), None)

    def assignment(node: _Node, scheduler: str | None) -> Assignment:
        toward = outside if node.is_here else None
        return Assignment(scheduler, node.reached, toward, True, config, keys)

    address = await nodes[0].start(assignment(nodes[0], None))
    await asyncio.gather(*(each.start(assignment(each, address)) for each in nodes[1:]))
    return address


async def _close(nodes: list["_Node"]) -> None:
    await asyncio.gather(*(each.close() for each in nodes))


class _Node:
    """One login, which runs one process of the cluster. sshd ends it if the driver is killed."""

    reached: str  # the host's own address, at which the login arrived

    def __init__(self, host: str, config: str | None, command: str) -> None:
        self._host, self._config, self._command = host, config, command
        self._connection: Any = None
        self._process: Any = None
        self._copying: list[asyncio.Task[None]] = []

    @property
    def is_here(self) -> bool:
        """Whether the login came over loopback, where no other host could follow."""
        return ipaddress.ip_address(self.reached).is_loopback

    async def log_in(self) -> None:
        with warnings.catch_warnings(action="ignore"):  # of its own use of old ciphers
            import asyncssh

        user, name, port = read_login(self._host)
        given = {"username": user, "port": port, "config": self._config}
        options: dict[str, Any] = {key: value for key, value in given.items() if value}
        try:
            self._connection = await asyncssh.connect(
                name, connect_timeout=_CONNECT_SECONDS, **options
            )
            self._process = await self._connection.create_process(
                f"echo; echo {READY}$SSH_CONNECTION; exec {self._command}", errors="replace"
            )
        except (OSError, ValueError, asyncssh.Error) as error:
            raise self._failure(str(error) or type(error).__name__) from None
        reached = ipaddress.ip_address((await self._announcement()).split()[2])
        # A server that listens for both families may spell 10.0.0.1 as ::ffff:10.0.0.1.
        self.reached = str(getattr(reached, "ipv4_mapped", None) or reached)

    async def start(self, assignment: Assignment) -> str:
        """Gives the address at which the process listens."""
        with contextlib.suppress(OSError):  # It has ended, and its output says why.
            self._process.stdin.write(assignment.encode())
        address = await self._announcement()
        self._copying = [asyncio.create_task(self._copy(name)) for name in ("stdout", "stderr")]
        return address

    async def close(self) -> None:
        if self._copying:
            with contextlib.suppress(OSError):
                self._process.stdin.write_eof()
            await asyncio.wait(self._copying, timeout=_CLOSE_SECONDS)
        if self._connection:
            self._connection.close()

    async def _announcement(self) -> str:
        try:
            async with asyncio.timeout(_START_SECONDS):
                async for line in self._process.stdout:  # A login script may print, too.
                    if line.startswith(READY):
                        return str(line.removeprefix(READY).strip())
                complaint = (await self._process.stderr.read()).strip()
        except TimeoutError:
            complaint = f"it was not ready in {_START_SECONDS} s"
        raise self._failure(complaint.rpartition("\n")[2] or "it ended at once")

    async def _copy(self, name: str) -> None:
        """Show what the model prints. Unread, it would fill the channel and stop the worker."""
        with contextlib.suppress(Exception):  # The run will notice a lost connection.
            while text := await getattr(self._process, name).read(_CHUNK):
                with contextlib.suppress(OSError, ValueError):  # as under `| head`
                    print(text, end="", file=getattr(sys, name), flush=True)

    def _failure(self, cause: str) -> ClusterError:
        return ClusterError(
            f"Cannot start Dask on {self._host}: {cause.rstrip('.')}. Check that ssh logs in with "
            "no prompt, and that remote_python has dactor-pdes there."
        )
