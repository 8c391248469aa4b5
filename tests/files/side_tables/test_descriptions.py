import pytest

from edgefc.core.errors import EdgefcError
from edgefc.core.network import Description
from edgefc.files.side_tables.network import read_topology


def read(tmp_path, text):
    (tmp_path / "stations.csv").write_text(text, encoding="utf-8")
    return read_topology(tmp_path / "stations.csv", None, None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "station,lat,lon,freeway,direction,abs_postmile,lanes,name\n7,34,-118,105,E,2.5,3,YUKON\n",
            Description("YUKON", "105", "E", 2.5, "mi", 3),
        ),
        (
            "ID\tFwy\tDir\tCounty\tState_PM\tAbs_PM\tLatitude\tLongitude\tLanes\tName\tUser_ID_1\n"
            "7\t5\tN\t37\tR1.2\t117.28\t34\t-118\t4\tPHOEBE\t2029\n",
            Description("PHOEBE", "5", "N", 117.28, "mi", 4),
        ),
        (
            "station,lat,lon,site,name,days\n7,34,-118,0970,HIGH ST N of LOW RD,31\n",
            Description("HIGH ST N of LOW RD", site="0970"),
        ),
        (
            "Nr;Name;Straße;Richtung;km\n7;Süd;A 1;Köln;12,5\n",
            Description("Süd", "A 1", "Köln", 12.5, "km"),
        ),
        ("station,name\n7,=1+1\n", Description("=1+1")),
        ("station,lat,lon,name\n7,,,Unsurveyed\n", Description("Unsurveyed")),
        ("station,lat,lon,road name,county name\n7,34,-118,Elm,Kern\n", Description(road="Elm")),
        ("station,lat,lon,lanes,postmile,road_type\n7,34,-118,3+HOV,ramp,A\n", Description()),
    ],
)
def test_a_station_is_described_by_the_columns_that_say_so(tmp_path, text, expected):
    topology = read(tmp_path, text)
    assert topology.describe("7") == topology.describe("7:speed") == expected
    assert topology.describe("8") == Description()


@pytest.mark.parametrize("text", ["station,name,lat\n7,Elm,34\n", "station,owner\n7,Kern\n"])
def test_a_file_with_half_a_place_or_nothing_to_keep_is_refused(tmp_path, text):
    with pytest.raises(EdgefcError, match="station,lat,lon"):
        read(tmp_path, text)
