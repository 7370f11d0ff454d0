"""Events from outside the model, and how a processor takes them in."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..execution.pickling import loader_for
from ..kernels.core.event import BOXED, HEADER_WORDS, TAG_BITS
from ..kernels.core.orders import STARTED
from ..kernels.native.memory import view
from ..kernels.native.structs import WORD
from ..state.kinds import Kinds
from ..state.payloads import Boxes, Packer
from .processor import Processor, Reply

_CHUNK = 1 << 16  # events


class Command(NamedTuple):
    """An event from outside the model, for one LP or for several in turn."""

    time: float
    lp: int  # the first
    kind: int
    values: tuple[Any, ...]
    issued: float  # the simulated time at which it was given
    lps: str = ""  # all of them, as in "0-9,12", if they are several

    def runs(self) -> np.ndarray:
        """A row for each run of consecutive ids, with its first and its end."""
        return read_runs(self.lps) if self.lps else np.array([[self.lp, self.lp + 1]])

    def size(self) -> int:
        """How many events it stands for."""
        return int(np.diff(self.runs()).sum()) if self.lps else 1


def write_runs(runs: np.ndarray) -> str:
    """Runs of ids as text."""
    return ",".join(f"{a}-{end - 1}" if end > a + 1 else str(a) for a, end in runs.tolist())


def read_runs(text: str) -> np.ndarray:
    """The opposite of `write_runs`."""
    runs = (each.partition("-") for each in text.split(","))
    return np.array([(int(first), int(last or first) + 1) for first, _, last in runs], np.int64)


def with_serials(log: list[Command]) -> list[tuple[int, Command]]:
    """Each command, after the count of the events that come before it in the log."""
    return list(zip(itertools.accumulate(map(Command.size, log), initial=0), log, strict=False))


def inject(processor: Processor, pickled: bytes) -> Reply:
    """Add commands, each with its serial, to the event list. Their sender is the id past the last.

    They come pickled, since the classes of their values must be those that were shipped here.
    """
    blueprint, engine = processor.program.blueprint, processor.engine
    processor.revision += 1
    boxes = processor.program.boxes or Boxes(0, 1)
    packer = Packer(Kinds(blueprint.events), boxes, blueprint.payload_words)
    for serial, command in loader_for(blueprint)(pickled):
        time, kind, layout = command.time, command.kind, blueprint.events[command.kind]
        if blueprint.jit and not layout.is_scalar:
            tag, payload = kind | BOXED, processor.program.declared.pack(layout.cls, command.values)
        else:
            tag, address, words = packer[layout.cls](command.values)
            payload = view(address, words * WORD).cast("q")
        for places, lps in _targets(command.runs()):
            is_own = processor.layout.is_own(lps)
            if not (count := int(is_own.sum())):
                continue
            events = np.zeros((count, processor.loop.queue.words), np.int64)
            events[:, 0] = np.float64(time).view(np.int64)
            events[:, 1] = (time == 0) << 32 | blueprint.lps
            events[:, 2], events[:, 3] = serial + places[is_own] << TAG_BITS | tag, lps[is_own]
            events[:, HEADER_WORDS : HEADER_WORDS + len(payload)] = payload
            processor.loop.receive(events.ctypes.data, events.nbytes)
            for lp in lps[is_own].tolist() if processor.program.simpy else ():
                processor.program.simpy.expect(lp, time)
            engine.counters.received -= count  # No processor sent them.
            engine.report.next = min(engine.report.next, max((time, 0), STARTED))
    return processor.reply()


def _targets(runs: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The ids, a chunk at a time, after their places among them."""
    ends = np.diff(runs)[:, 0].cumsum()
    for first in range(0, ends[-1], _CHUNK):
        places = np.arange(first, min(first + _CHUNK, ends[-1]))
        run = np.searchsorted(ends, places, "right")
        yield places, runs[run, 1] - ends[run] + places
