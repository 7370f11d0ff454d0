"""A process of a cluster that a run has started: a worker, or over SSH also the scheduler.

It reads its Assignment from standard input, and ends when the driver's end of that closes.
"""

import asyncio
import gc
import json
import logging
import os
import shutil
import sys
import tempfile
import threading
from typing import IO

import dask
from distributed import Scheduler, Security, Worker
from distributed.comm import unparse_host_port
from distributed.utils import get_ip

from ...system import take_standard_input
from .. import actor  # noqa: F401  (imported now, while the scheduler starts)
from .assignment import LOOPBACK, READY, Assignment


def _end_with_driver(driver: IO[str], scratch: str) -> None:
    driver.read()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


async def _serve(assignment: Assignment, scratch: str) -> None:
    security = Security(**assignment.security)
    host = get_ip(assignment.toward) if assignment.toward else assignment.host
    common = {
        "host": unparse_host_port(host),  # which puts IPv6 in brackets
        "protocol": "tls" if security.require_encryption else "tcp",
        "security": security,
        "dashboard_address": [("::1" if host == "::1" else LOOPBACK, 0)],
        "local_directory": scratch,
    }
    server: Scheduler | Worker
    if assignment.scheduler:
        # The processors keep to memory limits of their own.
        server = Worker(assignment.scheduler, dashboard=False, nthreads=1, memory_limit=0, **common)  # type: ignore[arg-type]
    else:
        server = Scheduler(port=0, dashboard=True, **common)  # type: ignore[arg-type]
    async with server:
        if assignment.announces:
            print(f"\n{READY}{server.address}", flush=True)
        await server.finished()


def main() -> None:
    """Serve as standard input says. The argument, if there is one, is a scratch folder."""
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    gc.freeze()  # Or each full collection would go through all that was imported.
    driver = take_standard_input()
    line = driver.readline()
    scratch = sys.argv[1] if sys.argv[1:] else tempfile.mkdtemp(prefix="dactor-pdes-")
    watcher = threading.Thread(target=_end_with_driver, args=(driver, scratch), daemon=True)
    watcher.start()
    if line:
        assignment = Assignment(*json.loads(line))
        dask.config.update(dask.config.config, assignment.config)
        asyncio.run(_serve(assignment, scratch))
        os._exit(1)
    watcher.join()


if __name__ == "__main__":
    main()
