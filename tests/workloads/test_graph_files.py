"""A graph file gives the same network however it was saved, or a message that names the cause."""

import bz2
import gzip
import json
import lzma

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from input_files import cases, forms, printed, save, with_warning

from dactor_workloads import _topology

DEFAULT = 9.0
# A triangle with a tail, as (source, target, delay) with the nodes in the order of the file.
EDGES = [(0, 1, 12.5), (0, 2, 1200.0), (1, 2, 950.0), (2, 3, 30.0)]
BARE = [(u, v, DEFAULT) for u, v, _ in EDGES]
NUMBERED = "1,2,12.5\n1,3,1200\n2,3,950\n3,4,30\n"
NAMED = "Köln,Oslo,12.5\nKöln,New York,1200\nOslo,New York,950\nNew York,Lima,30\n"
SPACED = NUMBERED.replace(",", " ")
HEAD = "Source,Target,Delay\n"
COLUMNS = ["source", "target", "delay"]
NUMBERS = pd.DataFrame([(u + 1, v + 1, d) for u, v, d in EDGES], columns=COLUMNS)
NAMES = pd.DataFrame([("abcd"[u], "abcd"[v], d) for u, v, d in EDGES], columns=COLUMNS)


@pytest.fixture
def read(tmp_path):
    def read(contents, warning=None, attribute=None):
        path = save(tmp_path / "graph", contents)
        found = with_warning(warning, _topology.read_topology, path, attribute, DEFAULT, True)
        links = zip(found.sources.tolist(), found.targets.tolist(), found.delays, strict=True)
        return found.nodes, list(links)[: found.edges]

    return read


def lines(template, names="1234"):
    """The four edges, each in a template with the fields u, v, d and n, which counts from 1."""
    return "".join(
        template.format(u=names[u], v=names[v], d=f"{d:g}", n=n) + "\n"
        for n, (u, v, d) in enumerate(EDGES, 1)
    )


def graph(nodes=(1, 2, 3, 4), kind=float, name="weight"):
    return nx.Graph((nodes[u], nodes[v], {name: kind(d)}) for u, v, d in EDGES)


def networkx(writer, source=None, **options):
    return lambda path: writer(graph() if source is None else source, path, **options)


GRID = [(0, 0), (0, 1), (1, 0), (1, 1)]
GML = "\n".join(nx.generate_gml(graph()))
GRAPHML = "\n".join(nx.generate_graphml(graph(), named_key_ids=True))
LAST_EDGE = GML[GML.rindex("  edge") : -1]


