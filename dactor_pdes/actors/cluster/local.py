"""A Dask cluster on this machine, for the length of one simulation or sweep.

Its workers are plain subprocesses. Dask's own are spawned by `multiprocessing`, which would run a
script with no main guard again in each of them.
"""

import concurrent.futures
import contextlib
import logging
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from ...errors import ClusterError
from ...system import OWN_PROCESS_GROUP
from .assignment import LOOPBACK, NODE_ARGUMENTS, OWN_SETTINGS, Assignment, own_config, own_security

_DASHBOARD_PORT = 8787
_START_SECONDS = 120
# Each core has a worker already, and these libraries' idle threads spin.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


class OwnCluster:
    """Costs nothing until `start`, which returns at once. The scheduler is in this process."""

    def __init__(self) -> None:
        self._stack, self._lock = contextlib.ExitStack(), threading.RLock()
        self._processes: list[subprocess.Popen[str]] = []
        self._scheduler: concurrent.futures.Future[tuple[Any, Assignment]] | None = None
        self._scratch, self._is_closed = "", False

    def start(self, workers: int) -> None:
        """Start the scheduler, and workers until there are this many."""
        with self._lock:
            if self._is_closed:
                raise ClusterError("The local cluster is closed.")
            if not self._scheduler:
                self._scratch = tempfile.mkdtemp(prefix="dactor-pdes-")
                self._stack.callback(shutil.rmtree, self._scratch, ignore_errors=True)
                self._scheduler = concurrent.futures.Future()
                threading.Thread(target=self._start_scheduler, daemon=True).start()
            while len(self._processes) < workers:
                self._processes.append(self._spawn())

    @property
    def client(self) -> Any:
        """None until the scheduler is up."""
        starting = self._scheduler
        is_up = starting and starting.done() and not starting.exception()
        return starting.result()[0] if starting and is_up else None

    def has_all_workers(self) -> bool:
        """Whether they have joined. Raises if the scheduler or one of them has failed."""
        assert self._scheduler
        if self._scheduler.done() and len(self._scheduler.result()[0].nthreads()) >= len(
            self._processes
        ):
            return True
        for process in self._processes:
            if process.poll() is not None:
                raise ClusterError(f"A local worker ended with status {process.returncode}.")
        return False

    def wait(self) -> Any:
        """The client, once all workers have joined."""
        deadline = time.monotonic() + _START_SECONDS
        while not self.has_all_workers():
            if time.monotonic() > deadline:
                raise ClusterError(f"The local workers did not start in {_START_SECONDS} s.")
            time.sleep(0.02)
        return self.client

    def revive(self) -> None:
        """Start a worker in place of each that has died."""
        with self._lock:
            for index, process in enumerate(self._processes):
                if process.poll() is not None and not self._is_closed:
                    _stop([process])
                    self._processes[index] = self._spawn()

    def on_close(self, callback: Callable[[], object]) -> None:
        self._stack.callback(callback)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            _stop(self._processes)
        if self._scheduler:
            concurrent.futures.wait([self._scheduler], _START_SECONDS)
        self._stack.close()

    def _spawn(self) -> "subprocess.Popen[str]":
        """The worker imports its libraries while this process starts the scheduler."""
        process = subprocess.Popen(
            [sys.executable, *NODE_ARGUMENTS, self._scratch],
            stdin=subprocess.PIPE,
            text=True,
            env=child_environment(),
            **OWN_PROCESS_GROUP,  # Ctrl-C is the driver's to handle.
        )

        def introduce(started: "concurrent.futures.Future[tuple[Any, Assignment]]") -> None:
            with contextlib.suppress(Exception):  # `has_all_workers` tells of any failure.
                print(started.result()[1].encode(), end="", file=process.stdin, flush=True)

        assert self._scheduler
        self._scheduler.add_done_callback(introduce)
        return process

    def _start_scheduler(self) -> None:
        assert self._scheduler
        try:
            self._scheduler.set_result(self._connect())
        except BaseException as error:
            failure = ClusterError(f"Cannot start a local cluster: {type(error).__name__}: {error}")
            self._scheduler.set_exception(failure)

    def _connect(self) -> tuple[Any, Assignment]:
        import dask
        from distributed import Client, LocalCluster, Security

        if self._is_closed:
            raise ClusterError("It is not needed any more.")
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
        self._stack.enter_context(cluster)
        client = Client(cluster, set_as_default=False, direct_to_workers=True)
        self._stack.callback(client.close)
        return client, Assignment(
            cluster.scheduler_address, LOOPBACK, None, False, own_config(), keys
        )


@contextlib.contextmanager
def local_client(workers: int) -> Iterator[Any]:
    """A client of a new cluster with this many workers."""
    with contextlib.closing(OwnCluster()) as cluster:
        cluster.start(workers)
        yield cluster.wait()


def child_environment() -> dict[str, str]:
    """For a process that must import what this one does."""
    return {
        **_ONE_THREAD,
        **os.environ,
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
    }


def _dashboard_port() -> int:
    """Dask's usual port if it is free, else any."""
    try:
        socket.create_server((LOOPBACK, _DASHBOARD_PORT)).close()
    except OSError:
        return 0
    return _DASHBOARD_PORT


def _stop(processes: "list[subprocess.Popen[str]]") -> None:
    """Kill the workers. They need no orderly end, and one may be stuck in a handler."""
    for process in processes:
        process.kill()
    for process in processes:
        process.wait()
        with contextlib.suppress(BrokenPipeError):
            assert process.stdin
            process.stdin.close()
