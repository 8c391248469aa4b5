"""What `linear` and `net` read from a view. Each block is origins × predictors × stations.

`own` picks the stations to describe, so that fitting can take a large network a few at a time.
"""

from functools import cache

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.forecast.view import View

ALL = slice(None)
LAGS = 12
ANCHORS = 4  # horizons at which the time ahead is described; those between are much like them
YESTERDAY_BLUR = 2  # slots


def own_past(view: View, own: slice) -> Floats:
    """The station's departures: slot by slot, as moving means, and as shares of usual traffic."""
    ratios = view.ratios[..., own] * (view.level / view.unit)[own]
    lags = view.lags(view.departures, LAGS)[..., own]
    return np.concatenate([lags, view.drifts[..., own], ratios], axis=1)


def linked_past(view: View, links: Ints) -> Floats:
    """The linked stations' two newest departures and two quickest moving means."""
    parts = [view.lags(view.departures, 2)[..., links], view.drifts[:, :2, links]]
    block: Floats = np.concatenate(parts, axis=1) * (links >= 0)
    return block.reshape(len(block), -1, links.shape[1])


def yesterday(view: View, own: slice) -> Floats:
    """The departures a day before each anchor."""
    first, blur = _yesterday_blur(view.horizons, view.calendar.slots_per_day)
    return blur @ view.window(view.departures, first, blur.shape[1])[..., own]


@cache
def anchors(horizons: int) -> Ints:
    return np.unique(np.linspace(0, horizons - 1, ANCHORS).round().astype(int))


@cache
def _yesterday_blur(horizons: int, slots_per_day: int) -> tuple[int, Floats]:
    """The first slot read, counted from the origin, and weights as anchors × slots."""
    centers = (anchors(horizons) % slots_per_day + 1 - slots_per_day)[:, None]
    reach = 3 * YESTERDAY_BLUR
    slots = np.arange(centers.min() - reach, min(centers.max() + reach, 0) + 1)
    weights = np.exp(-0.5 * ((slots - centers) / YESTERDAY_BLUR) ** 2)
    return int(slots[0]), (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