@forms(
    pandas=NAMES.to_csv(index=False),
    pandas_index=NAMES.to_csv(),
    pandas_index_twice=NAMES.reset_index(names="Unnamed: 0").to_csv(),
    pandas_no_header=NAMES.to_csv(index=False, header=False),
    pandas_no_names=NAMES.set_axis(range(3), axis=1).to_csv(index=False),
    pandas_no_names_with_index=NUMBERS.set_axis(range(3), axis=1).to_csv(),
    pandas_index_no_header=NAMES.to_csv(header=False),
    pandas_float_targets=NUMBERS.astype({"target": float}).to_csv(index=False),
    pandas_float_format=NUMBERS.astype({"target": float}).to_csv(float_format="%.3f"),
    pandas_german=NUMBERS.astype({"target": float}).to_csv(sep=";", decimal=","),
    pandas_from_networkx=nx.to_pandas_edgelist(graph()).to_csv(),
    pandas_printed=NAMES.to_string(index=False),
    numpy=printed(np.savetxt, NUMBERS),
    numpy_header=printed(np.savetxt, NUMBERS, delimiter=",", header="source,target,delay"),
    numpy_header_delay_first=printed(
        np.savetxt, NUMBERS[["delay", "source", "target"]], header="delay source target"
    ),
    r_csv='"","from","to","weight"\n' + lines('"{n}","{u}","{v}",{d}', "abcd"),
    r_csv2='"";"from";"to";"weight"\n' + lines('"{n}";{u};{v};{d}').replace(".", ","),
    r_table='"from" "to" "weight"\n' + lines('"{n}" {u} {v} {d}'),
    r_table_no_names='"V1" "V2" "V3"\n' + lines('"{n}" "{u}" "{v}" {d}', "abcd"),
    r_large_id=NUMBERED.replace("1,3", "1,1e+05")
    .replace("2,3", "2,100000")
    .replace("\n3", "\n1e+05"),
    networkx=networkx(nx.write_edgelist),
    networkx_numpy=networkx(nx.write_edgelist, graph(kind=np.float64)),
    networkx_tabs=networkx(nx.write_edgelist, graph(["a b", "c", "d e", "f"]), delimiter="\t"),
    networkx_commas=networkx(nx.write_edgelist, delimiter=","),
    networkx_grid=networkx(nx.write_edgelist, graph(GRID)),
    networkx_hashtags=networkx(nx.write_edgelist, graph(["#a", "#b", "c", "#d"])),
    networkx_weighted=networkx(nx.write_weighted_edgelist),
    networkx_weighted_grid=networkx(nx.write_weighted_edgelist, graph(GRID)),
    networkx_gml=networkx(nx.write_gml, graph(kind=np.float64)),
    networkx_graphml=networkx(nx.write_graphml, graph(name="Latency (ms)")),
    networkx_gexf=networkx(nx.write_gexf),
    networkx_gexf_attribute=networkx(nx.write_gexf, graph(name="latency")),
    networkx_json=json.dumps(nx.node_link_data(graph(GRID), edges="edges")),
    networkx_json_links=json.dumps(nx.node_link_data(graph(), edges="links")),
    thousands_comma=HEAD + NAMED.replace("1200", '"1,200"'),
    thousands_point=lines("{u};{v};{d}").replace(".", ",").replace("1200", "1.200,0"),
    thousands_space=lines("{u}\t{v}\t{d}").replace("1200", "1\u202f200"),
    thousands_in_one_id=NUMBERED.replace("1,3,", '1,"3,000",')
    .replace("2,3", "2,3000")
    .replace("\n3", "\n3000"),
    decimal_comma_quoted=NUMBERED.replace("12.5", '"12,5"'),
    decimal_comma_with_spaces=lines("{u} {v} {d},0").replace("12.5,0", "12,5"),
    units_in_cells=HEAD + lines("{u},{v},{d} ms").replace("1200 ms", "1.2 s"),
    unit_in_heading="Source,Target,Latency (ms)\n" + NAMED,
    unit_after_underscore="src_id,dst_id,link_delay_ms\n" + NUMBERED,
    camel_case="fromNode,toNode,latencyMs\n" + NAMED,
    ids_and_names="Source ID,Source name,Target ID,Target name,Delay\n" + lines("{u},x,{v},y,{d}"),
    numbered_headings='"station1","station2","delay"\n' + NUMBERED,
    lettered_headings="city_a,city_b,delay\n" + NAMED,
    glued_headings="NODEA,NODEB,DELAY\n" + NUMBERED,
    stop_headings="from_stop_id,to_stop_id,delay\n" + NUMBERED,
    marks_last="Delay;Stop to;Stop from\n" + lines("{d};{v};{u}"),
    number_inside="line,stop2_id,stop1_id,delay\n" + lines("red,{v},{u},{d}"),
    paired_coordinates="lat1,lat2,id1,id2,delay\n" + lines("x,y,{u},{v},{d}"),
    paired_times="start_date,end_date,start_dock,end_dock,delay\n" + lines("x,y,{u},{v},{d}"),
    nodes_like_headings=lines("{u},{v},{d}", ["station1", "station2", "hub", "port"]),
    index_and_nodes_like_headings=",0,1,2\n" + lines("{n},{u},{v},{d}", ["r1", "r2", "r3", "x"]),
    commas_in_names=lines("{u} {v} {d}", ["Leeds,+UK1", "York,+UK2", "Lille,+F3", "Gent,+B4"]),
    commas_in_some_names=lines("{u} {v} {d}", ["Leeds,UK", "York", "Lille,Nord,F", "Gent"]),
    commas_in_names_with_header="from to delay\n"
    + lines("{u} {v} {d}", ["a,1", "b,2", "c,3", "d"]),
    semicolons_in_names=lines("{u} {v} {d}", ["a;x", "b;x", "c;y", "d;y"]),
    bars_in_names=lines("{u}  {v}  {d}", ["gi|1", "gi|2", "gi|3", "gi|4"]),
    semicolons_between_commas=lines("{u},{v},{d}", ["a;x", "b;x", "c;y", "d;y"]),
    spaces_between_commas=lines("{u},{v},{d}", ["Gate 1", "Gate 2", "Gate 3", "Gate 4"]),
    numbered_rows="#,Source,Target,Delay\n" + lines("{n},{u},{v},{d}"),
    hashtags=HEAD + lines("{u},{v},{d}", ["#tea", "#cake", "shop", "#jam"]),
    hash_inside_names=HEAD + lines("{u},{v},{d}", ["Gate", "Gate #2", "Gate # 3", "C#"]),
    nodes_called_u_and_v=lines("{u} {v} {d}", "uvwx"),
    nodes_called_source_and_target=lines("{u},{v},{d}", ["source", "target", "a", "b"]),
    one_named_node=lines("{u} {v} {d}", ["hub", 2, 3, 4]),
    dotted_ids=lines("{u} {v} {d}", ["1.1", "1.10", "1.2", "1.20"]),
    spaces_round_ids=NUMBERED.replace("2,3", ' 2 , "3" '),
    decomposed_accent=NAMED.replace("ö", "o\u0308", 1),
    no_break_space=NAMED.replace("New York", "New\u00a0York", 1),
    zero_width_space=NAMED.replace("Oslo", "Oslo\u200b", 1),
    joined_files=HEAD + NAMED.replace("\nOslo", f"\n\ufeff{HEAD}Oslo"),
    empty_margin=",,,\n," + HEAD + lines(",{u},{v},{d}"),
    markdown="| From | To | Delay |\n|---|---|--:|\n" + lines("| {u} | {v} | {d} |"),
    whole_lines_quoted=lines('"{u},{v},{d}"'),
    whole_lines_in_one_column=lines("{u} {v} {d};;"),
    tabs_and_spaces=lines("{u} {v}\t{d}"),
    one_line_with_spaces=lines("{u}\t{v}\t{d}", "abcd").replace("b\tc\t", "b c "),
    tab_after_comma=lines("{u},\t{v},\t{d}"),
    semicolons_in_notes="Source,Target,Delay,Note\n" + lines("{u},{v},{d},old; slow"),
    comments_after_cells=lines("{u},{v},{d} # a, b"),
    percent_comments="% sym posweighted\n% 4 4 4\n" + lines("{u} {v} {d}", "abcd"),
    utf16_without_mark=NAMED.encode("utf-16-le"),
    utf32=NAMED.encode("utf-32"),
    windows_1252=NAMED.encode("cp1252"),
    two_encodings=NAMED.encode().replace("ö".encode(), "ö".encode("cp1252"), 1),
    bzip2=bz2.compress(NAMED.encode()),
    xz=lzma.compress(NAMED.encode()),
    gml_capital_edge=GML.replace("edge", "Edge", 1),
    gml_float_id=GML.replace("target 3", "target 3.0"),
    gml_decimal_comma=GML.replace("12.5", "12,5"),
    gml_units=GML.replace("12.5", '"12500 us"')
    .replace("1200.0", "1200ms")
    .replace("950.0", '"0.95 s"')
    .replace("30.0", '"30 ms"'),
    graphml_capital_edge=GRAPHML.replace("edge s", "Edge s").replace("</edge", "</Edge"),
    graphml_space_in_id=GRAPHML.replace('target="4"', 'target="4 "'),
)
def test_a_graph_is_the_same_in_every_form(read, contents):
    assert read(contents) == (4, EDGES)


