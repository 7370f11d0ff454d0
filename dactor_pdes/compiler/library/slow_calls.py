"""The warning for a line of compiled code whose calls to Python take a tenth of the time."""

import collections
import time
import warnings

Line = tuple[str, int]

FOR_NUMBERS = "Work the value out once, before the loop."
FOR_TEXT = "An f-string of plain numbers and texts needs no such call."
FOR_DRAWS = "Make a generator once, and draw one value at a time, with numbers as its parameters."
_SPAN_SECONDS, _SHARE = 1.0, 0.1
_LONGEST_SECONDS = 1e-3  # A longer call has most likely waited for a core, or imported a module.


class _Spending:
    """What one line's calls have taken since `began`."""

    began = seconds = 0.0
    has_warned = False


_spent = collections.defaultdict[Line, _Spending](_Spending)


def note_call(line: Line, began: float, advice: str) -> None:
    """Count a call that began at that reading of `perf_counter`, and has just ended."""
    spent = _spent[line]
    if began - spent.began > _SPAN_SECONDS:
        spent.began, spent.seconds = began, 0.0
    spent.seconds += min(time.perf_counter() - began, _LONGEST_SECONDS)
    if spent.seconds > _SHARE * _SPAN_SECONDS and not spent.has_warned:
        spent.has_warned = True
        message = f"This line calls Python, which takes over a tenth of the run. {advice}"
        warnings.warn_explicit(message, RuntimeWarning, *line)
