"""What a sweep found, in sentences."""

from collections.abc import Sequence

from .. import views
from .tabulation import Sweep, estimate

_MOST_NAMED = 5
_MOST_COMPARED = 2000  # points, of which every two may have to be compared


def rank_metrics(sweep: Sweep, chosen: Sequence[str] = ()) -> list[str]:
    """The numeric metrics: those that were chosen, then the model's own that chance moves."""
    table = sweep.summary
    names, moved = dict.fromkeys(table.metric), set(table.metric[table.sd > 0])
    first = [name for name in dict.fromkeys(chosen) if name in names]
    others = [name for name in names if name not in first]
    return first + sorted(others, key=lambda name: (name not in moved, name == "events"))


def state_verdict(sweep: Sweep, metric: str) -> str:
    """Which points have the lowest mean and the highest. The sweep does not know which is good."""
    values, labels = sweep._values_of(metric), sweep._design.labels()
    level = f"at {100 * sweep.confidence:g}% confidence"
    if not values:
        return f"No run has a value of {metric}."
    if len(values) == 1:
        ((point, only),) = values.items()
        _, mean, _, low, high = estimate(list(only.values()), sweep.confidence)
        where = f" for “{labels[point]}”" * (len(labels) > 1)
        interval = f", from {_number(low)} to {_number(high)} {level}" * (low <= high)
        return f"The mean of {metric}{where} is {_number(mean)}{interval}."
    if len(values) > _MOST_COMPARED:
        return f"There are too many points to compare here. Use Sweep.best({metric!r})."
    sentences = []
    for goal, end in (("min", "lowest"), ("max", "highest")):
        first, *close = sweep._screen(metric, goal)
        mean = estimate(list(values[first].values()), sweep.confidence)[1]
        rest = f"but {_list([labels[each] for each in close])} cannot be told from it"
        rest = rest if close else "and is clear of the rest"
        sentences.append(
            f"“{labels[first]}” has the {end} {metric}, {_number(mean)}, {rest} {level}."
        )
    return " ".join(sentences)


def _number(value: float) -> str:
    return views.number(value, 4)


def _list(labels: list[str]) -> str:
    names = [f"“{each}”" for each in labels[:_MOST_NAMED]]
    names += [f"{len(labels) - _MOST_NAMED:,} more"] * (len(labels) > _MOST_NAMED)
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
