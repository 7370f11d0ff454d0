"""A Dask cluster on this machine, for the length of one simulation.

Its workers are plain subprocesses. Dask's own are spawned by `multiprocessing`, which would run a
script with no main guard again in each of them.
"""

import contextlib
import functools
import logging
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

from ...errors import ClusterError
from .assignment import LOOPBACK, NODE_ARGUMENTS, OWN_SETTINGS, Assignment, own_config, own_security

_DASHBOARD_PORT = 8787
_START_SECONDS = 120
# Each core has a worker already, and these libraries' idle threads spin.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


@contextlib.contextmanager
def local_client(workers: int) -> Iterator[Any]:
    """A client of a new cluster with this many workers."""
    with revivable_client(workers) as (client, _):
        yield client


@contextlib.contextmanager
def revivable_client(workers: int) -> Iterator[tuple[Any, Callable[[], None]]]:
    """A client, and a function that starts a worker in place of each that has died."""
    with contextlib.ExitStack() as stack:
        scratch = tempfile.mkdtemp(prefix="dactor-pdes-")
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        processes: list[subprocess.Popen[str]] = []
        stack.callback(_stop, processes)
        # The workers import their libraries while this process starts the scheduler.
        processes.extend(_spawn(scratch) for _ in range(workers))
        import dask
        from distributed import Client, LocalCluster, Security

        # It would report the killing of the workers with a traceback, after the cluster has closed.
        logging.getLogger("distributed.batched").setLevel(logging.WARNING)
        keys = own_security()
        with dask.config.set(OWN_SETTINGS):
            cluster = LocalCluster(
                n_workers=0,
                processes=False,
                protocol="tls://" if keys["require_encryption"] else "tcp://",
                security=Security(**keys),
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:{_dashboard_port()}",
                silence_logs=logging.CRITICAL,
            )
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False, direct_to_workers=True))
        stack.callback(_stop, processes)
        told = Assignment(cluster.scheduler_address, LOOPBACK, None, False, own_config(), keys)
        for process in processes:
            _introduce(process, told)
        _await_workers(client, processes)
        yield client, functools.partial(_revive, processes, scratch, told)


def _introduce(process: "subprocess.Popen[str]", assignment: Assignment) -> None:
    with contextlib.suppress(BrokenPipeError):
        print(assignment.encode(), end="", file=process.stdin, flush=True)


def _revive(processes: "list[subprocess.Popen[str]]", scratch: str, told: Assignment) -> None:
    for index, process in enumerate(processes):
        if process.poll() is not None:
            _stop([process])
            processes[index] = _spawn(scratch)
            _introduce(processes[index], told)


def _spawn(scratch: str) -> "subprocess.Popen[str]":
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        [sys.executable, *NODE_ARGUMENTS, scratch],
        stdin=subprocess.PIPE,
        text=True,
        env={**_ONE_THREAD, **os.environ, "PYTHONPATH": path},
        start_new_session=True,  # Ctrl-C is the driver's to handle.
    )


def _dashboard_port() -> int:
    """Dask's usual port if it is free, else any."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, _DASHBOARD_PORT))
        except OSError:
            return 0
    return _DASHBOARD_PORT


def _await_workers(client: Any, processes: "list[subprocess.Popen[str]]") -> None:
    deadline = time.monotonic() + _START_SECONDS
    while len(client.nthreads()) < len(processes):
        for process in processes:
            if process.poll() is not None:
                raise ClusterError(f"A local worker ended with status {process.returncode}.")
        if time.monotonic() > deadline:
            raise ClusterError(f"The local workers did not start in {_START_SECONDS} s.")
        time.sleep(0.02)


def _stop(processes: "list[subprocess.Popen[str]]") -> None:
    """Kill the workers. They need no orderly end, and one may be stuck in a handler."""
    for process in processes:
        process.kill()
    for process in processes:
        process.wait()
        with contextlib.suppress(BrokenPipeError):
            assert process.stdin
            process.stdin.close()
