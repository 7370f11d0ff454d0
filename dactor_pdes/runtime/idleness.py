"""Warning of a run in which nothing happened."""

import collections
import warnings

from ..execution.program import WAITING
from ..output.result import Result

_MOST_PLACES = 5


def warn_if_idle(result: Result) -> None:
    """Warn if the run had no event, and has none pending."""
    if not result.events and not result.pending:
        warnings.warn(f"No LP scheduled an event{_explain(result)}", RuntimeWarning, stacklevel=5)


def _explain(result: Result) -> str:
    columns = [table[WAITING] for table in result._states.values() if WAITING in table]
    if not columns:
        return ". A class does so first in its method start(self, ctx)."
    waiting: collections.Counter[str] = collections.Counter()
    for places in (each for column in columns for each in column):
        waiting.update(places)
    if not waiting:
        return ", and no process is waiting: start began none, or all ended at time 0."
    shown = [f"{count:,} in {place}" for place, count in waiting.most_common(_MOST_PLACES)]
    return (
        f", and the processes are stuck at time 0: {', '.join(shown)}"
        f"{', and more' * (len(waiting) > _MOST_PLACES)}. See {WAITING!r} in the states."
    )
