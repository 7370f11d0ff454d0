"""Scenarios in place of a grid: from a list, a DataFrame or a file."""

import hashlib
import json
import shutil

import pandas as pd
import pytest
from support import ROOT

import dactor_pdes as pdes
from dactor_workloads import mm1

SHORT = {"until": 20, "replications": 2}
PLANS = [
    {"scenario": "Today", "stations": 1, "arrival_rate": 0.8},
    {"scenario": "Café, late", "stations": 2, "arrival_rate": 0.625, "warmup": 1500},
]
CLEAN = 'scenario,stations,arrival_rate,warmup\nToday,1,0.8,\n"Café, late",2,0.625,1500\n'
GERMAN = "Name;Stations;Arrival Rate;WARMUP\r\nToday;1,00;0,8;\r\nCafé, late;2;0,625;1.500\r\n"


def staffed(staff: dict, code: str = "", name: str = "", share: float = 1.0):
    return mm1.build(stations=sum(staff.values()))


def runs_of(scenarios, workload="mm1", **options):
    return pdes.sweep(workload, scenarios, **SHORT, **options).runs.drop(columns="seconds")


def test_a_scenario_has_the_seeds_of_its_point_in_a_grid():
    runs = runs_of(PLANS)
    grid = runs_of({"arrival_rate": [0.8], "stations": [1, 2]})
    assert list(runs.digest[:2]) == list(grid.digest[:2])
    documented = hashlib.sha256(b'0 {"arrival_rate":0.8,"stations":1} 1').hexdigest()[:12]
    assert runs.seed[1] == int(documented, 16)
    assert list(runs.columns[:4]) == ["scenario", "stations", "arrival_rate", "warmup"]
    assert list(runs.warmup) == [0, 0, 1500, 1500]  # The first has its default.


def test_scenarios_go_on_from_the_journal_of_a_grid(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "samples" / "sweep-1", tmp_path / "old")
    _, *written = map(json.loads, (folder / "journal.jsonl").read_text().splitlines())
    plans = [{"name": "calm", "arrival_rate": 0.5}, {"arrival_rate": 1}, {"arrival_rate": 0.1}]
    runs = pdes.sweep("mm1", plans, until=100, replications=2, seed=7, out=folder).runs
    assert set(runs.seconds[:4]) == {each["seconds"] for each in written}
    assert list(runs.scenario[::2]) == ["calm", "arrival_rate = 1", "arrival_rate = 0.1"]
    assert len((folder / "journal.jsonl").read_text().splitlines()) == 1 + 6


def test_a_dataframe_is_a_list_of_its_rows():
    plans = [*PLANS, {"scenario": "No stations given", "arrival_rate": 0.5}]
    frame, expected = pd.DataFrame(plans), runs_of(plans)
    indexed = frame.set_index("scenario")
    for each in (frame, indexed, indexed.rename_axis(None)):
        pd.testing.assert_frame_equal(runs_of(each), expected)


def test_values_may_be_dicts_and_build_keeps_a_name_that_it_declares(tmp_path):
    plans = [{"name": "a", "staff": {2: 1, 10: 1}}, {"name": "a", "staff": {"day": 3}}]
    first = pdes.sweep(staffed, plans, **SHORT, out=tmp_path).runs
    assert list(first.columns[:2]) == ["name", "staff"]
    assert list(first.staff[::2]) == ["{2: 1, 10: 1}", "{'day': 3}"]
    grid = {"staff": [{10: 1, 2: 1}], "name": ["a"]}
    again = pdes.sweep(staffed, grid, **SHORT, out=tmp_path).runs
    assert list(again.seconds) == list(first.seconds[:2])


