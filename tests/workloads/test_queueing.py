"""The queueing workloads against theory, and the graph files that they read."""

import gzip
import json

import numpy as np
import pytest
from scipy import stats
from support import EXACT, shared_data, write

import dactor_pdes as pdes
from dactor_workloads import _topology, mm1, queueing

ZOO = {"Abilene": (11, 14), "Geant2012": (40, 61), "Cogentco": (197, 245), "Ai3": (10, 9)}


@pytest.mark.parametrize("name", ZOO)
def test_the_topology_zoo_gives_one_digest(name):
    """The protocols take turns, so that each meets every network and both formats."""
    digests = set()
    for turn, suffix in enumerate(("gml", "graphml"), list(ZOO).index(name)):
        model = queueing.build(shared_data(f"topologyzoo/{name}.{suffix}"))
        for protocol in EXACT[turn % 2 :: 2]:
            result = pdes.run(model, 20.0, protocol=protocol, processors=3, backend="inline")
            summary = queueing.summarize(model, result)
            assert (summary["nodes"], summary["edges"]) == ZOO[name]
            digests.add(result.digest)
    assert len(digests) == 1


def assert_covers(workload, model, until, expected):
    """The 99% intervals of twelve runs hold the expected figures, and are narrow."""
    runs = (pdes.run(model, until, protocol="sequential", seed=seed) for seed in range(12))
    summaries = [workload.summarize(model, run) for run in runs]
    for key, value in expected.items():
        values = [summary[key] for summary in summaries]
        margin = stats.t.ppf(0.995, 11) * stats.sem(values)
        assert abs(np.mean(values) - value) < margin < 0.03 * value, key


@pytest.mark.parametrize("stations", [1, 4])
def test_mm1_agrees_with_its_formulas(stations):
    expected = {"utilisation": 0.7, "throughput": 1.4, "mean_wait": 0.7 / (2.0 - 1.4)}
    assert_covers(mm1, mm1.build(stations, 1.4, 2.0, warmup=100.0), 100_000.0, expected)


def mean_value_analysis(visits, travel, jobs):
    """For servers of mean 1. `visits` sums to 1, and `travel` is the mean delay of a hop."""
    queues = np.zeros(len(visits))
    for count in range(1, jobs + 1):
        stays = 1 + queues
        throughput = count / (travel + visits @ stays)
        queues = throughput * visits * stays
    utilisation = throughput / len(visits)
    return {"utilisation": utilisation, "throughput": throughput, "mean_wait": visits @ stays - 1}


@pytest.mark.parametrize("presend", [True, False])
def test_the_torus_agrees_with_mean_value_analysis(presend):
    expected = mean_value_analysis(np.full(16, 1 / 16), 0.0, 32)
    assert expected["utilisation"] == pytest.approx(32 / (32 + 16 - 1))
    model = queueing.build(size=4, load=2, lookahead=0.0, presend=presend, warmup=100.0)
    assert_covers(queueing, model, 5000.0, expected)


def test_an_irregular_network_agrees_with_mean_value_analysis(tmp_path):
    path = write(tmp_path / "net", "1 2 0.5\n1 3 1\n1 4 2\n2 3 0.5\n")
    expected = mean_value_analysis(np.array([3, 2, 2, 1]) / 8, 1.0, 8)
    assert_covers(
        queueing, queueing.build(path, load=2, lookahead=0.0, warmup=100.0), 2e4, expected
    )


def test_favourite_links_leave_servers_idle():
    def utilisation(**options):
        model = queueing.build(size=8, **options)
        return queueing.summarize(model, pdes.run(model, 500.0, protocol="sequential"))[
            "utilisation"
        ]

    assert utilisation(favourite=0.9) < 0.7 * utilisation()


@pytest.fixture
def read(tmp_path):
    def read(contents, attribute=None, directed=False):
        path = tmp_path / "graph"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return _topology.read_topology(str(path), attribute, 9.0, directed)

    return read


GRAPHML = """<?xml version="1.0" encoding="UTF-16"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="w" for="edge" attr.name="Weight"><default>2</default></key><graph edgedefault="undirected">
<node id="Köln"/><node id="b"/><node id="c"/>
<edge id="e" source="Köln" target="b"><data key="w">1.5</data></edge>
<edge id="e" source="Köln" target="b"/><edge source="c" target="c"><data key="w">0</data></edge>
</graph></graphml>"""
GML = """Creator "x"
graph [ node [ id 7 label "Köln" ] node [ id 8 label "Köln" ] node [ id 9 ]
edge [ source 7 target 8 key 0 weight 15e-1 ] edge [ source 7 target 8 key 0 weight 2 ]
edge [ source 9 target 9 weight 0 ] ]"""


@pytest.mark.filterwarnings("ignore:.*title")
@pytest.mark.parametrize(
    "contents",
    [
        GRAPHML.encode("utf-16"),
        GML.encode("cp1252"),
        "# FromNodeId ToNodeId\n10 9000000000 1.5 # a note\r10\t9000000000  2\r\n\n7 7 0",
        "\ufeffMy network\n\nWEIGHT;target;Source\n1,5;b;Köln\n;;\n2;b;Köln\n0;c;c\n",
        'Source,Target,Type,Weight\n"a, x",b,Undirected,1.5\n"a, x",b,,2\nc,c,,0\n',
        "a b {'weight': 1.5}\na b {'Weight': 2, 'x': 'y z'}\nc c {'weight': 0}\n",
        gzip.compress(b"Some title\n1,2,1.5\n1,2,2\n3,3,0\n", mtime=0),
    ],
)
def test_one_graph_in_many_forms(read, contents):
    network = read(contents)
    assert (network.nodes, network.edges) == (3, 3)
    assert network.sources.tolist() == [0, 0, 2, 1, 1, 2]
    assert network.delays.tolist() == [1.5, 2, 0] * 2
    assert network.delays_from == "the attribute 'weight' for 3 edges"


