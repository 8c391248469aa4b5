"""Made-up counts in layouts like those that agencies publish."""

import pytest

from edgefc.core.errors import EdgefcError
from tests.support.count_files import brief, read, stamps

HOURS = range(24)
DAY = [10 + hour for hour in HOURS]


def table(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def hourly(header, cells):
    return table(["time", *header], *([f"2024-05-14 {h}:00", *cells(10 + h)] for h in HOURS))


def totals(counts):
    sums = {}
    for reading in counts.readings():
        sums[reading.station] = sums.get(reading.station, 0) + reading.value
    return {station: total / sum(DAY) for station, total in sums.items()}


@pytest.mark.parametrize("total", ["Bridge", "Bridge Total"])
def test_a_total_beside_its_two_sides_is_no_third_station(tmp_path, total):
    text = hourly([total, "Bridge East Path", "Bridge West Path"], lambda n: [3 * n, n, 2 * n])
    counts = read(tmp_path, text)
    assert totals(counts) == {"Bridge East Path": 1, "Bridge West Path": 2}
    assert [f'"{total}" went unread' in warning for warning in counts.warnings] == [True]


def test_a_station_whose_name_begins_others_is_kept_unless_it_is_their_sum(tmp_path):
    text = hourly(["Main", "Main East", "Main West"], lambda n: [4 * n, n, 2 * n])
    assert totals(read(tmp_path, text)) == {"Main": 4, "Main East": 1, "Main West": 2}


def test_lanes_yield_to_their_directions_total(tmp_path):
    header = [f"{way} {part}" for way in ("NB", "SB") for part in ("Lane 1", "Lane 2", "Total")]
    text = hourly(header, lambda n: [n, n, 2 * n, n, 2 * n, 3 * n])
    assert totals(read(tmp_path, text)) == {"NB Total": 2, "SB Total": 3}


@pytest.mark.parametrize(("shares", "expected"), [((3, 1, 2), 3), ((1, 2, 3), 6), ((1, 1, 0), 2)])
def test_a_first_lane_that_is_the_sum_of_the_others_is_their_total(tmp_path, shares, expected):
    lanes = list(enumerate(shares))
    body = ([f"2024-05-14 {h}:00", lane, k * (10 + h)] for h in HOURS for lane, k in lanes)
    assert totals(read(tmp_path, table(["time", "lane", "count"], *body))) == {"counts": expected}


@pytest.mark.parametrize(("first", "second"), [("KFZ_R1", "KFZ_R2"), ("NBL", "NBT")])
def test_directions_and_turns_in_columns_are_stations(tmp_path, first, second):
    counts = read(tmp_path, hourly(["Zst", first, second], lambda n: [7, n, 2 * n]))
    assert totals(counts) == {f"7-{first[-3:].strip('_')}": 1, f"7-{second[-3:].strip('_')}": 2}


def test_hours_beside_a_date_at_midnight_utc_are_local_and_row_numbers_name_nothing(tmp_path):
    header = ["cartodb_id", "station_key", "way", "date", *(f"hour_{h:02}" for h in HOURS)]
    keys = [(way, f"2024-05-{day}T00:00:00Z") for day in (14, 15) for way in ("up", "down")]
    text = table(header, *([row, 55, *key, *DAY] for row, key in enumerate(keys)))
    counts = read(tmp_path, text, timezone="Australia/Sydney")
    assert totals(counts) == {"55-up": 2, "55-down": 2}
    assert stamps(counts)[0] == "2024-05-13T14:00:00Z"


@pytest.mark.parametrize(
    ("title", "options"), [("Volumes for May 2024", {}), ("Volumes", {"start": "2024-05-01"})]
)
def test_a_monthly_report_numbers_its_days(tmp_path, title, options):
    header = ["", *(f"{hour}:00" for hour in HOURS), "TOTAL"]
    days = ([day, *DAY, sum(DAY)] for day in range(1, 32))
    counts = read(tmp_path, table([title], ["Location ID:", 4711], header, *days), **options)
    assert totals(counts) == {"4711": 31}
    assert stamps(counts)[-1] == "2024-05-31T23:00:00Z"


@pytest.mark.parametrize(("cells", "second"), [([5] * 4, "00:15"), ([5, "", "", ""], "01:00")])
def test_columns_may_number_the_hour_and_its_quarter(tmp_path, cells, second):
    labels = [f"INTERVAL_{hour + 1}_{quarter}" for hour in HOURS for quarter in (1, 2, 3, 4)]
    text = table(["station", "date", *labels], ["A", "2024-05-14", *cells * 24])
    assert brief(read(tmp_path, text))[:2] == ["00:00 A 5", f"{second} A 5"]


def test_weekdays_in_an_unknown_language_are_no_stations(tmp_path):
    days = ([f"2024-05-{13 + n}", name, *DAY] for n, name in enumerate("월화수목금토일"))
    text = table(["date", "요일", *(f"{hour}:00" for hour in HOURS)], *days)
    assert totals(read(tmp_path, text)) == {"counts": 7}


def test_a_report_may_say_am_and_pm_only_at_twelve(tmp_path):
    clocks = [f"{hour % 12:02}:00" for hour in HOURS]
    clocks[0], clocks[12] = "12:00 AM", "12:00 PM"
    text = table(["Time", "Date", "Volume"], *zip(clocks, ["5/14/24"] * 24, DAY, strict=True))
    assert brief(read(tmp_path, text)) == [f"{hour:02}:00 counts {10 + hour}" for hour in HOURS]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ([f"Hour ending {hour + 1}" for hour in range(6, 19)], DAY[6:19]),
        ([*(f"{hour}-{hour + 1}" for hour in HOURS), "6-22", "0-24"], [*DAY, 376, 516]),
    ],
)
def test_numbered_hours_keep_their_place(tmp_path, header, cells):
    text = table(["site", "date", *header], ["A", "2024-05-14", *cells])
    assert "06:00 A 16" in brief(read(tmp_path, text))


