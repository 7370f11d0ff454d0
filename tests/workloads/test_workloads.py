import math

import numpy as np
import pytest
from reference import Simulator, assert_same

import dactor_pdes as pdes
from dactor_workloads import _airways, airports, phold, producer_consumer

AIRPORTS = '''\
1,"Heathrow, ""Main""","London","UK","LHR","EGLL",51.4706,-0.461941,83
2,"Kennedy","New York","US","NAN","KJFK",40.6398,-73.7789,13
3,"Flughafen Köln","Köln","DE",\\N,"EDDK",50.8659,7.14274,302
4,"Unserved","Nowhere","XX",\\N,"XXXX",0,0,0
'''
ROUTES = "A,1,LHR,1,NAN,2,,0,X\r\nA,1,NAN,2,LHR,1,,0,X\r\nA,1,LHR,1,CGN,3,,0,X\r\n"
SKIPPED = "A,1,LHR,1,???,\\N,,0,X\r\nA,1,???,99,LHR,1,,0,X\r\n"


@pytest.mark.parametrize("distribution", phold.DISTRIBUTIONS)
def test_phold_delays_have_mean_one(distribution):
    model = phold.build(lps=100, events=10, distribution=distribution)
    result = pdes.run(model, 300.0, protocol="sequential")
    assert result.events == pytest.approx(100 * 10 * 300, rel=0.015)
    assert result.pending == 1000


def test_phold_matches_the_reference(monkeypatch):
    result = pdes.run(phold.build(lps=20), 10.0, protocol="sequential", seed=3)
    monkeypatch.setattr(pdes, "Model", Simulator)
    assert_same(result, phold.build(lps=20).run(10.0, seed=3))


@pytest.fixture
def files(tmp_path):
    def files(airports=AIRPORTS, routes=ROUTES + SKIPPED, encoding="utf-8"):
        (tmp_path / "airports").write_bytes(airports.encode(encoding))
        (tmp_path / "routes").write_bytes(routes.encode(encoding))
        return str(tmp_path / "airports"), str(tmp_path / "routes")

    return files


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_openflights_files_are_joined_on_id(files, encoding):
    network = _airways.read_openflights(*files(encoding=encoding))
    assert network.names == ['Heathrow, "Main" (LHR)', "Kennedy (NAN)", "Flughafen Köln"]
    assert network.routes_skipped == 2
    assert network.route_lengths()[0] == pytest.approx(5540, abs=5)  # as published for LHR-JFK


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"airports": AIRPORTS.replace("40.6398", "140")}, "line 2: '140' is not a coordinate"),
        ({"airports": AIRPORTS.replace("40.6398", "nan")}, "line 2: 'nan' is not a coordinate"),
        ({"airports": AIRPORTS + AIRPORTS}, "line 5: the airport id '1' is missing or repeated"),
        ({"airports": ROUTES}, "line 1: 'A' is not an airport id"),
        ({"routes": ROUTES + "A,1\n"}, "line 4: 2 columns"),
        ({"routes": SKIPPED}, "No route in"),
        ({"routes": ""}, "No route in"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(files, changes, message):
    with pytest.raises(ValueError, match=message):
        airports.build(*files(**changes))


def test_no_aircraft_is_lost_at_a_dead_end(files):
    model = airports.build(*files(), aircraft=30)
    result = pdes.run(model, 50_000, protocol="sequential")
    states = result.states(airports.Airport)
    assert result.pending == states.based.sum() == 30
    assert states.departures[2] > 100
    assert 0 <= states.departures.sum() - states.arrivals.sum() <= 30


def test_a_saturated_runway_is_never_idle_nor_shared(files):
    model = airports.build(*files(), aircraft=3000, runway_time=10.0)
    states = pdes.run(model, 1e6, protocol="sequential").states(airports.Airport)
    hub = states.iloc[0]
    assert (hub.arrivals + hub.departures) * 10.0 == pytest.approx(hub.free_at[0], rel=1e-4)
    assert np.all(hub.free_at[1:] == math.inf)


def test_a_stray_byte_spoils_no_other_name(files):
    paths = files()
    with open(paths[0], "ab") as file:
        file.write(b'5,"Caf\xe9",,,,,0,0\n')
    assert _airways.read_openflights(*paths).names[2] == "Flughafen Köln"


def test_asymmetric_phold_loads_the_hot_lps_and_keeps_its_rate():
    model = phold.build(lps=160, events=10, asymmetry=0.5, hot=0.1)
    result = pdes.run(model, 300.0, protocol="sequential")
    assert result.events == pytest.approx(160 * 10 * 300, rel=0.015)
    # A quarter of all hops are detours, and the hot tenth has its part of the rest.
    hot_share = result.states(phold.Node).hops[:16].sum() / result.events
    assert hot_share == pytest.approx(0.25 + 0.75 * 0.1, rel=0.06)


def test_consumers_get_every_item_and_work_a_hundred_times_more():
    model = producer_consumer.build(pairs=4)
    result = pdes.run(model, 500.0, protocol="sequential")
    summary = producer_consumer.summarize(model, result)
    assert summary["made"] == summary["consumed"] == pytest.approx(2000, rel=0.1)
    assert result.events == pytest.approx(101 * summary["made"], rel=0.01)
