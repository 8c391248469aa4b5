from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from edgefc.core.times import DAY
from edgefc.forecast.models.kalman import advance
from tests.support.recipes import bundle_of, forecasts_of
from tests.support.traffic import make_panel

PANEL = make_panel(days=8, stations=2, interval_s=3600)


def test_the_naive_ratio_scales_usual_traffic_by_the_newest_reading():
    day = np.full((24, 2), 100, np.float32)
    day[12:], day[:, 1] = 200, 0
    values = np.tile(day, (8, 1))
    values[7 * 24 + 8] = 150, 3
    panel = replace(PANEL, values=values)
    bundle = bundle_of(panel.between(end=panel.end - DAY), "naive-ratio", horizons=8)
    forecast = forecasts_of(bundle, panel)[8]
    np.testing.assert_allclose(forecast[[0, 7]], [[150, 0], [300, 0]], atol=0.01)


def test_the_kalman_filter_gives_the_gaussian_posterior_through_gaps():
    persistence, agility = 0.9, 0.3
    readings = np.array([1.0, np.nan, 2.5, 0.5, np.nan, np.nan, -1.0])
    stationary = agility / (1 - persistence**2)
    level, variance = 0.0, stationary
    for reading in readings:
        level, variance = advance(level, variance, reading, persistence, agility)

    times = np.flatnonzero(~np.isnan(readings))
    prior = stationary * persistence ** np.abs(times[:, None] - times)
    gain = np.linalg.solve(prior + np.eye(len(times)), prior[-1])
    assert level == pytest.approx(gain @ readings[times])
    assert variance == pytest.approx(stationary - gain @ prior[-1])


def test_kalman_recovers_each_stations_constants_and_fades_its_forecast():
    steps, noise = np.random.default_rng(0).normal(size=(2, 4000))
    slow, quick = lfilter([0.1**0.5], [1, -0.98], steps), lfilter([3**0.5], [1, -0.5], steps)
    values = 100 + np.column_stack([slow, quick]) + noise[:, None]
    panel = replace(PANEL, values=values.astype(np.float32))
    bundle = bundle_of(panel.between(end=panel.end - DAY), "kalman", departures=False)
    persistence = bundle.model.arrays["persistence"]
    np.testing.assert_allclose(persistence, [0.98, 0.5])
    above_mean = forecasts_of(bundle, panel) - bundle.profile.level
    np.testing.assert_allclose(above_mean[:, 1], persistence * above_mean[:, 0], atol=1e-3)
