"""Processors that outlive their driver, so that a new one need not go back to the checkpoint."""

import contextlib
import math
from typing import Any

import numpy as np

from ..actors.driver import Driver
from ..checkpoint import snapshots
from ..checkpoint.contents import Checkpoint
from ..errors import ClusterError, ModelError
from ..partition.placement import place_as
from .launcher import Launcher
from .supervisor import Supervisor


def describe_actors(supervisor: Supervisor) -> dict[str, Any] | None:
    """Also has the scheduler keep them for a while, should this driver vanish."""
    launcher = supervisor.launcher
    if launcher.is_in_process or launcher.options.client is None:
        return None
    revisions = supervisor.ask_all("revision")
    backend: Any = supervisor.launched.backend
    with contextlib.suppress(Exception):  # The scheduler may lack this package.
        backend.hold()
        return {"run": backend.run, "workers": backend.addresses, "revisions": revisions}
    return None


def catch_up(checkpoint: Checkpoint, launcher: Launcher) -> Checkpoint:
    """A later checkpoint, made from the processors if they live and nothing has been lost."""
    if checkpoint.actors is None or launcher.options.client is None:
        return checkpoint
    from ..actors.dask_backend import DaskBackend

    actors, blueprint, old = checkpoint.actors, launcher.blueprint, checkpoint.snapshot
    backend = DaskBackend(launcher.client, actors["workers"], launcher.options.worker_timeout)
    try:
        if not backend.claim(actors["run"]):
            return checkpoint
        everyone = dict.fromkeys(range(len(actors["workers"])), ())
        # What the old driver took out or put in since the checkpoint is known to nobody else.
        if backend.call("revision", everyone) != actors["revisions"]:
            return checkpoint
        courses, ids = zip(*backend.call("testify", everyone), strict=True)
        if None in courses or len({course.step for course in courses}) > 1:
            return checkpoint
        owners = np.empty(blueprint.lps, np.int64)
        for rank, own in enumerate(ids):
            owners[own] = rank
        driver = Driver(
            backend, place_as(blueprint, len(ids), owners), courses[0].protocol, math.inf, ""
        )
        driver.course = courses[0]
        driver.halt()
        time = driver.advance(driver.course.goal[0], lambda: False)
        records = [batch for each in driver.ask_all("drain", True, False) for batch in each.batches]
        known = {"commands": old.commands, "is_exact": old.is_exact, "gone": old.gone}
        snapshot = snapshots.take(driver, blueprint, time, old, **known)
        return checkpoint._replace(snapshot=snapshot, records=checkpoint.records + records)
    except (ClusterError, ModelError):  # The model's error will come again.
        return checkpoint
    finally:
        backend.close()
