"""Fits `linear` for the least absolute error: first to all stations at once, then to each.

A station is held near the network's fit, so one with few readings still gets a sound model.
"""

from typing import Annotated

import msgspec
import numpy as np

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.linear import design, stand_in_size
from edgefc.forecast.view import View
from edgefc.training import examples
from edgefc.training.data import TrainingData

NETWORK_ROWS = 40_000  # drawn for the fit to all stations
NETWORK_RIDGE = 100
NETWORK_ROUNDS, STATION_ROUNDS = 4, 2
STEPS_IN_A_ROUND = 2  # down the gradient, before the curvature is worked out again
SMALL_ERROR = 0.3  # in units; below it the loss is squared, which keeps the weights finite


class Settings(msgspec.Struct, frozen=True):
    """What a `linear` recipe can set."""

    # How many readings it takes to pull a station halfway from the network's fit, roughly.
    ridge: Annotated[float, msgspec.Meta(ge=1, le=1e9)] = 2000


def fit(data: TrainingData, settings: Settings) -> Fitted:
    """Fit one regression to the network, then each station's own near it."""
    links = examples.links(data)

    def describe(view: View, own: slice) -> Floats:
        return design(view, links, own)

    rows, targets, _ = examples.draw(data.view, describe, NETWORK_ROWS, np.random.default_rng(0))
    network = {}
    for name, size in (("coefficients", rows.shape[1]), ("stand_in", stand_in_size(links))):
        zero = np.zeros((size, data.horizons), np.float32)
        network[name] = least_absolute(rows[:, :size], targets, zero, NETWORK_RIDGE, NETWORK_ROUNDS)

    found: dict[str, list[Floats]] = {name: [] for name in network}
    for done, (rows, targets, _) in enumerate(examples.by_station(data.view, describe)):
        data.progress("Fitting linear", done, len(data.panel.stations))
        for name, prior in network.items():
            x = rows[:, : len(prior)]
            found[name].append(least_absolute(x, targets, prior, settings.ridge, STATION_ROUNDS))
    arrays = {name: np.stack(stations, axis=-1) for name, stations in found.items()}
    return Fitted("linear", arrays=arrays, links={"correlated": links})


def least_absolute(x: Floats, y: Floats, prior: Floats, ridge: float, rounds: int) -> Floats:
    """Minimizes Σ|y − xβ| + ridge/2 · ‖β − prior‖² for each column of y, leaving out NaN.

    Reweighted least squares would need a Gram matrix for each column. One with their mean weights
    serves them all as the curvature, and each still follows its own gradient.
    """
    seen = (~np.isnan(y)).astype(np.float32)
    y, beta = np.where(seen, y, 0), prior
    error, mean = y - x @ beta, np.full(y.shape[1], 1 / y.shape[1], np.float32)
    for _ in range(rounds):
        weights = (seen / np.maximum(np.abs(error), SMALL_ERROR)) @ mean
        rooted = (x * np.sqrt(weights)[:, None]).astype(float)  # predictors are nearly collinear
        inverse = np.linalg.inv(rooted.T @ rooted + ridge * np.eye(len(beta)))
        for _ in range(STEPS_IN_A_ROUND):
            pull = seen * np.clip(error / SMALL_ERROR, -1, 1)
            beta = beta + (inverse @ (x.T @ pull - ridge * (beta - prior))).astype(np.float32)
            error = y - x @ beta
    return beta
