from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgefc.core.calendar import Calendar
from edgefc.core.errors import UsageError
from edgefc.core.times import (
    format_duration,
    format_time,
    load_zone,
    parse_duration,
    parse_interval,
    parse_time,
    slot_at,
    slot_from,
)

times = st.integers(0, 4_000_000_000)
intervals = st.sampled_from([60 * n for n in range(1, 61) if 60 % n == 0])
zones = st.sampled_from(["America/Los_Angeles", "Asia/Kathmandu", "Australia/Lord_Howe", "UTC"])


@given(times, intervals)
def test_a_time_lies_in_its_slot(time, interval_s):
    slot = slot_at(time, interval_s)
    assert slot % interval_s == 0 and slot <= time < slot + interval_s
    assert slot_from(time, interval_s) == (slot if slot == time else slot + interval_s)


@given(times, zones)
def test_a_written_time_reads_back_in_any_zone(time, zone):
    assert parse_time(format_time(time), zone) == time


@given(st.integers(1, 10**8))
def test_a_written_duration_reads_back(seconds):
    assert parse_duration(format_duration(seconds)) == seconds


@given(times, intervals, zones)
def test_the_calendar_agrees_with_the_standard_library(time, interval_s, zone):
    slots = slot_at(time, interval_s) + interval_s * np.arange(3)
    local = Calendar(zone, interval_s).local(slots)
    for index, slot in enumerate(slots.tolist()):
        moment = datetime.fromtimestamp(slot, load_zone(zone))
        assert local.weekday[index] == moment.weekday()
        assert local.day[index] == (moment.date() - date(1970, 1, 1)).days
        assert local.slot_of_day[index] == (moment.hour * 3600 + moment.minute * 60) // interval_s


@pytest.mark.parametrize(("day", "hours"), [("2024-03-10", 23), ("2024-11-03", 25)])
def test_days_when_the_clocks_change_lose_and_double_no_slot(day, hours):
    zone = "America/Los_Angeles"
    calendar = Calendar(zone, 3600, {date.fromisoformat(day): "a holiday"})
    local = calendar.local(parse_time(day, zone) + 3600 * np.arange(-2, 30))
    assert (local.day == local.day[2]).sum() == local.holiday.sum() == hours
    assert local.daylight_saving[0] != local.daylight_saving[-1]


def test_a_time_without_an_offset_is_local():
    assert (
        format_time(parse_time("2014-06-19T08:00", "America/Los_Angeles")) == "2014-06-19T15:00:00Z"
    )
    assert format_time(parse_time(date(2024, 1, 1), "Europe/Berlin")) == "2023-12-31T23:00:00Z"


@pytest.mark.parametrize("text", ["7min", "30s", "2h", "0min", "5", "five minutes", "-5min"])
def test_an_interval_must_be_whole_minutes_that_divide_an_hour(text):
    with pytest.raises(UsageError, match=text):
        parse_interval(text)


@pytest.mark.parametrize("name", ["Los Angeles", "america/los_angeles", "America/LosAngeles"])
def test_a_misspelled_zone_suggests_the_right_one(name):
    with pytest.raises(UsageError, match='Did you mean "America/Los_Angeles"'):
        load_zone(name)
