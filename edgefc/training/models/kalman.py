"""Picks each station's two Kalman constants by the squared error one slot ahead."""

import itertools

import msgspec
import numpy as np

from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.kalman import advance, observations
from edgefc.training.data import TrainingData

PERSISTENCES = (0.5, 0.8, 0.9, 0.95, 0.98, 0.995)
AGILITIES = (0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10)
NEWEST_SLOTS = 4000  # plenty for two constants, and the filter must run slot by slot


class Settings(msgspec.Struct, frozen=True):
    """What a `kalman` recipe can set."""

    departures: bool = True


def fit(data: TrainingData, settings: Settings) -> Fitted:
    """Run the filter with every pair of constants, and keep each station's best."""
    grid = np.array(list(itertools.product(PERSISTENCES, AGILITIES)), np.float32)
    persistence, agility = grid.T[:, :, None]
    # The engine itself takes the span's last slot.
    readings = observations(data.view, settings.departures)[-NEWEST_SLOTS:-1]
    errors = np.zeros((len(grid), readings.shape[1]))
    level, variance = np.zeros_like(errors, np.float32), np.ones_like(errors, np.float32)
    for reading in readings:
        errors += np.fmax((reading - persistence * level) ** 2, 0)  # `fmax` makes a gap 0
        level, variance = advance(level, variance, reading, persistence, agility)
    best, stations = errors.argmin(axis=0), np.arange(readings.shape[1])
    return Fitted(
        "kalman",
        {"departures": settings.departures},
        arrays={"persistence": grid[best, 0], "agility": grid[best, 1]},
        state={"level": level[best, stations], "variance": variance[best, stations]},
    )
