"""What `linear` and `net` both read from a view. Each block is origins × predictors × stations.

`own` picks the stations to describe, so that fitting can take a network a few at a time.
"""

from functools import cache

import numpy as np

from edgefc.core.arrays import Bools, Floats, Ints
from edgefc.core.times import HOUR
from edgefc.forecast.view import View, windows

ALL = slice(None)
LAGS = 6  # the drifts stand for all that is older
ANCHORS = 4  # horizons at which the time ahead is described; those between are much like them
YESTERDAY_BLUR = 2  # slots
SILENT_AFTER_S = HOUR  # by then the linked stations know more than a station's own past


def own_past(view: View, own: slice) -> tuple[Floats, Floats, Floats]:
    """The station's lags, drifts and ratios, all in its unit."""
    ratios = view.ratios[..., own] * (view.level[own] / view.unit[own])
    return view.lags(view.departures, LAGS)[..., own], view.drifts[..., own], ratios


def linked_past(view: View, links: Ints) -> Floats:
    """The linked stations' two newest deviations and two quickest drifts; 0 without a link."""
    parts = [view.lags(view.departures, 2)[..., links], view.drifts[:, :2, links]]
    block: Floats = np.concatenate(parts, axis=1) * (links >= 0)
    return block.reshape(len(block), -1, links.shape[1])


def yesterday(view: View, own: slice) -> Floats:
    """The deviations a day before each anchor."""
    first, blur = _yesterday_blur(view.horizons, view.calendar.slots_per_day)
    return blur @ view.window(view.departures, first, blur.shape[1])[..., own]


def outline(view: View, series: Floats, own: slice) -> Floats:
    """A series that starts at the first origin, at each origin and then at its anchors."""
    coming = windows(series[:, own], 0, len(view.slots), view.horizons + 1)
    return coming[:, _steps(view.horizons)]


def is_silent(view: View, own: slice) -> Bools:
    """Whether a station has given no reading for over an hour: origins × 1 × stations."""
    return view.silence[:, None, own] > SILENT_AFTER_S // view.calendar.interval_s


def dark_after(interval_s: int) -> int:
    """The slots without a reading after which the calendar stands in: an hour's, at least three."""
    return max(SILENT_AFTER_S // interval_s, 3)


def soften(departures: Floats, limit: float) -> Floats:
    """Squash deviations toward `limit`, so that a detector's glitch stays small."""
    softened: Floats = departures / np.sqrt(1 + np.square(departures / limit))
    return softened


@cache
def _steps(horizons: int) -> Ints:
    """0 for the origin, then the anchors. With few horizons some come twice."""
    return np.array([0, *np.linspace(1, horizons, ANCHORS).round()], int)


@cache
def _yesterday_blur(horizons: int, slots_per_day: int) -> tuple[int, Floats]:
    """The first slot read, counted from the origin, and the weights as anchors × slots."""
    centers = -(-_steps(horizons)[1:, None] % slots_per_day)  # the latest that is not ahead
    reach = 3 * YESTERDAY_BLUR
    slots = np.arange(centers.min() - reach, min(centers.max() + reach, 0) + 1)
    weights = np.exp(-0.5 * ((slots - centers) / YESTERDAY_BLUR) ** 2)
    return int(slots[0]), (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
