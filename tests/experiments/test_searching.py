"""A loop of short runs with new values, as an optimiser makes, and the examples of deciding."""

from typing import NamedTuple

import base_stocks
import nbformat
import numpy as np
import pytest
from support import ROOT, module_from

import dactor_pdes as pdes
from dactor_pdes.experiments import executors
from dactor_pdes.runtime.auto import head_start

BONUS = [0]


class Prices(NamedTuple):
    each: float
    counts: np.ndarray
    label: str = "a"


class Till(pdes.LP):
    takings: float = 0.0
    label: str = ""

    def start(self, ctx):
        self.takings += ctx.params.each * ctx.params.counts.sum() + BONUS[0]
        self.label = ctx.params.label


def tills(each, counts, label="a", count=1, **fields):
    model = pdes.Model(params=Prices(each, np.array(counts), label))
    model.add(Till, count, **fields)
    return model


def takings(model):
    return pdes.run(model).states(Till).takings.tolist()


@pytest.fixture
def made(monkeypatch):
    """The models for which a processor has been made."""
    made, draw = [], head_start.draw_blueprint
    head_start._kept.clear()
    monkeypatch.setattr(head_start, "draw_blueprint", lambda each: made.append(each) or draw(each))
    return made


def test_new_numbers_in_params_need_no_new_processor(made):
    first = tills(2.0, [1, 2])
    assert [takings(each) for each in (first, tills(0.5, [4, 4]), first)] == [[6], [4], [6]]
    assert (made, first.params.counts.tolist()) == ([first], [1, 2])


def test_any_other_change_is_seen(made, monkeypatch):
    assert takings(tills(2.0, [1, 2])) == [6]
    assert takings(tills(2.0, [1, 2, 3])) == [12]
    assert takings(tills(2.0, [1, 2], takings=10.0)) == [16]
    assert takings(tills(2.0, [1, 2], count=2)) == [6, 6]
    assert pdes.run(tills(2.0, [1, 2], "b")).states(Till).label.tolist() == ["b"]
    monkeypatch.setitem(globals(), "BONUS", [100])
    assert takings(tills(2.0, [1, 2])) == [106]
    assert len(made) == 6


def test_a_class_that_is_defined_again_is_another():
    for value in (1.0, 2.0):

        class Fixed(pdes.LP):
            held: float = value

        model = pdes.Model(params=Prices(0.0, np.zeros(1)))
        model.add(Fixed)
        with pytest.warns(RuntimeWarning, match="No LP scheduled"):
            assert pdes.run(model).states(Fixed).held.tolist() == [value]


def test_a_simulation_that_takes_a_run_over_has_the_new_values(made, monkeypatch):
    with pdes.Simulation(base_stocks.build(20, 3), protocol="sequential") as simulation:
        simulation.advance(100.0)
        expected = simulation.result()
    pdes.run(base_stocks.build(30, 9), 100.0)
    advance = head_start.HeadStart.advance
    monkeypatch.setattr(head_start.HeadStart, "advance", lambda *each: advance(*each) and False)
    result = pdes.run(base_stocks.build(20, 3), 100.0)
    assert (result.digest, len(made)) == (expected.digest, 1)
    assert ["shop", "3"] in map(list, result._picture["about"])


def test_the_example_turns_down_a_choice_that_misses_its_target(capsys):
    """With ample stock upstream, a shop's open orders are Poisson with a mean of 2."""
    lean, ample = ({"warehouse": 80, "shop": shop} for shop in (4, 7))
    service = base_stocks.evaluate(lean, 40, seed=0).loc["service"]
    assert service["mean"] == pytest.approx(np.exp(-2) * (1 + 2 + 2 + 4 / 3), abs=0.01)
    assert base_stocks.confirm([lean, ample], 20) == ample
    assert "is not shown to meet" in capsys.readouterr().out


def test_the_example_searches_with_optuna():
    pytest.importorskip("optuna")
    found = base_stocks.search(trials=15, replications=2)
    means = [base_stocks.evaluate(each, 2, seed=0)["mean"] for each in found]
    assert min(each.service for each in means) >= base_stocks.TARGET
    assert [each.cost for each in means] == sorted(each.cost for each in means)


def test_the_notebook_goes_from_a_model_to_a_plan(monkeypatch):
    """The rota that follows the arrivals most closely wins, at no extra cost."""
    monkeypatch.setattr(executors, "is_start_worthwhile", lambda *_: False)
    cells = nbformat.read(ROOT / "examples" / "emergency_department.ipynb", 4).cells
    source = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    notebook = module_from(source, "emergency_department")
    assert notebook.settled.warmup.notna().all()
    assert notebook.chosen == "two off nights"
    assert list(notebook.sweep.best("in_four_hours", "max").scenario) == ["one more doctor"]
    assert 16 <= notebook.by_hour.today.idxmax() <= 22  # Arrivals outrun five doctors until 21.
