import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import dactor_pdes as pdes
from dactor_workloads import epidemic

PEOPLE = "id,age\n1,34\n2,8.5\n3,71\n4,40\n"
CONTACTS = "source,target,hours\n1,2,1.5\n2,3,8\n4,3,0.25\n"


def outcome(folder, people=PEOPLE, contacts=CONTACTS, encoding="utf-8"):
    for name, text in (("people", people), ("contacts", contacts)):
        (folder / f"{name}.csv").write_bytes(text.encode(encoding))
    return run_files(folder / "people.csv", folder / "contacts.csv")


def run_files(people, contacts):
    model = epidemic.build(people=str(people), contacts=str(contacts), rate=3.0)
    result = pdes.run(model, epidemic.UNTIL, seed=1)
    return result.digest, result.states("Person").age.tolist()


def test_the_final_size_on_a_random_graph_is_that_of_percolation(tmp_path):
    people, degree, draw = 100_000, 8, np.random.default_rng(0)
    ends = draw.integers(people, size=(2, people * degree // 2))
    pd.DataFrame({"From": ends[0], "To": ends[1]}).to_parquet(tmp_path / "contacts.parquet")
    model = epidemic.build(people, contacts=str(tmp_path / "contacts.parquet"))
    chance = 0.06 / (0.06 + 1 / 5)
    wanted = brentq(lambda size: 1 - 0.999 * math.exp(-degree * chance * size) - size, 0.1, 1)
    result = pdes.run(model, epidemic.UNTIL)
    assert epidemic.summarize(model, result)["final_size"] == pytest.approx(wanted, abs=0.01)
    assert result.states("Person").was_infected.mean() == pytest.approx(wanted, abs=0.01)


def test_a_lockdown_begins_past_the_threshold_and_shrinks_the_epidemic(call):
    free, locked = (
        json.loads(call("run", "epidemic", "--json", "--set", f"lockdown_at={count}")[1])["summary"]
        for count in ("inf", "5000")
    )
    assert free["final_size"] == pytest.approx(free["percolation_final_size"], abs=0.01)
    assert locked["final_size"] < free["final_size"] / 2
    with pdes.Simulation(epidemic.build(), protocol="sequential") as run:
        run.advance(epidemic.UNTIL, stop=lambda run: run.metrics()["infected"] > 5000, every=1.0)
        assert run.now == locked["lockdown_day"]


def test_files_as_people_save_them(tmp_path):
    clean = outcome(tmp_path)
    assert clean[1] == [34, 8.5, 71, 40]
    people = (
        "Census of Zürich\r\n\r\n ID ;Name;Age\r\n1;a;34\r\n2;b;8,5\r\n;;\r\n3;c;71\r\n4;d;40\r\n"
    )
    contacts = 'Hours\tFrom\tTo\n1.5\t"1"\t2\n\n8\t2\t3.0\n.25\t4\t3\n\n'
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        assert outcome(tmp_path, people, contacts, encoding) == clean
    (tmp_path / "parts").mkdir()
    for number, rows in [(2, "1,34\n2,8.5\n"), (10, "3,71\n4,40\n")]:
        (tmp_path / "parts" / f"{number}.csv").write_text("id,age\n" + rows)
    assert run_files(tmp_path / "parts", tmp_path / "contacts.csv") == clean


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"people": PEOPLE.replace("3,", "5,")}, "ids must count up by one"),
        ({"people": PEOPLE.replace("71", "old")}, "line 4: age must be a number, not 'old'"),
        ({"contacts": CONTACTS.replace("target", "other")}, "line 1: no column is called target"),
        ({"contacts": CONTACTS.replace("2,3", "2,")}, "line 3: target must be a whole number"),
        ({"contacts": CONTACTS.replace("2,3", "2,9")}, "'target'.* partition 0, row 1"),
        ({"contacts": "1,2\n2,3\n"}, "needs a header"),
    ],
)
def test_bad_files(changes, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        outcome(tmp_path, **changes)


def test_a_sweep_brings_in_the_lockdown_too():
    grid = {"lockdown_at": [100.0, 1e9], "population": [5000]}
    runs = pdes.sweep("epidemic", grid, until=epidemic.UNTIL, replications=1).runs
    assert runs.lockdown_day.notna().tolist() == [True, False]
    assert runs.final_size[0] < runs.final_size[1] / 2
