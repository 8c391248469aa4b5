"""How far readings are from typical traffic, as the page colors and sorts them."""

import numpy as np

from edgefc.core.arrays import Bools, Floats

NOTABLE = 0.1
FAR = 0.3
NOISE_SIGMAS = 2  # a count within this many of its Poisson deviations is typical
LEAST_TYPICAL = 20  # vehicles or percent occupied; a difference is a share of at least this


def deviation(
    values: Floats, typical: Floats, is_count: Bools, readings: Floats | int = 1
) -> Floats:
    """Return the share above typical traffic, or below it if negative. NaN is unknown.

    A few vehicles more on an empty road are no deviation, so a count's difference is first shrunk
    by its noise, which is less in a mean of several `readings`.

    >>> deviation(np.array([134, 70, 6]), np.array([66, 66, 2]), np.True_).round(2).tolist()
    [0.78, 0.0, 0.03]
    >>> deviation(np.array([2, 30]), np.array([1, 60]), np.False_).tolist()  # occupancy, speed
    [0.05, -0.5]
    """
    difference = values - typical
    noise = is_count * NOISE_SIGMAS * np.sqrt((np.abs(typical) + 1) / np.maximum(readings, 1))
    beyond = np.sign(difference) * np.maximum(np.abs(difference) - noise, 0)
    share: Floats = beyond / np.maximum(typical, LEAST_TYPICAL)
    return share + 0.0  # never minus zero


def run_length(shares: Floats) -> int:
    """Return for how many slots, up to the last, one station has deviated to the same side.

    >>> run_length(np.array([0.5, 0, np.nan, 0.2, np.nan, 0.6, 0.7]))
    4
    """
    toward = shares * np.sign(shares[-1])
    after = np.flatnonzero(toward < NOTABLE).max(initial=-1) + 1
    return len(np.trim_zeros(~np.isnan(toward[after:]), "f"))
