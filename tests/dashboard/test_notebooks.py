"""The example notebooks run, and so do models that cells define."""

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT


def execute(notebook, folder):
    resources = {"metadata": {"path": folder}}
    NotebookClient(notebook, timeout=200, resources=resources).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return [output["data"] for output in outputs if "data" in output]


@pytest.mark.parametrize("name", ["first_model", "airports", "epidemic"])
def test_an_example_runs_and_finds_one_answer(name, tmp_path):
    shown = execute(nbformat.read(ROOT / "examples" / f"{name}.ipynb", 4), tmp_path)
    assert {"text/plain": "True"} in shown
    assert any("events/s" in each.get("text/html", "") for each in shown)


def test_a_class_redefined_in_a_cell_runs_anew_on_the_cluster(client, tmp_path):
    start = f"""
import dactor_pdes as pdes
from distributed import Client
client = Client({client.scheduler.address!r})
"""
    cell = """
class Cell(pdes.LP):
    value: int = 0
    def start(self, ctx):
        self.value = {}

model = pdes.Model()
model.add(Cell, 2)
pdes.run(model, client=client, progress=False).states(Cell).value.tolist()
"""
    cells = map(nbformat.v4.new_code_cell, [start, cell.format(1), cell.format(2)])
    shown = execute(nbformat.v4.new_notebook(cells=list(cells)), tmp_path)
    assert [each["text/plain"] for each in shown] == ["[1, 1]", "[2, 2]"]
