"""Fits usual traffic to a training span.

Each day is left out of its own usual traffic and spread: models then learn from deviations as
large as those that they will meet. Arrays of days are days × slots of the day × stations.
"""

from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.core.calendar import LocalTime
from edgefc.forecast.profile import (
    ALIKE,
    DAY_OFF,
    FADE,
    PRIOR_WEIGHT,
    UNLIKE,
    Profile,
    corrected,
    corrections,
    day_kind,
    gather,
    mean_departure,
    pool,
    smooth_broadly,
    trust,
)

FAINTEST_DAY = 1e-4  # however old a day is, it outweighs `PRIOR_WEIGHT`
LEAST_READING = 1e-3  # added to levels and units, which are divided by
LEAST_UNIT = 0.01  # of the level, for a station that hardly ever departs
MIX_RIDGE = 30  # in readings; a short history takes little of any correction
SMALL_ERROR = 0.5  # of the mean; the mix is fitted to absolute errors above it, to squares below
LEAST_SPREAD = 0.2  # in units, added throughout: an empty night is not certain to stay empty
SPREAD_PRIOR = 0.05  # in days, of a spread of one unit


class UsualTraffic(NamedTuple):
    """A fitted profile, and each training slot's typical traffic with its own day left out."""

    profile: Profile  # at the end of the span
    usual: Floats  # slots × stations
    spread: Floats  # slots × stations


def fit_profile(values: Floats, local: LocalTime, slots_per_day: int) -> UsualTraffic:
    """Fit typical traffic. `local` may run past `values`, and then so do `usual` and `spread`."""
    dates, first, day = np.unique(local.day, return_index=True, return_inverse=True)
    kinds = day_kind(local)[first]
    days = np.full((len(dates), slots_per_day, values.shape[1]), np.nan, np.float32)
    days[day[: len(values)], local.slot_of_day[: len(values)]] = values
    seen = ~np.isnan(days)
    level = np.nansum(days, axis=(0, 1), dtype=float) / np.maximum(seen.sum(axis=(0, 1)), 1)
    level = level.astype(np.float32)

    apart = np.abs(dates[:, None] - dates)
    alike, others = (
        ALIKE[kinds[:, None], kinds],
        np.maximum(FADE**apart, FAINTEST_DAY) * (apart > 0),
    )
    usual, _ = _left_out(days, seen.astype(np.float32), alike, others, level)
    oddness = mean_departure(days, usual, axis=1)
    typical = np.ma.median(np.ma.masked_invalid(oddness), axis=0).filled(np.nan)
    trusted = seen * trust(oddness, typical)[:, None]
    usual, mix = _left_out(days, trusted, alike, others, level)

    recency = np.maximum(FADE ** (local.day[len(values) - 1] - dates), FAINTEST_DAY)
    into_kinds = (np.arange(len(ALIKE))[:, None] == kinds) * recency
    weights = gather(into_kinds, trusted) + PRIOR_WEIGHT
    means = (gather(into_kinds, trusted * np.nan_to_num(days)) + PRIOR_WEIGHT * level) / weights

    at_slots = day, local.slot_of_day
    unit = np.nan_to_num(mean_departure(values, usual[at_slots][: len(values)], axis=0))
    unit = np.maximum(unit, LEAST_UNIT * level + LEAST_READING)
    sizes, off = np.abs(days - usual) / unit, DAY_OFF[kinds]
    spreads = _spread(sizes, np.where(off == [[False], [True]], 1, UNLIKE) * recency)
    spread = _spread(sizes, np.where(off[:, None] == off, 1, UNLIKE) * others)
    profile = Profile(means, weights, mix, spreads, typical, level + LEAST_READING, unit)
    return UsualTraffic(profile, usual[at_slots], spread[at_slots])


def _left_out(
    days: Floats, weights: Floats, alike: Floats, others: Floats, level: Floats
) -> tuple[Floats, Floats]:
    """Each day's usual traffic from the other days, and the mix of corrections that does best."""
    known = np.nan_to_num(days)
    pooled = pool(alike * others, known, weights)
    pooled = np.where(np.isnan(pooled), level, pooled)
    found = corrections(pooled, alike, others, known, weights)
    mix = np.empty((len(found), len(level)), np.float32)
    for station in range(len(level)):
        seen = weights[..., station] > 0
        missed = (days[..., station] - pooled[..., station])[seen]
        mix[:, station] = _best_mix(found[..., station][:, seen], missed)
    return corrected(pooled, found, mix), mix


def _best_mix(found: Floats, missed: Floats) -> Floats:
    """Least absolute error, by two rounds of reweighted least squares."""
    size = np.abs(missed).sum() / max(len(missed), 1) + LEAST_READING
    x, y, mix = found / size, missed / size, np.zeros(len(found))
    for _ in range(2):
        weighted = x / np.maximum(np.abs(y - mix @ x), SMALL_ERROR)
        mix = np.linalg.solve(weighted @ x.T + MIX_RIDGE * np.eye(len(x)), weighted @ y)
    return mix


def _spread(sizes: Floats, shares: Floats) -> Floats:
    seen = np.isfinite(sizes).astype(np.float32)
    sums, total = (smooth_broadly(gather(shares, x)) for x in (np.nan_to_num(sizes), seen))
    spread: Floats = LEAST_SPREAD + np.maximum(sums + SPREAD_PRIOR, 0) / (total + SPREAD_PRIOR)
    return spread
