"""A latency matrix gives the same times however it was saved, or a message that names the cause."""

import json

import numpy as np
import pandas as pd
import pytest
from input_files import cases, forms, printed, save, with_warning

from dactor_workloads import _latencies

TIMES = np.array([[0, 30.5, 1200], [31, 0, 60], [1210, 61, 0]])
EXPECTED = np.where(TIMES > 0, TIMES, 30.5)  # The diagonal takes the shortest time.
SITES = ["Köln", "New York", "Lima"]
BARE = "0,30.5,1200\n31,0,60\n1210,61,0\n"
FRAME = pd.DataFrame(TIMES, SITES, SITES)
LABELLED = FRAME.to_csv(index_label="site")
PAIRS = FRAME.rename_axis(index="from", columns="to").stack().rename("rtt").reset_index()
SYMMETRIC = [[5, 5, 7], [5, 5, 9], [7, 9, 5]]


@pytest.fixture
def read(tmp_path):
    def read(contents, warning=None, unit="auto"):
        path = save(tmp_path / "matrix", contents)
        return 1000 * with_warning(warning, _latencies.read_round_trips, path, unit)[0]

    return read


def numbered(labels):
    return pd.DataFrame(TIMES, labels, labels)


def lines(template, labels=(1, 2, 3)):
    return "".join(template.format(n, *row) + "\n" for n, row in zip(labels, TIMES, strict=True))


@forms(
    pandas=FRAME.to_csv(),
    pandas_no_index=FRAME.to_csv(index=False),
    pandas_no_header=FRAME.to_csv(header=False),
    pandas_index_and_names=FRAME.reset_index(names="site").to_csv(),
    pandas_german=FRAME.to_csv(sep=";", decimal=","),
    pandas_blank_diagonal=FRAME.replace(0, np.nan).to_csv(),
    pandas_numbered=pd.DataFrame(TIMES).to_csv(),
    pandas_numbered_no_index=pd.DataFrame(TIMES).to_csv(index=False),
    pandas_numbered_no_header=pd.DataFrame(TIMES).to_csv(header=False),
    pandas_numbered_printed=pd.DataFrame(TIMES).to_string(),
    pandas_named_columns=pd.DataFrame(TIMES, columns=SITES).to_csv(),
    pandas_named_rows=pd.DataFrame(TIMES, SITES).to_csv(),
    pandas_ids=numbered([101, 205, 7]).to_csv(),
    pandas_ids_with_corner=numbered([101, 205, 7]).to_csv(index_label="id"),
    pandas_ids_reordered=numbered([101, 205, 7])[[7, 101, 205]].to_csv(),
    pandas_float_ids=pd.DataFrame(TIMES, [4.0, 9.0, 2.0], [4, 9, 2]).to_csv(),
    pandas_addresses=numbered(["10.0.0.1", "10.0.0.2", "10.0.1.1"]).to_csv(),
    numpy=printed(np.savetxt, TIMES),
    numpy_header=printed(np.savetxt, TIMES, delimiter=",", header="a,b,c"),
    numpy_printed=str(TIMES),
    nested_lists=json.dumps(TIMES.tolist()),
    r_csv='"","V1","V2","V3"\n' + lines('"{}",{},{},{}'),
    r_csv_no_row_names='"V1","V2","V3"\n' + BARE,
    r_table='"V1" "V2" "V3"\n' + lines('"{}" {} {} {}'),
    r_table_names='"Köln" "New York" "Lima"\n' + lines('"{}" {} {} {}', SITES),
    r_printed="     [,1] [,2] [,3]\n" + lines("[{},] {} {} {}"),
    sites_called_na=numbered(["NA", "-", "EU"]).to_csv(),
    sites_called_u_and_v=numbered(["u", "v", "w"]).to_csv(),
    tabs_and_blank_diagonal=numbered(["A 1", "A 2", "A 3"]).replace(0, np.nan).to_csv(sep="\t"),
    r_made_names='"","Köln","New.York","Lima"\n' + lines('"{}",{},{},{}', SITES),
    r_made_numbers='"","X101","X205","X7"\n' + lines('"{}",{},{},{}', [101, 205, 7]),
    trailing_commas=LABELLED.replace("\n", ",\n"),
    header_in_capitals=FRAME.rename(columns=str.upper).to_csv(),
    columns_reordered=FRAME[["Lima", "Köln", "New York"]].to_csv(),
    decomposed_accent=LABELLED.replace("ö", "o\u0308", 1),
    no_break_space=LABELLED.replace(" ", "\u00a0", 1),
    commas_in_names=numbered(["a,x", "b,x", "c,y"]).to_csv(sep=" ", index_label=False),
    hash_names=numbered(["#a", "#b", "#c"]).to_csv(),
    from_to_corner=LABELLED.replace("site", "From \\ To"),
    dash_diagonal=lines("{1:g},{2:g},{3:g}").replace("0,30", "-,30").replace(",0", ",-"),
    thousands_comma=BARE.replace("1200", '"1,200"').replace("1210", '"1,210"'),
    thousands_point="0;30,5;1.200,0\n31;0;60\n1.210;61;0\n",
    decimal_comma_with_spaces=lines("{1} {2} {3}").replace(".", ","),
    units_in_cells="0,30.5 ms,1.2 s\n31ms,0,60 ms\n1.21 s,61000 µs,0\n",
    empty_margin=lines(",{1},{2},{3}"),
    markdown="| | a | b | c |\n|---|---|---|---|\n" + lines("| {} | {} | {} | {} |", "abc"),
)
def test_a_matrix_is_the_same_in_every_form(read, contents):
    assert read(contents) == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("contents", "warning"),
    cases(
        title=("Round trips,,,\n" + LABELLED, "line 1, is taken as a title"),
        title_with_year=("Our pings of May 2024\n" + BARE.replace(",", " "), "line 1, .* a title"),
        note=(BARE + "Measured in May\n", "line 4, is taken as a note"),
        ids_and_blank_diagonal=(
            numbered([101, 205, 7]).replace(0, np.nan).to_csv(),
            "line 1, is taken as the numbers of the sites",
        ),
        dashes_row=(LABELLED.replace("\n", "\n,-,-,-\n", 1), "line 2, is taken as a title"),
        size=("3\n" + BARE, "line 1, is taken as the size"),
        units_row=(LABELLED.replace("\n", "\n,ms,ms,ms\n", 1), "line 2, is taken as a title"),
        totals=(LABELLED + "Total,1241,91.5,1260\n", "line 5, is taken as a row of totals"),
        unit_in_corner=((FRAME * 1000).to_csv(index_label="RTT (us)"), "taken as microseconds"),
        missing_unit=(BARE.replace("30.5", "30.5 ms"), "line 1: '1200' has no unit"),
    ),
)
def test_a_guess_gives_the_same_matrix_and_a_warning(read, contents, warning):
    assert read(contents, warning) == pytest.approx(EXPECTED)


