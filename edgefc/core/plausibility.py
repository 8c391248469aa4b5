"""Which readings are too high to be true, by what a road can carry and by the station's own past.

An hour's *level* is the median of its readings, so that a spike moves nothing. What is *usual* at
an hour is the level that three of the last 28 days reached then, or in an hour next to it. Doubted
readings count toward it too, which is how a lasting change comes to be trusted.

`implausible` judges a table at once and `edgefc.core.screen` a reading at a time, alike.
Neither looks ahead. Days and hours are UTC's: the neighboring hours cover daylight saving.
"""

import numpy as np

from edgefc.core.arrays import Bools, Floats, Ints
from edgefc.core.readings import MAX_VALUE, Measure
from edgefc.core.times import DAY, HOUR

# The most that can be true. The count is by the hour: fifteen lanes at capacity.
LIMITS = {"count": 36_000.0, "speed": 300.0, "occupancy": 100.0, "travel_time": MAX_VALUE}
LANE_CAPACITY = 2400  # vehicles an hour
TRICKLE = 60  # vehicles an hour, which the quietest road may carry at any time

PAST_DAYS = 28  # that had traffic; others are passed over, so a repaired loop is trusted at once
DAYS_FOR_RANK = (4, 7)  # with this many days, a level must be reached on two, and then on three
LEAST_HOURS = 24  # of history; with fewer, only the road's limit holds
DAYS_FOR_HOURS = 3  # fewer may be a weekend, which says nothing of a rush hour

SURGE = 4  # times the usual level: a lane takes over from three closed ones, or a game ends
STILL_HIGH = 1.25  # times the usual level, over which readings stay doubted after one that was
EPISODE_S = 6 * HOUR  # for this long

BATCH_DAYS = 4000  # station-days at once, which then fit in the processor's cache


def road_limit(measure: Measure, interval_s: int) -> float:
    """The highest reading that any road can give."""
    return LIMITS[measure] * (interval_s / HOUR if measure == "count" else 1)


def hourly_levels(days: Floats) -> Floats:
    """Medians as days × hours, from readings as days × hours × slots of the hour, or NaN."""
    middle = np.maximum((~np.isnan(days)).sum(axis=2) - 1, 0) // 2
    return np.take_along_axis(np.sort(days, axis=2), middle[..., None], axis=2)[..., 0]


def teaches(levels: Floats, highest: float | Floats) -> Bools:
    """Which days are history: not those of a dead loop, or of more than a road carries."""
    peak = np.fmax.reduce(levels, axis=1)
    taught: Bools = (peak > 0) & (peak <= highest)
    return taught


def bounds(past: Floats, measure: Measure, interval_s: int) -> tuple[Floats, Floats]:
    """Above what a reading is doubted, and above what it stays so, each as cases × hours.

    `past` holds the levels before each case as cases × hours × days, or NaN.
    """
    seen = ~np.isnan(past)
    days = seen.sum(axis=2)
    rank = np.searchsorted(DAYS_FOR_RANK, days, side="right")
    reached = np.take_along_axis(-np.sort(-past, axis=2), rank[..., None], axis=2)[..., 0]
    peak = np.fmax.reduce(reached, axis=1, keepdims=True)
    reached = np.where(days >= DAYS_FOR_HOURS, reached, peak)
    usual = np.maximum(reached, np.maximum(np.roll(reached, 1, 1), np.roll(reached, -1, 1)))
    if measure == "count":
        hours = interval_s / HOUR
        busy = usual + 2 * np.sqrt(usual + 1)  # counts scatter by their square root
        room = 2 * peak + LANE_CAPACITY * hours  # a busy road has none for such a surge
        limit = np.clip(SURGE * busy, TRICKLE * hours, room)
        still = np.minimum(STILL_HIGH * busy, limit)
    else:  # a jam multiplies occupancy and travel time, but nothing doubles the free speed
        limit = still = np.broadcast_to(peak * (2 if measure == "speed" else np.inf), usual.shape)
    known = days.sum(axis=1, keepdims=True) >= LEAST_HOURS
    return np.where(known, limit, np.inf), np.where(known, still, np.inf)


def implausible(
    series: Ints, slots: Ints, values: Floats, measure: Measure, interval_s: int, highest: Floats
) -> Bools:
    """Which readings to doubt. They are ordered by series and then by slot.

    `highest` is each reading's road limit.
    """
    if not len(slots):
        return np.zeros(0, bool)
    begins_series = np.diff(series, prepend=-1) != 0
    begins_day = begins_series | (np.diff(slots // DAY, prepend=0) != 0)
    day, hour = np.cumsum(begins_day) - 1, slots % DAY // HOUR
    grid = np.full((day[-1] + 1, 24, HOUR // interval_s), np.nan, np.float32)
    grid[day, hour, slots % HOUR // interval_s] = values
    levels = hourly_levels(grid)
    taught = teaches(levels, highest[begins_day])
    limit, still = _daily_bounds(levels, taught, series[begins_day], measure, interval_s)
    over = values > np.minimum(limit[day, hour], highest)
    last_over = np.maximum.accumulate(np.where(over | begins_series, np.arange(len(slots)), 0))
    in_episode = over[last_over] & (slots - slots[last_over] <= EPISODE_S)
    doubted: Bools = over | (in_episode & (values > still[day, hour]))
    return doubted


def _daily_bounds(
    levels: Floats, taught: Bools, series: Ints, measure: Measure, interval_s: int
) -> tuple[Floats, Floats]:
    """`bounds` for each of these station-days, from its station's days before it."""
    history = np.concatenate([levels[taught], np.full((1, 24), np.nan, np.float32)])
    owner = np.append(series[taught], -1)
    before: Ints = np.cumsum(taught) - taught
    found = []
    for first in range(0, len(levels), BATCH_DAYS):
        batch = slice(first, first + BATCH_DAYS)
        rows = np.maximum(before[batch, None] - np.arange(1, PAST_DAYS + 1), -1)
        rows[owner[rows] != series[batch, None]] = -1
        found.append(bounds(history[rows].transpose(0, 2, 1).copy(), measure, interval_s))
    limits, stills = zip(*found, strict=True)
    return np.concatenate(limits), np.concatenate(stills)
