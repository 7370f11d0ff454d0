"""OpenFlights files give the same network however they were saved, or a message with the cause."""

import csv
import io
import re

import pandas as pd
import pytest
from input_files import cases, save, with_warning

from dactor_workloads import _airways

AIRPORTS = """\
1,"North ""Main"", East","A","X","NOR","XNOR",51.5,-0.25,83,0,"E","Europe/A","airport","Own"
2,"Nadi","B","Y","NAN","XNAN",-17.75,177.5,59,12,"U","Pacific/B","airport","Own"
2000,"Köln Süd","C","Z",\\N,"XKOL",50.875,7.125,302,1,"E",\\N,"airport","Own"
"""
ROUTES = """\
AA,10,NOR,1,NAN,2,,0,737
AA,10,NAN,2,KOL,2000,Y,0,737 320
BB,\\N,KOL,2000,NOR,1,,0,320
BB,\\N,KOL,2000,XXX,\\N,,0,320
"""
HEADINGS = {
    "airports": "Airport ID,Name,City,Country,IATA,ICAO,Latitude,Longitude,Altitude,Timezone,DST,"
    "Tz,Type,Source",
    "routes": "Airline,Airline ID,Source airport,Source airport ID,Destination airport,"
    "Destination airport ID,Codeshare,Stops,Equipment",
}
FILES = {"airports": AIRPORTS, "routes": ROUTES}


@pytest.fixture
def read(tmp_path):
    def read(warning=None, **changes):
        paths = [save(tmp_path / name, text) for name, text in (FILES | changes).items()]
        return with_warning(warning, _airways.read_openflights, *paths)

    return read


def assert_is_the_network(network):
    assert network.names == ['North "Main", East (NOR)', "Nadi (NAN)", "Köln Süd"]
    assert network.latitudes.tolist() == [51.5, -17.75, 50.875]
    assert network.longitudes.tolist() == [-0.25, 177.5, 7.125]
    assert (network.origins.tolist(), network.destinations.tolist()) == ([0, 1, 2], [1, 2, 0])
    assert network.routes_skipped == 1


def as_r_writes(frame):
    """As write.table does: spaces, quoted row names with no heading, and backslashed quotes."""

    def cell(value):
        if isinstance(value, str):
            return '"' + value.replace('"', '\\"') + '"'
        return "NA" if pd.isna(value) else f"{value:g}"

    rows = [[str(n), *row] for n, row in enumerate(frame.itertuples(index=False), 1)]
    return "".join(" ".join(map(cell, row)) + "\n" for row in [frame.columns, *rows])


def without_names(frame):
    return frame.set_axis(range(frame.shape[1]), axis=1)


def r_names(frame):
    return frame.rename(columns={name: f"V{n}" for n, name in enumerate(frame, 1)})


WRITERS = {
    "pandas": lambda frame: frame.to_csv(index=False),
    "pandas_index": lambda frame: frame.to_csv(),
    "pandas_no_header": lambda frame: frame.to_csv(index=False, header=False),
    "pandas_index_no_header": lambda frame: frame.to_csv(header=False),
    "pandas_no_names": lambda frame: without_names(frame).to_csv(index=False),
    "pandas_no_names_with_index": lambda frame: without_names(frame).to_csv(),
    "pandas_german": lambda frame: frame.to_csv(sep=";", decimal=",", index=False),
    "pandas_float_format": lambda frame: frame.to_csv(float_format="%.3f", index=False),
    "pandas_nan": lambda frame: frame.to_csv(na_rep="NaN", quoting=csv.QUOTE_ALL),
    "columns_reversed": lambda frame: frame.iloc[:, ::-1].to_csv(index=False),
    "r_csv": lambda frame: r_names(frame).set_axis(frame.index + 1).to_csv(na_rep="NA"),
    "r_table": lambda frame: as_r_writes(r_names(frame)),
    "r_table_with_names": as_r_writes,
}


@pytest.mark.parametrize("file", FILES)
@pytest.mark.parametrize("writer", WRITERS)
def test_a_file_is_the_same_after_pandas_or_r(read, file, writer):
    frame = pd.read_csv(io.StringIO(FILES[file]), names=HEADINGS[file].split(","), na_values="\\N")
    assert_is_the_network(read(**{file: WRITERS[writer](frame)}))


@pytest.mark.parametrize(
    ("changes", "warning"),
    cases(
        airports_thousands=({"airports": AIRPORTS.replace("2000", '"2,000"')}, None),
        airports_minus=({"airports": AIRPORTS.replace("-", "\u2212")}, None),
        airports_accents=({"airports": AIRPORTS.replace("ö", "o\u0308")}, None),
        airports_title=({"airports": "Airports of 2024\n" + AIRPORTS}, "line 1, .* a title"),
        routes_thousands=({"routes": ROUTES.replace(",", ";").replace("2000", "2.000")}, None),
        routes_title=({"routes": "Routes,,,,,,,,\n" + ROUTES}, "line 1, is taken as a title"),
    ),
)
def test_a_file_is_the_same_after_a_spreadsheet(read, changes, warning):
    assert_is_the_network(read(warning, **changes))