@forms(
    adjacency_list=networkx(nx.write_adjlist),
    networkx_no_data=networkx(nx.write_edgelist, data=False),
    pandas_index_no_header=NAMES[["source", "target"]].to_csv(header=False),
    r_table='"V1" "V2"\n' + lines('"{n}" {u} {v}'),
    nodes_called_u_and_v=lines("{u} {v}", "uvwx"),
    nodes_called_node1=lines("{u},{v}", ["node1", "node2", "node3", "node4"]),
    numbered_headings="station1,station2\n" + lines("{u},{v}"),
    nodes_like_headings=lines("{u},{v}", ["room_a", "room_b", "hall", "yard"]),
    commas_in_names=lines("{u} {v}", ["Leeds,UK", "York,UK", "Lille,F", "Gent,B"]),
    spaces_between_commas=lines("{u},{v}", ["Gate 1", "Gate 2", "Gate 3", "Gate 4"]),
    words_in_two_names=lines("{u},{v}", ["Park Lane", "Hyde Park", "Bank", "Old Street"]),
    tuples_with_quotes=networkx(
        nx.write_edgelist, graph([(n, "O'Hare") for n in range(4)]), data=False
    ),
    nodes_called_v1=lines("{u} {v}", ["v1", "v2", "v3", "v4"]),
    hashtags=lines("{u} {v}", ["#tea", "#cake", "shop", "#jam"]),
    space_after_comma=lines("{u}, {v}"),
    numbers_in_names=lines("{u}\t{v}", ["0 0", "0 1", "1 0", "1 1"]),
    header_and_nodes_alike="source,target\n" + lines("{u},{v}", ["source", "a", "b", "target"]),
    angle_brackets=lines("<{u}> <{v}>", "abcd"),
    capacities="Source,Target,Capacity\n" + NUMBERED,
)
def test_a_graph_without_delays_is_the_same_in_every_form(read, contents):
    assert read(contents) == (4, BARE)


