"""Episodes of unusual traffic: a break from the forecast that then lasts.

A good model follows a closure within a slot or two, so only the break is judged by the one-step
interval. Whether it lasts, and when it is over, is judged against typical traffic.
"""

from dataclasses import replace

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.times import HOUR
from edgefc.forecast.intervals import noise
from edgefc.forecast.profile import DAY_OFF, Profile
from edgefc.forecast.view import View

BREAK = 0.25  # beyond the one-step interval by this share of its width
FAR = 4  # from typical traffic, in spreads: typical deviations at that time of day
NEAR = 2  # likewise; an episode goes on while half an hour's mean is further than this
LASTING_S = HOUR // 2
LEAST_SLOTS = 3
OVER_AFTER_S = 2 * HOUR  # of ordinary traffic; a shorter pause is part of the episode
FIRST_SPREAD = 1.5  # times a count's noise, until a second day has shown how days differ
MOST_SCATTERS = 2  # times the days' scatter about their own profile: the most that days differ by
UNLIKE_SPREAD = 0.2  # of typical traffic, while that is known only from another kind of day


def find_unusual(carried: Floats, view: View, bounds: Floats) -> tuple[Ints, Floats]:
    """Where an episode is first certain, as origins × stations: 1 heavy, −1 light, else 0.

    `bounds` are origins × sides × stations, as given one slot before each reading. `carried` goes
    from slot to slot, and holds for each station the signed count of far readings since a break,
    and the slots that must still pass before another episode can begin.
    """
    readings = view.now(view.values)
    distance = view.now(view.departures) / view.spread[: len(readings)]
    size, begins = np.abs(distance), np.zeros(readings.shape, np.int8)
    if not carried.any() and size.max() <= FAR:
        return begins, carried

    lower, upper = bounds[:, 0], bounds[:, 1]
    margin = BREAK * (upper - lower)
    breaks = (readings > upper + margin).astype(np.int8) - (readings < lower - margin)
    sides, heard = np.sign(distance) * (size > FAR), ~np.isnan(readings)
    lasting, over_after = episode_slots(view.calendar.interval_s)
    run, remaining = carried
    for row, side in enumerate(sides):
        longer = np.where(run * side > 0, run + side, side * (side == breaks[row]))
        run = np.where(heard[row], longer, run * (view.silence[row] < lasting))
        begins[row] = side * ((np.abs(run) >= lasting) & (remaining == 0))
        goes_on = (begins[row] != 0) | ((remaining > 0) & (size[row] > FAR))
        remaining = np.where(goes_on, over_after, np.maximum(remaining - heard[row], 0))
    return begins, np.stack([run, remaining], dtype=np.float32)


def episode_slots(interval_s: int) -> tuple[int, int]:
    """Return how many readings make an episode certain, and how many ordinary ones end it."""
    lasting, over_after = LASTING_S // interval_s, OVER_AFTER_S // interval_s
    return max(lasting, LEAST_SLOTS), max(over_after, LEAST_SLOTS)


def first_far(distance: Floats) -> int:
    """Return the row at which the far readings that end `distance` began.

    `distance` is one station's, in spreads toward the episode's side. NaN is missing.

    >>> first_far(np.array([9, 1, np.nan, 6, np.nan, 5, 7]))
    3
    """
    after = np.flatnonzero(distance <= FAR).max(initial=-1) + 1
    return (
        int(after + np.argmax(distance[after:] > FAR)) if after < len(distance) else int(after - 1)
    )


def first_ordinary(distance: Floats, interval_s: int) -> int | None:
    """Return the row from which traffic has been ordinary for long enough, or None.

    `distance` is as for `first_far`. One reading in ten is beyond `NEAR` by chance, so it takes a
    mean of several to keep an episode going.

    >>> first_ordinary(np.array([6, 7, 5, 1, 0, 2.5, 0]), HOUR)
    3
    """
    lasting, over_after = episode_slots(interval_s)
    rows = np.flatnonzero(~np.isnan(distance))
    if len(rows) < over_after:
        return None
    heard = distance[rows]
    means = np.convolve(heard, np.ones(lasting) / lasting)[: len(heard)]  # each ends at its row
    last = np.flatnonzero((means > NEAR) & (heard > NEAR)).max(initial=-1)
    if len(rows) - 1 - last < over_after:
        return None
    return int(rows[last] + 1) if last >= 0 else 0


def with_guessed_spreads(profile: Profile) -> Profile:
    """A profile that was learned day by day and never fitted, with spreads to judge episodes by.

    They are a typical day's deviation, shared out over the day as the noise of counts is. That
    is far too large for a week if the second day was of another kind than the first, so the
    scatter of the days about the profile limits it.
    """
    kinds = (~DAY_OFF, DAY_OFF)
    usual = np.nan_to_num(np.stack([profile.table[kind].mean(axis=0) for kind in kinds]))
    known = np.stack([profile.weights[kind].any(axis=0) for kind in kinds])
    seen, days = profile.weights > 0, np.maximum(profile.weights, 1)
    off = np.abs(profile.means - np.nan_to_num(profile.table)) * np.sqrt(days) * seen
    scatter = off.sum(axis=(0, 1)) / np.maximum(seen.sum(axis=(0, 1)), 1)
    size = np.minimum(profile.oddness, MOST_SCATTERS * scatter) / noise(usual[0]).mean(axis=0)
    spreads = noise(usual) * np.where(size > 0, size, FIRST_SPREAD)
    spreads = np.where(known, spreads, np.maximum(spreads, UNLIKE_SPREAD * usual))
    return replace(profile, spreads=(spreads / profile.unit).astype(np.float32))
