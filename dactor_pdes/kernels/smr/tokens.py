"""Tokens in compiled code. `protocols/smr/tokens.py` has the same sum, for the driver."""

from __future__ import annotations

from ..native.jit import inline
from ..native.memory import Buffer
from ..native.structs import WORD, Embedded, Struct, Words


class Tokens(Struct):
    """An exact sum: a count of whole tokens, and distinct exponents i, each worth 2**-i."""

    whole: int
    fraction: Embedded[Buffer]

    @inline
    def has_any(self) -> bool:
        return self.whole + self.fraction.size > 0

    def add(self, token: int) -> None:
        while token and self.take(token):
            token -= 1
        if token:
            Words(self.fraction.extend(WORD))[0] = token
        else:
            self.whole += 1

    def take(self, token: int) -> bool:
        exponents, count = Words(self.fraction.start), self.fraction.size // WORD
        for place in range(count - 1, -1, -1):
            if exponents[place] == token:
                exponents[place], self.fraction.size = (
                    exponents[count - 1],
                    self.fraction.size - WORD,
                )
                return True
        return False

    def take_largest(self) -> int:
        if self.whole:
            self.whole -= 1
            return 0
        exponents = Words(self.fraction.start)
        largest = exponents[0]
        for place in range(self.fraction.size // WORD):
            largest = min(largest, exponents[place])
        self.take(largest)
        return largest

    def halve(self) -> int:
        """Give half of the largest token, for a child that is not the last."""
        half = self.take_largest() + 1
        self.add(half)
        return half
