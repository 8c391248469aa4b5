from dataclasses import replace

import numpy as np
import pytest

from benchmarks.gap_filling import interpolate, weekly_mean, with_gaps
from edgefc.forecast.models.segments.gaussian_process import departures, fill_from_past
from edgefc.training.data import Surroundings, TrainingData
from edgefc.training.gaps import fill_gaps, fit_kernels
from tests.support.traffic import ZONE, make_panel


def test_guesses_beat_a_straight_line_and_the_weekly_mean_and_readings_stay():
    panel = make_panel(days=21, stations=2)
    gappy = with_gaps(panel)
    gaps, filled = np.isnan(gappy.values), fill_gaps(gappy, ZONE).values
    np.testing.assert_array_equal(filled[~gaps], panel.values[~gaps])
    assert np.isnan(gappy.values).mean() >= 0.2 and filled.min() >= 0
    ours, *peers = (
        np.nanmean(np.abs(guess - panel.values)[gaps])
        for guess in (filled, interpolate(gappy), weekly_mean(gappy, ZONE))
    )
    assert ours < 0.9 * min(peers)


def test_gaps_over_a_week_and_stations_never_read_stay_empty():
    panel = make_panel(days=20, stations=3, interval_s=3600)
    panel.values[24 : 24 * 9, 0] = panel.values[24 : 24 * 8, 1] = panel.values[:, 2] = np.nan
    assert np.isnan(fill_gaps(panel, ZONE).values).sum(axis=0).tolist() == [24 * 8, 0, 24 * 20]


@pytest.mark.parametrize("level", [0, 7])
@pytest.mark.parametrize("slots", [3, 200])
def test_a_constant_station_is_filled_with_its_constant(level, slots):
    values = np.full((slots, 1), level, np.float32)
    values[1] = np.nan
    filled = fill_gaps(replace(make_panel(days=1, stations=1), values=values), ZONE)
    np.testing.assert_allclose(filled.values, level, atol=0.01)


def test_on_the_device_a_guess_follows_the_past_alone_and_ends_after_two_hours():
    panel = make_panel(days=10, stations=1)
    data = TrainingData(panel, Surroundings(ZONE), 1)
    kernels = fit_kernels(departures(panel.values, data.view.now(data.view.usual)), 900)

    def guesses(before, after):
        values = panel.values.copy()
        values[:820] *= before
        values[820:830] = np.nan
        values[830:] *= after
        view = data.observe(values)[0]
        return view.now(fill_from_past(view, kernels, np.array([0]), lags=4))[820:830, 0]

    assert np.isnan(guesses(1, 1)).tolist() == [False] * 8 + [True] * 2
    np.testing.assert_array_equal(guesses(1, 5), guesses(1, 1))
    assert guesses(2, 1)[0] > 1.5 * guesses(1, 1)[0]
