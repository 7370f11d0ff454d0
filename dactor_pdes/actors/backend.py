"""Where processors run, and the back end that keeps them in this process."""

import abc
import functools
from collections.abc import Generator, Mapping
from typing import Any

from ..model.blueprint import Blueprint
from .layout import ProcessorSpec
from .processor import Processor
from .smr.rounds import DoneMessage, ExecMessage
from .station import Station
from .transport.exchange import Parcel, ParcelExchange, RoundMessage


class Backend(abc.ABC):
    # Whether processors run at the same time, and so can wait for each other within a batch.
    is_concurrent: bool

    @abc.abstractmethod
    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        """Call a Station's method on some processors, by rank, and give their answers."""

    @abc.abstractmethod
    def run_round(self, grants: list[ExecMessage]) -> Generator[DoneMessage, None, None]:
        """Start a round of `smr`, and give the processors' tallies as they come, without end."""

    @abc.abstractmethod
    def close(self) -> None: ...


class InlineBackend(Backend):
    is_concurrent = False

    def __init__(self, blueprint: Blueprint, shares: list[ProcessorSpec]) -> None:
        self._exchanges: list[ParcelExchange] = []
        for share in shares:
            carry = functools.partial(_hand_over, self._exchanges, share.rank)
            self._exchanges.append(ParcelExchange(carry))
        self._stations = []
        for share, exchange in zip(shares, self._exchanges, strict=True):
            exchange.neighbours = self._exchanges
            part = blueprint.keeping(share.placement.ids(share.rank))
            assert share.memory_limit is not None
            self._stations.append(Station(Processor(part, share, share.memory_limit), exchange))

    def call(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> list[Any]:
        return [self._stations[rank].perform(method, *each) for rank, each in arguments.items()]

    def run_round(self, grants: list[ExecMessage]) -> Generator[DoneMessage, None, None]:
        self.call("begin_round", {rank: (grant,) for rank, grant in enumerate(grants)})
        while True:
            yield from filter(None, (station.perform("take_turn") for station in self._stations))

    def close(self) -> None:
        self._stations.clear()
        self._exchanges.clear()


def _hand_over(
    posts: list[ParcelExchange], sender: int, peer: int, mail: Parcel | RoundMessage
) -> None:
    posts[peer].deliver(sender, mail)
