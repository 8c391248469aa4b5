import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgefc.core.errors import EdgefcError
from edgefc.core.readings import QUALITIES, Reading
from edgefc.files.counts import ReadOptions, read_counts
from edgefc.files.tidy import cell, uncell, write_readings
from tests.support.count_files import brief, read, write


def tidy(*values, step=5, station="A", header="timestamp,station,count\n", separator=","):
    """A row for each value from 07:00 on, and none for None."""
    return header.replace(",", separator) + "".join(
        separator.join(
            [f"2024-05-14T{7 + i * step // 60:02}:{i * step % 60:02}", station, f"{value}\n"]
        )
        for i, value in enumerate(values)
        if value is not None
    )


def values(counts):
    return [reading.value for reading in counts.readings()]


def test_counts_are_summed_and_a_slot_that_lacks_a_part_is_partial(tmp_path):
    counts = read(tmp_path, tidy(1, 2, 3, 4, None, 6, None, None, None, 7, 8, 9), interval_s=900)
    assert brief(counts) == ["07:00 A 6", "07:15 A 10 partial", "07:45 A 24"]
    np.testing.assert_array_equal(counts.panel().values[:, 0], [6, np.nan, np.nan, 24])


def test_speeds_are_averaged_over_the_parts_that_are_there(tmp_path):
    text = tidy(60, 62, 64, 50, None, 53, header="timestamp,station,speed\n")
    assert brief(read(tmp_path, text, interval_s=900)) == ["07:00 A 62", "07:15 A 51.5"]


def test_a_further_measure_in_our_own_output_is_averaged(tmp_path):
    text = tidy(1, 2, 3) + tidy(50, 60, 70, station="A:speed", header="")
    assert brief(read(tmp_path, text, interval_s=900)) == ["07:00 A 6", "07:00 A:speed 60"]


def test_stations_of_different_intervals_are_brought_to_the_coarser(tmp_path):
    counts = read(tmp_path, tidy(*[1] * 12) + tidy(7, 7, 7, 7, step=15, station="B", header=""))
    assert brief(counts)[:2] == ["07:00 A 3", "07:00 B 7"]
    assert "5min and 15min" in counts.warnings[0]


def test_a_station_may_change_its_interval(tmp_path):
    later = tidy(*[1] * 60, step=15, header="").replace("05-14", "05-15")
    counts = read(tmp_path, tidy(*[4] * 15, step=60) + later)
    assert (counts.interval_s, values(counts)) == (3600, [4] * 30)


def test_half_minutes_are_summed_to_a_minute(tmp_path):
    rows = "".join(f"2024-05-14 07:0{s // 60}:{s % 60:02},2\n" for s in range(0, 120, 30))
    assert brief(read(tmp_path, "time,count\n" + rows)) == ["07:00 counts 4", "07:01 counts 4"]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (tidy(1, 2, 3, step=15), {"interval_s": 300}, "cannot be summed into 5min"),
        (tidy(1), {}, "too few times .* --interval"),
        (tidy(1, 2, 3, 4, step=7), {}, "7min apart"),
        ("date,count\n2024-05-14,900\n2024-05-15,950\n", {}, "1d apart"),
        ("timestamp,station,count\n", {}, "no rows"),
        ("", {}, "is empty"),
        (tidy("", ""), {}, "no reading is left"),
        (tidy(-1, -1), {}, "no reading is left. .* negative values"),
        ("station,lat,lon\nA,1,2\n", {}, "no column holds dates and times"),
        ("time,count\n7:00,1\n7:15,2\n", {}, "no date. .* --start"),
        (tidy(1, 2), {"columns": ("cuont",)}, 'Did you mean "count"'),
        (tidy(1, 2, station="A" * 201), {}, "line 2: the station id"),
        (tidy(1, '"2', 3, 4), {}, "line 3: a quote opens"),
        (b"\x00\x01\x02\x03" * 99, {}, "not text"),
        ("<html><table></table></html>", {}, "save it as CSV"),
        (b"PAR1 cut short", {}, "damaged"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, text, options, cause):
    with pytest.raises(EdgefcError, match=cause):
        read(tmp_path, text, **options)


@pytest.mark.parametrize(
    ("bad", "told"),
    [
        (-1, "negative values"),
        (65535, "impossibly high"),
        ("1e9", "impossibly high"),
        ("n/a", "not numbers"),
        ("inf", "not numbers"),
        ("about 12", "not numbers"),
        ("1,234", "more cells than the header"),
    ],
)
def test_a_bad_cell_is_left_out_and_reported_with_its_line(tmp_path, bad, told):
    counts = read(tmp_path, "\n" + tidy(10, 11, bad, 13, 14))
    assert values(counts) == [10, 11, 13, 14]
    [warning] = counts.warnings
    assert "counts.csv, line 5: " in warning
    assert told in warning


