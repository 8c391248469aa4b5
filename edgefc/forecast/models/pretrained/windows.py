"""The readings that the pretrained net looks at: today's, and the same times on earlier days.

One example is one station, one origin and one chunk of 12 horizons. `lead` is how many horizons
come before the chunk. Training cuts its examples by the same offsets as the engine does.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.calendar import EPOCH, Calendar
from edgefc.core.times import DAY, WEEK
from edgefc.forecast.view import View

DAYS = 28
CHUNK = 12  # horizons
DENSE, SPARSE = 20, 12  # the newest slots, and then samples of the rest of the last 24 hours
PAST = DENSE + SPARSE
MARGIN = 4  # slots on either side of a chunk, to smooth over
AHEAD = CHUNK + 2 * MARGIN
# In days; 0 is today. Every day read slows a step, so of the older ones only those are read that
# lie near the same weekday.
AGES = np.array([*range(10), 13, 14, 15, 20, 21, 22, DAYS])
SUNDAY = 6


class Windows(NamedTuple):
    """What the net is given. The first axis is the examples."""

    readings: Floats  # examples × ages × offsets; NaN where missing or later than the origin
    weekdays: Ints  # examples × 4 × ages: at the oldest offset, the origin, first and last target
    times: Floats  # examples × offsets: in days since the origin's local midnight
    lead: Floats
    minutes: Floats  # in a slot
    is_count: Floats
    is_speed: Floats


@cache
def offsets(slots_per_day: int, lead: int) -> Ints:
    """Slots from the origin: the past, newest first, then the chunk with its margins."""
    sparse = np.geomspace(DENSE, slots_per_day - 1, SPARSE).round().astype(int)
    ahead = lead + 1 - MARGIN + np.arange(AHEAD)
    return np.concatenate([-np.arange(DENSE), -sparse, ahead])


def times_of(slot_of_day: Ints, slots_per_day: int, lead: int) -> Floats:
    """`Windows.times` for origins at these times of day."""
    slots = slot_of_day[:, None] + offsets(slots_per_day, lead)
    return ((slots + 0.5) / slots_per_day).astype(np.float32)


def days_of(day: Ints, times: Floats) -> Ints:
    """The local days whose weekdays are `Windows.weekdays`, for origins on these days."""
    ends = np.floor(times[:, [PAST - 1, 0, PAST + MARGIN, -1 - MARGIN]]).astype(int)
    days: Ints = (day[:, None] + ends)[:, :, None] - AGES
    return days


def cut(view: View, rows: slice, lead: int, is_count: Floats, is_speed: Floats) -> Windows:
    """The examples for these origins of a view, all of one local day: by origin, then station."""
    calendar, stations = view.calendar, len(view.level)
    origins = np.arange(len(view.slots))[rows]
    times = times_of(view.local.slot_of_day[origins], calendar.slots_per_day, lead)
    days = days_of(view.local.day[origins], times)
    weekdays = (days + EPOCH.weekday()) % 7
    if calendar.holidays:
        weekdays[np.isin(days, list(calendar.holiday_days))] = SUNDAY

    readings = _look_up(view, origins, lead).reshape(len(origins) * stations, len(AGES), -1)
    # A station heard only between the samples still has its newest reading to go by.
    if len(unheard := np.flatnonzero(np.isnan(readings[:, 0, 0]))):
        unheard = unheard[np.isnan(readings[unheard]).all(axis=(1, 2))]
        readings[unheard, 0, PAST - 1] = view.last[rows].ravel()[unheard]
    ones = np.ones(len(readings), np.float32)
    return Windows(
        readings,
        weekdays.repeat(stations, axis=0),
        times.repeat(stations, axis=0),
        lead * ones,
        calendar.interval_s / 60 * ones,
        np.concatenate([is_count] * len(origins)),
        np.concatenate([is_speed] * len(origins)),
    )


def _look_up(view: View, origins: Ints, lead: int) -> Floats:
    """origins × stations × ages × offsets: the last day from the view, the rest from history."""
    calendar, history, day = view.calendar, view.history, int(view.local.day[origins[0]])
    lags = _lags(calendar.timezone, calendar.interval_s, day)
    back = (lags[:, None] - offsets(calendar.slots_per_day, lead)).ravel()
    if len(history.weeks):
        # A frozen model's history stops growing. Its newest weeks then stand in for later ones.
        stale = 0
        if not view.learning:
            end = history.derived("end", lambda: _end(history.slots, history.values))
            stale = max(day * DAY - end, 0) // WEEK * WEEK
        slots = (view.slots[origins, None] - stale) // calendar.interval_s - back
        week, slot = np.divmod(slots, history.slots_per_week)
        held = np.minimum(history.weeks.searchsorted(week), len(history.weeks) - 1)
        found = history.values.take(held * history.slots_per_week + slot, axis=0)
        found[(history.weeks[held] != week) | (back < 0)] = np.nan
    else:
        found = np.full((len(origins), len(back), len(view.level)), np.nan, np.float32)
    near = np.flatnonzero((back >= 0) & (back <= view.back))
    found[:, near] = view.values[view.back + origins[:, None] - back[near]]
    return np.ascontiguousarray(found.transpose(0, 2, 1))


def _end(slots: Ints, values: Floats) -> int:
    """The newest slot that has a reading."""
    return int(slots[~np.isnan(values).all(axis=1)].max(initial=0))


@lru_cache(maxsize=8)
def _lags(timezone: str, interval_s: int, day: int) -> Ints:
    """Slots back to the same local time at each age, which a clock change moves by an hour."""
    calendar = Calendar(timezone, interval_s)
    per_day = calendar.slots_per_day
    guess = calendar.local(np.array([day * DAY]))
    noon = (
        day * DAY
        + DAY // 2
        - int((guess.day[0] - day) * per_day + guess.slot_of_day[0]) * interval_s
    )
    local = calendar.local(noon - AGES * DAY)
    clock = (local.day + AGES) * per_day + local.slot_of_day
    lags: Ints = AGES * per_day + clock - clock[0]
    return lags
