"""Prediction intervals for any model, by tracking quantiles of its errors.

The update is the quantile tracker of Angelopoulos, Candès and Tibshirani, "Conformal PID Control
for Time Series Prediction" (2023), run for each side, horizon and station apart. What it tracks is
a multiple of the reach that the pretrained net expects, in a model that has that net, and otherwise
a multiple of a count's noise.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from edgefc.core.arrays import Array, Bools, Floats

LEVEL = 0.9
MISS = (1 - LEVEL) / 2  # on each side
STEP = 0.04  # η, as a share of the starting width
LEAST_STEP = STEP / 2  # of the present width, for a station that was dead or flat in training
SIDES = np.array([[-1], [1]], np.float32)  # lower, upper

STRETCH_STEP = 0.015  # η for the stretch at five minutes; small, as the net's reach is nearly right
FIRST_STRETCH = 1.06  # on roads that it was not trained on, the net is a little too sure
LEAST_STRETCH, MOST_STRETCH = 0.75, 4
# A whole bound holds the counts that equal it too, so rounding to the nearest would cover 96% of
# small counts. It rounds outward only from here on, and by degrees for a little before.
ROUND_OUTWARD, ROUNDING_RAMP = 0.9, 0.1


def stretch_step(interval_s: int) -> float:
    """η for the stretch. Longer intervals bring fewer readings, so each must teach more."""
    return STRETCH_STEP * math.sqrt(interval_s / 300)


def noise(forecast: Floats) -> Floats:
    """Errors grow like a Poisson count's spread, so they are tracked in units of that."""
    return np.sqrt(forecast + 1)


class Reach(NamedTuple):
    """How far a model expects its intervals to reach from its forecasts."""

    sizes: Floats  # origins × horizons × sides × stations
    whole: Bools  # origins × stations: whether the readings are whole numbers


@dataclass(frozen=True)
class Intervals:
    """The tracker's state."""

    widths: Floats  # horizons × sides × stations, in units of `noise`
    step: Floats  # horizons × 1 × stations
    issued: Floats  # the last `horizons` origins × horizons × sides × stations: the bounds given

    @classmethod
    def starting_at(cls, widths: Floats) -> Self:
        """A tracker with these widths that has issued nothing yet."""
        widths = widths.astype(np.float32)
        step = STEP * np.maximum(widths.mean(axis=1, keepdims=True), 0.01)
        return cls(widths, step, np.full((len(widths), *widths.shape), np.nan, np.float32))

    @property
    def arrays(self) -> dict[str, Array]:
        """The fields by name, as a bundle stores them."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def around(self, forecasts: Floats, readings: Floats, learning: bool) -> tuple[Floats, Self]:
        """Bounds as origins × horizons × sides × stations. `readings` are those at the origins."""
        horizons, widths = len(self.widths), self.widths
        center = forecasts[:, :, None]
        reach = SIDES * noise(center)
        bounds = np.concatenate([self.issued, np.empty_like(reach)])
        for row, reading in enumerate(readings):
            if learning:
                step = np.maximum(self.step, LEAST_STEP * widths)
                widths = np.maximum(widths + step * _excess_misses(bounds[row:], reading), 0)
            np.maximum(center[row] + widths * reach[row], 0, out=bounds[horizons + row])
        return bounds[horizons:], replace(self, widths=widths, issued=bounds[-horizons:])

    def shaped(
        self, forecasts: Floats, readings: Floats, reach: Reach, stretch: Floats, step: float
    ) -> tuple[Floats, Self, Floats]:
        """As `around`, for a model that gives its own reach. `widths` is neither read nor changed.

        `stretch`, horizons × sides × stations, multiplies the reach. It moves by `step`, and is
        returned as it was left.
        """
        horizons = len(self.widths)
        bounds = np.concatenate([self.issued, np.empty_like(reach.sizes)])
        for row, reading in enumerate(readings):
            if step:
                stretch = stretch * (1 + step * _excess_misses(bounds[row:], reading))
                stretch = np.minimum(np.maximum(stretch, LEAST_STRETCH), MOST_STRETCH)
            center = SIDES * forecasts[row, :, None]  # signed, so that outward is up on both sides
            outer = center + stretch * reach.sizes[row]
            outer = np.where(reach.whole[row], np.maximum(_rounded(outer), center), outer)
            np.maximum(SIDES * outer, 0, out=bounds[horizons + row])
        return bounds[horizons:], replace(self, issued=bounds[-horizons:]), stretch


def _excess_misses(issued: Floats, reading: Floats) -> Floats:
    """Whether the bounds for this reading missed it, less `MISS`: horizons × sides × stations.

    `issued` starts with those of the last `horizons` origins. Where either is missing, it is 0.
    """
    steps = np.arange(issued.shape[1])
    beyond = SIDES * (reading - issued[steps[::-1], steps])
    return np.where(np.isnan(beyond), np.float32(MISS), beyond > 0) - MISS


def _rounded(bounds: Floats) -> Floats:
    """To whole numbers, since an upper bound of 1.9 holds no more counts than one of 1.

    There is a ramp in place of a jump, so that processors which round differently still agree.
    """
    whole = np.floor(bounds)
    ramp = (bounds - whole - ROUND_OUTWARD) / ROUNDING_RAMP + 1
    rounded: Floats = whole + np.minimum(np.maximum(ramp, 0), 1)
    return rounded
