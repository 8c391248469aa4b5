import numpy as np
import pytest
from scipy import stats

from edgefc.backtest.metrics import FoldSums, metrics_of
from edgefc.backtest.ranking import adjusted_ratios, friedman


def column(*values):
    return np.array(values, float).reshape(-1, 1, 1)


def test_metrics_of_a_case_worked_by_hand():
    tally = FoldSums(1, 1, np.array([15.0]))
    value = column(12, 15, 1, 99)
    tally.add(value, value - 2, value + 2, truth=column(10, 20, 0, np.nan))
    metrics = metrics_of(tally.cells)
    assert metrics.targets == 3
    assert metrics.mae == pytest.approx(8 / 3)
    assert metrics.rmse == pytest.approx(10**0.5)
    assert (metrics.mape, metrics.mrpe, metrics.sdrpe) == pytest.approx((22.5, -2.5, 22.5))
    assert (metrics.coverage, metrics.width) == pytest.approx((2 / 3, 4))
    assert [metrics_of(level).mae for level in tally.levels.T] == [1.5, 5]


def test_geh_is_taken_on_whole_hours():
    tally = FoldSums(2, 1, np.array([]))
    forecast = np.array([[550, 550], [600, 600], [0, 0], [5, 5]], float)[..., None]
    counted = np.array([[500, 500], [500, 500], [0, 0], [np.nan, 500]])[..., None]
    tally.add_hours(forecast, counted)  # GEH 3.09, 6.03, 0, and an hour with a gap
    assert metrics_of(tally.cells).geh_under_5 == pytest.approx(2 / 3)


def test_friedman_agrees_with_scipy_and_the_published_critical_value():
    errors = np.random.default_rng(0).integers(0, 6, (14, 4)) + np.arange(4.0) // 2
    ranks, test = friedman(errors)
    np.testing.assert_allclose(ranks, stats.rankdata(errors, axis=1).mean(axis=0))
    assert (test.statistic, test.p_value) == pytest.approx(stats.friedmanchisquare(*errors.T))
    assert test.critical_difference == pytest.approx(2.394 * (20 / 84) ** 0.5, abs=1e-3)


def test_arr_trades_one_percent_of_accuracy_for_a_tenfold_speed_up():
    ratios = adjusted_ratios(np.array([10.0, 20.0, 150.0]), np.array([10.0, 1.0, 1.0]))
    np.testing.assert_allclose(ratios, [(1 + 90 / 80 / 1.01) / 2, (1 + 80 / 90 / 0.99) / 2, np.nan])
