import numpy as np
import pytest

from edgefc.forecast.intervals import Intervals
from edgefc.training.validation import UNKNOWN_WIDTH, interval_widths

HORIZONS = 3


def bounds_around(mean, readings, width, learning=True):
    intervals = Intervals.starting_at(np.full((HORIZONS, 2, 1), width))
    forecasts = np.full((len(readings), HORIZONS, 1), mean, np.float32)
    return intervals.around(forecasts, np.float32(readings)[:, None], learning)


@pytest.mark.parametrize("width", [0, 0.5, 1.6, 4])
def test_each_side_comes_to_miss_a_twentieth_of_lopsided_errors_from_any_start(width):
    readings = 400 + np.random.default_rng(0).exponential(20, 4000) - 14
    bounds, _ = bounds_around(400, readings, width)
    lower, upper = bounds[1000:-1, 0, :, 0].T
    assert np.mean(readings[1001:] < lower) == pytest.approx(0.05, abs=0.015)
    assert np.mean(readings[1001:] > upper) == pytest.approx(0.05, abs=0.015)


def test_missing_readings_teach_nothing():
    _, intervals = bounds_around(400, np.full(50, np.nan), 2)
    assert (intervals.widths == 2).all()


def test_widths_start_at_a_stations_own_quantiles_or_else_the_networks():
    errors = np.random.default_rng(0).normal(size=(5000, 1, 3)) * [1, 3, np.nan]
    narrow, wide, unseen = interval_widths(errors)[0].T
    np.testing.assert_allclose([narrow, wide], [[1.645] * 2, [4.935] * 2], rtol=0.06)
    assert (narrow < unseen).all() and (unseen < wide).all()
    assert (interval_widths(errors * np.nan) == UNKNOWN_WIDTH).all()