BY_CODE = "iata,name,latitude,longitude\nNOR,North,51.5,0\nNAN,Nadi,-17.75,9\nKOL,Köln,50.875,7\n"
CODE_ROUTES = "origin,destination,count\nNOR,NAN,12\nNAN,KOL,7\nKOL,NOR,3\nKOL,XXX,1\n"
BY_ICAO = "Lon,Lat,ICAO\n0,51.5,XNOR\n9,-17.75,XNAN\n7,50.875,XKOL\n"
ICAO_ROUTES = "arr_icao;dep_icao\nXNAN;XNOR\nXKOL;XNAN\nxnor;xkol\nNA;XKOL\n"
OTHER_IDS = """\
id,ident,type,name,latitude_deg,longitude_deg,iata_code
2,XNOR,large,North,51.5,0,NOR
1,XNAN,small,Nadi,-17.75,9,NAN
7,XKOL,small,Köln,50.875,7,KOL
"""


@pytest.mark.parametrize(
    ("airports", "routes"),
    cases(
        iata=(BY_CODE, CODE_ROUTES),
        retyped_codes=(BY_CODE, CODE_ROUTES.replace("\nNOR", "\n\uff2eor.")),
        icao=(BY_ICAO, ICAO_ROUTES),
        faa=(BY_CODE.replace("iata", "faa"), CODE_ROUTES.replace("destination", "dest")),
        codes_as_ids=(BY_CODE.replace("iata", "id"), CODE_ROUTES.replace("n,", "n_id,", 2)),
        numbered_headings=(BY_CODE, CODE_ROUTES.replace("origin,destination", "airport1,airport2")),
        pandas_index=(BY_CODE, pd.read_csv(io.StringIO(CODE_ROUTES), na_filter=False).to_csv()),
        openflights_airports=(AIRPORTS, ICAO_ROUTES),
        openflights_routes=(BY_CODE, ROUTES),
        openflights_routes_without_ids=(BY_CODE, re.sub(r",\d+,", ",,", ROUTES)),
        ids_of_another_source=(OTHER_IDS, ROUTES),
        ids_in_plain_columns=(AIRPORTS, "from,to\n1,2\n2,2000\n2000,1\n2000,5\n"),
    ),
)
def test_airports_and_routes_are_joined_by_what_they_share(read, airports, routes):
    network = read(airports=airports, routes=routes)
    assert network.latitudes[network.origins].tolist() == [51.5, -17.75, 50.875]
    assert network.latitudes[network.destinations].tolist() == [-17.75, 50.875, 51.5]
    assert network.routes_skipped == 1


def test_airports_without_ids_are_in_the_order_of_their_codes(read):
    network = read(airports=BY_CODE, routes=CODE_ROUTES)
    assert network.names == ["Köln (KOL)", "Nadi (NAN)", "North (NOR)"]
    assert network.longitudes.tolist() == [7, 9, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    cases(
        airports_decimal_comma=(
            {"airports": AIRPORTS.replace("-17.75,177.5", "-17,75,177,5")},
            "line 2: the latitude '-17,75' is cut at its decimal comma",
        ),
        airports_unquoted_comma=(
            {"airports": AIRPORTS.replace('"Nadi"', "Nadi, Fiji")},
            "line 2: 15 columns, where the other rows have 14",
        ),
        airports_missing_cell=(
            {"airports": AIRPORTS.replace('"A",', "")},
            "line 1: a cell is missing before the latitude '51.5'",
        ),
        airports_short_first_row=({"airports": "3,Oslo\n" + AIRPORTS}, "line 1: 2 columns"),
        airports_degree_sign=(
            {"airports": AIRPORTS.replace("51.5", "51°30'N")},
            "line 1: .* decimal degrees",
        ),
        routes_swapped=({"routes": AIRPORTS}, "line 1: 'X' is not an airport id.*swapped"),
        routes_short_first_row=({"routes": "AA,10,NOR,1\n" + ROUTES}, "line 1: 4 columns"),
        routes_other_codes=({"routes": "from,to\nEGLL,KJFK\n"}, "No route in.* ICAO code"),
        routes_no_ends=({"routes": "carrier,left,right\nAA,NOR,NAN\n"}, "Origin and Destination"),
        airports_no_key=({"airports": "name,lat,lon\nNadi,1,2\n"}, "line 1: .*Airport ID, IATA"),
        airports_repeated_code=(
            {"airports": BY_CODE + "NAN,Other,1,2\n", "routes": CODE_ROUTES},
            "has 2 airports 'NAN'",
        ),
        routes_fraction=({"routes": ROUTES.replace("NAN,2,K", "NAN,2.5,K")}, "line 2: '2.5'"),
    ),
)
def test_a_file_is_refused_with_its_cause(read, changes, message):
    with pytest.raises(ValueError, match=message):
        read(**changes)