def test_a_delay_comes_from_its_attribute_else_coordinates_else_the_default(read):
    network = read(
        """graph [ directed 1 node [ id 0 Latitude 0 Longitude 0 ]
        node [ id 1 Latitude 0 Longitude 90 ]
        node [ id 2 ] node [ id 3 ] edge [ source 0 target 1 Ping 4 ] edge [ source 1 target 0 ]
        edge [ source 1 target 2 ] ]""",
        "ping",
    )
    assert network.delays == pytest.approx([4, 10_007.5 / 200, 9], rel=1e-4)
    assert network.delays_from == (
        "the attribute 'ping' for 1 edges, coordinates for 1 edges, the default of 9 for 1 edges"
    )


PLANE = """graph [ node [ id 0 lat 0 lon 0 ] node [ id 1 lat 0 lon 90 ] node [ id 2 lat %s lon 5 ]
edge [ source 0 target 1 %s ] edge [ source 1 target 2 %s ] ]"""


@pytest.mark.parametrize("latitude", ["410.25", '"north"', "unknown", "1 lat 2", "[ x 1 ]", "nan"])
def test_coordinates_that_no_edge_needs_may_be_anything(read, latitude):
    network = read(PLANE % (latitude, "dist 3", "dist 4"), "dist")
    assert network.delays.tolist() == [3, 4] * 2


def test_wrong_coordinates_are_refused_where_needed_and_cast_doubt_elsewhere(read):
    with pytest.raises(ValueError, match=r"node 2: its latitude '410' .* with `delay`"):
        read(PLANE % (410, "", ""))
    with pytest.warns(
        UserWarning, match="node 2: .* still taken as degrees|it has no delay"
    ) as said:
        network = read(PLANE % (410, "", "delay 4"))
    assert len(said) == 2
    assert network.delays[:2] == pytest.approx([10_007.5 / 200, 4], rel=1e-4)


def test_a_row_that_may_be_a_header_gets_a_warning(read):
    with pytest.warns(UserWarning, match="line 1, is taken as an edge"):
        assert read("here,there\nParis,Rome\n").edges == 2
    with pytest.warns(UserWarning, match="line 1, is taken as a header"):
        assert read("city_a,city_b\nParis,Rome\n").edges == 1


def test_three_edges_that_may_be_a_matrix_get_a_warning(read):
    with pytest.warns(UserWarning, match="If it is an adjacency matrix"):
        assert read("0,1,2\n1,0,3\n2,3,0\n").edges == 3


def test_dead_ends_and_lone_nodes_keep_their_jobs(tmp_path):
    with pytest.warns(UserWarning, match="line 2, is taken as a lone node"):
        model = queueing.build(write(tmp_path / "net", "a b\nc\na b\n"), directed=True, load=3)
    states = pdes.run(model, 200.0, protocol="sequential").states(queueing.Server)
    assert (states.waiting.map(len) + states["busy.value"]).tolist() == [0, 6, 3]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("1 2 3\n2 3 -1\n", "line 2: its weight '-1' is not a number, 0 or more"),
        ("1 2\n2 3 4 5\n", "line 2: 4 columns"),
        ("Source,Target\n,b\n", "line 2: the edge has no source"),
        ("source,from,target\n1,2,3\n", "line 1: two columns have the same meaning"),
        ("left,right,cost\na,b,1\n", "line 1: this is neither an edge nor a header"),
        ('a,b\n"c,d\n', "line 2: .*quotes"),
        ('<!DOCTYPE g [\n<!ENTITY a "aa">]><graphml/>', "line 2: XML entities are refused"),
        (GRAPHML[:-20], "not valid XML.*line 6"),
        (GRAPHML.replace('source="c"', 'source="z"'), "from 'z' to 'c': one of its ends"),
        (GML.replace("id 9", "id 8"), "node id 8 is duplicated"),
        ("graph [\n node [ id 1 ] ] ]", "not valid GML.*line 2"),
        ("graph [" + " a [" * 5000, "not valid GML"),
        ("Target,Weight\nb,1\n", "line 1: this is neither an edge nor a header"),
        ("digraph G {\na -> b\n}", "looks like DOT"),
        ("%%MatrixMarket matrix\n3 3 1\n1 2\n", "looks like MatrixMarket"),
        ("# nothing\n", "has no nodes"),
        (gzip.compress(b"1 2\n" * 99, mtime=0)[:-9], "damaged gzip"),
    ],
    ids=range(17),
)
def test_a_bad_graph_is_refused_with_its_place(read, contents, message):
    with pytest.raises(ValueError, match=message):
        read(contents)


def test_a_scenario_gives_the_run_and_flags_override_it(call, tmp_path):
    write(tmp_path / "net.csv", "Source,Target\na,b\nb,c\n")
    scenario = """
        workload = "queueing"
        until = 5
        [parameters]
        topology = "net.csv"
        load = 2
        presend = false
        [options]
        protocol = "sequential"
        seed = 3
        json = true
    """
    path = write(tmp_path / "run.toml", scenario)
    report = json.loads(call("run", path, "--seed=4", "--set", "load=5")[1])
    assert (report["until"], report["seed"], report["protocol"]) == (5, 4, "sequential")
    assert (report["summary"]["nodes"], report["summary"]["jobs"]) == (3, 15)
    status, _, error = call("run", write(path, scenario + "sede = 1"))
    assert (status, "Did you mean 'seed'" in error) == (2, True)
