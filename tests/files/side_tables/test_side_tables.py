from datetime import date

import pytest

from edgefc.core.errors import EdgefcError
from edgefc.core.network import Edge, Segment
from edgefc.files.side_tables.holidays import read_holidays
from edgefc.files.side_tables.network import read_topology
from tests.support.count_files import write


@pytest.mark.parametrize(
    "text",
    [
        "station,lat,lon\n0970,45.125,-93.5\n12,45.25,-93.75\n",
        "0970,45.125,-93.5\n12,45.25,-93.75\n",
        "Stations\n\nName;Länge;Breite;Nr\nA;-93,5;45,125;0970\nB;-93,75;45,25;12\n",
        "ID\tFwy\tLatitude\tLongitude\tUser_ID_1\n0970\t5\t45.125\t-93.5\t1\n12\t5\t45.25\t-93.75\n3\t5\n",
        "site,station,x,y\n1,0970,-93.5,45.125\n1,12,-93.75,45.25\n1,13,0,0\n",
    ],
)
def test_stations_are_found_by_their_columns(tmp_path, text):
    places = read_topology(write(tmp_path, text), None, None).places
    assert places == {"0970": (45.125, -93.5), "12": (45.25, -93.75)}


@pytest.mark.parametrize(
    ("text", "meters"),
    [
        ("source,target,distance\n0970,B,1500\n", 1500),
        ('to,from,cost\nB,0970,"1,500"\n', 1500),
        ("From;To;Distance (km)\n0970;B;1,5\n", 1500),
        ("0970,B,1500\n", 1500),
        ("source,target\n0970,B\n", None),
    ],
)
def test_edges_are_in_meters(tmp_path, text, meters):
    assert read_topology(None, write(tmp_path, text), None).edges == (Edge("0970", "B", meters),)


@pytest.mark.parametrize("body", ["s,A B,800,55\n", "s,A;B,800,55\n", "s,A,800,55\ns,B,,\n"])
def test_a_segment_lists_its_stations_in_a_cell_or_in_rows(tmp_path, body):
    path = write(tmp_path, "segment,stations,length_m,free_flow_s\n" + body)
    assert read_topology(None, None, path).segments == (Segment("s", ("A", "B"), 800, 55),)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("A,1,2\nB,-122.1,37.5\n", "line 3: .* not swapped"),
        ("A,1,2\nB,north,2\n", 'line 3: "north" under "lat" is not a number'),
        ("A,1,2\nA,1,3\n", "line 3: .* listed again"),
        ("", "no station has coordinates"),
    ],
)
def test_a_wrong_station_is_refused_with_its_line(tmp_path, body, cause):
    with pytest.raises(EdgefcError, match=cause):
        read_topology(write(tmp_path, "station,lat,lon\n" + body), None, None)


def test_a_region_has_its_own_holidays():
    assert date(2024, 5, 30) in read_holidays("de-nw", [2024])
    assert date(2024, 5, 30) not in read_holidays("DE", [2024])


@pytest.mark.parametrize(
    ("spec", "cause"),
    [("US-MNN", 'Did you mean "MN"'), ("XX", "ISO 3166"), ("days.csv", "neither a file nor")],
)
def test_an_unknown_region_is_refused(spec, cause):
    with pytest.raises(EdgefcError, match=cause):
        read_holidays(spec, [2024])


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("date,name\n2024-12-24,Break\n2024-12-25,Break\n", "Break"),
        ("Feiertag;Datum\nBreak;24.12.2024\nBreak;25.12.2024\n", "Break"),
        ("12/24/2024,Break\n12/25/2024,Break\n", "Break"),
        ("name,start,end\nBreak,2024-12-24,2024-12-25\n", "Break"),
        ("2024-12-24\n2024-12-25\n", "Holiday"),
        ("date\n2024-12-24\n2024-12-25\n", "Holiday"),
    ],
)
def test_holidays_come_from_a_file(tmp_path, text, name):
    days = read_holidays(str(write(tmp_path, text)), [])
    assert days == {date(2024, 12, 24): name, date(2024, 12, 25): name}


def test_a_sites_id_is_preferred_to_the_rows_own(tmp_path):
    path = write(tmp_path, "id,count_point_id,latitude,longitude\n1,0970,47.37,8.54\n")
    assert list(read_topology(path, None, None).places) == ["0970"]