@pytest.mark.parametrize(
    ("contents", "warning"),
    cases(
        counts=("4 4\n" + SPACED, "line 1, is taken as a count"),
        count=("4\n" + SPACED, "line 1, is taken as a count"),
        counts_on_two_lines=("4\n4\n" + SPACED, "line 1, is taken as a count"),
        title=("My network,,\n" + NAMED, "line 1, is taken as a title"),
        unknown_header=("left,right,cost\n" + NUMBERED, "title above columns of source"),
        footer=(NUMBERED + "Exported today\n", "line 5, is taken as a note"),
        totals=(HEAD + NAMED + "Total,,2192.5\n", "line 6, is taken as a row of totals"),
        units=(HEAD + ",,ms\n" + NAMED, "line 2, is taken as a row of units"),
        printed_frame=(NUMBERS.to_string(), "first column of row numbers"),
        other_case=(NAMED.replace("Oslo", "OSLO", 1), "line 3: 'Oslo' and 'OSLO' .* one node"),
        curly_quotes=(NAMED.replace("Oslo", "\u201cOslo\u201d", 1), "taken as one node"),
        commented_edge=(HEAD + "#Bern,Oslo,5\n" + NAMED, "line 2, is taken as a comment"),
        thousands_point=(
            lines("{u};{v};{d}").replace(".", ",").replace("1200", "1.200"),
            "line 2: '1.200' is taken as 1200, but could be 1.2",
        ),
        weight_beside_latency=(
            "Source,Target,Weight,latency_ms\n" + lines("{u},{v},1,{d}"),
            "from 'latency_ms', and 'weight' is left unused",
        ),
        two_pairs=(
            "from_stop,to_stop,from_route,to_route,delay\n" + lines("{u},{v},x,y,{d}"),
            "a header with nodes in 'from_stop'",
        ),
        two_times=("From,To,Delay,RTT\n" + lines("{u},{v},{d},1"), "give delay='rtt'"),
        seconds=("From,To,Delay (s)\n" + NUMBERED, "unit of time is 1 s"),
    ),
)
def test_a_guess_gives_the_same_graph_and_a_warning(read, contents, warning):
    assert read(contents, warning) == (4, EDGES)


