"""Intervals that would claim too much, and replications that are none."""

import random
import warnings

import numpy as np
import pytest

import dactor_pdes as pdes
from dactor_pdes.runtime import repeats


class Site(pdes.LP):
    own_seed: int = 0
    first: float = 0.0
    second: float = 0.0

    def start(self, ctx):
        self.first, self.second = random.random(), random.random()
        ctx.process(self.wait(ctx))

    def wait(self, ctx):
        yield ctx.timeout(self.first)


class Stubborn(Site):
    def start(self, ctx):
        np.random.seed(42)
        super().start(ctx)


def build(level=0.0, is_stubborn=False):
    model = pdes.Model(jit=False)
    model.add(Stubborn if is_stubborn else Site)
    model.level = level
    return model


def summarize(model, result):
    name = "Stubborn" if "Stubborn" in result._states else "Site"
    first, second = result.states(name).iloc[0][["first", "second"]]
    return {
        "rare": bool(first > 0.98),
        "never": False,
        "always": True,
        "cost": 100 + first + model.level * second,
        "noise": 100 + first + model.level * (second - 0.5),
    }


def sweep(parameters=None, **options):
    options = {"until": 2.0, "replications": 5, "summarize": summarize} | options
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = pdes.sweep(build, parameters, **options)
    return found, "\n".join(str(each.message) for each in said)


def test_a_rare_event_is_replicated_until_it_is_seen():
    found, said = sweep(precision=0.9, metrics=["rare"])
    assert not found.runs.rare[:5].any()
    (row,) = found.summary.query("metric == 'rare'").itertuples()
    assert (0 < row.low < 0.02 < row.high, said) == (True, "")


def test_a_metric_that_stays_zero_gets_a_warning():
    found, said = sweep(precision=0.5, metrics=["never"], max_replications=40)
    assert (len(found.runs), "never was 0 in every run" in said) == (40, True)


def test_unnamed_zeros_do_not_use_up_the_replications():
    def only_zeros(model, result):
        return {"never": 0, "always": True}

    found, said = sweep(precision=0.1, summarize=only_zeros)
    # 0.9 ** 29 is the first power below 0.05.
    assert (len(found.runs), "never was 0 in every run" in said) == (29, True)


def test_precision_is_for_the_differences_too():
    found, said = sweep({"level": [0.0, 1.0]}, common_seeds=True, precision=0.1, metrics=["cost"])
    (row,) = found.differences.query("metric == 'cost'").itertuples()
    assert ((row.high - row.low) / 2 <= 0.1 * row.mean, said) == (True, "")
    assert 80 < row.n < 200  # (1.96 * 0.289 / 0.05) ** 2 is 128.


@pytest.mark.parametrize(
    ("metrics", "runs", "message"),
    [
        (["noise"], 120, "the intervals of the difference in noise are still wider"),
        (None, 10, "the difference in noise cannot be told from 0"),
    ],
)
def test_a_difference_of_nothing_is_pursued_only_by_name(metrics, runs, message):
    def only_noise(model, result):
        return {"events": 2, "noise": summarize(model, result)["noise"]}

    options = {"precision": 0.1, "metrics": metrics, "max_replications": 60}
    found, said = sweep({"level": [0.0, 1.0]}, common_seeds=True, summarize=only_noise, **options)
    assert (len(found.runs), message in said) == (runs, True)


def test_a_sweep_names_the_points_whose_replications_are_the_same():
    said = sweep({"is_stubborn": [False, True]})[1]
    assert "at 1 of 2 points, such as {'is_stubborn': True}, are all the same" in said
    assert (
        sweep({"is_stubborn": [False]})[1]
        == sweep({"is_stubborn": [True]}, replications=1)[1]
        == ""
    )


@pytest.mark.parametrize(
    ("before", "is_stubborn", "options", "warned"),
    [
        (random.seed, False, lambda run: {}, [1, 2]),
        (np.random.seed, False, lambda run: {"backend": "inline"}, [1, 2]),
        (str, False, lambda run: {}, [2]),
        (str, True, lambda run: {"seed": run}, [1, 2]),
        (random.seed, False, lambda run: {"seed": run}, []),
        (str, False, lambda run: {"seed": 0}, []),
        (str, False, lambda run: {"backend": "inline", "processors": 1 + run}, []),
    ],
)
def test_a_loop_of_identical_runs_gets_a_warning(before, is_stubborn, options, warned, monkeypatch):
    monkeypatch.setattr(repeats, "_latest", [])
    found = []
    for run in range(3):
        before(run)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            pdes.run(build(is_stubborn=is_stubborn), 2.0, **options(run))
        found += [run for each in said if each.filename == __file__ and "seed" in str(each.message)]
    assert found == warned
