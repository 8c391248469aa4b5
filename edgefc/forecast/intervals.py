"""Prediction intervals for any model, by tracking quantiles of its errors.

The update is the quantile tracker of Angelopoulos, Candès and Tibshirani, "Conformal PID Control
for Time Series Prediction" (2023), run for each side, horizon and station apart.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from edgefc.core.arrays import Array, Floats

LEVEL = 0.9
MISS = (1 - LEVEL) / 2  # on each side
STEP = 0.04  # η, as a share of the starting width
LEAST_STEP = STEP / 2  # of the present width, for a station that was dead or flat in training
SIDES = np.array([[-1], [1]], np.float32)  # lower, upper


def noise(forecast: Floats) -> Floats:
    """Errors grow like a Poisson count's spread, so they are tracked in units of that."""
    return np.sqrt(forecast + 1)


@dataclass(frozen=True)
class Intervals:
    widths: Floats  # horizons × sides × stations, in units of `noise`
    step: Floats  # horizons × 1 × stations
    issued: Floats  # the last `horizons` origins × horizons × sides × stations: the bounds given

    @classmethod
    def starting_at(cls, widths: Floats) -> Self:
        widths = widths.astype(np.float32)
        step = STEP * np.maximum(widths.mean(axis=1, keepdims=True), 0.01)
        return cls(widths, step, np.full((len(widths), *widths.shape), np.nan, np.float32))

    @property
    def arrays(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def around(self, forecasts: Floats, readings: Floats, learning: bool) -> tuple[Floats, Self]:
        """Bounds as origins × horizons × sides × stations. `readings` are those at the origins."""
        horizons, widths = len(self.widths), self.widths
        steps = np.arange(horizons)
        center = forecasts[:, :, None]
        reach = SIDES * noise(center)
        bounds = np.concatenate([self.issued, np.empty_like(reach)])
        for row, reading in enumerate(readings):
            if learning:
                beyond = SIDES * (reading - bounds[row + horizons - 1 - steps, steps])
                missed = np.where(np.isnan(beyond), np.float32(MISS), beyond > 0)
                step = np.maximum(self.step, LEAST_STEP * widths)
                widths = np.maximum(widths + step * (missed - MISS), 0)
            np.maximum(center[row] + widths * reach[row], 0, out=bounds[horizons + row])
        return bounds[horizons:], replace(self, widths=widths, issued=bounds[-horizons:])
