"""Committed records on their way from the processors to whoever wants them, in event order."""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..actors import inspection
from ..actors.driver import Driver
from ..actors.records import READING, VISITS, RecordBatch, event_order
from ..kernels.core.orders import BEGINNING, STARTED
from .parquet_folder import FolderMark, ParquetFolder, SinkError
from .record_parts import RecordParts

Sink = Callable[[list[RecordBatch]], None]
_INTERVAL_SECONDS = 0.1


class Streamed(NamedTuple):
    """Where the records that a run does not keep have gone."""

    name: str  # in words
    mark: FolderMark | None  # if that is a folder

    @classmethod
    def from_json(cls, stored: list[Any] | None) -> "Streamed | None":
        return cls(stored[0], stored[1] and FolderMark(*stored[1])) if stored else None


def calling(function: Callable[[float, int, Any], object]) -> Sink:
    """A sink that calls `function(time, lp, record)`."""

    def sink(batches: list[RecordBatch]) -> None:
        for batch, (when, lp, fields) in in_order(batches):
            function(when, lp, batch.cls._make(fields.values()))

    return sink


class Subscriber:
    """Follows a run's records as they commit, and may hold the run back."""

    is_closed = False
    monitored = np.empty(0, np.int64)  # the LPs whose states it wants after each event

    def notice(self, batches: list[RecordBatch]) -> None:
        raise NotImplementedError

    def close(self, error: Exception | None = None) -> None:
        raise NotImplementedError

    def limit(self, gvt: float) -> float:
        """The time that the run must not pass yet."""
        return math.inf

    def check_wait(self, now: float) -> None:
        """The run stands at `now`. Raise if it waits for this subscriber in vain."""


class RecordCollector:
    """Drains the processors' records, in order, into a sink or else into `kept`."""

    def __init__(self, sink: Sink | None, streamed: Streamed | None) -> None:
        self._sink, self.streamed = sink, streamed
        self._folder = sink if isinstance(sink, ParquetFolder | RecordParts) else None
        self.parts = sink if isinstance(sink, RecordParts) else None
        self.published = BEGINNING  # The parts before it have their names.
        self._needs_classes = sink is not None and self._folder is None
        self.kept: list[RecordBatch] = []
        self.subscribers: list[Subscriber] = []
        self._early: list[RecordBatch] = []  # Another processor may yet deliver earlier ones.
        self._tended = 0.0
        self.delivered = BEGINNING  # New processors emit again what came before it.

    def tend(self, driver: Driver, is_consistent: bool) -> None:
        """Drain the processors, if anyone waits for records and it is time to."""
        if any(each.is_closed for each in self.subscribers):
            self.subscribers = [each for each in self.subscribers if not each.is_closed]
            self.update_monitors(driver)
        is_due = is_consistent or time.monotonic() > self._tended + _INTERVAL_SECONDS
        if is_due and (self._sink or self.subscribers):
            self.drain(driver, is_consistent, flushes=False)

    def update_monitors(self, driver: Driver) -> None:
        lps = [Subscriber.monitored, *(each.monitored for each in self.subscribers)]
        driver.ask_all(inspection.watch, np.concatenate(lps))

    def limit(self, gvt: float) -> float:
        """How far the subscribers let the run go."""
        return min((each.limit(gvt) for each in self.subscribers), default=math.inf)

    def drain(self, driver: Driver, is_consistent: bool = True, flushes: bool = True) -> None:
        """If it `flushes`, no processor goes on gathering records for a part."""
        goal = driver.progress.goal
        if self.parts:
            terms = is_consistent, flushes, bool(self.subscribers)
            deliveries = self.parts.drain(driver, self.published, terms)
            if flushes:
                self.parts.publish()
                self.published = max(self.published, goal)
        else:
            deliveries = driver.ask_all(inspection.drain, is_consistent, self._needs_classes)
        self._tended = time.monotonic()
        fresh = [batch for each in deliveries for batch in each.batches]
        batches = self._early + [batch.since(self.delivered) for batch in fresh]
        gvt = math.inf if is_consistent else driver.gvt
        whole_before = min(gvt, *(each.withheld_from for each in deliveries))
        self.delivered = max(
            self.delivered, goal if is_consistent else min(goal, (whole_before, 0))
        )
        ready, self._early = [], []
        for batch in batches:
            is_ready = batch.heads["time"] < whole_before
            ready += [batch.select(is_ready)] if is_ready.any() else []
            self._early += [] if is_ready.all() else [batch.select(~is_ready)]
        for subscriber in self.subscribers:
            subscriber.notice(ready)
        self.deliver([each for each in ready if not self.parts or each.name == VISITS])

    def deliver(self, batches: list[RecordBatch]) -> None:
        """Give committed records to the sink, or keep them."""
        # A visit is whole, and its resource has a name, only in a result. So steps are always kept.
        self.kept += [batch for batch in batches if batch.name == VISITS]
        records = [batch for batch in batches if batch.name not in (READING, VISITS)]
        if self._sink and records:
            try:
                self._sink(records)
            except SinkError as error:
                self._sink = None
                message = f"{error} The run goes on, and its result keeps the records from here on."
                warnings.warn(message, RuntimeWarning, stacklevel=2)
        if not self._sink:
            self.kept += records

    def secure(self) -> Streamed | None:
        """For a checkpoint: see that what has been streamed outlasts this process."""
        if self._folder and self.streamed:
            self.streamed = self.streamed._replace(mark=self._folder.secure())
        return self.streamed

    def forget_early(self) -> None:
        """Drop the records that are not delivered yet. New processors emit them again."""
        if self.parts:
            self.parts.forget_hidden()
        self._early = []

    def rewind(self, time: float) -> None:
        moment = max((time, 0), STARTED)
        self.kept = [batch.select(~batch.is_from(moment)) for batch in self.kept]
        self.delivered = min(self.delivered, moment)

    def close(self, error: Exception | None) -> None:
        for subscriber in self.subscribers:
            subscriber.close(error)


def in_order(batches: list[RecordBatch]) -> list[tuple[RecordBatch, tuple[float, int, dict]]]:
    """Each row with its batch, by event, and within an event in the order of emitting."""
    heads = np.concatenate([batch.heads for batch in batches])
    rows = [(batch, row) for batch in batches for row in batch.rows()]
    return [rows[index] for index in event_order(heads)]
