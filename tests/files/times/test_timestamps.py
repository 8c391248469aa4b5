from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgefc.core.errors import EdgefcError
from edgefc.files.counts import ReadOptions, read_counts
from tests.support.count_files import brief, read, stamps, write

BERLIN, CHICAGO = "Europe/Berlin", "America/Chicago"


def series(times, values=None, header="time"):
    values = values or range(1, len(times) + 1)
    return f"{header}\tcount\n" + "".join(f"{t}\t{n}\n" for t, n in zip(times, values, strict=True))


@pytest.mark.parametrize(
    "spelled",
    [
        "2024-05-14T19:00:00",
        "2024-05-14 19:00:00.000",
        "2024/5/14 19:00",
        "14.05.2024 19:00 Uhr",
        "14.05.24 19:00",
        "14/05/2024 19:00",
        "5/14/2024 7:00:00 PM",
        "5/14/24 7 pm",
        "14-May-24 19:00",
        "Tuesday, May 14th, 2024 7:00 p.m.",
        "14. Mai 2024 19:00",
        "mar. 14 mai 2024 19h00",
        "Tue May 14 19:00:00 2024",
        "19:00 14/05/2024",
        "14MAY2024:19:00:00",
        "202405141900",
        "2024051419",
        "20240514T190000",
        "2024-05-14T19",
        "14.05.2024 19.00",
        "2024年5月14日 19時00分",
        "45426.7916666667",
        "1715706000",
        "1715706000000",
        "2024-05-14T17:00Z",
        "2024-05-14 17:00:00 UTC",
        "2024-05-14T10:00:00-07:00",
        "2024-05-14 22:30+0530",
        "2024-05-14 19:00:00+02",
        "2024-05-14 19:00 CEST",
        "2024-05-14 10:00 PDT",
        "Tue, 14 May 2024 17:00:00 GMT",
        "2024-05-14 19:00-20:00",
        "2024-05-14 19:00 - 2024-05-14 20:00",
    ],
)
def test_a_time_reads_the_same_in_every_spelling(tmp_path, spelled):
    counts = read(tmp_path, series([spelled]), timezone=BERLIN, interval_s=3600)
    assert stamps(counts) == ["2024-05-14T17:00:00Z"]


def test_an_offset_is_not_taken_for_a_range(tmp_path):
    counts = read(tmp_path, series([f"2024-01-14T0{hour}:00-08:00" for hour in (6, 7, 8)]))
    assert brief(counts) == ["14:00 counts 1", "15:00 counts 2", "16:00 counts 3"]


def test_a_header_may_say_that_times_are_utc(tmp_path):
    text = series(["2024-05-14 07:00", "2024-05-14 08:00"], header="Time (UTC)")
    assert brief(read(tmp_path, text, timezone=BERLIN))[0] == "07:00 counts 1"


def test_day_or_month_first_is_asked_for(tmp_path):
    text = series(["3/4/2016 0:00", "3/4/2016 1:00"])
    expected = 'line 2: "3/4/2016" could be March 4 or April 3. Pass --day-first or --month-first.'
    with pytest.raises(EdgefcError, match=expected):
        read(tmp_path, text)
    assert stamps(read(tmp_path, text, day_first=True))[0].startswith("2016-04-03")
    assert stamps(read(tmp_path, text, day_first=False))[0].startswith("2016-03-04")


def hours_of(*days):
    return [f"{day} {hour}:00" for day in days for hour in range(7, 12)]


@pytest.mark.parametrize("days", [("3/4/2016", "3/5/2016"), ("1/2/2016", "3/7/2016", "5/9/2016")])
def test_a_few_days_that_could_be_months_are_asked_about(tmp_path, days):
    with pytest.raises(EdgefcError, match="--day-first or --month-first"):
        read(tmp_path, series(hours_of(*days)))


def test_days_that_follow_one_another_settle_the_order_with_a_warning(tmp_path):
    counts = read(tmp_path, series(hours_of("3/4/2016", "4/4/2016", "5/4/2016")))
    assert stamps(counts)[0].startswith("2016-04-03")
    assert "--day-first" in counts.warnings[0]


