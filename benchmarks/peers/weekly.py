"""The mean of each slot of the week, alone and with a regression on departures from it."""

import numpy as np

from benchmarks.peers.task import Task
from benchmarks.sets import HORIZONS
from edgefc.core.arrays import Floats

AHEAD = np.arange(1, HORIZONS + 1)
LAGS = np.arange(-11, 1)


def weekly_mean(task: Task) -> Floats:
    return _usual(task)[task.origins[:, None] + AHEAD]


def weekly_mean_and_regression(task: Task) -> Floats:
    """The HA+LR baseline of Rodrigues (2023)."""
    departures = np.nan_to_num(task.panel.values - _usual(task))
    rows = np.arange(len(LAGS) - 1, task.split - HORIZONS)[:, None]
    forecasts = weekly_mean(task)
    for station, series in enumerate(departures.T):
        coefficients = np.linalg.lstsq(series[rows + LAGS], series[rows + AHEAD])[0]
        forecasts[..., station] += series[task.origins[:, None] + LAGS] @ coefficients
    return forecasts


def _usual(task: Task) -> Floats:
    per_day = task.calendar.slots_per_day
    slot_of_week = task.local.weekday * per_day + task.local.slot_of_day
    sums, counts = np.zeros((2, 7 * per_day, len(task.panel.stations)))
    np.add.at(sums, slot_of_week[: task.split], np.nan_to_num(task.past))
    np.add.at(counts, slot_of_week[: task.split], ~np.isnan(task.past))
    means = np.where(counts > 0, sums / np.maximum(counts, 1), np.nanmean(task.past, axis=0))
    return means[slot_of_week]
