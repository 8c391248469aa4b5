"""Scores for the hours that an average hides: nights, jams and incidents, and the intervals."""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from benchmarks.peers.task import Task
from benchmarks.sets import HORIZONS
from edgefc.core.arrays import Bools, Floats, Ints
from edgefc.forecast.engine import Forecasts
from edgefc.forecast.intervals import MISS

INCIDENT_HORIZONS = 4
FAR_DEVIATIONS, FAR_SHARE = 6, 0.375  # of a typical deviation, and of typical traffic


class Bands(NamedTuple):
    """Forecasts with their 90% intervals, each origins × horizons × stations."""

    value: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, blocks: Iterable[Forecasts], origins: int) -> "Bands":
        """The first origins of the engine's blocks."""
        parts = [(block.value, block.lower, block.upper) for block in blocks]
        return cls(*(np.concatenate(part)[:origins] for part in zip(*parts, strict=True)))


class Scores(NamedTuple):
    mae: float
    interval: float  # the interval's width, plus 20 times any miss
    covered: float
    lowest_covered: float  # in each station's lowest tenth of forecasts: nights, or jams
    incident_covered: float  # over the next four slots, once an incident is under way
    incident_over_last: float  # the error there, over that of persistence


def truth_of(task: Task, origins: Ints) -> Floats:
    """origins × horizons × stations."""
    return task.panel.values[origins[:, None] + np.arange(1, HORIZONS + 1)]


def interval_score(bands: Bands, truth: Floats) -> Floats:
    missed_by = np.maximum(bands.lower - truth, 0) + np.maximum(truth - bands.upper, 0)
    return bands.upper - bands.lower + missed_by / MISS


def score(task: Task, origins: Ints, bands: Bands) -> Scores:
    """Score forecasts from these rows of the task's panel. Missing targets are left out."""
    truth = truth_of(task, origins)
    error = np.abs(bands.value - truth)
    inside = (bands.lower <= truth) & (truth <= bands.upper)
    held = np.abs(task.panel.values[origins, None] - truth)
    soon = np.arange(HORIZONS)[:, None] < INCIDENT_HORIZONS

    def mean(figures: Floats | Bools, where: Bools | bool = True) -> float:
        return float(figures[where & ~np.isnan(error)].mean(dtype=float))

    with warnings.catch_warnings(action="ignore"):  # a set may have no incident
        lowest = bands.value <= np.nanquantile(bands.value, 0.1, axis=(0, 1))
        incident = under_way(task)[origins, None] & soon
        return Scores(
            mean(error),
            mean(interval_score(bands, truth)),
            mean(inside),
            mean(inside, lowest),
            mean(inside, incident),
            mean(error, incident) / (mean(held, incident) or np.nan),
        )


def under_way(task: Task) -> Bools:
    """slots × stations: this reading and the one before lie far to one side of typical traffic.

    Typical traffic is the training span's median for that time of the week.
    """
    values, local = task.panel.values, task.local
    weekly = local.weekday * task.calendar.slots_per_day + local.slot_of_day
    typical = np.full_like(values, np.nan)
    for time in np.unique(weekly[: task.split]):
        typical[weekly == time] = np.nanmedian(task.past[weekly[: task.split] == time], axis=0)
    deviation = values - typical
    padded = np.pad(deviation, ((1, 1), (0, 0)), constant_values=np.nan)
    around = np.stack([padded[:-2], deviation, padded[2:]])
    smooth = np.where(np.isnan(around).sum(axis=0) < 2, np.nanmean(around, axis=0), np.nan)
    size, level = np.nanmean(np.abs(smooth[: task.split]), axis=0), np.nanmean(task.past, axis=0)
    far = np.fmax(FAR_DEVIATIONS * size, FAR_SHARE * np.fmax(typical, level))
    side = np.sign(deviation) * (np.abs(deviation) > far)
    return (np.abs(side) == 1) & (side == np.roll(side, 1, axis=0))
