"""Where slots fall in local time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import cached_property, lru_cache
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
        zone = self.timezone
        shifts = [_steady_shift(zone, slot // DAY) or _shift(zone, slot) for slot in slots.tolist()]
        day, second = np.divmod(slots + np.array([shift.offset_s for shift in shifts], int), DAY)
        holidays = self.holiday_days
        return LocalTime(
            day=day,
            slot_of_day=second // self.interval_s,
            weekday=(day + EPOCH.weekday()) % 7,
            holiday=np.array([one in holidays for one in day.tolist()], bool),
            daylight_saving=np.array([shift.daylight_saving for shift in shifts], bool),
        )


class Shift(NamedTuple):
    """How the local clock stands to UTC."""

    offset_s: int
    daylight_saving: bool


def _shift(timezone: str, time: int) -> Shift:
    moment = datetime.fromtimestamp(time, load_zone(timezone))
    return Shift(int((moment.utcoffset() or timedelta()).total_seconds()), bool(moment.dst()))


@lru_cache(maxsize=256)
def _steady_shift(timezone: str, day: int) -> Shift | None:
    """The shift all through a UTC day, or None on the day that the clocks change."""
    first, last = _shift(timezone, day * DAY), _shift(timezone, (day + 1) * DAY - 1)
    return first if first == last else None
