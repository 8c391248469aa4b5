"""Trains `net` with scikit-learn for the least absolute error, and exports it."""

from copy import deepcopy

import msgspec
import numpy as np

from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.net import inputs
from edgefc.forecast.predictors import ALL
from edgefc.training.data import TrainingData
from edgefc.training.onnx_export import export

BATCH = 256
CHUNK = 2048


class Settings(msgspec.Struct, frozen=True):
    layers: tuple[int, ...] = (96, 96)
    steps: int = 3000


def fit(data: TrainingData, settings: Settings) -> Fitted:
    from sklearn.neural_network import MLPRegressor

    view, links = data.view, data.correlated(4)
    swing = view.now(view.usual).std(axis=0) + view.unit
    blocks = inputs(view, links, swing, ALL)
    noise = np.repeat(
        np.float32([0, 0.15, 0.15, 0.15, 0, 0, 0.075, 0]), [b.shape[1] for b in blocks]
    )
    x = np.concatenate(blocks, axis=1).transpose(0, 2, 1).reshape(-1, len(noise))
    y = (data.targets - view.ahead(view.usual)) / view.unit
    y = y.transpose(0, 2, 1).reshape(len(x), -1)
    share = np.tile(view.unit / view.unit.mean(), len(view.slots))[:, None]
    random = np.random.default_rng(0)
    if (key := f"net {settings}") not in data.memo:
        net = MLPRegressor(
            hidden_layer_sizes=settings.layers,
            learning_rate_init=0.003,
            alpha=0.01,
            batch_size=BATCH,
            shuffle=False,
            random_state=0,
        )
        first = random.integers(len(x), size=BATCH)
        data.memo[key] = net.partial_fit(x[first], np.nan_to_num(y[first]).squeeze())
    net = data.memo[key]
    mean = deepcopy(net)
    jitter = noise * random.standard_normal((CHUNK, len(noise)), np.float32)
    for done in range(max(min(settings.steps * BATCH, 8 * len(x)) // CHUNK, 10)):
        rows = random.integers(len(x), size=CHUNK)
        seen = x[rows] + jitter
        guess = net.predict(seen).reshape(CHUNK, -1)
        target = guess + share[rows] * np.nan_to_num(np.clip(y[rows] - guess, -0.3, 0.3))
        net.partial_fit(seen, target.squeeze())
        for old, new in zip(
            mean.coefs_ + mean.intercepts_, net.coefs_ + net.intercepts_, strict=True
        ):
            old += 4 / (done + 4) * (new - old)
    return Fitted(
        "net",
        arrays={"swing": swing},
        links={"correlated": links},
        graphs={"net": export(mean, x[random.integers(len(x), size=BATCH)])},
    )
