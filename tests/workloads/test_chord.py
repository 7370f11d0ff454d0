import gzip
import math

import numpy as np
import pytest
from reference import Simulator, assert_same
from support import shared_data

import dactor_pdes as pdes
from dactor_workloads import _latencies, chord


def summary(model, until, **options):
    return chord.summarize(model, pdes.run(model, until, **{"protocol": "sequential", **options}))


@pytest.mark.filterwarnings("ignore:.*SeattleData")
@pytest.mark.parametrize(("file", "unit"), [("PlanetLabData_1", "ms"), ("SeattleData_1", "s")])
def test_lookups_find_the_true_owner_in_half_log_n_hops(file, unit, client):
    model = chord.build(4096, shared_data(f"latency/{file}"))
    exact = summary(model, 20.0, protocol="auto", client=client)
    assert exact == summary(model, 20.0)
    assert exact["latency_unit"] == unit
    assert exact["mean_hops"] == pytest.approx(6, rel=0.05)
    assert exact["wrong_owner"] == exact["timeouts"] == exact["failed_lookups"] == 0
    widest = exact["timeout"] / 2
    relaxed = summary(model, 60.0, protocol="smr", relaxation=widest, client=client)
    assert relaxed["mean_hops"] == pytest.approx(exact["mean_hops"], rel=0.02)
    assert relaxed["wrong_owner"] == relaxed["timeouts"] == relaxed["false_timeouts"] == 0


@pytest.mark.parametrize("nodes", [1, 2, 3, 9])
@pytest.mark.parametrize("churn", [0.0, 100.0])
def test_tiny_rings(nodes, churn):
    figures = summary(chord.build(nodes, churn=churn), 500.0)
    assert figures["lookups"] > 0
    assert churn or figures["wrong_owner"] == 0


def test_the_ring_heals_under_churn():
    figures = summary(chord.build(1000, churn=1000.0, stabilise_interval=5.0), 3000.0)
    assert figures["timeouts"] > 1000
    assert 0 < figures["wrong_owner"] < 0.02 * figures["lookups"]
    assert figures["failed_lookups"] < 0.01 * figures["lookups"]
    assert figures["mean_hops"] == pytest.approx(math.log2(1000) / 2, rel=0.1)
    assert figures["false_timeouts"] == 0


def test_a_timeout_below_the_round_trip_fires_falsely():
    figures = summary(chord.build(100, timeout=0.15), 30.0)
    assert figures["false_timeouts"] == pytest.approx(figures["timeouts"], abs=2)
    assert figures["false_timeouts"] > 5


@pytest.mark.parametrize("jit", [True, False])
def test_chord_with_churn_matches_the_reference(jit):
    model = chord.build(40, churn=100.0, jit=jit)
    result = pdes.run(model, 200.0, protocol="time-warp", processors=3, backend="inline")
    reference = Simulator(params=model.params)
    reference.add(chord.Node, 40)
    assert_same(result, reference.run(200.0))


@pytest.fixture
def read(tmp_path):
    def read(contents, unit="ms"):
        path = tmp_path / "matrix"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return 1000 * _latencies.read_round_trips(str(path), unit)[0]

    return read


@pytest.mark.filterwarnings("ignore:.*title")
@pytest.mark.parametrize(
    "contents",
    [
        "0\t10.5\n20\t0\n",
        "0 10.5\r20   0\r",
        "\ufeff0;10,5;\r\n\r\n20;0;\r\n",
        "Round trips\n# in ms\n0,10.5\n20,0",
        ",0,1\n0,0,10.5\n1,20,0\n",
        "site,Oslo,Lima\nOslo,,10.5\nLima,20,\n",
        "0\t10,5\n20\t0\n".encode("utf-16"),
        gzip.compress(b"0 10.5\n20 0\n", mtime=0),
    ],
)
def test_a_matrix_is_read_as_people_save_it(read, contents):
    assert read(contents) == pytest.approx(np.array([[10.5, 10.5], [20, 10.5]]))


def test_a_symmetric_matrix_with_an_empty_corner_has_no_labels(read):
    assert read(",5,7\n5,,9\n7,9,\n") == pytest.approx(np.array([[5, 5, 7], [5, 5, 9], [7, 9, 5]]))


def test_gaps_take_the_opposite_direction_or_the_median(read):
    with pytest.warns(UserWarning, match="3 zero or missing"):
        times = read("0 0 NaN\n7 0 9\n0 30 2\n")
    assert times == pytest.approx(np.array([[7, 7, 9], [7, 7, 9], [9, 30, 2]]))


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("0 1 2\n1 0\n2 1 0\n", "line 2: 2 times, where the first row has 3"),
        ("0 1 2\n1 0 2\n", "line 2: the matrix ends after 2 rows of 3"),
        ("0 1\n\n-1 0\n", "line 3: the time '-1' in column 1 is negative"),
        ("0 1\n1 x\n", "line 2: the time 'x' in column 2 is not a finite number"),
        ("0 1e999\n1 0\n", "line 1: .* not a finite number"),
        ("0 1\n#DIV/0! 0\n", "line 2: the time '#DIV/0!'"),
        ("0 0\n0 0\n", "no round-trip time above 0"),
        ("", "is empty"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_line(read, contents, message):
    with pytest.raises(ValueError, match=message):
        read(contents)
