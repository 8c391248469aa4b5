"""What the cells settle by themselves, and the flags and the layout file that say the rest."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner

from edgefc import api
from edgefc.cli.main import cli
from edgefc.core.errors import EdgefcError
from edgefc.files.counts import ReadOptions, read_counts
from tests.support.center import Office
from tests.support.count_files import brief, read, stamps, write

COUNTS = np.random.default_rng(0).poisson(np.linspace(5, 90, 48))
TIMES = [f"2024-05-14 {slot // 4:02}:{slot % 4 * 15:02}" for slot in range(48)]
ODD = "aika,piste,laji,n,x1\n" + "".join(
    f"14|05|2024 07|{minute},A,{kind},{40 + index},{index}.5\n"
    for index, (minute, kind) in enumerate((m, k) for m in ("00", "15") for k in "pq")
)
LAYOUT = """\
time-format = "%d|%m|%Y %H|%M"
station-column = "piste"
sum-over = ["laji"]
ignore = ["x*"]
"""


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def values(counts):
    return [reading.value for reading in counts.readings()]


def test_a_rate_per_hour_is_not_taken_for_a_count(tmp_path):
    rates = table("time,station,qxz", TIMES, "A" * 48, 4 * COUNTS)
    found = read(tmp_path, rates)
    assert values(found) == COUNTS.tolist() and "vehicles an hour" in found.warnings[0]
    named = table("time,station,intensidad", TIMES, "A" * 48, 20 * COUNTS + COUNTS % 3)
    with pytest.raises(EdgefcError, match="--per-hour"):
        read(tmp_path, named)
    assert values(read(tmp_path, rates, per_hour=True)) == COUNTS.tolist()
    assert values(read(tmp_path, rates, per_hour=False)) == (4 * COUNTS).tolist()


def test_a_running_total_is_not_taken_for_a_count(tmp_path):
    totals = table("time,station,qxz", TIMES, "A" * 48, 9000 + COUNTS.cumsum())
    with pytest.raises(EdgefcError, match="--running-total"):
        read(tmp_path, totals)
    assert values(read(tmp_path, totals, running_total=True)) == COUNTS[1:].tolist()


def test_hours_past_midnight_belong_to_the_next_day(tmp_path):
    counts = read(tmp_path, "date,time,count\n2024-05-14,24:45,1\n2024-05-14,25:00,2\n")
    assert stamps(counts) == ["2024-05-15T00:45:00Z", "2024-05-15T01:00:00Z"]


def test_files_that_name_no_site_merge_with_a_warning_unless_their_names_do(tmp_path):
    halves = {"elm": slice(24), "oak": slice(24, 48)}
    paths = [
        write(tmp_path, table("time,in,out", TIMES[at], COUNTS[at], COUNTS[at][::-1]), f"{n}.csv")
        for n, at in halves.items()
    ]
    merged = read_counts(paths, ReadOptions("UTC"))
    assert merged.panel().stations == ("in", "out")
    assert any("elm.csv" in warning and "oak.csv" in warning for warning in merged.warnings)
    apart = read_counts(paths, ReadOptions("UTC", site_from_name="{site}"))
    assert apart.panel().stations == ("elm-in", "elm-out", "oak-in", "oak-out")
    assert not apart.warnings


def test_an_unread_column_of_numbers_is_named_until_it_is_ignored(tmp_path):
    content = table("time,station,count,qxz", TIMES, "A" * 48, COUNTS, COUNTS[::-1] % 7)
    assert '"qxz"' in read(tmp_path, content).warnings[0]
    assert not read(tmp_path, content, ignore=("q*",)).warnings


def test_a_layout_file_serves_the_library_and_the_center(tmp_path):
    path, layout = write(tmp_path, ODD), write(tmp_path, LAYOUT, "layout.toml")
    traffic = api.read(path, "UTC", layout_file=layout)
    assert brief(traffic.counts) == ["07:00 A 81", "07:15 A 85"]
    office = Office(tmp_path / "center")
    office.command("center", "import", path, "--layout-file", layout)
    assert [reading.value for reading in office.readings()] == [81, 85]


def test_a_misspelled_key_of_a_layout_file_is_named(tmp_path):
    layout = write(tmp_path, 'sum-overr = "laji"', "layout.toml")
    with pytest.raises(EdgefcError, match=r"layout\.toml.*sum-overr.*sum-over"):
        api.read(write(tmp_path, ODD), "UTC", layout_file=layout)


def test_converted_speeds_can_be_read_back_as_speeds(tmp_path):
    path = write(tmp_path, table("time,station,speed", TIMES, "A" * 48, COUNTS + 0.5))
    arguments = ["convert", str(path), "--timezone", "UTC", "--name-measure", "--local-time"]
    again = read(tmp_path, CliRunner().invoke(cli, arguments).stdout, "again.csv")
    assert (again.measure, values(again)) == ("speed", (COUNTS + 0.5).tolist())


@pytest.mark.parametrize("shape", ["wide", "long", "nixtla", "polars"])
def test_a_data_frame_is_read_as_a_file_is(shape):
    wide = pd.DataFrame({"0970": COUNTS, "b": COUNTS[::-1]}, pd.to_datetime(TIMES))
    long = wide.rename_axis("time").reset_index().melt("time", var_name="station")
    frame = {
        "wide": wide.tz_localize("America/Chicago"),
        "long": long,
        "nixtla": long.set_axis(["ds", "unique_id", "y"], axis=1),
        "polars": pl.DataFrame({"time": TIMES, "0970": COUNTS, "b": COUNTS[::-1]}),
    }[shape]
    panel = api.read(frame, timezone="America/Chicago").panel
    assert (panel.start, panel.stations) == (1_715_662_800, ("0970", "b"))
    assert (panel.values == wide.to_numpy()).all()


def test_a_class_that_means_all_vehicles_is_not_added_to_its_trucks(tmp_path):
    rows = [f"{time},A,{kind},{n}" for time in TIMES[:2] for kind, n in (("Kfz", 50), ("Lkw", 7))]
    assert values(read(tmp_path, "\n".join(["time,station,class,count", *rows]))) == [50, 50]
