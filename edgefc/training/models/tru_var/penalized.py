"""TRU-VAR's fitters. Each takes rows × features, and rows × horizons with NaN for a gap."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np

from edgefc.core.arrays import Floats

Fitter = Literal["least-squares", "ridge", "lasso", "elastic-net", "svr", "mlp"]

# What is tried on the past, strongest first. Each is weighed against the mean loss of a row.
PENALTIES: dict[Fitter, tuple[float, ...]] = {
    "least-squares": (0.0,),
    "ridge": (30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.001),
    "lasso": (1.0, 0.3, 0.1, 0.03, 0.01),
    "elastic-net": (1.0, 0.3, 0.1, 0.03, 0.01),
    "svr": (10.0, 1.0, 0.1),
    "mlp": (0.3, 0.03),
}
L1_SHARES = {"lasso": 1.0, "elastic-net": 0.5}
LEAST_RIDGE = 1e-8  # lets least squares solve for a constant or a repeated input
SVR_MARGIN = 0.1  # in units: errors this small cost nothing
SVR_TOLERANCE = 0.1  # LIBLINEAR's own default for this problem
MLP_BATCH, MLP_RATE = 128, 0.005
MLP_STEPS, MLP_MOST_EPOCHS = 300, 30


def fit_linear(fitter: Fitter, rows: Floats, targets: Floats, penalties: Sequence[float]) -> Floats:
    """penalties × horizons × features. A horizon without any target gets zeros."""
    weights = np.zeros((len(penalties), targets.shape[1], rows.shape[1]))
    whole, moments = rows.T @ rows, np.nan_to_num(targets).T @ rows
    for horizon, target in enumerate(targets.T):
        known = ~np.isnan(target)
        if not known.any():
            continue
        gram = whole - rows[~known].T @ rows[~known]
        if fitter == "svr":
            weights[:, horizon] = [_svr(rows[known], target[known], each) for each in penalties]
        elif fitter in L1_SHARES:
            weights[:, horizon] = _elastic_net(
                rows[known], target[known], gram, penalties, L1_SHARES[fitter]
            )
        else:
            ridges = np.maximum(penalties, LEAST_RIDGE) * known.sum()
            systems = gram + ridges[:, None, None] * np.eye(len(gram))
            weights[:, horizon] = np.linalg.solve(systems, moments[horizon])
    return weights


def fit_mlp(rows: Floats, targets: Floats, penalty: float, hidden: int) -> Any:
    """One hidden layer. scikit-learn takes no gap, so the linear fit's guess stands in for one."""
    from sklearn.neural_network import MLPRegressor

    guess = rows @ fit_linear("ridge", rows, targets, [penalty])[0].T
    filled = np.where(np.isnan(targets), guess, targets).astype(np.float32)
    batch = min(MLP_BATCH, len(rows))
    network = MLPRegressor(
        hidden_layer_sizes=(hidden,),
        activation="tanh",
        alpha=penalty * batch,
        batch_size=batch,
        learning_rate_init=MLP_RATE,
        max_iter=min(math.ceil(MLP_STEPS * batch / len(rows)), MLP_MOST_EPOCHS),
        random_state=0,
    )
    with _stopping_early():
        return network.fit(rows.astype(np.float32), filled if filled.shape[1] > 1 else filled[:, 0])


def _elastic_net(
    rows: Floats, target: Floats, gram: Floats, penalties: Sequence[float], l1_share: float
) -> Floats:
    from sklearn.linear_model import enet_path

    with _stopping_early():
        path: Floats = enet_path(
            rows,
            target,
            l1_ratio=l1_share,
            alphas=np.array(penalties),
            precompute=gram,
            Xy=target @ rows,
            check_input=False,
        )[1]
    return path.T


def _svr(rows: Floats, target: Floats, penalty: float) -> Floats:
    from sklearn.svm import LinearSVR

    machine = LinearSVR(
        epsilon=SVR_MARGIN,
        C=1 / (max(penalty, LEAST_RIDGE) * len(rows)),
        tol=SVR_TOLERANCE,
        fit_intercept=False,
        random_state=0,
    )
    with _stopping_early():
        weights: Floats = machine.fit(rows, target).coef_
    return weights


@contextmanager
def _stopping_early() -> Iterator[None]:
    """A fit that runs out of rounds is still usable, and is judged on held-out readings."""
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield
