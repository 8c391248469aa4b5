"""Totals, bins, rates and sites in the forms that look most like something else."""

import numpy as np
import pytest

from edgefc.core.errors import EdgefcError
from edgefc.files.counts import ReadOptions, read_counts
from tests.support.count_files import read, stamps, write

RANDOM = np.random.default_rng(0)
A, B = (RANDOM.poisson(np.linspace(5, most, 48)) for most in (90, 60))
TIMES = [f"2024-05-14 {slot // 4:02}:{slot % 4 * 15:02}" for slot in range(48)]
LATER = [time.replace("-14", "-21") for time in TIMES]


def table(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows, ""])


def long(header, **series):
    return header + "".join(table("", TIMES, [key] * 48, each) for key, each in series.items())


def sums(counts):
    return dict(counts.frame.select("station", "value").group_by("station").sum().iter_rows())


def read_files(tmp_path, files, **options):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        write(tmp_path, text, name)
    return read_counts([tmp_path], ReadOptions("UTC", **options))


def on_the_hour(counts):
    return [counts[i - 3 : i + 1].sum() if i % 4 == 3 else "" for i in range(48)]


@pytest.mark.parametrize("hour", ["60 min", "1 h"])
def test_an_hours_sum_on_its_last_row_is_no_station(tmp_path, hour):
    header = f",Paris,,Lyon,\nHeure,15 min,{hour},15 min,{hour}"
    counts = read(tmp_path, table(header, TIMES, A, on_the_hour(A), B, on_the_hour(B)))
    assert sums(counts) == {"Paris 15 min": A.sum(), "Lyon 15 min": B.sum()}


def test_an_hours_sum_called_hour_is_not_the_time(tmp_path):
    clocks = [time[-5:].replace(":", "") for time in TIMES]
    text = table("Date,Time,NB,SB,Hour", ["2024-05-14"] * 48, clocks, A, B, on_the_hour(A + B))
    assert sums(read(tmp_path, text)) == {"NB": A.sum(), "SB": B.sum()}


def test_a_file_of_both_directions_is_left_out(tmp_path):
    ways = {"NB": A, "SB": B, "Combined": A + B}
    files = {
        f"{way}.csv": table(f"Site:,77\nDirection:,{way}\n\ntime,count", TIMES, each)
        for way, each in ways.items()
    }
    assert sums(read_files(tmp_path, files)) == {"77-NB": A.sum(), "77-SB": B.sum()}


def test_each_sites_total_beside_its_channels_is_left_out(tmp_path):
    text = long("time,site,count", Bro=A + B, Bro_i=A, Bro_u=B, Vei=A + 7, Vei_i=A, Vei_u=[7] * 48)
    assert set(sums(read(tmp_path, text))) == {"Bro_i", "Bro_u", "Vei_i", "Vei_u"}


def test_subtotals_are_not_added_to_their_lanes(tmp_path):
    text = long("time,lane,count", **{"1": A, "2": B, "Total to Oslo": A, "Total to Moss": B})
    assert list(sums(read(tmp_path, text)).values()) == [(A + B).sum()]


def test_speed_bins_without_a_total_are_summed_or_doubted(tmp_path):
    bins = RANDOM.multinomial(4 * A, [0.02, 0.1, 0.4, 0.35, 0.11, 0.02]).T
    for header, means in (("20,30,40,50,60,255", []), ("a,b,c,d,e,f,g", [50 + B % 5])):
        counts = read(tmp_path, table(f"time,{header}", TIMES, *bins, *means))
        assert list(sums(counts).values()) == [4 * A.sum()]
    assert "speed bins" in read(tmp_path, table("time,a,b,c,d,e,f", TIMES, *bins)).warnings[0]


def test_few_cyclists_toward_the_station_are_counts(tmp_path):
    text = table("Tijd,Richting centrum,Richting station", TIMES, A % 4, B % 3)
    assert sums(read(tmp_path, text))["Richting station"] == (B % 3).sum()


