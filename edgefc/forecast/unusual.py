"""Episodes of unusual traffic: a break from the forecast that then lasts.

A good model follows a closure within a slot or two, so only the break is judged by the one-step
interval. Whether it lasts is judged against usual traffic.
"""

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.times import HOUR
from edgefc.forecast.view import View

BREAK = 0.25  # beyond the one-step interval by this share of its width
FAR = 4  # from usual traffic, in usual deviations at that time of day
NEAR = 2  # likewise; between the two, an episode neither begins nor ends
LASTING_S = HOUR // 2
LEAST_SLOTS = 3
OVER_AFTER_S = 2 * HOUR  # near usual traffic without a pause


def find_unusual(carried: Floats, view: View, bounds: Floats) -> tuple[Ints, Floats]:
    """Where an episode is first certain, as origins × stations: 1 heavy, −1 light, else 0.

    `bounds` are origins × sides × stations, as given one slot before each reading. `carried` goes
    from slot to slot, and holds for each station the signed count of far readings since a break,
    and the slots that must still pass before its last episode is over.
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
    lasting = max(LASTING_S // view.calendar.interval_s, LEAST_SLOTS)
    over_after = max(OVER_AFTER_S // view.calendar.interval_s, LEAST_SLOTS)
    run, remaining = carried
    for row, side in enumerate(sides):
        longer = np.where(run * side > 0, run + side, side * (side == breaks[row]))
        run = np.where(heard[row], longer, run * (view.silence[row] < lasting))
        begins[row] = side * ((np.abs(run) >= lasting) & (remaining == 0))
        goes_on = (begins[row] != 0) | ((remaining > 0) & (size[row] > NEAR))
        remaining = np.where(goes_on, over_after, np.maximum(remaining - heard[row], 0))
    return begins, np.stack([run, remaining], dtype=np.float32)
