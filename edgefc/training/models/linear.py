"""Fits `linear` for the least absolute error."""

import msgspec
import numpy as np

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.linear import design
from edgefc.training.data import TrainingData

GROUP = 16  # stations whose predictors are held at once
ROUNDS = 3
STEPS = 3
SMALL_ERROR = 0.3


class Settings(msgspec.Struct, frozen=True):
    ridge: float = 100


def fit(data: TrainingData, settings: Settings) -> Fitted:
    view, links = data.view, data.correlated(4)
    solved = []
    for first in range(0, len(view.unit), GROUP):
        own = slice(first, first + GROUP)
        rows = design(view, links, own).transpose(2, 0, 1)
        targets = (data.targets[..., own] - view.ahead(view.usual)[..., own]) / view.unit[own]
        for x, y in zip(rows, targets.transpose(2, 0, 1), strict=True):
            solved.append(least_absolute(x.copy(), y.copy(), settings.ridge))
    return Fitted(
        "linear", arrays={"coefficients": np.stack(solved, axis=-1)}, links={"correlated": links}
    )


def least_absolute(x: Floats, y: Floats, ridge: float) -> Floats:
    seen, y = ~np.isnan(y), np.nan_to_num(y)
    beta = np.zeros((x.shape[1], y.shape[1]), np.float32)
    for _ in range(ROUNDS):
        weight = (seen / np.maximum(np.abs(y - x @ beta), SMALL_ERROR)).mean(axis=1)
        root = x * np.sqrt(weight)[:, None]
        inverse = np.linalg.inv(root.T @ root + ridge * np.eye(len(beta))).astype(np.float32)
        for _ in range(STEPS):
            pull = np.clip((y - x @ beta) / SMALL_ERROR, -1, 1) * seen
            beta += inverse @ (x.T @ pull - ridge * beta)
    return beta
