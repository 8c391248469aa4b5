"""The past moments most like each origin, and the travel times that followed them.

After section 3.3 of Wu, Lyu, Lu and Mahajan (2022). Moments are compared on a segment's linked
stations alone, so a device needs no more than those, and only near the same time of day.
"""

import numpy as np

from edgefc.core.arrays import Floats, Ints, smallest

SIZES = (5, 10, 30, 50, 100)  # the paper's values of k
STATISTICS = ("mean", "spread", "least", "low", "median", "high", "most")
QUANTILES = np.array([0, 0.25, 0.5, 0.75, 1])
METRICS = ("manhattan", "euclidean")
UNKNOWN_DIFFERENCE = (
    0.5  # in mean readings: what a count that a past moment lacks is taken to be off
)
NEVER = np.float32(1e6)  # the distance of a moment that may not be used


def distances(now: Floats, past: Floats) -> Floats:
    """Mean differences over the counts that each origin has: metrics × origins × moments.

    `now` is origins × counts and `past` is moments × counts, with NaN where one is missing.
    """
    sums = np.zeros((len(METRICS), len(now), len(past)), np.float32)
    for ours, theirs in zip(now.T, np.ascontiguousarray(past.T), strict=True):
        apart = np.abs(ours[:, None] - theirs)
        apart[:, np.isnan(theirs)] = UNKNOWN_DIFFERENCE
        apart[np.isnan(ours)] = 0
        sums[0] += apart
        sums[1] += apart * apart
    sums /= np.maximum((~np.isnan(now)).sum(axis=1, keepdims=True), 1).astype(np.float32)
    np.sqrt(sums[1], out=sums[1])
    return sums


def nearest(distance: Floats) -> Ints:
    """The closest moments along the last axis, closest first; -1 where there are too few."""
    closest = smallest(distance, SIZES[-1])
    return np.where(np.take_along_axis(distance, closest, axis=-1) < NEVER, closest, -1)


def summarize(times: Floats) -> Floats:
    """From ... × moments, closest first, to ... × sizes × statistics. 0 where all are NaN."""
    summary = np.zeros((*times.shape[:-1], len(SIZES), len(STATISTICS)), np.float32)
    for index, size in enumerate(SIZES):
        ordered = np.sort(times[..., :size], axis=-1)  # NaN sorts last
        missing = np.isnan(ordered)
        ordered[missing] = 0
        count = np.maximum(ordered.shape[-1] - missing.sum(axis=-1, keepdims=True), 1)
        mean = ordered.sum(axis=-1, keepdims=True, dtype=float) / count
        square = (ordered * ordered).sum(axis=-1, keepdims=True, dtype=float) / count
        ranks = np.round(QUANTILES * (count - 1)).astype(int)
        summary[..., index, :1] = mean
        summary[..., index, 1:2] = np.sqrt(np.maximum(square - mean**2, 0))
        summary[..., index, 2:] = np.take_along_axis(ordered, ranks, axis=-1)
    return summary
