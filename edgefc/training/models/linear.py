"""Fits `linear` for the least absolute error: first to all stations at once, then to each.

A station is held near the network's fit, so one with few readings still gets a sound model.
"""

from typing import Annotated

import msgspec
import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.linear import design, stand_in_size
from edgefc.training import examples
from edgefc.training.data import TrainingData

NETWORK_ROWS = 40_000  # drawn for the fit to all stations
NETWORK_RIDGE = 100
NETWORK_ROUNDS, STATION_ROUNDS = 4, 2
SMALL_ERROR = 0.3  # in units; below it the loss is squared, which keeps the weights finite


class Settings(msgspec.Struct, frozen=True):
    # How many readings it takes to pull a station halfway from the network's fit, roughly.
    ridge: Annotated[float, msgspec.Meta(ge=1, le=1e9)] = 2000


def fit(data: TrainingData, settings: Settings) -> Fitted:
    links, stations = examples.links(data), len(data.panel.stations)
    rows, targets = _network_sample(data, links)
    sizes = {"coefficients": rows.shape[1], "stand_in": stand_in_size(links)}
    network, arrays = {}, {}
    for name, size in sizes.items():
        zero = np.zeros((size, data.horizons), np.float32)
        network[name] = least_absolute(rows[:, :size], targets, zero, NETWORK_RIDGE, NETWORK_ROUNDS)
        arrays[name] = np.empty((size, data.horizons, stations), np.float32)
    for own in examples.station_groups(data):
        data.progress("Fitting linear", own.start, stations)
        for station, (x, y) in enumerate(zip(*_examples(data, links, own), strict=True), own.start):
            for name, size in sizes.items():
                arrays[name][..., station] = least_absolute(
                    x[:, :size], y, network[name], settings.ridge, STATION_ROUNDS
                )
    return Fitted("linear", arrays=arrays, links={"correlated": links})


def least_absolute(x: Floats, y: Floats, prior: Floats, ridge: float, rounds: int) -> Floats:
    """Minimizes Σ|y − xβ| + ridge/2 · ‖β − prior‖² for each column of y, leaving out NaN.

    Reweighted least squares would need a Gram matrix for each column. One with their mean weights
    serves them all as the curvature, and each still follows its own gradient.
    """
    seen, y = (~np.isnan(y)).astype(np.float32), np.nan_to_num(y)
    beta, mean = prior, np.full(y.shape[1], 1 / y.shape[1], np.float32)
    for _ in range(rounds):
        error = y - x @ beta
        weights = seen / np.maximum(np.abs(error), SMALL_ERROR)
        rooted = x * np.sqrt(weights @ mean)[:, None]
        inverse = np.linalg.pinv(rooted.T @ rooted + ridge * np.eye(len(beta)), hermitian=True)
        for pull in (weights * error, None):
            if pull is None:
                pull = seen * np.clip((y - x @ beta) / SMALL_ERROR, -1, 1)
            beta = beta + (inverse @ (x.T @ pull - ridge * (beta - prior))).astype(np.float32)
    return beta


def _network_sample(data: TrainingData, links: Ints) -> tuple[Floats, Floats]:
    random, rows, targets = np.random.default_rng(0), [], []
    for own in examples.station_groups(data):
        x, y = _examples(data, links, own)
        drawn = random.random(x.shape[:2]) < NETWORK_ROWS / data.panel.values.size
        rows.append(x[drawn])
        targets.append(y[drawn])
    return np.concatenate(rows), np.concatenate(targets)


def _examples(data: TrainingData, links: Ints, own: slice) -> tuple[Floats, Floats]:
    return examples.by_station(design(data.view, links, own)), examples.departures_ahead(data, own)
