"""Committed records on their way from the processors to whoever wants them, in event order."""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..actors.records import READING, RecordBatch
from ..protocols.base import BEGINNING, Moment
from ..protocols.synchronizer import STARTED
from ..runtime.supervisor import Supervisor
from ..steering.external import Holds
from ..steering.streams import Channel, Reading

Sink = Callable[[list[RecordBatch]], None]
_INTERVAL_SECONDS = 0.1


class SinkError(Exception):
    """A sink cannot store any more records."""


class RecordCollector:
    """Without a sink, the records are `kept` for the result."""

    def __init__(self, sink: Sink | None, needs_classes: bool) -> None:
        self._sink, self._needs_classes = sink, needs_classes
        self.kept: list[RecordBatch] = []
        self.monitors: dict[Channel[Reading], np.ndarray] = {}
        self.holds = Holds()
        self._early: list[RecordBatch] = []  # Another processor may yet deliver earlier ones.
        self._tended = 0.0
        self.delivered = BEGINNING  # New processors emit again what came before it.

    def tend(self, supervisor: Supervisor, is_consistent: bool) -> None:
        if any(channel.is_closed for channel in self.monitors):
            self.monitors = {each: lps for each, lps in self.monitors.items() if not each.is_closed}
            self.update_watches(supervisor)
        self.holds.drop_closed()
        is_due = is_consistent or time.monotonic() > self._tended + _INTERVAL_SECONDS
        if is_due and (self._sink or self.monitors or self.holds.attachments):
            self.drain(supervisor, is_consistent)

    def update_watches(self, supervisor: Supervisor) -> None:
        supervisor.watch(np.concatenate([np.empty(0, np.int64), *self.monitors.values()]))

    def drain(self, supervisor: Supervisor, is_consistent: bool) -> None:
        deliveries = supervisor.ask_all("drain", is_consistent, self._needs_classes)
        self._tended = time.monotonic()
        fresh = [batch for each in deliveries for batch in each.batches]
        batches = self._early + [batch.select(_is_from(batch, self.delivered)) for batch in fresh]
        floor = math.inf if is_consistent else supervisor.course.reports.floor[0]
        whole_before = min(floor, *(each.withheld_from for each in deliveries))
        mark = (
            supervisor.course.goal
            if is_consistent
            else min(supervisor.course.goal, (whole_before, 0))
        )
        self.delivered = max(self.delivered, mark)
        ready, self._early = [], []
        for batch in batches:
            is_ready = batch.heads["time"] < whole_before
            ready += [batch.select(is_ready)] if is_ready.any() else []
            self._early += [] if is_ready.all() else [batch.select(~is_ready)]
        self._show([batch for batch in ready if batch.name == READING])
        records = [batch for batch in ready if batch.name != READING]
        for attachment in self.holds.attachments:
            for batch in records:
                attachment.notice(batch)
        if self._sink and records:
            try:
                self._sink(records)
            except SinkError as error:
                self._sink = None
                message = f"{error} The run goes on, and its result keeps the records from here on."
                warnings.warn(message, RuntimeWarning, stacklevel=2)
        if not self._sink:
            self.kept += records

    def forget_early(self) -> None:
        """New processors will emit these again."""
        self._early = []

    def rewind(self, time: float) -> None:
        moment = max((time, 0), STARTED)
        self.kept = [batch.select(~_is_from(batch, moment)) for batch in self.kept]
        self.delivered = min(self.delivered, moment)

    def close(self, error: Exception | None) -> None:
        channels: list[Channel[Any]] = [*self.monitors, *self.holds.attachments]
        for channel in channels:
            channel.close(error)

    def _show(self, batches: list[RecordBatch]) -> None:
        for channel, lps in self.monitors.items() if batches else ():
            own = [batch.select(np.isin(batch.heads["lp"], lps)) for batch in batches]
            channel.put(Reading(time, lp, row["state"]) for _, (time, lp, row) in in_order(own))


def _is_from(batch: RecordBatch, moment: Moment) -> np.ndarray:
    times, generations = batch.heads["time"], batch.heads["origin"] >> 32
    return np.asarray((times > moment[0]) | ((times == moment[0]) & (generations >= moment[1])))


def in_order(batches: list[RecordBatch]) -> list[tuple[RecordBatch, tuple[float, int, dict]]]:
    """Each row with its batch, by event, and within an event in the order of emitting."""
    heads = np.concatenate([batch.heads for batch in batches])
    rows = [(batch, row) for batch in batches for row in batch.rows()]
    order = np.lexsort((heads["place"], heads["stamp"], heads["origin"], heads["time"]))
    return [rows[index] for index in order]
