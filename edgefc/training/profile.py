"""Fits usual traffic to a training span."""

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.core.calendar import LocalTime
from edgefc.forecast import profile as usual_traffic
from edgefc.forecast.profile import ALIKE, FADE, Profile, mean_departure, pool, trust

TRUST_ROUNDS = 3
PRIOR_WEIGHT = 1e-12  # of the station's mean, which so answers only for times of day never seen
FAINTEST_DAY = 1e-4  # however old a day is, it outweighs that prior


def fit_profile(values: Floats, local: LocalTime, slots_per_day: int) -> tuple[Profile, Floats]:
    """The profile at the end of the span, and usual traffic at each slot of `local`.

    `local` may run on past `values`. Each day is left out of its own usual traffic: models then
    learn from departures as large as those that they will meet.
    """
    dates, first, day = np.unique(local.day, return_index=True, return_inverse=True)
    kinds = usual_traffic.day_kind(local)[first]
    days = np.full((len(dates), slots_per_day, values.shape[1]), np.nan, np.float32)
    days[day[: len(values)], local.slot_of_day[: len(values)]] = values
    seen, known = ~np.isnan(days), np.nan_to_num(days)
    level = known.sum(axis=(0, 1), dtype=float) / np.maximum(seen.sum(axis=(0, 1)), 1)
    level = level.astype(np.float32)

    apart = np.abs(dates[:, None] - dates)
    alike = ALIKE[kinds[:, None], kinds] * np.maximum(FADE**apart, FAINTEST_DAY) * (apart > 0)
    trusted = np.ones((len(dates), 1, len(level)), np.float32)
    for _ in range(TRUST_ROUNDS):
        usual = pool(alike, known, trusted * seen)
        usual = np.where(np.isnan(usual), level, usual)
        oddness = mean_departure(days, usual, axis=1)
        typical = np.ma.median(np.ma.masked_invalid(oddness), axis=0).filled(np.nan)
        trusted = trust(oddness, typical)[:, None]

    age = local.day[len(values) - 1] - dates
    into_kinds = (np.arange(len(ALIKE))[:, None] == kinds) * np.maximum(FADE**age, FAINTEST_DAY)
    weights = np.tensordot(into_kinds, trusted * seen, 1) + PRIOR_WEIGHT
    sums = np.tensordot(into_kinds, trusted * known, 1) + PRIOR_WEIGHT * level
    usual = usual[day, local.slot_of_day]
    unit = np.nan_to_num(mean_departure(values, usual[: len(values)], axis=0))
    arrays = (sums / weights, weights, typical, level + 1e-3, np.maximum(unit, 0.01 * level + 1e-3))
    return Profile(*(array.astype(np.float32) for array in arrays)), usual
