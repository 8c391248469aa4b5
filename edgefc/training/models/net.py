"""Trains `net` with scikit-learn for the least absolute error, and exports it.

The final fit goes on from the rehearsal's network. What is exported is a running mean of the
weights, which does what a falling learning rate would.
"""

from copy import deepcopy
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.net import Inputs, inputs
from edgefc.training import examples
from edgefc.training.data import TrainingData
from edgefc.training.onnx_export import export

BATCH = 256
ROUND = 8 * BATCH  # rows for each call of scikit-learn, which checks them every time
LEAST_ROUNDS = 12
MOST_PASSES = 4  # over a small set of examples, in each of the two fits
LEARNING_RATE = 0.005
SMALL_ERROR = 0.3  # in units; targets are clipped to this near the prediction
MEAN_REACH = 4  # the running mean leans on about the last 1/4 of the rounds
FIRST_OUTPUT = 0.2  # shrinks the random output layer, so that training starts near the profile
SILENT_SHARE = 0.04  # of the examples, shown as if the station were silent

# Noise on the slow inputs, by which the network would learn to recognize a day.
JITTER = {"drifts": 0.25, "linked": 0.12, "setting": 0.12}

Width = Annotated[int, msgspec.Meta(ge=1, le=1024)]


class Settings(msgspec.Struct, frozen=True):
    layers: Annotated[tuple[Width, ...], msgspec.Meta(max_length=8)] = (64, 48)
    steps: Annotated[int, msgspec.Meta(ge=1, le=1_000_000)] = 1200  # at most, in each fit
    penalty: Annotated[float, msgspec.Meta(ge=0, le=100)] = 0.1  # on the squared weights
    seed: Annotated[int, msgspec.Meta(ge=0, lt=2**32)] = 0


class Examples(NamedTuple):
    rows: Floats  # examples × inputs
    targets: Floats  # examples × horizons; NaN is missing
    weights: Floats  # examples × 1: errors count in vehicles, not in units
    jitter: Floats  # inputs
    own_size: int


@dataclass
class Learner:
    """A network in training, with the running mean of its weights."""

    network: Any
    mean: Any
    rounds: int = 0

    def learn(self, rows: Floats, targets: Floats, weights: Floats) -> None:
        """Its loss is squared, but toward clipped targets the gradient is the absolute error's."""
        guess = self.network.predict(rows).reshape(targets.shape)
        pull = np.nan_to_num(np.clip(targets - guess, -SMALL_ERROR, SMALL_ERROR), copy=False)
        self.network.partial_fit(rows, (guess + weights * pull).squeeze())
        share = MEAN_REACH / (self.rounds + MEAN_REACH)
        for mean, latest in zip(_parameters(self.mean), _parameters(self.network), strict=True):
            mean += share * (latest - mean)
        self.rounds += 1


def fit(data: TrainingData, settings: Settings) -> Fitted:
    view, links = data.view, examples.links(data)
    swing = view.now(view.usual).std(axis=0) + view.unit
    random = np.random.default_rng([settings.seed, data.rehearsal])
    known = _examples(data, links, swing, settings.steps * BATCH, random)
    key = f"net {settings}"
    learner = data.memo[key] = data.memo.get(key) or _learner(settings, known)

    wanted = min(settings.steps * BATCH, MOST_PASSES * len(known.rows))
    rounds = max(wanted // ROUND, LEAST_ROUNDS)
    jitter = known.jitter * random.standard_normal((ROUND, len(known.jitter)), np.float32)
    for done in range(rounds):
        data.progress("Training net", done, rounds)
        drawn = random.integers(len(known.rows), size=ROUND)
        rows = known.rows.take(drawn, axis=0) + jitter
        rows[:: round(1 / SILENT_SHARE), : known.own_size] = 0
        learner.learn(rows, known.targets[drawn], known.weights[drawn])
    return Fitted(
        "net",
        arrays={"swing": swing},
        links={"correlated": links},
        graphs={"net": export(learner.mean, rows)},
    )


def _examples(
    data: TrainingData, links: Ints, swing: Floats, most: int, random: np.random.Generator
) -> Examples:
    """About `most` of them, drawn evenly."""
    rows, targets, units = [], [], []
    for own in examples.station_groups(data):
        given, ahead = inputs(data.view, links, swing, own), examples.departures_ahead(data, own)
        drawn = random.random(ahead.shape[:2]) < most / data.panel.values.size
        drawn &= ~np.isnan(ahead).all(axis=2)
        drawn[0, 0] = True  # so that there is a network even with nothing to learn
        rows.append(np.concatenate(given, axis=1).transpose(2, 0, 1)[drawn])
        targets.append(ahead[drawn])
        units.append(data.view.unit[own].repeat(drawn.sum(axis=1)))
    unit = np.concatenate(units)[:, None]
    return Examples(
        np.vstack(rows), np.vstack(targets), unit / unit.mean(), _jitter(given), given.own_size
    )


def _jitter(given: Inputs) -> Floats:
    sizes = np.array([JITTER.get(name, 0) for name in given._fields], np.float32)
    return sizes.repeat([part.shape[1] for part in given])


def _learner(settings: Settings, known: Examples) -> Learner:
    from sklearn.neural_network import MLPRegressor

    network = MLPRegressor(
        hidden_layer_sizes=settings.layers,
        alpha=settings.penalty,
        batch_size=BATCH,
        learning_rate_init=LEARNING_RATE,
        shuffle=False,
        random_state=settings.seed,
    )
    # It has no weights before a first step, which is taken on nothing.
    rows, targets = (np.zeros((BATCH, x.shape[1]), np.float32) for x in (known.rows, known.targets))
    network.partial_fit(rows, targets.squeeze())
    network.coefs_[-1] *= FIRST_OUTPUT
    return Learner(network, deepcopy(network))


def _parameters(network: Any) -> list[Floats]:
    return [*network.coefs_, *network.intercepts_]