@forms(
    lower=",,\n5,,\n7,9,\n",
    upper=",5,7\n,,9\n,,\n",
    lower_with_zeros="0,,\n5,0,\n7,9,0\n",
    lower_labelled=",a,b,c\na,,,\nb,5,,\nc,7,9,\n",
    upper_labelled=",a,b,c\na,,5,7\nb,,,9\nc,,,\n",
    lower_numbered=",0,1,2\n0,,,\n1,5,,\n2,7,9,\n",
)
def test_a_triangle_is_mirrored(read, contents):
    assert read(contents, "3 zero or missing") == pytest.approx(np.array(SYMMETRIC))


UNEVEN = pd.DataFrame([[0, 20, 70], [22, 0, 60], [40, 50, np.nan]], [*"abd"], [*"abe"])


@forms(
    pandas=UNEVEN.to_csv(),
    corner_and_blank_diagonal=UNEVEN.replace(0, np.nan).to_csv(index_label="Source"),
    columns_reordered=UNEVEN[[*"eba"]].to_csv(sep="\t"),
    ids=UNEVEN.set_axis([1, 2, 7]).set_axis([1, 2, 9], axis=1).to_csv(index_label="id"),
)
def test_a_site_with_only_a_row_or_a_column_takes_the_opposite_times(read, contents):
    # The sites are a, b, d and e. Between d and e is the median.
    expected = [[20, 20, 40, 70], [22, 20, 50, 60], [40, 50, 20, 45], [70, 60, 45, 20]]
    assert read(contents, "4 sites.* lack a row or a column") == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("contents", "last_row", "last_column"),
    cases(
        missing_row=(FRAME[:2].to_csv(), [1200, 60], [1200, 60]),
        missing_column=(FRAME[SITES[:2]].to_csv(), [1210, 61], [1210, 61]),
        no_times_either=(FRAME[:2].assign(Lima=np.nan).to_csv(), [30.75] * 2, [30.75] * 2),
    ),
)
def test_a_matrix_with_names_need_not_be_square(read, contents, last_row, last_column):
    times = read(contents, "lack a row or a column: 'Lima'")
    assert times[:2, :2] == pytest.approx(EXPECTED[:2, :2])
    assert [*times[2, :2], *times[:2, 2]] == pytest.approx(last_row + last_column)


def test_a_thousands_comma_alone_gets_a_warning(read):
    times = read('0,30\n"1,200",0\n', "line 2: '1,200' is taken as 1200")
    assert times[1, 0] == pytest.approx(1200)


@pytest.mark.parametrize(
    ("contents", "message"),
    cases(
        no_shared_site=(FRAME.set_axis([*"abc"]).to_csv(), "line 1: no site has both a row and"),
        short_row=(",b,a,c\na,5,0,6\nb,0,7\n", "line 3: 2 times, for 3 columns"),
        repeated_row=(LABELLED.replace("\nLima", "\nKöln"), "'Köln' has more than one row"),
        header_only=("site,Oslo,Lima\n", "line 1: .* no rows of times"),
        names_last=("a,b,\n0,5,a\n6,0,b\n", "named in the last column"),
        pairs=(PAIRS.to_csv(index=False), "line 1: this is a list of pairs"),
        three_pairs=("from,to,ms\n1,2,5\n1,3,6\n2,3,7\n", "line 1: this is a list of pairs"),
        short_triangle=("0\n5,0\n7,9,0\n", "line 1: 1 times, .* NA for a missing time"),
        unquoted_comma=(BARE.replace("1210", "1,210"), "line 3: 4 times.* comma needs quotes"),
        minus_one=(BARE.replace("60", "-1"), "line 2: the time '-1' .* write NA"),
        word=(LABELLED.replace("60.0", "timeout"), "line 3: the time 'timeout' in column 4"),
        word_in_first_row=(BARE.replace("0,30.5", "x,30.5"), "line 1: the time 'x' in column 1"),
        numpy_file=(printed(np.save, TIMES), "a NumPy array"),
    ),
)
def test_a_matrix_is_refused_with_its_cause(read, contents, message):
    with pytest.raises(ValueError, match=message):
        read(contents)
