import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.linear_model import ElasticNet, Lasso, LinearRegression, Ridge

from edgefc.training.models.tru_var.penalized import SVR_MARGIN, fit_linear, fit_mlp

RANDOM = np.random.default_rng(0)
ROWS = RANDOM.normal(size=(400, 6))
TARGETS = ROWS @ RANDOM.normal(size=(6, 2)) + RANDOM.normal(size=(400, 2))
TARGETS[::4, 1] = np.nan


@pytest.mark.parametrize(
    ("fitter", "penalty", "peer"),
    [
        ("least-squares", 0, LinearRegression(fit_intercept=False)),
        ("ridge", 0.1, Ridge(0.1 * 300, fit_intercept=False)),
        ("lasso", 0.3, Lasso(0.3, fit_intercept=False)),
        ("elastic-net", 0.3, ElasticNet(0.3, fit_intercept=False)),
    ],
)
def test_a_fitter_agrees_with_scikit_learn_on_the_rows_that_have_a_target(fitter, penalty, peer):
    known = ~np.isnan(TARGETS[:, 1])
    expected = peer.fit(ROWS[known], TARGETS[known, 1]).coef_
    actual = fit_linear(fitter, ROWS, TARGETS, [penalty])[0, 1]
    np.testing.assert_allclose(actual, expected, atol=1e-3)


def test_svr_reaches_the_minimum_of_its_loss():
    def loss(weights):
        errors = np.abs(ROWS @ weights - TARGETS[:, 0])
        return np.maximum(errors - SVR_MARGIN, 0).mean() + 0.1 / 2 * weights @ weights

    best = minimize(loss, np.zeros(6))
    assert loss(fit_linear("svr", ROWS, TARGETS, [0.1])[0, 0]) == pytest.approx(best.fun, rel=2e-3)


def test_least_squares_takes_a_repeated_input_and_a_horizon_without_targets():
    rows, targets = ROWS[:, [0, 0]], np.column_stack([2 * ROWS[:, 0], np.full(400, np.nan)])
    weights = fit_linear("least-squares", rows, targets, [0])[0]
    np.testing.assert_allclose(weights, [[1, 1], [0, 0]], atol=1e-4)


def test_the_mlp_learns_a_curve_that_no_line_can():
    rows = np.random.default_rng(1).normal(size=(3000, 2))
    targets = np.abs(rows[:, :1])
    gappy = np.where(np.arange(3000)[:, None] % 10, targets, np.nan)
    errors = fit_mlp(rows, gappy, 1e-4, hidden=10).predict(rows) - targets[:, 0]
    assert errors.std() < 0.8 * targets.std()
