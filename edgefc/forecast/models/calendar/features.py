"""What the calendar model knows of a slot, for fitting and forecasting alike.

These are the features in Table 2 of Petelin, Hribar and Papa (2023), and the days around holidays.
"""

import re
from collections.abc import Sequence
from datetime import timedelta

import msgspec
import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.calendar import EPOCH, Calendar, LocalTime
from edgefc.core.panel import Panel

YEAR_DAYS = 365.25
MOST_SLOT_FLAGS = 96  # shorter slots share the flag of their quarter hour
BESIDE_DAYS = 4  # on each side of a holiday, each with an effect of its own
NEAR_DAYS = 10  # on each side, over which school breaks and travel fade
WEATHER_DAYS = 6  # the day itself and the five before
LARGEST_ANOMALY = 4  # in standard deviations


class Scope(msgspec.Struct, frozen=True):
    """What a training span can teach."""

    first_day: int
    last_day: int
    holidays: tuple[str, ...]  # the names of those in it
    seasons: bool  # it has seen the whole year
    trend: bool  # it is long enough to tell a trend from the seasons


def holiday_name(name: str) -> str:
    """A holiday's name without remarks, so that it is the same every year.

    >>> holiday_name("Christmas Day (observed)")
    'Christmas Day'
    """
    return re.sub(r"\s*\(.*?\)", "", name).partition(";")[0].strip()


def holidays_around(calendar: Calendar, days: Ints, names: Sequence[str], reach: int) -> Floats:
    """Flags as days × (−reach to reach days later) × (any holiday, then each of `names`)."""
    first, count = int(days.min()) - reach, int(np.ptp(days)) + 2 * reach + 1
    flags = np.zeros((count, 1 + len(names)), np.float32)
    for row in range(count):
        if first + row in calendar.holiday_days:
            name = holiday_name(calendar.holidays[EPOCH + timedelta(first + row)])
            flags[row] = [True, *(name == known for known in names)]
    around: Floats = flags[(days - first)[:, None] + np.arange(-reach, reach + 1)]
    return around


def day_off_features(calendar: Calendar, days: Ints, names: Sequence[str]) -> Floats:
    """What may make a day like a Sunday: days × features. The first is that it is a holiday."""
    around = holidays_around(calendar, days, names, BESIDE_DAYS)
    today, beside = around[:, BESIDE_DAYS], np.delete(around, BESIDE_DAYS, axis=1)
    before, after = around[:, BESIDE_DAYS - 1, 0], around[:, BESIDE_DAYS + 1, 0]
    weekday = (days + EPOCH.weekday()) % 7
    bridge = before * (weekday == 4) + after * (weekday == 0)
    others = np.column_stack([bridge, beside.reshape(len(days), -1)])
    return np.column_stack([today, others * (1 - today[:, :1])]).astype(np.float32)


def slot_features(calendar: Calendar, local: LocalTime, scope: Scope, day_off: Floats) -> Floats:
    """The estimators' inputs, slots × features: the trend first, the time-of-day flags last."""
    days, day = np.unique(local.day, return_inverse=True)
    time = local.slot_of_day / calendar.slots_per_day
    flags = slot_flags(calendar)
    columns = [
        _day_features(calendar, days, scope)[day],
        day_off,
        np.maximum(day_off, local.weekday >= 5),
        local.daylight_saving & scope.seasons,
        local.weekday[:, None] == np.arange(7),
        _circle((local.weekday + time) / 7),
        *(_circle(time * turns) for turns in (1, 2, 3)),
        (local.slot_of_day * flags // calendar.slots_per_day)[:, None] == np.arange(flags),
    ]
    return np.column_stack(columns).astype(np.float32)


def slot_flags(calendar: Calendar) -> int:
    """How many one-hot features flag the time of day."""
    return min(calendar.slots_per_day, MOST_SLOT_FLAGS)


def month_of(days: Ints) -> Ints:
    """The month of each day since 1970. January is 0."""
    month: Ints = days.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12
    return month


def daily_weather(weather: Panel, calendar: Calendar, days: Ints) -> Floats:
    """Each local day's mean, or NaN: days × variables."""
    day = calendar.local(weather.slots).day
    known, row = np.unique(day, return_inverse=True)
    sums, counts = np.zeros((2, len(known) + 1, len(weather.stations)))
    np.add.at(sums, row, np.nan_to_num(weather.values))
    np.add.at(counts, row, ~np.isnan(weather.values))
    means = sums / np.where(counts > 0, counts, np.nan)
    found: Floats = means[np.where(np.isin(days, known), np.searchsorted(known, days), -1)]
    return found


def weather_features(weather: Panel, calendar: Calendar, days: Ints, normals: Floats) -> Floats:
    """How far each day and the five before were from normal: days × features.

    `normals` is (mean, spread) × months × variables. Unknown weather counts as normal.
    """
    recent = days[:, None] - np.arange(WEATHER_DAYS)
    mean, spread = normals[:, month_of(recent)]
    anomaly = np.nan_to_num((daily_weather(weather, calendar, recent) - mean) / spread)
    features: Floats = np.clip(anomaly, -LARGEST_ANOMALY, LARGEST_ANOMALY).reshape(len(days), -1)
    return features


def _day_features(calendar: Calendar, days: Ints, scope: Scope) -> Floats:
    around = holidays_around(calendar, days, scope.holidays, NEAR_DAYS)
    nearness = 1 - np.arange(NEAR_DAYS)[:, None] / NEAR_DAYS
    since = (around[:, NEAR_DAYS - 1 :: -1] * nearness).max(axis=1)
    until = (around[:, NEAR_DAYS + 1 :] * nearness).max(axis=1)
    # The trend is held at its last value: a slope is never carried into the future.
    trend = scope.trend * np.interp(days, [scope.first_day, scope.last_day], [0, 1])
    columns = [trend, around[:, NEAR_DAYS], since, until]
    if scope.seasons:
        columns += [month_of(days)[:, None] == np.arange(12), _circle(days / YEAR_DAYS)]
    return np.column_stack(columns)


def _circle(turns: Floats) -> Floats:
    return np.column_stack([np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)])
