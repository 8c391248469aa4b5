"""Errors by local hour of the day, and in the peak hours."""

from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.calendar import Calendar
from edgefc.core.readings import Measure
from edgefc.core.times import HOUR

WORKING_DAYS, DAYS_OFF = 0, 1
PEAK_HOURS = 2
# Each peak is looked for within these hours, so that a road's own rush hours are found.
PEAK_SEARCH = {"Morning peak": range(5, 12), "Evening peak": range(13, 21)}
NIGHT = range(5)


class TypicalError(NamedTuple):
    """The mean absolute error beside the mean reading. Both are NaN where nothing was scored."""

    targets: int
    mae: float
    mean: float

    @property
    def share(self) -> float:
        """The error as a share of the traffic. Unlike MAPE, empty nights do not swell it."""
        return self.mae / self.mean if self.mean else np.nan


class Period(NamedTuple):
    """Some hours of working days, of days off, or of both."""

    name: str
    hours: range = range(24)
    days: tuple[int, ...] = (WORKING_DAYS, DAYS_OFF)


def blank_hours(stations: int) -> Floats:
    """Empty sums: (targets, absolute error, readings) × kinds of day × hours × stations."""
    return np.zeros((3, 2, 24, stations))


def add_errors(sums: Floats, calendar: Calendar, times: Ints, value: Floats, truth: Floats) -> None:
    """Add forecasts to the hours that they are for. `times` is origins × horizons."""
    local = calendar.local(times.ravel())
    hour = local.slot_of_day * calendar.interval_s // HOUR
    row = 24 * ((local.weekday > 4) | local.holiday) + hour
    stations, seen = sums.shape[-1], ~np.isnan(truth)
    cell = (row[:, None] * stations + np.arange(stations)).ravel()
    for field, term in zip(sums, (seen, abs(value - truth), truth), strict=True):
        field += np.bincount(cell, np.where(seen, term, 0).ravel(), field.size).reshape(field.shape)


def typical_error(sums: Floats, period: Period | None = None) -> TypicalError:
    """The error over a period, or else over all times, at the stations that `sums` has."""
    if period:
        sums = sums[:, period.days][:, :, period.hours]
    targets, absolute, readings = sums.reshape(3, -1).sum(axis=1).tolist()
    return TypicalError(int(targets), *(x / (targets or np.nan) for x in (absolute, readings)))


def periods(sums: Floats, measure: Measure) -> list[Period]:
    """The working days' two peaks, the night and days off, where the test span has them."""
    sign = -1 if measure == "speed" else 1  # traffic is heaviest when it is slowest
    found = []
    for name, search in PEAK_SEARCH.items():
        starts = range(search.start, search.stop - PEAK_HOURS + 1)
        tried = [Period(name, range(h, h + PEAK_HOURS), (WORKING_DAYS,)) for h in starts]
        if scored := [one for one in tried if typical_error(sums, one).targets]:
            found.append(max(scored, key=lambda one: sign * typical_error(sums, one).mean))
    found += [Period("Night", NIGHT), Period("Weekends and holidays", days=(DAYS_OFF,))]
    return [one for one in found if typical_error(sums, one).targets]