def test_a_day_in_a_row_needs_no_header(tmp_path):
    text = table(*(["0301", f"2024-05-{day}", *DAY] for day in (14, 15)))
    assert totals(read(tmp_path, text)) == {"0301": 2}


def test_ranges_that_are_all_too_long_are_refused(tmp_path):
    text = table(["date", "time", "count"], *([f"2024-05-{d}", "00:00-24:00", 9] for d in (14, 15)))
    with pytest.raises(EdgefcError, match="1d apart"):
        read(tmp_path, text)


def test_roads_counted_on_different_days_are_different_stations(tmp_path):
    roads = {14: "Oak St", 15: "Elm St"}
    body = ([f"2024-05-{day} {h}:00", road, 10 + h] for day, road in roads.items() for h in HOURS)
    counts = read(tmp_path, table(["time", "street", "volume"], *body))
    assert totals(counts) == {"Oak St": 1, "Elm St": 1}


def test_a_wide_tables_status_columns_are_no_stations(tmp_path):
    text = hourly(["101", "102", "101-status", "102-status"], lambda n: [n, n, 0, 0])
    assert totals(read(tmp_path, text)) == {"101": 1, "102": 1}


@pytest.mark.parametrize(("weekday", "day"), [("Tuesday", "05-07"), ("Fri", "07-05")])
def test_a_weekday_settles_day_or_month_first(tmp_path, weekday, day):
    text = table(["time", "count"], *([f"{weekday} 5/7/2024 {hour}:00", 9] for hour in HOURS))
    assert stamps(read(tmp_path, text))[0].startswith(f"2024-{day}")


def test_an_id_names_the_station_where_each_was_counted_for_one_day(tmp_path):
    days = ([site, f"2024-05-{14 + site // 3}", *DAY] for site in range(6))
    text = table(["ID", "date", *(f"{hour}:00" for hour in HOURS)], *days)
    assert totals(read(tmp_path, text)) == dict.fromkeys("012345", 1)


@pytest.mark.parametrize(
    ("key", "expected"), [("Direction", {"12-1": 1, "12-2": 2}), ("Lane", {"12": 3})]
)
def test_a_report_may_have_a_block_for_each_direction_or_lane(tmp_path, key, expected):
    blocks = (
        table(["Site:", 12], [f"{key}:", k]) + hourly(["volume"], lambda n, k=k: [k * n])
        for k in (1, 2)
    )
    assert totals(read(tmp_path, "".join(blocks))) == expected


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (["Morning", "Afternoon"], "mornings and afternoons"),
        (["station", "ped_count", "total"], '"ped_count", "total". Pass --column'),
    ],
)
def test_columns_that_would_be_misread_are_asked_about(tmp_path, header, cause):
    with pytest.raises(EdgefcError, match=cause):
        read(tmp_path, hourly(header, lambda n: [7, n, 2 * n][-len(header) :]))
