"""Finding the points that cannot be told from the best, by subset selection.

The rule is the screening step of Nelson, Swann, Goldsman and Song (2001): a point is dropped if
some other is better by more than a margin. The margins share the chance of error among the
comparisons that the truly best point must pass.
"""

from collections.abc import Mapping

import numpy as np


def screen(
    samples: Mapping[int, dict[int, float]], confidence: float, is_paired: bool
) -> list[int]:
    """The points that may have the lowest mean, lowest first.

    `samples` has each point's values by replication: at least one, and no NaN.
    """
    from scipy.special import stdtrit

    points, others = list(samples), max(1, len(samples) - 1)
    values = np.full((len(points), 1 + max(map(max, samples.values()))), np.nan)
    for row, each in zip(values, samples.values(), strict=True):
        row[list(each)] = list(each.values())
    n, means, variances = moments(values)
    # Independent errors multiply. Those of paired runs can only be bounded, as by Bonferroni.
    level = 1 - (1 - confidence) / others if is_paired else confidence ** (1 / others)
    squared_margins = stdtrit(n - 1, level) ** 2 * variances / n

    def is_beaten(point: int, rivals: np.ndarray) -> bool:
        if np.isinf(means[[point, rivals[0]]]).any():
            return bool(means[point] > means[rivals[0]])
        if is_paired:
            pairs, gaps, spreads = moments(values[point] - values[rivals])
            margins = stdtrit(pairs - 1, level) * np.sqrt(spreads / pairs)
        else:
            gaps = means[point] - means[rivals]
            margins = np.sqrt(squared_margins[point] + squared_margins[rivals])
        return bool((gaps > margins).any())  # One value gives no margin, and so no verdict.

    order = np.argsort(means, kind="stable")
    with np.errstate(invalid="ignore", divide="ignore"):
        return [
            points[point]
            for rank, point in enumerate(order)
            # The leader alone beats most, which saves comparing every two.
            if not (rank and (is_beaten(point, order[:1]) or is_beaten(point, order[:rank])))
        ]


def moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's count, mean and variance, without its NaNs."""
    is_known = ~np.isnan(rows)
    n = is_known.sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        means = rows.sum(axis=1, where=is_known) / n
        # Rounding would give a constant some spread, and tell equal constants apart.
        least = rows.min(axis=1, where=is_known, initial=np.inf)
        means = np.where(least == rows.max(axis=1, where=is_known, initial=-np.inf), least, means)
        squares = ((rows - means[:, None]) ** 2).sum(axis=1, where=is_known)
        return n, means, np.where(n > 1, squares / (n - 1), np.nan)
