"""What to trust in a station's readings: their span, gaps, dead days and clock shifts."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby

import numpy as np
import polars as pl

from edgefc.core.arrays import Bools, Floats, Ints
from edgefc.core.progress import Progress, no_progress
from edgefc.core.times import DAY, HOUR, MINUTE, format_time
from edgefc.files.counts import CountTable
from edgefc.files.times.daylight import wall_times

MAX_LISTED_GAPS = 20
_DEAD_SHARE = 0.5  # of a day's slots that must be there, all alike, for the day to be dead
_FULL_SHARE = 0.8  # of a day's slots that must be there to compare its shape
_SHIFTS_S = [sign * s for s in (30 * MINUTE, *range(HOUR, 13 * HOUR, HOUR)) for sign in (1, -1)]
_SHIFT_GAIN = 0.6  # a shift must leave less than this share of the day's error
_MIN_SHIFTED_DAYS = 3  # a holiday or a long weekend looks late too, but not for this long
_MIN_USUAL_DAYS = 3


@dataclass(frozen=True)
class Gap:
    """A run of slots without a reading."""

    start: str
    slots: int


@dataclass(frozen=True)
class ClockShift:
    """A run of days whose traffic comes early or late."""

    first_day: date
    last_day: date
    minutes: int  # by which the traffic seems late


@dataclass(frozen=True)
class StationReport:
    """One station's span, coverage and faults."""

    station: str
    first: str
    last: str
    interval_s: int  # the station's own in the files
    readings: int
    not_ok: dict[str, int]
    coverage: float  # the share of slots from the first to the last that are `ok`
    gaps: int
    longest_gaps: list[Gap]
    dead_days: list[date]
    clock_shifts: list[ClockShift]


def inspect_counts(
    counts: CountTable, timezone: str, progress: Progress = no_progress
) -> list[StationReport]:
    """Report on each station, in the order of their ids."""
    frame = counts.frame.with_columns(wall=wall_times(counts.frame["slot"], timezone))
    stations = frame.partition_by("station", as_dict=True)
    reports = []
    for (station,), readings in sorted(stations.items()):
        reports.append(_report(station, readings, counts))
        progress("Inspecting", len(reports), len(stations))
    return reports


def _report(station: str, readings: pl.DataFrame, counts: CountTable) -> StationReport:
    slots, interval_s = readings["slot"].to_numpy(), counts.interval_s
    missing = np.diff(slots) // interval_s - 1
    longest = np.argsort(-missing, kind="stable")[: min(MAX_LISTED_GAPS, np.count_nonzero(missing))]
    ok = readings.filter(pl.col("quality") == "ok")
    days, table = _by_day(ok["wall"].to_numpy(), ok["value"].to_numpy(), interval_s)
    dead = _dead(table)
    qualities = dict(readings["quality"].value_counts().sort("quality").iter_rows())
    return StationReport(
        station=station,
        first=format_time(slots[0]),
        last=format_time(slots[-1]),
        interval_s=counts.own_intervals.get(station, interval_s),
        readings=len(slots),
        not_ok={quality: count for quality, count in qualities.items() if quality != "ok"},
        coverage=len(ok) / int(len(slots) + missing.sum()),
        gaps=int(np.count_nonzero(missing)),
        longest_gaps=[Gap(format_time(slots[i] + interval_s), int(missing[i])) for i in longest],
        dead_days=[_date(day) for day in days[dead]],
        clock_shifts=list(_clock_shifts(days[~dead], table[~dead], interval_s)),
    )


def _by_day(walls: Ints, values: Floats, interval_s: int) -> tuple[Ints, Floats]:
    """The local days that have readings, and their values: days × slots of the day."""
    days, rows = np.unique(walls // DAY, return_inverse=True)
    table = np.full((len(days), DAY // interval_s), np.nan)
    table[rows, walls % DAY // interval_s] = values
    return days, table


def _dead(table: Floats) -> Bools:
    """The days on which a detector said zero, or one other number, throughout."""
    enough = np.isfinite(table).mean(axis=1) >= _DEAD_SHARE
    dead: Bools = enough & (np.fmax.reduce(table, axis=1) == np.fmin.reduce(table, axis=1))
    return dead


def _clock_shifts(days: Ints, table: Floats, interval_s: int) -> Iterator[ClockShift]:
    """Runs of days whose shape fits the station's usual day much better when moved in time."""
    full = np.isfinite(table).mean(axis=1) >= _FULL_SHARE
    days, table = days[full], table[full]
    lags = [0, *(shift // interval_s for shift in _SHIFTS_S if shift % interval_s == 0)]
    best, clear = np.zeros(len(days), int), np.zeros(len(days), bool)
    weekend = (days + 3) % 7 >= 5  # day 0 was a Thursday
    for kind in (weekend, ~weekend):
        if kind.sum() >= _MIN_USUAL_DAYS:
            errors = _errors_by_lag(table[kind], lags, max(HOUR // interval_s, 1))
            best[kind] = np.take(lags, errors.argmin(axis=0))
            clear[kind] = errors.min(axis=0) < _SHIFT_GAIN * errors[0]
    # Weekends have little shape, so they neither prove a shift nor end one.
    judged = np.flatnonzero(~weekend | clear)
    for lag, group in groupby(judged, key=best.__getitem__):
        run = [index for index in group if clear[index]]
        if lag and (~weekend[run]).sum() >= _MIN_SHIFTED_DAYS:
            yield ClockShift(
                _date(days[run[0]]), _date(days[run[-1]]), int(lag) * interval_s // MINUTE
            )


def _errors_by_lag(table: Floats, lags: list[int], smoothing: int) -> Floats:
    """How far each day's shape is from the median day's, moved by each lag: lags × days."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # for a time of day that is never there
        smooth = np.nanmean([np.roll(table, step, axis=1) for step in range(smoothing)], axis=0)
        shapes = smooth / np.nanmean(smooth, axis=1, keepdims=True)
        usual = np.nanmedian(shapes, axis=0)
        return np.array([np.nanmean(np.abs(shapes - np.roll(usual, lag)), axis=1) for lag in lags])


def _date(day: int) -> date:
    return date(1970, 1, 1) + timedelta(int(day))
