"""The token quantum barrier. A token is worth 2**-i, and is written as the whole number i."""

from collections.abc import Iterable

from ...errors import ClusterError


class TokenSum:
    """An exact sum of tokens: a count of whole ones, and the set bits of a binary fraction."""

    def __init__(self) -> None:
        self.whole = 0
        self.fraction: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self.whole or self.fraction)

    def add(self, token: int) -> None:
        while token in self.fraction:
            self.fraction.remove(token)
            token -= 1
        if token:
            self.fraction.add(token)
        else:
            self.whole += 1

    def halve(self) -> int:
        """Give half of the largest token, for a child that is not the last."""
        largest = 0 if self.whole else min(self.fraction)
        self.whole -= not largest
        self.fraction.discard(largest)
        self.add(largest + 1)
        return largest + 1

    def empty(self) -> list[int]:
        """Give all, for the last child or back to the driver."""
        tokens = [0] * self.whole + list(self.fraction)
        self.whole, self.fraction = 0, set()
        return tokens


class QuantumBarrier:
    """Opens when the tokens that come back add up to one for each critical processor."""

    def __init__(self, critical: int) -> None:
        self._critical, self._returned = critical, TokenSum()

    def take(self, tokens: Iterable[int]) -> None:
        for token in tokens:
            self._returned.add(token)
        if self._returned.whole + bool(self._returned.fraction) > self._critical:
            raise ClusterError("More tokens came back in a round than were given out.")

    @property
    def is_open(self) -> bool:
        return self._returned.whole == self._critical
