from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edgefc.core.calendar import EPOCH, Calendar
from edgefc.core.times import DAY, parse_time

HOLIDAY = date(2011, 12, 31)


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("America/Los_Angeles", "2014-03-09"),
        ("America/Los_Angeles", "2014-11-02"),
        ("America/Sao_Paulo", "2017-10-15"),  # at midnight
        ("Africa/Casablanca", "2008-06-01"),  # at midnight in UTC
        ("Australia/Lord_Howe", "2024-04-07"),  # by half an hour
        ("Pacific/Apia", "2011-12-30"),  # by a whole day
        ("Asia/Kathmandu", "2024-01-01"),
        ("UTC", "2024-01-01"),
    ],
)
def test_slots_fall_where_the_local_clock_has_them(zone, day):
    slots = parse_time(day, "UTC") + np.arange(2 * DAY, -2 * DAY, -600)
    local = Calendar(zone, 600, {HOLIDAY: "New Year's Eve"}).local(slots)
    moments = [datetime.fromtimestamp(slot, ZoneInfo(zone)) for slot in slots.tolist()]
    assert list(zip(*local, strict=True)) == [
        (
            (moment.date() - EPOCH).days,
            (60 * moment.hour + moment.minute) // 10,
            moment.weekday(),
            moment.date() == HOLIDAY,
            bool(moment.dst()),
        )
        for moment in moments
    ]
