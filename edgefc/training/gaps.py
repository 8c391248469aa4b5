"""Fills gaps in the office, where the readings on both sides of a gap are known."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits

from edgefc.core.arrays import Bools, Floats, Ints
from edgefc.core.calendar import Calendar
from edgefc.core.panel import Panel
from edgefc.core.progress import Progress, no_progress
from edgefc.core.readings import FULL_OCCUPANCY, measure_of
from edgefc.core.times import DAY, WEEK
from edgefc.forecast.intervals import noise
from edgefc.forecast.models.segments.gaussian_process import (
    departures,
    kernel_shapes,
    posterior_mean,
)
from edgefc.training.profile import fit_profile

LONGEST_GAP_S = WEEK  # a station silent for longer was out of service, and stays empty
BLOCK = 48  # slots whose gaps are filled together
POINTS = 200  # readings that a block's guesses rest on
REACH_S = 3 * DAY  # on each side of a block, within which those readings are sought
LARGEST_DEPARTURE = 5  # times the mean one; a single wild reading must not set a kernel
LEAST_NOISE = 0.02  # of the variance; keeps the kernel's matrix well conditioned


def fill_gaps(panel: Panel, timezone: str, progress: Progress = no_progress) -> Panel:
    """The panel with a guess in each gap of up to a week. Readings stay as they are."""
    if not np.isnan(panel.values).any():
        return panel
    calendar = Calendar(timezone, panel.interval_s)
    filled = panel.values.copy()
    with threadpool_limits(1):
        local = calendar.local(panel.slots)
        usual = fit_profile(panel.values, local, calendar.slots_per_day).usual
        series = departures(panel.values, usual)
        kernels = fit_kernels(series, panel.interval_s)
        shapes = kernel_shapes(
            np.arange(0, 2 * REACH_S + BLOCK * panel.interval_s, panel.interval_s)
        )
        for column, station in enumerate(panel.stations):
            progress("Filling gaps", column, len(panel.stations))
            gaps = _short_gaps(np.isnan(series[:, column]), LONGEST_GAP_S // panel.interval_s)
            covariance = shapes @ kernels[:, column]
            guess = _guess(series[:, column], gaps, covariance, REACH_S // panel.interval_s)
            most = FULL_OCCUPANCY if measure_of(station, panel.measure) == "occupancy" else None
            center = usual[gaps, column]
            filled[gaps, column] = np.clip(center + guess * noise(center), 0, most)
    progress("Filling gaps", len(panel.stations), len(panel.stations))
    return replace(panel, values=filled)


def fit_kernels(series: Floats, interval_s: int) -> Floats:
    """The weights that best match each station's autocovariance: shapes × stations.

    `series` is deviations, slots × stations.
    """
    lags = np.arange(min(REACH_S // interval_s, len(series)))
    shapes = kernel_shapes(lags * interval_s)
    emphasis = 1 / np.sqrt(1 + lags)  # near readings decide a guess, and far lags are many
    kernels = np.zeros((shapes.shape[1], series.shape[1]), np.float32)
    for column, own in enumerate(series.T):
        seen, known = ~np.isnan(own), np.nan_to_num(own).astype(float)
        largest = LARGEST_DEPARTURE * np.abs(known).sum() / max(seen.sum(), 1)
        pairs = np.maximum(_lagged_products(seen.astype(float), len(lags)), 1)
        covariance = _lagged_products(np.clip(known, -largest, largest), len(lags)) / pairs
        weight = emphasis * np.sqrt(pairs / pairs[0])
        kernels[:, column] = nnls(shapes * weight[:, None], covariance * weight)[0]
    kernels[0] = np.maximum(kernels[0], LEAST_NOISE * kernels.sum(axis=0) + 1e-6)
    return kernels


def _lagged_products(series: Floats, lags: int) -> Floats:
    """Σ series[t] · series[t + lag], for each lag."""
    size = 1 << (len(series) + lags).bit_length()
    return np.fft.irfft(np.abs(np.fft.rfft(series, size)) ** 2)[:lags]


def _short_gaps(missing: Bools, longest: int) -> Ints:
    """The missing rows in runs of at most `longest`. A station without a reading has none."""
    run = np.cumsum(~missing)
    length = np.bincount(run, missing)[run]
    return np.flatnonzero(missing & (length <= longest) & (length < len(missing)))


def _guess(series: Floats, gaps: Ints, covariance: Floats, reach: int) -> Floats:
    """Each block's gaps, from the readings that vary most with them."""
    seen = np.flatnonzero(~np.isnan(series))
    guesses = []
    for wanted in np.split(gaps, np.flatnonzero(np.diff(gaps // BLOCK)) + 1) if len(gaps) else ():
        near = seen[slice(*np.searchsorted(seen, [wanted[0] - reach, wanted[-1] + reach]))]
        closeness = covariance[np.abs(wanted[:, None] - near)].max(axis=0)
        known = near[np.argsort(-closeness, kind="stable")[:POINTS]]
        guesses.append(posterior_mean(covariance, known, series[known], wanted))
    return np.concatenate([np.empty(0), *guesses])
