"""Traffic that stays far outside its one-step interval."""

import numpy as np

from edgefc.core.arrays import Floats, Ints

FAR = 0.5  # beyond the bound by this share of the interval's width
SLOTS = 3  # in a row


def find_unusual(runs: Floats, readings: Floats, bounds: Floats) -> tuple[Ints, Floats]:
    """Where unusual traffic begins, as origins × stations: 1 above, −1 below, else 0.

    `bounds` are origins × sides × stations, as given one slot before each reading. `runs` is what
    is carried from slot to slot: each station's signed count of far readings in a row.
    """
    lower, upper = bounds[:, 0], bounds[:, 1]
    margin = FAR * (upper - lower)
    sides = (readings > upper + margin).astype(np.int8) - (readings < lower - margin)
    begins = np.zeros(readings.shape, np.int8)
    for row, side in enumerate(sides):
        runs = np.where(runs * side > 0, runs + side, side).astype(np.float32)
        begins[row] = side * (np.abs(runs) == SLOTS)
    return begins, runs