@pytest.mark.parametrize("line", [2, 4])
@pytest.mark.parametrize("typed", ["2024-05-41T07:00", "2024-05-14T27:00", "unknown", ""])
def test_a_row_whose_time_is_mistyped_is_reported(tmp_path, line, typed):
    lines = tidy(1, 2, 3, 4, 5, 6).splitlines(keepends=True)
    lines[line - 1] = f"{typed},A,9\n"
    counts = read(tmp_path, "".join(lines))
    assert len(values(counts)) == 5
    assert f"line {line}: rows whose time cannot be read" in counts.warnings[0]


def test_a_time_between_slots_is_reported(tmp_path):
    counts = read(tmp_path, tidy(*range(8), step=15) + "2024-05-14T07:07,A,99\n")
    assert values(counts) == list(range(8))
    assert "line 10: times" in counts.warnings[0]


def test_identical_duplicates_collapse_and_conflicting_ones_are_left_out(tmp_path):
    counts = read(tmp_path, tidy(1, 2, 3) + tidy(1, 9, header=""))
    assert values(counts) == [1, 3]
    assert "1 identical duplicate collapsed" in counts.summary
    assert "lines 3, 6: conflicting duplicates" in counts.warnings[0]


def test_counts_that_are_not_whole_suggest_another_measure(tmp_path):
    assert "--measure" in read(tmp_path, tidy(61.5, 62.1, 60)).warnings[0]
    assert read(tmp_path, tidy(61.5, 62.1, 60), measure="speed").warnings == []


def test_a_quality_that_we_do_not_know_is_suspect(tmp_path):
    counts = read(tmp_path, tidy("1,OK", "2,dubious", header="timestamp,station,count,quality\n"))
    assert brief(counts) == ["07:00 A 1", "07:05 A 2 suspect"]
    assert "line 3: qualities" in counts.warnings[0]


def test_a_stray_year_is_reported_and_makes_no_panel(tmp_path):
    counts = read(tmp_path, tidy(1, 2, 3, 4) + "1970-01-01T00:05,A,5\n")
    assert "line 6: readings" in counts.warnings[0]
    with pytest.raises(EdgefcError, match=r"1970-01-01.* too long a span"):
        counts.panel()


@pytest.mark.parametrize(
    ("cells", "separator", "expected"),
    [
        (['"1,234"', "987"], ",", [1234, 987]),
        (["1.234", "987"], ";", [1234, 987]),
        (["1.234", "987"], ",", [1234, 987]),
        (["1 234", "1\u202f234", "1'234"], ",", [1234] * 3),
        (["1.234,5", "12,5"], ";", [1234.5, 12.5]),
        (["1.234", "12.5"], ",", [1.234, 12.5]),
        (["86.000", "12.000"], ",", [86, 12]),
        (["8.6E+01", "１２", "7 veh", " 5 "], ",", [86, 12, 7, 5]),
    ],
)
def test_numbers_may_have_any_usual_marks(tmp_path, cells, separator, expected):
    assert values(read(tmp_path, tidy(*cells, step=60, separator=separator))) == expected


def test_a_point_that_could_be_either_mark_is_asked_about(tmp_path):
    text = tidy("1.234", "2.345", step=60)
    with pytest.raises(EdgefcError, match=r'line 2: "1.234" could be 1234 .* --decimal'):
        read(tmp_path, text)
    assert values(read(tmp_path, text, decimal="comma")) == [1234, 2345]


def test_files_of_another_measure_or_without_counts_are_passed_over_in_a_folder(tmp_path):
    write(tmp_path, tidy(1, 2))
    write(tmp_path, tidy(50, 60, header="timestamp,station,speed\n"), "speeds.csv")
    write(tmp_path, "Counts from the east side.\n", "README.txt")
    counts = read_counts([tmp_path], ReadOptions("UTC"))
    assert values(counts) == [1, 2]
    assert ["passed over" in warning for warning in counts.warnings] == [True, True]


@given(st.text("'=+-@\t\r a1"))
def test_guarded_text_is_no_formula_and_reads_back(text):
    assert not cell(text).startswith(tuple("=+-@\t\r"))
    assert uncell(cell(text)) == text


IDS = st.text("=+-@'\",;| \n0a1é東", min_size=1, max_size=6).map(str.strip).filter(bool)


@settings(max_examples=40)
@given(
    st.lists(
        IDS | st.sampled_from(["0970", "NA", "Total", "station", "1e3", "7:00"]),
        min_size=1,
        max_size=3,
        unique=True,
    ),
    st.data(),
)
def test_our_own_output_reads_back_as_it_was(tmp_path_factory, stations, data):
    value = st.integers(0, 2000) | st.integers(0, 200_000).map(lambda n: n / 1000)
    readings = [
        Reading(
            station,
            1_715_670_000 + 300 * step,
            data.draw(value),
            data.draw(st.sampled_from(QUALITIES)),
        )
        for step in range(3)
        for station in sorted(stations)
    ]
    write_readings(readings, written := io.StringIO())
    counts = read(tmp_path_factory.mktemp("own"), written.getvalue(), timezone="Asia/Tokyo")
    assert list(counts.readings()) == readings
    counts.write(again := io.StringIO())
    assert again.getvalue() == written.getvalue()