@pytest.mark.parametrize(
    ("header", "cell", "factor"),
    [
        ("Flows in veh/h\n\ntime,count,x", "", 4),
        ("time,count,unit", "veh/h", 4),
        ("time,fordon/timme,x", "", 4),
        ("Capacity: 1800 veh/h\n\ntime,count,x", "", 1),
        ("time,count,site", "Main St/H St", 1),
    ],
)
def test_a_title_or_a_unit_may_say_per_hour(tmp_path, header, cell, factor):
    counts = read(tmp_path, table(header, TIMES, A, [cell] * 48))
    assert list(sums(counts).values()) == [A.sum() / factor]


def test_a_running_total_may_be_higher_than_any_count(tmp_path):
    counts = read(tmp_path, table("time,n", TIMES, 10**9 + A.cumsum()), running_total=True)
    assert list(sums(counts).values()) == [A[1:].sum()] and not counts.warnings


@pytest.mark.parametrize("clocks", ["2345 2400 2415 2430", "23.45 24.00 24.15 24.30"])
def test_numbered_times_run_past_midnight(tmp_path, clocks):
    counts = read(tmp_path, table("date,time,count", ["2024-05-14"] * 4, clocks.split(), A[:4]))
    assert stamps(counts)[::3] == ["2024-05-14T23:45:00Z", "2024-05-15T00:30:00Z"]


@pytest.mark.parametrize(
    "header",
    ["Site Code:,0000\nLocation 1:,{}\n\ntime,1,2", "Site Code:,{},Station ID:,\ntime,1,2"],
)
def test_titles_keep_sites_apart(tmp_path, header):
    files = {f"{n}.csv": table(header.format(n), TIMES, A, B) for n in ("Elm", "Oak")}
    assert sorted(sums(read_files(tmp_path, files)).values()) == [B.sum()] * 2 + [A.sum()] * 2


def test_blocks_under_titles_in_any_language_are_sites(tmp_path):
    text = table("Hely:,Elm\ntime,count", TIMES, A) + table("\nHely:,Oak\ntime,count", LATER, B)
    assert sums(read(tmp_path, text)) == {"Elm": A.sum(), "Oak": B.sum()}


def test_folders_may_be_sites(tmp_path):
    files = {"elm/data.csv": table("time,count", TIMES, A)}
    files["oak/data.csv"] = table("time,count", LATER, B)
    assert '"{site}/*"' in read_files(tmp_path, files).warnings[0]
    apart = read_files(tmp_path, files, site_from_name="{site}/*")
    assert sums(apart) == {"elm": A.sum(), "oak": B.sum()}


def test_a_counter_that_moves_is_questioned(tmp_path):
    places = ["Elm"] * 24 + ["Oak"] * 24
    counts = read(tmp_path, table("counter,location,time,count", ["T1"] * 48, places, TIMES, A))
    assert '--station-column "location"' in counts.warnings[0]


def test_a_pattern_for_the_values_passes_over_times_and_ids(tmp_path):
    text = table("site,time,vl,trottinettes", [7] * 48, TIMES, A, B)
    counts = read(tmp_path, text, columns=("*",))
    assert sums(counts) == {"7": (A + B).sum()} and not counts.warnings


def test_counts_beside_the_speeds_that_were_asked_for_need_no_warning(tmp_path):
    assert not read(tmp_path, table("time,count,speed", TIMES, A, B), measure="speed").warnings


def test_speed_bins_are_summed_beside_a_total_that_holds_more(tmp_path):
    bins = RANDOM.multinomial(4 * A, [0.02, 0.1, 0.4, 0.35, 0.11, 0.02]).T
    counts = read(tmp_path, table("time,20,30,40,50,60,255,Kaikki", TIMES, *bins, 4 * A + B % 3))
    assert list(sums(counts).values()) == [4 * A.sum()]
    assert any('"Kaikki"' in warning for warning in counts.warnings)


def test_times_under_a_counts_name_are_read_or_quoted(tmp_path):
    times = ["14.05.2024 07:00", "14.05.2024 07:15"]
    assert len(read(tmp_path, table("site,timecount,count", "AA", times, [1, 2])).frame) == 2
    with pytest.raises(EdgefcError, match=r"14\|05\|2024"):
        read(tmp_path, table("site,quand,count", "AA", ["14|05|2024|7", "14|05|2024|8"], [1, 2]))
