import numpy as np
from sklearn.linear_model import QuantileRegressor

from edgefc.training.models.linear import least_absolute


def problem():
    random = np.random.default_rng(0)
    x = np.column_stack([np.ones(1500), random.normal(size=(1500, 3))]).astype(np.float32)
    y = x @ random.normal(size=(4, 2)) + random.exponential(4, (1500, 2))
    y[random.random(y.shape) < 0.1] = np.nan
    return x, y.astype(np.float32)


def test_each_horizon_gets_the_median_regression_of_its_own_readings():
    x, y = problem()
    beta = least_absolute(x, y, np.zeros((4, 2), np.float32), ridge=1, rounds=12)
    for column, found in zip(y.T, beta.T, strict=True):
        seen = ~np.isnan(column)
        exact = QuantileRegressor(alpha=0, fit_intercept=False).fit(x[seen], column[seen])
        np.testing.assert_allclose(found, exact.coef_, atol=0.1)


def test_without_readings_the_prior_stands():
    x, y = problem()
    prior = np.arange(8, dtype=np.float32).reshape(4, 2)
    np.testing.assert_array_equal(least_absolute(x, y * np.nan, prior, 2000, rounds=2), prior)