def test_a_cell_holds_a_dict_or_text_that_looks_like_a_number(tmp_path):
    (tmp_path / "s.csv").write_text("""staff;code\n{"day": 2};007\n{'day': 3};1,50\n""")
    plans = [{"staff": {"day": 2}, "code": "007"}, {"staff": {"day": 3}, "code": "1,50"}]
    assert runs_of(tmp_path / "s.csv", staffed).equals(runs_of(plans, staffed))


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.replace("é", "e\u0301").encode("utf-8-sig"),
        GERMAN.encode("cp1252"),
        GERMAN.replace(";", "\t").encode("utf-16"),
        f"sep=;\nStaffing plans, May;;;\n;;;\n{GERMAN};;;\n\n".encode(),
        "".join(f",{line},,\n" for line in CLEAN.splitlines()).encode(),
        CLEAN.replace("\n", ",Notes\r").encode(),
    ],
    ids=["clean", "BOM", "decimal commas", "tabs", "title", "empty columns", "notes"],
)
def test_a_file_as_a_spreadsheet_saves_it_gives_the_same_sweep(tmp_path, data):
    (tmp_path / "plans.csv").write_bytes(data)
    pd.testing.assert_frame_equal(runs_of(tmp_path / "plans.csv"), runs_of(PLANS))


def test_one_column_may_have_decimal_commas(tmp_path):
    (tmp_path / "plans.csv").write_text("Loads\n\narrival_rate\n0,5\n0,75\n")
    assert list(runs_of(tmp_path / "plans.csv").arrival_rate[::2]) == [0.5, 0.75]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Plans\nname,statons\na,1", "line 2: Unknown parameter of mm1: 'statons'. Did you mean"),
        ("name,stations\na,1\nb,two", "line 3: stations must be a whole number"),
        ("name,arrival_rate\na,0,5", "line 2: '5' is in column 3, which has no name"),
        ("name,stations\na,1\nFrom the rota", "line 3: 'From the rota' begins a row with fewer"),
        ("name;warmup\na;1.500", "line 2: warmup is 1.500, which may mean 1500"),
        ('name,warmup\na,"1,500"', "line 2: warmup is 1,500, which may mean 1500"),
        ("stations,Stations\n1,2", "two columns are called stations"),
        ("name,stations\na,1\nb,2\nTotal,3", "line 4: this looks like a row of totals"),
        ("name,stations\na,1\nb,1", "line 3 both have the values"),
        ("name,stations\n", "a row for each scenario"),
        ("PK\x03\x04", "Save it as CSV"),
    ],
)
def test_a_bad_file_is_named_with_its_line(call, tmp_path, text, message):
    (tmp_path / "plans.csv").write_text(text)
    status, out, error = call("sweep", "mm1", "--scenarios", tmp_path / "plans.csv")
    assert (status, out) == (2, "")
    assert message in error


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ([], "no scenarios"),
        ([0.5, 0.8], "a list of dicts"),
        ([{}, {"statons": 2}], "Scenario 2: Unknown parameter"),
        ([{"name": "a"}, {"name": "a", "stations": 2}], "both have the name a"),
        ([{"warmup": 1}, {"warmup": 1.0}], "Scenario 1 and Scenario 2 both have the values"),
        ([{"warmup": object()}], "Scenario 1: A value of warmup is a object"),
        ("missing.csv", "Cannot read missing.csv"),
    ],
)
def test_bad_scenarios_are_refused(scenarios, message):
    with pytest.raises((ValueError, TypeError), match=message):
        runs_of(scenarios)


def test_the_command_takes_a_file_with_settings_and_a_named_baseline(call, tmp_path):
    (tmp_path / "plans.csv").write_text(GERMAN, "utf-8")
    flags = ["sweep", "mm1", "--scenarios", tmp_path / "plans.csv", "--until=20", "--common-seeds"]
    tables = json.loads(call(*flags, "--set=service_rate=2", "--baseline=Café, late", "--json")[1])
    assert {(row["scenario"], row["service_rate"]) for row in tables["differences"]} == {
        ("Today", 2)
    }
    assert (
        "“Today” has the lowest stations, 1, and is clear" in call(*flags, "--metrics=stations")[1]
    )
    assert "Did you mean 'Today'" in call(*flags, "--baseline=Tody")[2]
    assert "stations is given twice" in call(*flags, "--set=stations=2")[2]
    assert "not both" in call(*flags, "--vary=service_rate=1,2")[2]