def test_one_file_settles_the_order_for_the_others(tmp_path):
    write(tmp_path, series(["3/4/2016 0:00", "3/4/2016 1:00"]), "a.csv")
    write(tmp_path, series(["23/4/2016 0:00", "23/4/2016 1:00"]), "b.csv")
    assert stamps(read_counts([tmp_path], ReadOptions("UTC")))[0].startswith("2016-04-03")


def test_dates_in_both_orders_are_refused(tmp_path):
    with pytest.raises(EdgefcError, match=r"line 4: .* puts the month first"):
        read(tmp_path, series(["13/4/2016 0:00", "14/4/2016 0:00", "4/15/2016 0:00"]))


def test_midnight_as_24_ends_the_day(tmp_path):
    counts = read(tmp_path, series(["2024-05-14 23:00", "2024-05-14 24:00", "2024-05-15 01:00"]))
    assert brief(counts) == ["22:00 counts 1", "23:00 counts 2", "00:00 counts 3"]


def test_whole_days_that_start_late_suggest_end_stamps(tmp_path):
    text = series([datetime(2024, 5, 14, tzinfo=UTC) + timedelta(hours=h) for h in range(1, 25)])
    assert "--stamps end" in read(tmp_path, text).warnings[0]
    assert brief(read(tmp_path, text, stamps="end"))[0] == "00:00 counts 1"


def test_the_skipped_hour_is_reported(tmp_path):
    counts = read(tmp_path, series([f"2024-03-10 0{h}:00" for h in (1, 2, 3)]), timezone=CHICAGO)
    assert brief(counts) == ["07:00 counts 1", "08:00 counts 3"]
    assert "line 3: times that daylight saving skips" in counts.warnings[0]


@pytest.mark.parametrize(
    ("clocks", "values", "expected"),
    [
        ("0:00 1:00 1:00 2:00", [5, 6, 7, 8], "05:00=5 06:00=6 07:00=7 08:00=8"),
        ("0:00 1:00 1:00 2:00", [5, 0, 0, 8], "05:00=5 06:00=0 07:00=0 08:00=8"),
        ("2:00 1:00 1:00 0:00", [8, 7, 6, 5], "05:00=5 06:00=6 07:00=7 08:00=8"),
        ("0:00 0:00 1:00 1:00 2:00", [5, 5, 6, 6, 8], "05:00=5 06:00=6 08:00=8"),
        (
            "0:30 1:30 1:00 2:00 2:30 3:00",
            [1, 2, 3, 4, 5, 6],
            "05:30=1 06:30=2 07:00=3 08:00=4 08:30=5 09:00=6",
        ),
    ],
    ids=["in order", "equal counts", "newest first", "a file that repeats rows", "with gaps"],
)
def test_the_doubled_hour_is_resolved_by_order(tmp_path, clocks, values, expected):
    text = series([f"2024-11-03 {clock}" for clock in clocks.split()], values)
    readings = brief(read(tmp_path, text, timezone=CHICAGO))
    assert [reading.replace(" counts ", "=") for reading in readings] == expected.split()


@settings(max_examples=25)
@given(
    st.sampled_from(
        [
            (CHICAGO, "2024-03-10T04"),
            (CHICAGO, "2024-11-03T03"),
            (BERLIN, "2024-10-26T22"),
            ("Australia/Lord_Howe", "2024-04-06T12"),
        ]
    ),
    st.sampled_from([5, 15, 30]),
    st.sampled_from(["start", "end", "end on the slot's own clock"]),
)
def test_local_times_round_trip_through_any_change_of_the_clocks(
    tmp_path_factory, change, minutes, mark
):
    zone, step = ZoneInfo(change[0]), timedelta(minutes=minutes)
    starts = [datetime.fromisoformat(f"{change[1]}:00Z") + n * step for n in range(420 // minutes)]
    shown = {
        "start": [start.astimezone(zone) for start in starts],
        "end": [(start + step).astimezone(zone) for start in starts],
    }.get(mark, [start.astimezone(zone) + step for start in starts])
    text = series([f"{moment:%Y-%m-%d %H:%M}" for moment in shown], header=mark.split()[0])
    counts = read(tmp_path_factory.mktemp("zone"), text, timezone=change[0])
    assert [(r.slot, r.value) for r in counts.readings()] == [
        (start.timestamp(), number) for number, start in enumerate(starts, 1)
    ]
