"""Choosing among points whose true means are known."""

import math

import numpy as np
import pytest
from scipy import stats

import dactor_pdes as pdes
from dactor_pdes.experiments.design import Design, FailedRun, PlannedRun, Success
from dactor_pdes.experiments.tabulation import tabulate
from dactor_pdes.experiments.verdicts import state_verdict


def sweep_of(values, is_paired=False, confidence=0.95):
    """A sweep whose runs gave these costs, by plan and replication. None is a failed run."""
    points = [{"plan": plan} for plan in range(len(values))]
    outcomes = {
        PlannedRun(plan, run, 0): FailedRun("") if cost is None else Success("", 0, {"cost": cost})
        for plan, costs in enumerate(values)
        for run, cost in enumerate(costs)
    }
    return tabulate(Design(points, points), outcomes, confidence, 0 if is_paired else None)


@pytest.mark.parametrize("is_paired", [False, True])
def test_the_truly_best_is_kept_at_the_stated_confidence(is_paired):
    """Rivals that are all but as good are the hardest case. The last is far off."""
    random, kept = np.random.default_rng(0), []
    means, spreads = np.array([[0, 1e-6, 1e-6, 1e-6, 1e-6, 8], [1, 1, 2, 0.5, 1, 1]])[:, :, None]
    for _ in range(1000):
        shared = 20 * is_paired * random.normal(size=10)
        costs = means + shared + spreads * random.normal(size=(6, 10))
        kept.append(sweep_of(costs.tolist(), is_paired, 0.9)._screen("cost", "min"))
    assert 900 <= sum(0 in each for each in kept) <= 970
    assert not any(5 in each for each in kept)


def test_two_paired_plans_are_told_apart_as_by_a_one_sided_t_test():
    random = np.random.default_rng(1)
    verdicts = set()
    for costs in random.normal(size=(40, 2, 6)) + np.array([[0], [1]]):
        is_worse = stats.ttest_rel(costs[1], costs[0], alternative="greater").pvalue < 0.05
        assert (1 not in set(sweep_of(costs.tolist(), True).best("cost").plan)) == is_worse
        verdicts.add(is_worse)
    assert verdicts == {True, False}


def test_best_gives_rows_of_the_summary_for_either_goal():
    loads = {"arrival_rate": [0.6, 0.3, 0.62]}
    apart = pdes.sweep("mm1", loads, until=1000, replications=10)
    assert apart.best("mean_wait").equals(
        apart.summary.query("metric == 'mean_wait' and arrival_rate == 0.3")
    )
    assert set(apart.best("mean_wait", goal="max").arrival_rate) == {0.6, 0.62}
    with pytest.raises(ValueError, match="Did you mean 'mean_wait'"):
        apart.best("wait")
    with pytest.raises(ValueError, match="Did you mean 'max'"):
        apart.best("mean_wait", goal="maxi")


@pytest.mark.parametrize("is_paired", [False, True])
@pytest.mark.parametrize(
    ("values", "kept"),
    [
        ([[0.1] * 3, [0.1] * 7, [0.2] * 3], [0, 1]),
        ([[9.0], [1.0]], [1, 0]),  # One run each says nothing of chance.
        ([[math.inf, 1.0], [5.0, 6.0]], [1]),
        ([[math.inf] * 2, [math.inf] * 2], [0, 1]),
        ([[1.0, None, 1.1, 1.2], [9.0, 9.1, math.nan, 9.3]], [0]),
    ],
)
def test_constants_single_runs_infinities_and_gaps(values, kept, is_paired):
    assert list(sweep_of(values, is_paired).best("cost").plan) == kept


def test_a_plan_with_no_value_is_left_out_with_a_warning():
    with pytest.warns(RuntimeWarning, match="no value of cost: plan = 0; plan = 2"):
        assert list(sweep_of([[None], [1.0, 2.0], [math.nan]]).best("cost").plan) == [1]


def test_the_verdict_names_those_that_cannot_be_told_from_the_best():
    sweep = sweep_of([[1.0, 3.0, 2.0], [2.0, 3.0, 4.0], [2.0, 2.5, 3.0], [50.0, 51.0, 52.0]])
    assert state_verdict(sweep, "cost") == (
        "“plan = 0” has the lowest cost, 2, but “plan = 2” and “plan = 1” cannot be told from it "
        "at 95% confidence. “plan = 3” has the highest cost, 51, and is clear of the rest at 95% "
        "confidence."
    )
