"""What can be done with a simulation while it runs. Any thread may call any of it."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from .. import checks, views
from ..actors import inspection
from ..actors.driver import Driver
from ..errors import unknown
from ..runtime.run_loop import RunLoop, RunPlan
from .commands import CommandReader
from .external import Attachment
from .streams import MonitorFeed, Reading

_MOST_MONITORED = 100_000


class Controller:
    """Checks each request, and carries it out while the run stands at a consistent point."""

    def __init__(
        self, loop: RunLoop, commands: CommandReader, on_rewind: Callable[[RunLoop], object]
    ) -> None:
        self._on_rewind = on_rewind
        self._loop, self._commands, self._supervisor = loop, commands, loop.supervisor
        self._blueprint = loop.supervisor.launcher.blueprint
        self._collector = loop.supervisor.collector

    def pause(self) -> None:
        self._loop.is_paused = self._loop.runner is not None
        if not self._loop.is_within_hop:
            with self._loop.standing():
                pass

    def step(self, duration: float | None) -> None:
        loop, supervisor = self._loop, self._supervisor
        with loop.standing():
            if loop.status == "running":
                raise RuntimeError("The simulation is running. Pause it before a step.")
            if duration is not None:
                return loop.run(
                    RunPlan(loop.now + checks.duration("duration", duration), is_step=True)
                )
            before = supervisor.driver.committed
            # The earliest event may be a cancelled timer.
            while supervisor.driver.committed == before and supervisor.driver.gvt < math.inf:
                loop.run(RunPlan(math.nextafter(supervisor.driver.gvt, math.inf), is_step=True))
        return None

    def query(self, lp: int) -> Reading:
        lp, supervisor = self._check_lp(lp), self._supervisor
        with self._loop.standing(), self._loop.closing_on_failure():
            end = supervisor.end_of_averages(self._loop.now)
            state = supervisor.call(lambda driver: driver.ask_owner(lp, inspection.read, lp, end))
            return Reading(self._loop.now, lp, state)

    def open_monitor(self, lps: int | Iterable[int]) -> MonitorFeed:
        chosen = list(lps) if isinstance(lps, Iterable) else [lps]
        checks.whole_number("The number of monitored LPs", len(chosen), 1, _MOST_MONITORED)
        channel = MonitorFeed(list(map(self._check_lp, chosen)))
        with self._loop.standing(), self._loop.closing_on_failure():
            self._collector.subscribers.append(channel)
            self._supervisor.call(self._collector.update_monitors)
        return channel

    def command(self, lp: Any, event: Any, at: float | None) -> float:
        with self._loop.standing():
            now = self._loop.now
            commands = self._commands.check(lp, event, time := now if at is None else at, now)
            with self._loop.closing_on_failure():
                self._supervisor.inject(commands)
        return float(time) + 0.0

    def attach(self, lp: int, record: type | str, lookahead: float, is_remote: bool) -> Attachment:
        lp = self._check_lp(lp)
        if not isinstance(record, str) and "duration" not in getattr(record, "_fields", ()):
            raise TypeError(f"A request is a NamedTuple with a field `duration`, not {record!r}.")
        name = record if isinstance(record, str) else record.__name__
        attachment = Attachment(lp, name, checks.positive("lookahead", lookahead), is_remote)
        if self._blueprint.jit:
            with self._loop.standing(), self._loop.closing_on_failure():
                emitted = self._supervisor.call(Driver.ask_owner, lp, inspection.record_names)
            if name not in emitted:
                raise ValueError(unknown("record", name, emitted))
        with self._loop.standing(), self._loop.closing_on_failure():
            self._supervisor.call(self._collector.drain)
            self._collector.subscribers.append(attachment)
            self._ask_again(attachment)
        return attachment

    def answer(self, attachment: Attachment, number: int, event: Any) -> None:
        with self._loop.standing():
            if attachment.is_closed or number not in attachment.ends:
                raise ValueError("This request is answered or rewound, or its module is closed.")
            if event is not None and attachment.ends[number] < math.inf:
                self.command(attachment.lp, event, attachment.ends[number])
            del attachment.ends[number]

    def rewind(self, time: float) -> None:
        loop, origin = self._loop, self._supervisor.origin
        time, earliest = checks.duration("time", time), origin.time if origin else 0.0
        with loop.standing():
            if not earliest <= time <= loop.now:
                raise ValueError(
                    f"Cannot rewind to {views.number(time)}: this simulation has run from "
                    f"{views.number(earliest)} to {views.number(loop.now)}."
                )
            modules = [each for each in self._collector.subscribers if isinstance(each, Attachment)]
            streams = self._supervisor.launcher.options.records
            if streams is not None and (not callable(streams) or modules):
                raise ValueError(
                    "Cannot rewind: records have been streamed to files or past an external "
                    "module, and cannot be taken back."
                )
            with loop.closing_on_failure():
                self._supervisor.rewind(time)
                loop.now = time
                for attachment in modules:
                    self._ask_again(attachment)
                self._on_rewind(loop)
            loop.maintenance.try_checkpoint()  # Or the newest would be of a forgotten future.

    def _check_lp(self, lp: int) -> int:
        return checks.whole_number("lp", lp, 0, self._blueprint.lps - 1)

    def _ask_again(self, attachment: Attachment) -> None:
        """Give it the requests that were made earlier, have not ended, and have no answer."""
        log = self._supervisor.log  # A command to several LPs is no answer.
        answered = {each.time for each in log if each.lp == attachment.lp and not each.lps}
        attachment.withdraw()
        attachment.notice(
            self._collector.kept, lambda end: end >= self._loop.now and end not in answered
        )
