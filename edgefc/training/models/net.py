"""Trains `net` with scikit-learn for the least absolute error, and exports it.

The final fit goes on from the validation fit's network. What is exported is a running mean of the
weights, which does what a falling learning rate would.
"""

from copy import deepcopy
from dataclasses import dataclass
from typing import Annotated, Any

import msgspec
import numpy as np

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.net import Inputs, inputs
from edgefc.forecast.view import View
from edgefc.training import examples
from edgefc.training.data import TrainingData
from edgefc.training.onnx_export import export

BATCH = 256
ROUND = 8 * BATCH  # rows for each call of scikit-learn, which checks them every time
MOST_EXAMPLES = 400_000  # about 100 MB
LEAST_ROUNDS = 12
MOST_PASSES = 4  # over a small set of examples, in each of the two fits
PENALTY_ROWS = 200_000  # with fewer examples the penalty grows in proportion, as a prior would
LEARNING_RATE = 0.005
SMALL_ERROR = 0.3  # in units; targets are clipped to this near the prediction
MEAN_REACH = 4  # the running mean leans on about the last 1/4 of the rounds
FIRST_OUTPUT = 0.2  # shrinks the random output layer, so that training starts near the profile
SILENT_SHARE = 0.04  # of the examples, shown as if the station were silent

# Noise on the slow inputs, by which the network would learn to recognize a day.
JITTER = {"drifts": 0.25, "linked": 0.12, "setting": 0.12}

Width = Annotated[int, msgspec.Meta(ge=1, le=1024)]


class Settings(msgspec.Struct, frozen=True):
    """What a `net` recipe can set."""

    layers: Annotated[tuple[Width, ...], msgspec.Meta(max_length=8)] = (64, 48)
    steps: Annotated[int, msgspec.Meta(ge=1, le=1_000_000)] = 1200  # at most, in each fit
    penalty: Annotated[float, msgspec.Meta(ge=0, le=100)] = 0.1  # on the squared weights
    seed: Annotated[int, msgspec.Meta(ge=0, lt=2**32)] = 0


@dataclass
class Learner:
    """A network in training, with the running mean of its weights."""

    network: Any
    mean: Any
    rounds: int = 0

    def learn(self, rows: Floats, targets: Floats, weights: Floats) -> None:
        """Take a round of steps. Toward clipped targets, squared loss acts as absolute error."""
        guess = self.network.predict(rows).reshape(targets.shape)
        pull = np.nan_to_num(np.clip(targets - guess, -SMALL_ERROR, SMALL_ERROR), copy=False)
        self.network.partial_fit(rows, (guess + weights * pull).squeeze())
        share = MEAN_REACH / (self.rounds + MEAN_REACH)
        for mean, latest in zip(_parameters(self.mean), _parameters(self.network), strict=True):
            mean += share * (latest - mean)
        self.rounds += 1


def fit(data: TrainingData, settings: Settings) -> Fitted:
    """Train the network on examples drawn from all stations, and export it to ONNX."""
    links, swing = examples.links(data), data.view.now(data.view.usual).std(axis=0) + data.view.unit

    def describe(view: View, own: slice) -> Floats:
        return np.concatenate(inputs(view, links, swing, own), axis=1)

    random = np.random.default_rng([settings.seed, data.rehearsal])
    known = examples.draw(data.view, describe, min(settings.steps * BATCH, MOST_EXAMPLES), random)
    key = f"net {settings}"
    learner = data.memo[key] = data.memo.get(key) or _learner(settings, known)
    layout = inputs(data.view, links, swing, slice(1))
    jitter = _jitter(layout) * random.standard_normal((ROUND, known.rows.shape[1]), np.float32)

    wanted = min(settings.steps * BATCH, MOST_PASSES * len(known.rows))
    rounds = max(wanted // ROUND, LEAST_ROUNDS) if wanted else 0
    for done in range(rounds):
        data.progress("Training net", done, rounds)
        drawn = random.integers(len(known.rows), size=ROUND)
        rows, targets, units = (part.take(drawn, axis=0) for part in known)
        rows += jitter
        rows[:: round(1 / SILENT_SHARE), : layout.own_size] = 0
        learner.learn(rows, targets, units[:, None] / units.mean())  # errors count in vehicles
    graph = export(learner.mean, np.vstack([known.rows[:BATCH], jitter[:1]]))
    return Fitted(
        "net", arrays={"swing": swing}, links={"correlated": links}, graphs={"net": graph}
    )


def _jitter(given: Inputs) -> Floats:
    sizes = np.array([JITTER.get(name, 0) for name in given._fields], np.float32)
    return sizes.repeat([part.shape[1] for part in given])


def _learner(settings: Settings, known: examples.Examples) -> Learner:
    from sklearn.neural_network import MLPRegressor

    network = MLPRegressor(
        hidden_layer_sizes=settings.layers,
        alpha=settings.penalty * max(PENALTY_ROWS / max(len(known.rows), BATCH), 1),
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
