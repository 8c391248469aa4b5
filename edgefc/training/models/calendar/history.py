"""A span of readings, with the sums by day that the calendar model is fitted on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.calendar import Calendar, LocalTime

FEWEST_SHARE = 0.2  # of a station's fullest day; less says little about a day's level


@dataclass(frozen=True)
class DailyHistory:
    """The slots in which some station was read, so that years between counts cost nothing."""

    calendar: Calendar
    local: LocalTime
    values: Floats  # slots × stations

    def take(self, rows: Ints | slice) -> Self:
        """The history of these rows alone."""
        local = LocalTime._make(field[rows] for field in self.local)
        return type(self)(self.calendar, local, self.values[rows])

    @cached_property
    def days(self) -> Ints:
        """The local days that have readings, rising."""
        return np.unique(self.local.day)

    @cached_property
    def day(self) -> Ints:
        """Each slot's place in `days`."""
        return np.searchsorted(self.days, self.local.day)

    def by_day(self, series: Floats) -> Floats:
        """Sums over the slots that were read: days × stations."""
        firsts = np.searchsorted(self.day, np.arange(len(self.days)))
        return np.add.reduceat(np.where(np.isnan(self.values), 0, series), firsts, dtype=float)

    def daily_ratios(self, expected: Floats) -> Floats:
        """Each day's traffic over the expected, days × stations. NaN where too little was read."""
        due = self.by_day(expected)
        telling = due > FEWEST_SHARE * due.max(axis=0)
        return self.by_day(self.values) / np.where(telling, due, np.nan)


def median(table: Floats, axis: int, otherwise: float | Floats) -> Floats:
    """The median of what is not NaN, and `otherwise` where everything is."""
    count = (~np.isnan(table)).sum(axis, keepdims=True)
    ordered = np.sort(table, axis)  # NaN sorts last
    low, high = (np.take_along_axis(ordered, i, axis) for i in ((count - 1) // 2, count // 2))
    return np.where(count.squeeze(axis) > 0, (low + high).squeeze(axis) / 2, otherwise)
