"""Writing numbers and texts into a draft, and printing it.

Each `write` is given the place at which the last one ended, and gives the next. Drafts lie one
above another, since a part of one may call a function that makes its own.
"""

from __future__ import annotations

import math

from ..core.frame import Frame
from ..heap.characters import character_at, copy_characters, measures_of, set_character
from ..native.intrinsics import call_python, copy_bytes, signed
from ..native.jit import inline, outline
from ..native.memory import Buffer
from ..native.structs import Bits, Struct
from .digits import DECIMALS, MOST_DIGITS, SHORTEST, SIGNIFICANT, TEN, Digits, count_digits

WIDE = 4  # the bytes of a character in a draft
# The styles of a float. ROUNDED is that of `{:.3}`.
REPR, FIXED, EXPONENT, GENERAL, ROUNDED = range(5)
LEFT, RIGHT, CENTRE, AFTER_SIGN = range(4)
_MOST_OUTPUT_BYTES = 1 << 17
_NUMBER_BYTES = 2 * MOST_DIGITS * WIDE
_ZERO, _MINUS, _PLUS, _SPACE, _POINT, _E, _I, _N, _F, _A, _QUOTE, _BACKSLASH, _TILDE = map(
    ord, "0-+ .einfa'\\~"
)


class Texts(Struct):
    """A processor's drafts, and what it has printed that Python has yet to get."""

    drafts: Buffer
    output: Buffer
    digits: Digits
    flush: int  # a function, which gives 1 if it has failed

    @inline
    def put(self, code: int) -> None:
        """There must be room."""
        set_character(self.drafts.start + self.drafts.size, WIDE, 0, code)
        self.drafts.size += WIDE

    @inline
    def begin_number(self, place: int, is_negative: bool, sign: int) -> None:
        self.drafts.size = place
        self.drafts.reserve(place + _NUMBER_BYTES)
        if is_negative or sign:
            self.put(_MINUS if is_negative else sign)

    @outline
    def put_digits(self, point: int, decimals: int, separator: int) -> None:
        """With the decimal point after so many of them."""
        if point <= 0:
            self.put(_ZERO)
        for place in range(point):
            if separator and place and (point - place) % 3 == 0:
                self.put(separator)
            self.put(_ZERO + self.digits.at(place))
        if decimals > 0:
            self.put(_POINT)
        for place in range(point, point + decimals):
            self.put(_ZERO + self.digits.at(place))

    @inline
    def put_finite(self, number: float, style: int, precision: int, separator: int) -> None:
        digits, count = self.digits, precision + 1 if style == EXPONENT else max(precision, 1)
        mode = SHORTEST if style == REPR else DECIMALS if style == FIXED else SIGNIFICANT
        digits.find(number, mode, precision if style == FIXED else count)
        most = 16 if style == REPR else count - (style == ROUNDED)
        if style == FIXED:
            self.put_digits(digits.point, precision, separator)
        elif style != EXPONENT and -4 < digits.point <= most:
            decimals = max(digits.count - digits.point, int(style != GENERAL))
            self.put_digits(digits.point, decimals, separator)
        else:
            self.put_digits(1, precision if style == EXPONENT else digits.count - 1, 0)
            power = abs(digits.point - 1)
            self.put(_E)
            self.put(_PLUS if digits.point > 0 else _MINUS)
            if power < 10:
                self.put(_ZERO)
            digits.begin_with(power)
            self.put_digits(digits.point, 0, 0)


class TextFrame(Frame):
    """The frame, for a model that makes text."""

    texts: Texts

    def write_text(self, place: int, data: int, length: int, kind: int) -> int:
        drafts = self.texts.drafts
        drafts.size = place
        copy_characters(drafts.extend(length * WIDE), WIDE, data, kind, length)
        return drafts.size

    def write_int(self, place: int, number: int, sign: int, separator: int) -> int:
        """`sign` is the character before one that is not negative, or 0."""
        texts, drafts = self.texts, self.texts.drafts
        texts.begin_number(place, number < 0, sign)
        rest = Bits(abs(number))  # which is right even for the least int
        count = max(1, count_digits(rest))
        count += (count - 1) // 3 if separator else 0
        start, drafts.size = drafts.start + drafts.size, drafts.size + count * WIDE
        for back in range(count):
            code = separator
            if not separator or back & 3 != 3:
                code, rest = _ZERO + signed(rest % TEN), rest // TEN
            set_character(start, WIDE, count - 1 - back, code)
        return drafts.size

    def write_float(
        self, place: int, number: float, style: int, precision: int, sign: int, separator: int
    ) -> int:
        texts = self.texts
        texts.begin_number(place, number == number and math.copysign(1.0, number) < 0, sign)
        if math.isfinite(number):
            texts.put_finite(abs(number), style, precision, separator)
        else:
            for code in (_I, _N, _F) if number == number else (_N, _A, _N):
                texts.put(code)
        return texts.drafts.size

    def pad(self, start: int, end: int, width: int, align: int, fill: int) -> int:
        """Widen what has just been written."""
        drafts, length = self.texts.drafts, (end - start) // WIDE
        if length >= width:
            return end
        drafts.extend((width - length) * WIDE)
        data, kept = drafts.start + start, 0
        if align == AFTER_SIGN:
            kept = int(character_at(data, WIDE, 0) in (_MINUS, _PLUS, _SPACE))
        shift = 0 if align == LEFT else (width - length) >> (align == CENTRE)
        for place in range(width - 1, kept - 1, -1):
            is_moved = kept + shift <= place < length + shift
            code = character_at(data, WIDE, place - shift) if is_moved else fill
            set_character(data, WIDE, place, code)
        return drafts.size

    def needs_escapes(self, data: int, length: int, kind: int) -> int:
        """1 unless `repr` surely only puts the text in quotes."""
        for place in range(length):
            code = character_at(data, kind, place)
            if not _SPACE <= code <= _TILDE or code in (_QUOTE, _BACKSLASH):
                return 1
        return 0

    def measure_draft(self, start: int, end: int) -> int:
        return measures_of(self.texts.drafts.start + start, (end - start) // WIDE, WIDE)

    def take_draft(self, start: int, data: int, length: int, kind: int) -> None:
        drafts = self.texts.drafts
        copy_characters(data, kind, drafts.start + start, WIDE, length)
        set_character(data, kind, length, 0)
        drafts.size = start

    def print_draft(self, start: int, end: int) -> None:
        texts = self.texts
        copy_bytes(texts.output.extend(end - start), texts.drafts.start + start, end - start)
        texts.drafts.size = start
        if texts.output.size > _MOST_OUTPUT_BYTES:
            self.flush_output(False)

    def flush_output(self, is_forced: int) -> None:
        if call_python(self.texts.flush, is_forced, 0, 0):
            raise OSError("what the model prints cannot be written")
