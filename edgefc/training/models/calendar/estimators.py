"""The paper's estimators, fitted to all stations at once for absolute error, with gaps masked.

scikit-learn takes neither a missing target nor, for most estimators, that loss. One device gives
both: the target is the prediction itself, moved a bounded step toward the reading if there is one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.extmath import randomized_svd

from edgefc.core.arrays import Array, Floats, Ints
from edgefc.forecast.fitted import Fitted

GAIN = 5  # corrections are a few tenths at most, and a new net's outputs are near one
NET_STEP = 0.04 * GAIN  # errors beyond this all pull alike
BATCH, ROUND = 128, 2048  # rows in a step of Adam, and between two sets of targets
LEARNING_RATE = 0.003
ALPHA = 0.04  # the L2 penalty
FEWEST_ROUNDS = 4
TREE_STEPS = (0.3, 0.15)  # of the first fit and of the one that follows it
PATTERNS = 8  # that the stations' corrections are made of, in a tree's leaves
MOST_LEAVES = 1024
FEATURE_SHARE = 0.4


@dataclass(frozen=True)
class Rows:
    """What an estimator learns from."""

    features: Floats  # rows × features
    targets: Floats  # rows × stations
    weights: Floats  # rows × stations, about 1; 0 masks a gap
    slot_flags: int  # how many of the last features flag the time of day

    def without_trend(self) -> Self:
        """The same rows with the trend feature set to zero."""
        features = self.features.copy()
        features[:, 0] = 0
        return replace(self, features=features)


def fit_net(
    examples: Rows,
    layers: Sequence[int],
    steps: int,
    seed: int,
    start: Fitted | None = None,
) -> Fitted:
    """An MLP, or with no layers a linear model. It goes on from `start`, if that is given."""
    features, random = examples.features, np.random.default_rng(seed)
    center, varies = features.mean(axis=0), np.ptp(features, axis=0) > 0
    net = MLPRegressor(
        hidden_layer_sizes=tuple(layers),
        alpha=ALPHA,
        batch_size=BATCH,
        learning_rate_init=LEARNING_RATE,
        shuffle=False,
        random_state=seed,
    )
    rounds = max(steps * BATCH // ROUND, FEWEST_ROUNDS)
    parameters = _initialize(net, examples, center, start)
    rounds = rounds // 2 if start else rounds
    sums = [np.zeros_like(part) for part in parameters]
    for done in range(rounds):
        rows = random.integers(len(features), size=ROUND)
        inputs = features[rows] - center
        said = net.predict(inputs).reshape(ROUND, -1)
        step = np.clip(GAIN * examples.targets[rows] - said, -NET_STEP, NET_STEP)
        net.partial_fit(inputs, _as_target(said + examples.weights[rows] * step))
        if done >= rounds // 2:  # the mean of the later weights is steadier than the last
            for total, part in zip(sums, parameters, strict=True):
                total += part / (rounds - rounds // 2)
    weights, biases = sums[: len(layers) + 1], sums[len(layers) + 1 :]
    weights[0] *= varies[:, None]  # what training never saw must have no effect
    biases[0] -= center @ weights[0]
    shared = {f"weights_{i}": weights[i] for i in range(len(layers))}
    shared |= {f"bias_{i}": biases[i] for i in range(len(layers))}
    arrays = {"weights": weights[-1] / GAIN, "bias": biases[-1] / GAIN}
    return Fitted("calendar", arrays=arrays, shared=shared)


def fit_trees(examples: Rows, trees: int, leaf: int, depth: int | None) -> Fitted:
    """One decision tree, or that many extremely randomized ones."""
    # Flags for the time of day slow trees down, and its sines say the same.
    features = examples.features[:, : -examples.slot_flags]
    shape = {"min_samples_leaf": leaf, "max_depth": depth, "max_leaf_nodes": MOST_LEAVES}
    model = (
        ExtraTreesRegressor(trees, max_features=FEATURE_SHARE, random_state=0, **shape)
        if trees > 1
        else DecisionTreeRegressor(random_state=0, **shape)
    )
    seen = examples.weights > 0
    # Before there is a prediction, a gap is taken to have gone as the other stations did.
    others = np.clip(examples.targets, -TREE_STEPS[0], TREE_STEPS[0]).sum(axis=1) / seen.sum(axis=1)
    said = np.where(seen, 0, others[:, None]).astype(np.float32)
    for step in TREE_STEPS:
        targets = said + seen * np.clip(examples.targets - said, -step, step)
        patterns = randomized_svd(targets, min(PATTERNS, *targets.shape), random_state=0)[2]
        model.fit(features, _as_target(targets @ patterns.T), examples.weights.mean(axis=1))
        said = model.predict(features).reshape(len(features), -1) @ patterns
    arrays = {"weights": patterns.astype(np.float32), "bias": np.zeros(said.shape[1], np.float32)}
    forest = [tree.tree_ for tree in (model.estimators_ if trees > 1 else [model])]
    return Fitted("calendar", arrays=arrays, shared=_flatten(forest))


def _initialize(
    net: MLPRegressor, examples: Rows, center: Floats, start: Fitted | None
) -> list[Floats]:
    """The net's weights, then its biases: those of `start`, or such that it corrects nothing."""
    rows = np.arange(BATCH) % len(examples.features)
    net.partial_fit(examples.features[rows] - center, _as_target(0 * examples.targets[rows]))
    net.coefs_[-1][:] = net.intercepts_[-1][:] = 0
    if start:
        hidden = range(len(net.coefs_) - 1)
        weights = [*(start.shared[f"weights_{i}"] for i in hidden), GAIN * start.arrays["weights"]]
        biases = [*(start.shared[f"bias_{i}"] for i in hidden), GAIN * start.arrays["bias"]]
        biases[0] = biases[0] + center @ weights[0]
        for ours, theirs in zip(net.coefs_ + net.intercepts_, weights + biases, strict=True):
            ours[:] = theirs
    return [*net.coefs_, *net.intercepts_]


def _as_target(table: Floats) -> Floats:
    """scikit-learn wants a single target without its axis."""
    return table[:, 0] if table.shape[1] == 1 else table


def _flatten(forest: list[Any]) -> dict[str, Array]:
    """All trees' nodes in one table, as `forecast.models.calendar` walks it."""
    roots = np.cumsum([0, *(tree.node_count for tree in forest[:-1])])

    def children(tree: Any, root: int) -> Ints:
        pairs = np.column_stack([tree.children_left, tree.children_right])
        return root + np.where(pairs < 0, np.arange(len(pairs))[:, None], pairs)

    return {
        "roots": roots.astype(np.int32),
        "children": np.concatenate(list(map(children, forest, roots))).astype(np.int32),
        "feature": np.concatenate([np.maximum(t.feature, 0) for t in forest]).astype(np.int16),
        "threshold": np.concatenate([tree.threshold for tree in forest]).astype(np.float32),
        "leaves": np.concatenate(
            [tree.value[:, :, 0] * (tree.children_left < 0)[:, None] for tree in forest]
        ).astype(np.float16),
    }
