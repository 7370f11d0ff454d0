"""Processors that outlive their driver, so that a new one need not go back to the checkpoint."""

import contextlib
import math
from typing import Any

import numpy as np

from ..actors import inspection
from ..actors.driver import Driver
from ..actors.records import RecordBatch
from ..checkpoint import snapshots
from ..checkpoint.contents import Checkpoint
from ..checkpoint.parts import StagedParts
from ..checkpoint.snapshots import SavePoint
from ..errors import ClusterError, ModelError
from ..output.series_collector import SeriesCollector
from ..partition.placement import place_as
from ..protocols.synchronizer import Synchronizer
from .launcher import Launcher


def describe_actors(driver: Driver) -> dict[str, Any] | None:
    """How a new driver can find the actors, which the scheduler will keep for a while for it."""
    revisions = driver.ask_all(inspection.revision)
    backend: Any = driver.backend
    with contextlib.suppress(Exception):  # The scheduler may lack this package.
        backend.hold()
        return {"run": backend.run, "workers": backend.workers, "revisions": revisions}
    return None


def catch_up(
    checkpoint: Checkpoint, launcher: Launcher, sampling: SeriesCollector
) -> tuple[SavePoint, list[RecordBatch]] | None:
    """A later state and the records since, from the processors if they live and lost nothing."""
    if checkpoint.actors is None or launcher.options.client is None:
        return None
    from ..actors.dask_backend import DaskBackend

    actors, blueprint, old = checkpoint.actors, launcher.blueprint, checkpoint.snapshot
    backend = DaskBackend(launcher.client, actors["workers"], launcher.options.worker_timeout)
    try:
        if not backend.claim(actors["run"]):
            return None
        everyone = dict.fromkeys(range(len(actors["workers"])), ())
        # What the old driver took out or put in since the checkpoint is known to nobody else.
        if backend.call(inspection.revision, everyone) != actors["revisions"]:
            return None
        heard = backend.call(inspection.testify, everyone)
        if None in heard or len({each.step for each in heard}) > 1:
            return None
        if not heard[0].protocol.is_exact:  # Its figures of distortion would be lost.
            return None
        owners = np.empty(blueprint.lps, np.int64)
        for rank, each in enumerate(heard):
            owners[each.own_ids] = rank
        sync = Synchronizer(heard[0].protocol, heard[0].setting)
        driver = Driver(backend, place_as(blueprint, len(heard), owners), sync, math.inf, "")
        driver.adopt(heard[0].shared, [each.reply for each in heard])
        driver.halt()
        time = driver.advance(driver.progress.goal[0])
        deliveries = driver.ask_all(inspection.drain, True, callable(launcher.options.records))
        records = [batch for each in deliveries for batch in each.batches]
        known = {"commands": old.commands, "is_exact": old.is_exact, "gone": old.gone}
        snapshot = snapshots.describe(driver, time, **known)
        snapshot = snapshot._replace(
            last_event_time=max(snapshot.last_event_time, old.last_event_time)
        )
        sampling.drain(driver, time)
        return SavePoint(snapshot, StagedParts(driver).spool()), records
    except (ClusterError, ModelError):  # The model's error will come again.
        return None
    finally:
        backend.close()
