"""A worker process of the local cluster. It ends when the driver's end of standard input closes."""

import asyncio
import gc
import logging
import os
import shutil
import sys
import threading

import dask
from distributed import Worker
from numba.core.registry import cpu_target

from .. import actor  # noqa: F401  (imported now, while the scheduler starts)
from .local import LOOPBACK, QUIET


def _end_with_driver(scratch: str) -> None:
    sys.stdin.read()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


async def _serve(scheduler: str, scratch: str) -> None:
    async with Worker(
        scheduler,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        dashboard=False,
        nthreads=1,
        memory_limit=0,  # The processors keep to limits of their own.
        local_directory=scratch,
    ) as worker:
        await worker.finished()


def main() -> None:
    """Serve the scheduler whose address comes on standard input."""
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    dask.config.set(QUIET)
    cpu_target.target_context.refresh()
    gc.freeze()  # Or each full collection would go through all that was imported.
    scratch, scheduler = sys.argv[1], sys.stdin.readline().strip()
    watcher = threading.Thread(target=_end_with_driver, args=(scratch,), daemon=True)
    watcher.start()
    if scheduler:
        asyncio.run(_serve(scheduler, scratch))
        os._exit(1)
    watcher.join()


if __name__ == "__main__":
    main()
