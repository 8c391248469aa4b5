"""Where slots fall in local time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Bools, Ints
from edgefc.core.times import DAY, load_zone

EPOCH = date(1970, 1, 1)


class LocalTime(NamedTuple):
    """One entry for each slot. A day of 23 or 25 hours skips or repeats some `slot_of_day`."""

    day: Ints  # local days since 1970
    slot_of_day: Ints
    weekday: Ints  # Monday is 0
    holiday: Bools
    daylight_saving: Bools


@dataclass(frozen=True)
class Calendar:
    timezone: str
    interval_s: int
    holidays: Mapping[date, str] = field(default_factory=dict)  # with their names

    @property
    def slots_per_day(self) -> int:
        return DAY // self.interval_s

    @cached_property
    def holiday_days(self) -> frozenset[int]:
        """The holidays as days since 1970."""
        return frozenset((holiday - EPOCH).days for holiday in self.holidays)

    def local(self, slots: Ints) -> LocalTime:
        zone = load_zone(self.timezone)
        moments = [datetime.fromtimestamp(slot, zone) for slot in slots.tolist()]
        days = [moment.toordinal() - EPOCH.toordinal() for moment in moments]
        seconds = np.array([moment.hour * 3600 + moment.minute * 60 for moment in moments], int)
        day = np.array(days, int)
        return LocalTime(
            day=day,
            slot_of_day=seconds // self.interval_s,
            weekday=(day + EPOCH.weekday()) % 7,
            holiday=np.array([day in self.holiday_days for day in days], bool),
            daylight_saving=np.array([bool(moment.dst()) for moment in moments], bool),
        )
