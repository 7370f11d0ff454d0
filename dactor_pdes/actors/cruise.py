"""Handing a run of like supersteps to compiled code, where all peers share this host's memory."""

import numpy as np

from ..kernels.native.structs import bind
from ..kernels.superstep.runner import Channel, Cruiser
from ..protocols.base import Standing
from ..protocols.synchronizer import Course
from .processor import Processor


class Cruise:
    def __init__(self, processor: Processor, channels: list[tuple[int, ...]], room: int) -> None:
        self._processor, self._channels = processor, np.array(channels, Channel.dtype())
        self._cruiser = Cruiser.new(
            processor.engine.scratch.memory,
            engine=processor.engine,
            channels=self._channels.ctypes.data,
            room=room,
            received_bytes=processor.received_bytes.ctypes.data,
        )

    def go(self, course: Course, standing: Standing, last_step: float, batch_end: float) -> bool:
        """After a superstep's work. True if the messages of the last one have been sent."""
        cruiser, processor = self._cruiser, self._processor
        cruiser.lookahead, cruiser.lead = course.protocol.setting.lookahead, standing.lead
        cruiser.goal_time, cruiser.goal_generation = course.goal
        cruiser.step, cruiser.sent = course.step, course.sent
        cruiser.critical_events, cruiser.exchanging_seconds = 0, 0.0
        last = int(min(last_step, course.step + standing.supersteps))
        is_sent: bool = bind(Cruiser.run, cruiser, *processor.loop.for_cruise())(last, batch_end)
        course.skip(cruiser.step - course.step, cruiser.sent, cruiser.critical_events)
        processor.exchanging_seconds += cruiser.exchanging_seconds
        return is_sent
