"""Where slots fall in local time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Bools, Ints, distinct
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
    """A network's time zone, interval and holidays."""

    timezone: str
    interval_s: int
    holidays: Mapping[date, str] = field(default_factory=dict)  # with their names

    @property
    def slots_per_day(self) -> int:
        """How many slots a day of 24 hours has."""
        return DAY // self.interval_s

    @cached_property
    def holiday_days(self) -> frozenset[int]:
        """The holidays as days since 1970."""
        return frozenset((holiday - EPOCH).days for holiday in self.holidays)

    def local(self, slots: Ints) -> LocalTime:
        """Where each of these slots falls in local time."""
        offset_s, daylight_saving = _shifts(self.timezone, slots).T
        day, second = np.divmod(slots + offset_s, DAY)
        days = distinct(day)
        holiday = np.array([one in self.holiday_days for one in days.tolist()], bool)
        return LocalTime(
            day=day,
            slot_of_day=second // self.interval_s,
            weekday=(day + EPOCH.weekday()) % 7,
            holiday=holiday[days.searchsorted(day)],
            daylight_saving=daylight_saving.astype(bool),
        )


def _shifts(timezone: str, slots: Ints) -> Ints:
    """slots × `_shift`. Only on a day when the clocks change is each slot looked up."""
    days = distinct(slots // DAY)
    steady = [_steady_shift(timezone, day) for day in days.tolist()]
    index = days.searchsorted(slots // DAY)
    shifts: Ints = np.array([shift or (0, False) for shift in steady], int).reshape(-1, 2)[index]
    if None in steady:
        changing = np.array([shift is None for shift in steady])[index]
        shifts[changing] = [_shift(timezone, slot) for slot in slots[changing].tolist()]
    return shifts


def _shift(timezone: str, time: int) -> tuple[int, bool]:
    """How many seconds the local clock is ahead of UTC, and whether it saves daylight."""
    moment = datetime.fromtimestamp(time, load_zone(timezone))
    return int((moment.utcoffset() or timedelta()).total_seconds()), bool(moment.dst())


@lru_cache(maxsize=256)
def _steady_shift(timezone: str, day: int) -> tuple[int, bool] | None:
    """The shift all through a UTC day, or None if it changes."""
    first, last = _shift(timezone, day * DAY), _shift(timezone, (day + 1) * DAY - 1)
    return first if first == last else None
