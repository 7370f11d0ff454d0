"""The ends of a SimPy LP's channels.

An event of the engine's costs as much as ten of SimPy's. So all that an LP puts for another in one
turn travels as one event, and waits at the far end until each item's time.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

from ...errors import unknown
from ...model.simpy_lp import Channel, Item, Parcel
from .contexts import GuestContext
from .packing import pack, unpack

_FOLD, _WORD_MASK = 0xD1342543DE82EF95, 2**64 - 1


class Sender:
    """The near end of a channel."""

    def __init__(self, ends: "ChannelEnds", number: int, channel: Channel) -> None:
        self._ends, self._number, self._target, self._delay = ends, number, *channel[1:]
        self._done = ends.lp.env.event().succeed()

    def put(self, item: Any) -> Any:
        """Gives an event that has happened, for code that yields a `put`."""
        ends, target = self._ends, self._target
        now, source = ends.lp.env.now, ends.ctx.id
        if (time := now + self._delay) > now and target != source:
            ends.outgoing[target].append((time, source, ends.sent, self._number, pack(item)))
            ends.sent += 1
        else:  # It may be due within this very turn.
            ends.ctx.send(target, self._delay, Parcel(self._number, item))
        return self._done


class ChannelEnds:
    """One LP's senders and stores, and the items on their way from and to them."""

    def __init__(self, host: Any, lp: Any, ctx: GuestContext) -> None:
        self.lp, self.ctx, self._host = lp, ctx, host
        self.outgoing: dict[int, list[Item]] = defaultdict(list)  # by target
        self.incoming: list[Item] = [(math.inf, -1, 0, 0, None)]  # a heap, unpacked
        self.sent = self.delivered = self.digest = 0
        self._stores: dict[int, Any] = {}

    def sender(self, name: Hashable) -> Sender:
        return Sender(self, *self._find(name, "source"))

    def receiver(self, name: Hashable) -> Any:
        return self.store_of(self._find(name, "target")[0])

    def store_of(self, channel: int) -> Any:
        if channel not in self._stores:
            self._stores[channel] = self._host.simpy.Store(self.lp.env)
        return self._stores[channel]

    def accept(self, items: list[Item]) -> None:
        """They are unpacked in one go, which is three times as quick as between SimPy's events."""
        for time, source, serial, channel, packed in items:
            heapq.heappush(self.incoming, (time, source, serial, channel, unpack(*packed)))

    def deliver_next(self) -> None:
        """Put the earliest item into its store. The environment must be at its time."""
        time, _, _, channel, item = heapq.heappop(self.incoming)
        self.delivered += 1
        self.digest = (self.digest * _FOLD + hash(time) + channel) & _WORD_MASK
        self.store_of(channel).put(item)

    def _find(self, name: Hashable, end: str) -> tuple[int, Channel]:
        channels = self._host.channels
        if name not in channels:
            raise ValueError(unknown("channel", str(name), [*map(str, channels)]))
        if (own := getattr(channels[name][1], end)) != self.ctx.id:
            raise ValueError(f"the {end} of the channel {name!r} is LP {own}")
        found: tuple[int, Channel] = channels[name]
        return found
