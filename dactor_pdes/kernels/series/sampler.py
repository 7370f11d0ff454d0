"""Copying what a processor's LPs hold at a sample time, for Python to work out later."""

from __future__ import annotations

from ..core.engine import Engine
from ..core.lps import Instant
from ..core.sample_times import SampleTimes
from ..native.calls import Call
from ..native.intrinsics import copy_words, int8_at, zero_words
from ..native.jit import nogil
from ..native.memory import Buffer
from ..native.structs import WORD, Array, Embedded, Struct, Words
from ..processes.cells import ResourceCell


class Probe(Struct):
    """Some words to copy."""

    source: int
    words: int  # 0 for a bool, which becomes one word
    resource: ResourceCell  # whose peak then begins anew, if it is one's


class Guard(Struct):
    """A word on the way to a resource. It may be read only if the guards before it hold."""

    place: int
    word: int


class StateSampler(Struct):
    """A sample is its time, the metrics' Totals, and the probes' words.

    It is taken just before the first event from its time on, and so also stands for each later
    sample time up to that event's.
    """

    engine: Engine
    times: Embedded[SampleTimes]
    samples: Buffer
    sample_words: int
    total_words: int
    read_gauges: Embedded[Call]
    probes: Array[Probe]
    probe_count: int
    guards: Array[Guard]
    guard_count: int
    resources_seen: int  # the frame's `resources_made` when they were last found
    find_resources: Embedded[Call]
    read_objects: Embedded[Call]  # if Python must first put some values where they are read

    @nogil
    def take(self) -> None:
        engine = self.engine
        self.copy(engine.sample_due)
        for index in range(self.probe_count):
            resource = self.probes[index].resource
            if resource:
                resource.peak = resource.waiting
        engine.sample_due = self.times.after(engine.sampled_to)
        engine.frame.horizon = min(engine.order.until[0], engine.sample_due)

    @nogil
    def copy(self, time: float) -> None:
        if self.find_resources.function and not self.are_resources_known():
            self.find_resources.run()
        if self.read_objects.function:
            self.read_objects.run()
        address = self.samples.extend(self.sample_words * WORD)
        Instant(address).time = time
        if self.total_words:
            zero_words(address + WORD, self.total_words)
            self.read_gauges.apply(address + WORD, 0)
        address += (1 + self.total_words) * WORD
        for index in range(self.probe_count):
            probe = self.probes[index]
            if probe.words > 1:
                copy_words(address, probe.source, probe.words)
            else:
                Words(address)[0] = (
                    Words(probe.source)[0] if probe.words else int8_at(probe.source, 0)
                )
            address += max(1, probe.words) * WORD

    def are_resources_known(self) -> bool:
        index = 0
        while index < self.guard_count:
            if Words(self.guards[index].place)[0] != self.guards[index].word:
                return False
            index += 1
        return self.resources_seen == self.engine.frame.resources_made
