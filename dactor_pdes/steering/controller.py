"""What can be done with a simulation while it runs. Any thread may call any of it."""

import math
import os
import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import checks
from ..errors import unknown
from ..paths import locate
from ..rig import Rig
from .external import Attachment, ExternalModule
from .streams import Channel, Reading, Stream

_MOST_MONITORED = 100_000


class Controls(Rig):
    @property
    def pace(self) -> float | None:
        """Simulated time for each wall second, or None for as fast as can be."""
        return self._conductor.pace

    @pace.setter
    def pace(self, pace: float | None) -> None:
        self._conductor.pace = None if pace is None else checks.positive("pace", pace)

    def query(self, lp: int) -> Reading:
        """An LP's fields after all events before the reading's `time`, and after no other."""
        lp = checks.whole_number("lp", lp, 0, self._blueprint.lps - 1)
        with self._standing(), self._closing_on_failure():
            now = self._conductor.now
            return Reading(
                now,
                lp,
                self._supervisor.ask_owner(lp, "read", lp, self._supervisor.end_of_averages(now)),
            )

    def monitor(self, lps: int | Iterable[int]) -> Stream[Reading]:
        """From now on, a reading after each committed event of these LPs, in event order."""
        channel = self._open_monitor(lps)
        stream = Stream(channel.take, channel.close)
        weakref.finalize(stream, channel.close)
        return stream

    def command(self, lp: int, event: tuple[Any, ...], at: float | None = None) -> float:
        """Give an LP an event at time `at`, by default now, and log it. Gives that time."""
        with self._standing():
            now = self._conductor.now
            command = self._commands.check(lp, event, now if at is None else at, now)
            with self._closing_on_failure():
                self._supervisor.inject([command])
        return command.time

    def external(self, lp: int, record: type | str, lookahead: float) -> ExternalModule:
        """Take the records of one type that an LP emits as requests.

        Each has a field `duration`, of at least `lookahead`. The run waits at its end until it is
        answered.
        """
        attachment = self._attach(lp, record, lookahead)
        module = ExternalModule(
            attachment.take,
            attachment.close,
            lambda number, event: self._answer(attachment, number, event),
        )
        weakref.finalize(module, attachment.close)
        return module

    def checkpoint(self, path: str | os.PathLike[str]) -> str:
        """Save the run in a folder or at a URL, for `resume`. Gives the file's path."""
        folder = locate("path", path)
        with self._standing():
            return self._upkeep.checkpoint(folder)

    def rewind(self, time: float) -> None:
        """Go back, and forget the records from `time` on and the commands given since."""
        time, earliest = checks.duration("time", time), self._origin.time if self._origin else 0.0
        with self._standing():
            if not earliest <= time <= self._conductor.now:
                raise ValueError(
                    f"Cannot rewind to {time:g}: this simulation has run from {earliest:g} to "
                    f"{self._conductor.now:g}."
                )
            streams = self._options.records
            if streams is not None and (not callable(streams) or self._outflow.holds.attachments):
                raise ValueError(
                    "Cannot rewind: records have been streamed to files or past an external "
                    "module, and cannot be taken back."
                )
            kept = sum(command.issued < time for command in self._supervisor.log)
            with self._closing_on_failure():
                self._outflow.drain(self._supervisor, is_consistent=True)
                self._outflow.rewind(time)
                kept = max(kept, self._origin.commands if self._origin else 0)
                self._supervisor.rewind(time, kept, self._origin)
                self._conductor.now = time
                for attachment in self._outflow.holds.attachments:
                    self._ask_again(attachment)
            self._upkeep.try_checkpoint()  # Or the newest would be of a future that is forgotten.

    def _open_monitor(self, lps: int | Iterable[int]) -> Channel[Reading]:
        chosen = list(lps) if isinstance(lps, Iterable) else [lps]
        checks.whole_number("The number of monitored LPs", len(chosen), 1, _MOST_MONITORED)
        ids = [checks.whole_number("lp", lp, 0, self._blueprint.lps - 1) for lp in chosen]
        channel: Channel[Reading] = Channel()
        with self._standing(), self._closing_on_failure():
            self._outflow.monitors[channel] = np.array(ids, np.int64)
            self._outflow.update_watches(self._supervisor)
        return channel

    def _attach(
        self, lp: int, record: type | str, lookahead: float, is_remote: bool = False
    ) -> Attachment:
        lp = checks.whole_number("lp", lp, 0, self._blueprint.lps - 1)
        if not isinstance(record, str) and "duration" not in getattr(record, "_fields", ()):
            raise TypeError(f"A request is a NamedTuple with a field `duration`, not {record!r}.")
        name = record if isinstance(record, str) else record.__name__
        attachment = Attachment(lp, name, checks.positive("lookahead", lookahead))
        attachment.is_remote = is_remote
        if self._blueprint.jit:
            with self._standing(), self._closing_on_failure():
                emitted = self._supervisor.ask_owner(lp, "record_names")
            if name not in emitted:
                raise ValueError(unknown("record", name, emitted))
        with self._standing(), self._closing_on_failure():
            self._outflow.drain(self._supervisor, is_consistent=True)
            self._outflow.holds.attachments.append(attachment)
            self._ask_again(attachment)
        return attachment

    def _ask_again(self, attachment: Attachment) -> None:
        """Give it the requests that were made earlier, have not ended, and have no answer."""
        answered = {each.time for each in self._supervisor.log if each.lp == attachment.lp}
        attachment.withdraw()
        for batch in self._outflow.kept:
            attachment.notice(batch, lambda end: end >= self._conductor.now and end not in answered)

    def _answer(self, attachment: Attachment, number: int, event: Any) -> None:
        with self._standing():
            if attachment.is_closed or number not in attachment.ends:
                raise ValueError("This request is answered or rewound, or its module is closed.")
            if event is not None and attachment.ends[number] < math.inf:
                self.command(attachment.lp, event, attachment.ends[number])
            del attachment.ends[number]
