"""The links that leave a processor's LPs."""

from __future__ import annotations

from ..native.intrinsics import float32_at, int32_at
from ..native.jit import inline
from ..native.structs import Array, Struct, Words
from .lps import Directory, Instant

Instants = Array[Instant]


class Links(Struct):
    """An LP's links are those from `offsets[place]` up to `offsets[place + 1]`, by target."""

    directory: Directory
    offsets: Words
    targets: int  # an int32 for each
    lookaheads: Array[Instant]
    lookahead_mask: int  # all ones; or 0 if they share the first lookahead
    shortest: float
    weights: int  # 0 if they have none
    weight_bytes: int
    used: Words  # if a protocol wants to know which have carried an event

    @inline
    def target(self, link: int) -> int:
        return int32_at(self.targets, link)

    @inline
    def lookahead(self, link: int) -> float:
        return self.lookaheads[link & self.lookahead_mask].time

    @inline
    def weight(self, link: int) -> float:
        if self.weight_bytes == 4:
            return float32_at(self.weights, link)
        return Instants(self.weights)[link].time if self.weights else 1.0

    def find(self, place: int, target: int) -> int:
        """The link, or -1. No branch depends on the target, which is often random."""
        low = self.offsets[place]
        count = self.offsets[place + 1] - low
        while count > 1:
            half = count >> 1
            low += half & (self.target(low + half) - target - 1) >> 63
            count -= half
        return low if count and self.target(low) == target else -1
