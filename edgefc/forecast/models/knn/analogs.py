"""Past moments that resemble the present: the same time of day, after a similar run of readings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from edgefc.core.arrays import Bools, Floats, Ints, distinct, smallest
from edgefc.forecast.history import History

LONGEST_BRIDGE = 3  # slots; a gap up to this long is interpolated, so it costs no candidates
NOWHERE = 0  # a row of padding, which is never usable


class Reach(NamedTuple):
    """How far around a past moment the readings are needed, in slots."""

    lags: int
    horizons: int
    window: int  # moments this far from the time of day are candidates too


@dataclass(frozen=True)
class Library:
    """A history laid out for searching, padded so that no window spans a missing week."""

    values: Floats  # rows × stations; 0 where unknown
    usable: Bools  # rows × stations: the lags and the horizons are all known
    rows: Ints  # of each slot of the history
    candidates: Ints  # slots of the day × candidates: rows, the newest first

    @classmethod
    def of(cls, history: History, reach: Reach) -> Self:
        """Lay a history out for searches of this reach."""
        padding = sum(reach) + LONGEST_BRIDGE
        breaks = np.cumsum(np.diff(history.weeks, prepend=-2) > 1)
        rows = np.arange(len(history.values)) + padding * breaks.repeat(history.slots_per_week)
        shape = (rows.max(initial=0) + padding, history.values.shape[1])
        values, usable = np.full(shape, np.nan, np.float32), np.zeros(shape, bool)
        values[rows] = history.values
        span = reach.lags + reach.horizons
        for station, series in enumerate(values.T):
            _bridge(series)
            unknown = np.concatenate([[0], np.cumsum(np.isnan(series))])
            usable[reach.lags - 1 : -reach.horizons, station] = unknown[span:] == unknown[:-span]
        values[np.isnan(values)] = 0
        rows = rows.astype(np.int32)
        return cls(values, usable, rows, _candidates(history, rows, reach.window))


class Analogs(NamedTuple):
    """The nearest candidates, nearest first. Every array is origins × stations × k."""

    cells: Ints  # where they are in the library's flattened values
    distance: Floats  # infinite where the candidates ran out
    mean: Floats  # of the readings that were compared


def nearest(
    library: Library, candidates: Ints, recent: Floats, depths: Sequence[int], k: int
) -> Iterator[Analogs]:
    """For each of the rising `depths`, the k nearest by that many readings' Euclidean distance.

    `candidates` is origins × rows, and `recent` is lags × origins × stations, the newest first.
    """
    origins, count = candidates.shape
    stations = recent.shape[2]
    back = np.arange(len(recent))[:, None, None]
    past = library.values.take(candidates - back, axis=0)  # lags × origins × candidates × stations
    squares = np.where(library.usable.take(candidates, axis=0), np.float32(0), np.float32(np.inf))
    sums = np.zeros_like(squares)
    first, station = count * np.arange(origins)[:, None, None], np.arange(stations)[:, None]
    for done, depth in zip([0, *depths], depths, strict=False):
        part = past[done:depth]
        sums += part.sum(axis=0)
        part -= recent[done:depth, :, None]
        squares += np.square(part, out=part).sum(axis=0)
        chosen = first + smallest(squares.transpose(0, 2, 1), k)
        at = chosen * stations + station
        cells = candidates.take(chosen) * stations + station
        yield Analogs(cells, np.sqrt(squares.take(at)), sums.take(at) / depth)


def readings_after(library: Library, analogs: Analogs, steps: Ints) -> Floats:
    """What came so many slots after each analog: origins × stations × steps × k."""
    offsets = steps[:, None] * library.values.shape[1]
    after: Floats = library.values.take(analogs.cells[:, :, None] + offsets)
    return after


def _bridge(series: Floats) -> None:
    """Interpolate the short gaps, in place."""
    unknown = np.isnan(series)
    known, gaps = np.flatnonzero(~unknown), np.flatnonzero(unknown)
    if len(known):
        lengths = np.concatenate([[np.inf], np.diff(known) - 1, [np.inf]])
        short = gaps[lengths[np.searchsorted(known, gaps)] <= LONGEST_BRIDGE]
        series[short] = np.interp(short, known, series[known])


def _candidates(history: History, rows: Ints, window: int) -> Ints:
    local = history.calendar.local(history.slots)
    days = distinct(local.day[~np.isnan(history.values).all(axis=1)])
    held = np.isin(local.day, days)
    age = len(days) - 1 - np.searchsorted(days, local.day[held])
    shape = (history.calendar.slots_per_day, max(len(days), 1), 1)
    same_time = np.full(shape, NOWHERE, rows.dtype)
    same_time[local.slot_of_day[held], age, 0] = rows[held]
    offsets = np.arange(-window, window + 1, dtype=rows.dtype)
    around = np.where(same_time == NOWHERE, NOWHERE, same_time + offsets)
    return around.reshape(len(around), -1)
