"""Deciding how each pair of processors is joined: by shared memory, a socket, or Dask's comms."""

import collections
import warnings
from typing import NamedTuple

from ...errors import UnreachableWorkerError
from .sockets import DIAL_SECONDS, UnreachableError


class MeshTerms(NamedTuple):
    """What all processors of a run are told before they meet."""

    shares_memory: bool
    secret: bytes
    timeout: float


class Ways(NamedTuple):
    """One processor's peers. It reaches those in neither list through the comms."""

    partners: list[int]  # with which it swaps frames in a batch
    rings: list[int]
    sockets: list[int]


class Wiring:
    """The driver's plan for a mesh. `mapped` has the peers whose memory each processor can see."""

    def __init__(
        self, workers: list[str], partners: list[list[int]], mapped: list[list[int]], may_dial: bool
    ) -> None:
        self._workers, seen = workers, list(map(set, mapped))
        self.ways = []
        for rank, peers in enumerate(partners):
            rings = [peer for peer in mapped[rank] if peer != rank and rank in seen[peer]]
            self.ways.append(Ways(peers, rings, sorted(set(peers) - set(rings)) * may_dial))

    @property
    def exchange(self) -> str:
        """The mesh in a word, as `Result.exchange` has it."""
        kinds = {self.describe(rank) for rank in range(len(self.ways))} - {"none"}
        if len(kinds) == 1:
            return kinds.pop()
        return "mixed" if kinds else "comms" if len(self.ways) > 1 else "none"

    def describe(self, rank: int) -> str:
        """How one processor reaches its peers, in the same words."""
        partners, rings, sockets = self.ways[rank]
        used = {
            "shared-memory": rings,
            "sockets": sockets,
            "comms": {*partners} - {*rings, *sockets},
        }
        kinds = [kind for kind, peers in used.items() if peers] or ["none"]
        return "mixed" if kinds[1:] else kinds[0]

    def give_up(self, failures: list[dict[int, Exception]]) -> None:
        """Leave to the comms the pairs whose socket has failed, by each processor's account."""
        pairs = [(rank, *each) for rank, own in enumerate(failures) for each in own.items()]
        cut = [
            (self._workers[peer], self._workers[rank])
            for rank, peer, error in pairs
            if isinstance(error, UnreachableError)
        ]
        if cut:
            ((worst, _),) = collections.Counter(end for ends in cut for end in ends).most_common(1)
            one, another = next(ends for ends in cut if worst in ends)
            other = another if one == worst else one
            fate = f"and the one at {other} could not connect in {DIAL_SECONDS:g} s"
            raise UnreachableWorkerError(worst, fate)
        for rank, peer, _ in pairs:
            for near, far in ((rank, peer), (peer, rank)):
                if far in self.ways[near].sockets:
                    self.ways[near].sockets.remove(far)
        for rank, peer, error in pairs[:1]:
            warnings.warn(
                f"The workers at {self._workers[rank]} and {self._workers[peer]} could not open a "
                f"direct socket: {error}. They use Dask's comms, which are far slower.",
                RuntimeWarning,
                stacklevel=2,
            )
