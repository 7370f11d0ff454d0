"""Python's part in a compiled model's text: passing on what it prints, and the hardest digits."""

import ctypes
import decimal
import sys

import numpy as np

from ...kernels.core.frame import Frame
from ...kernels.native.memory import new_buffer, view
from ...kernels.native.structs import WORD
from ...kernels.text.digits import DECIMALS, MOST_DIGITS, SHORTEST, Digits
from ...kernels.text.writing import Texts

_Callback = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)


class Printer:
    """Gives a frame its Texts. `failures` has what was raised when the kernel asked for a flush."""

    def __init__(self, frame: Frame) -> None:
        memory, failures = frame.requests.memory, list[BaseException]()
        digits = Digits.new(memory, digits=memory.allocate(MOST_DIGITS * WORD))
        texts = Texts.new(
            memory, drafts=new_buffer(memory), output=new_buffer(memory), digits=digits
        )

        def flush(is_forced: int, *_: int) -> int:
            try:
                _pass_on(texts)
                if is_forced and sys.stdout:
                    sys.stdout.flush()
            except BaseException as error:  # Nothing can be raised through the kernel.
                failures.append(error)
            return len(failures)

        self._callbacks = _Callback(flush), _Callback(lambda *terms: _find_digits(digits, *terms))
        texts.flush, digits.ask_python = (
            ctypes.cast(each, ctypes.c_void_p).value or 0 for each in self._callbacks
        )
        frame.texts, self._texts, self.failures = texts, texts, failures

    def flush(self) -> None:
        """Between two runs of the kernel."""
        self._texts.drafts.size = 0  # An error may have left one unfinished.
        _pass_on(self._texts)


def _pass_on(texts: Texts) -> None:
    output = texts.output
    if output.size:
        text, output.size = str(view(output.start, output.size), "utf-32-le", "surrogatepass"), 0
        print(end=text)


def _find_digits(digits: Digits, mode: int, precision: int, _: int) -> int:
    form = (
        f".{precision}f" if mode == DECIMALS else "" if mode == SHORTEST else f".{precision - 1}e"
    )
    _sign, found, exponent = decimal.Decimal(format(digits.number, form)).as_tuple()
    np.frombuffer(view(digits.digits, len(found) * WORD), np.int64)[:] = found
    digits.count, digits.point = len(found), len(found) + int(exponent)
    return 0
