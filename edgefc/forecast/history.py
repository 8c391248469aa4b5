"""Past readings that a model looks things up in."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from edgefc.core.arrays import Floats, Ints, distinct
from edgefc.core.calendar import Calendar
from edgefc.core.times import WEEK

T = TypeVar("T")


@dataclass(frozen=True)
class History:
    """Whole weeks, so that a finished one never changes and a device fetches it only once.

    Weeks without a reading are left out. Slots that have not happened yet are NaN like any gap.
    """

    calendar: Calendar
    weeks: Ints  # since 1970, rising
    values: Floats  # slots × stations

    @classmethod
    def empty(cls, calendar: Calendar, stations: int) -> Self:
        return cls(calendar, np.empty(0, np.int64), np.empty((0, stations), np.float32))

    @property
    def slots_per_week(self) -> int:
        return WEEK // self.calendar.interval_s

    @property
    def slots(self) -> Ints:
        return (self.weeks[:, None] * WEEK + np.arange(0, WEEK, self.calendar.interval_s)).ravel()

    def with_readings(self, slots: Ints, values: Floats, keep_weeks: int) -> Self:
        """These readings added, and all but the newest `keep_weeks` dropped."""
        seen = ~np.isnan(values).all(axis=1)
        weeks = distinct(np.concatenate([self.weeks, slots[seen] // WEEK]))
        weeks = weeks[max(len(weeks) - keep_weeks, 0) :]
        shape = (self.slots_per_week, values.shape[1])
        grown = np.full((len(weeks), *shape), np.nan, np.float32)
        held = self.values.reshape(len(self.weeks), *shape)
        grown[np.isin(weeks, self.weeks)] = held[np.isin(self.weeks, weeks)]
        new = np.flatnonzero(seen & np.isin(slots // WEEK, weeks))
        week, second = np.divmod(slots[new], WEEK)
        grown[np.searchsorted(weeks, week), second // self.calendar.interval_s] = values[new]
        return replace(self, weeks=weeks, values=grown.reshape(-1, values.shape[1]))

    def before(self, slot: int) -> Self:
        past = self.slots < slot
        empty = self.empty(self.calendar, self.values.shape[1])
        return empty.with_readings(self.slots[past], self.values[past], len(self.weeks))

    def derived(self, key: Hashable, make: Callable[[], T]) -> T:
        """Something worked out once from this history, which lasts a day, and dropped with it."""
        made: T | None = self._derived.get(key)
        if made is None:
            made = self._derived[key] = make()
        return made

    def drop_derived(self) -> None:
        """Frees its memory. Whatever is asked for again is worked out again."""
        self._derived.clear()

    @cached_property
    def _derived(self) -> dict[Hashable, Any]:
        return {}

    def select(self, columns: Ints) -> Self:
        return replace(self, values=np.take(self.values, columns, axis=1))