@pytest.mark.parametrize(
    ("contents", "nodes", "warning"),
    cases(
        short_names=("a b\nb A\n", 3, "'A' and 'a' of line 1 are taken as two nodes"),
        joined_names=("Bob,bob\nbob,Eve\n", 3, "taken as two nodes"),
        accent=("Köln,Oslo\nOslo,Koln\n", 3, "'Koln' and 'Köln' .* two nodes"),
        leading_zero=("1 2\n2 01\n", 3, "'01' and '1' .* two nodes"),
        counts_or_edge=("3 2\n0 1\n1 2\n", 4, "If it counts nodes and edges"),
        pandas_numbers=("0,1,2\n1,2,0.5\n2,3,1.5\n", 4, "If pandas wrote it"),
        index_or_source=("0,5,6\n1,6,7\n2,7,5\n", 6, "first column numbers the rows"),
        adjacency_list=("0 1 2\n1 2\n2 3\n", 4, "If it is an adjacency list"),
        delay_as_target=("1 2 0.5\n2 3 1\n3 2.5\n", 4, "line 3, .* node '2.5'"),
        missing_number=("from,to\n1,2\n3,NA\n", 3, "line 3, is taken as a lone node"),
        missing_name=("from,to\na,b\nb,NA\n", 3, "line 3, .* called 'NA'"),
        rounded_id=("1,2\n2,1.23457E+11\n", 3, "spreadsheet has rounded"),
        unknown_column=("From,To,Cost\n" + NAMED, 4, "'cost' is left unused"),
        beside_weight=("From,To,Weight,Cost\na,b,1,5\n", 2, "'cost' is left unused"),
        many_lone_nodes=("a,b\nc\nd\ne\n", 5, "line 2, .* lone node, as are 2 more"),
        header_or_letters=("u v\na b\n", 2, "line 1, is taken as a header"),
        unnamed_column=("From,To,\n" + NAMED, 4, "'column 3' is left unused"),
        gml_unknown_attribute=(GML.replace("weight", "ping"), 4, "give delay='ping'"),
        missing_delay=(NAMED.replace("950", "NA"), 4, "line 3: it has no weight"),
        missing_unit=(NAMED.replace("1200", "1.2 s"), 4, "'12.5' is taken as ms"),
    ),
)
def test_what_can_be_read_two_ways_gets_a_warning(read, contents, nodes, warning):
    assert read(contents, warning)[0] == nodes


@pytest.mark.parametrize(
    ("delimiter", "cells", "delay", "warning"),
    [
        (",", ['"1,200"', "950"], 1200, "taken as 1200, but could be 1.2"),
        (",", ['"1,200"', '"0,5"'], 1.2, None),
        (",", ["1.200", "950"], 1.2, None),
        (";", ["1,200", "950"], 1.2, "taken as 1.2, but could be 1200"),
        (";", ["1,200", "0.5"], 1200, None),
        (";", ["1.200", "950"], 1.2, "taken as 1.2, but could be 1200"),
        (";", ["1.200", "1.234,5"], 1200, None),
        ("\t", ["1.200", "2.400"], 1.2, None),
        ("\t", ["1.200", "950"], 1.2, "could be 1200"),
        ("\t", ["1,200", "1,200,000"], 1200, None),
    ],
)
def test_a_column_settles_what_its_marks_mean(read, delimiter, cells, delay, warning):
    contents = "".join(delimiter.join(["a", "b", cell]) + "\n" for cell in cells)
    assert read(contents, warning)[1][0][2] == delay


@forms(spaces="a,x b,y 3\na,x c,z 4\n", commas="Gate 1,Gate 2,3\nGate 1,Gate 3,4\n")
def test_the_delimiter_is_found_where_no_target_is_also_a_source(read, contents):
    assert read(contents) == (3, [(0, 1, 3), (0, 2, 4)])


@pytest.mark.parametrize("name", ["NET.CSV.GZ", "net.csv.gz", "net.csv", "net"])
@pytest.mark.parametrize("pack", [gzip.compress, bytes])
def test_compression_is_told_by_the_contents(tmp_path, name, pack):
    path = save(tmp_path / name, pack(NAMED.encode()))
    assert _topology.read_topology(path, None, DEFAULT, True).delays.tolist() == [*NAMES.delay]


