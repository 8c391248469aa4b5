"""Guesses for missing readings: a Gaussian process over each station's deviations from usual.

After section 3.2 of Wu, Lyu, Lu and Mahajan (2022). Its kernel is a sum of fixed shapes, one of
them with a daily period, and each station has its own weights for them.
"""

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.times import DAY, HOUR, WEEK
from edgefc.forecast.intervals import noise
from edgefc.forecast.view import MAX_LAGS, View

SWINGS_S = (HOUR / 2, 3 * HOUR, DAY, WEEK)  # how long deviations last: a queue, up to road works
DAILY_WIDTHS = (0.15, 0.6)  # length scales of the periodic shapes: about half an hour, and two
DAILY_MEMORY_S = 3 * DAY  # how long a daily pattern of deviations lasts
LONGEST_LIVE_GAP_S = 2 * HOUR  # after which a guess says nothing that usual traffic does not


def kernel_shapes(apart_s: Ints) -> Floats:
    """Correlations of slots this far apart: ... × shapes. The first shape is white noise."""
    apart = np.abs(apart_s)[..., None]
    phase = np.sin(np.pi * apart / DAY)
    daily = np.exp(-2 * (phase / DAILY_WIDTHS) ** 2 - apart / DAILY_MEMORY_S)
    return np.concatenate([apart == 0, np.exp(-apart / SWINGS_S), daily], axis=-1)


def departures(values: Floats, usual: Floats) -> Floats:
    """Deviations from typical traffic in units of noise, so about as large by night as by day."""
    return (values - usual) / noise(usual)


def posterior_mean(covariance: Floats, known: Ints, values: Floats, wanted: Ints) -> Floats:
    """K(wanted, known) · K(known, known)⁻¹ · values. `covariance[i]` is of rows i apart."""
    weights = np.linalg.solve(covariance[np.abs(known[:, None] - known)], values)
    mean: Floats = covariance[np.abs(wanted[:, None] - known)] @ weights
    return mean


def fill_from_past(view: View, kernels: Floats, columns: Ints, lags: int) -> Floats:
    """`view.values`, with the short gaps among each origin's last `lags` slots filled.

    Only `columns` are filled, and each guess rests on up to 200 readings before its own slot: the
    newest, and those of a day earlier. `kernels` is shapes × stations.
    """
    interval_s, day = view.calendar.interval_s, view.calendar.slots_per_day
    first = view.back + 1 - lags
    yesterday = np.arange(day - MAX_LAGS // 2, day + MAX_LAGS // 2)
    ages = np.union1d(np.arange(1, MAX_LAGS + 1), yesterday[yesterday > 0])
    ages = ages[ages <= first]
    filled = view.values.copy()
    gappy = columns[np.isnan(filled[first:, columns]).any(axis=0)]
    if not len(gappy):
        return filled
    shapes = kernel_shapes(interval_s * np.arange(ages[-1] + 1))
    for column in gappy:
        usual = view.usual[: len(filled), column]
        series = departures(view.values[:, column], usual)
        rows, missing = np.arange(len(series)), np.isnan(series)
        silence_s = interval_s * (rows - np.maximum.accumulate(np.where(missing, -DAY, rows)))
        covariance = shapes @ kernels[:, column]
        for row in rows[missing & (rows >= first) & (silence_s <= LONGEST_LIVE_GAP_S)]:
            known = row - ages[~missing[row - ages]]
            guess = posterior_mean(covariance, known, series[known], row[None])[0]
            filled[row, column] = max(usual[row] + guess * noise(usual[row]), 0)
    return filled