@pytest.mark.filterwarnings("ignore:.*left unused")
@pytest.mark.parametrize(
    "column", ["Type\na,b,Directed.", "Directed\na,b,1.0", "type\na,b,\uff24irected"]
)
def test_a_direction_is_read_however_it_is_typed(tmp_path, column):
    path = save(tmp_path / "graph", "Source,Target," + column)
    assert _topology.read_topology(path, None, DEFAULT, False).sources.tolist() == [0]


def test_a_named_column_gives_the_delays_in_its_own_unit(read):
    contents = "From,To,Travel time (s)\na,b,2\nb,c,500 ms\n"
    assert read(contents, attribute="travel_time_s")[1] == [(0, 1, 2.0), (1, 2, 0.5)]


@pytest.mark.parametrize(
    ("contents", "message"),
    cases(
        tntp=("<NUMBER OF NODES> 2\n<END OF METADATA>\n", "looks like TNTP"),
        dimacs=("c roads\np sp 2 1\na 1 2 5\n", "looks like DIMACS"),
        pajek=(networkx(nx.write_pajek, graph("abcd")), "looks like Pajek"),
        graph6=(networkx(nx.write_graph6), "looks like graph6"),
        multiline=(networkx(nx.write_multiline_adjlist), "multiline adjacency list"),
        other_xml=(NAMES.to_xml(parser="etree"), "XML of the kind <data>"),
        other_json=(NAMES.to_json(orient="records"), "not in node-link form"),
        json_comment=('// mine\n{"nodes": []}', "not valid JSON.*line 1"),
        workbook=(b"PK\x03\x04\x14\0", "a workbook"),
        parquet=(NAMES.to_parquet, "a Parquet file"),
        matrix=(printed(np.savetxt, nx.to_numpy_array(graph())), "adjacency matrix"),
        labelled_matrix=(nx.to_pandas_adjacency(graph()).to_csv(), "adjacency matrix"),
        names_with_spaces=(
            networkx(nx.write_edgelist, graph(["a", "b", "New York", "d"])),
            "line 2: 4 columns.* name or a delay that holds a space",
        ),
        unquoted_comma=(HEAD + "a,b,1,200\n", "line 2: 4 columns.* number that holds a ','"),
        unnamed_delays=("source,target\n1,2,5\n2,3,7\n", "line 2: 3 columns.*Name every column"),
        arrows=("a -> b\nb -> c\n", "line 1: '->' is not a node"),
        tuples=("(1, 2)\n(2, 3)\n", "line 1: .* without brackets"),
        two_delimiters=(lines("{u} {v} {d},ok"), "line 1: '1 2 12.5' is one cell"),
        tight_arrows=("a->b\nb->c\n", "line 1: 'a->b' is one cell"),
        other_delimiter=(NUMBERED + "4;1;7\n", "line 5: '4;1;7' is one cell"),
        missing_target=(NUMBERED + "4,NA,7\n", "line 5: the edge has no target, only 'NA'"),
        spreadsheet_error=(NAMED + "#REF!,Oslo,7\n", "line 5: '#REF!' is a spreadsheet's error"),
        stray_quotes=('a,"b,1\nb,c",2\n', "line 1: .* runs into the next row"),
        open_quote=(NAMED.replace("Köln,New", '"Köln,New'), "line 2: its quotes"),
        other_unit=(NAMED.replace("950", "950 km"), "line 3: its weight '950 km'"),
        gml_edge_outside=(GML + "\n" + LAST_EDGE, "line 39: this edge is outside the graph"),
        gml_misspelt_edge=(GML.replace("edge", "egde", 1), "'egde' has a source and a target"),
        graphml_unknown_end=(GRAPHML.replace('target="4"', 'target="5"'), "node with the id '5'"),
    ),
)
def test_a_graph_is_refused_with_its_cause(read, contents, message):
    with pytest.raises(ValueError, match=message):
        read(contents)
