from dataclasses import replace

import numpy as np
import pytest
from sklearn.neighbors import KNeighborsRegressor

from edgefc.core.panel import Panel
from edgefc.core.times import DAY, parse_time
from edgefc.forecast.engine import Engine
from edgefc.training.data import Surroundings, TrainingData
from edgefc.training.models import knn
from tests.support.recipes import bundle_of, forecasts_of
from tests.support.traffic import ZONE, make_panel

START = parse_time("2024-01-08", ZONE)
NOON = 12


def hourly(days):
    return Panel(START, 3600, ("a",), np.array(days, np.float32).reshape(-1, 1))


def day(before, now, after):
    return [100] * (NOON - 1) + [before, now, after] + [100] * (22 - NOON)


def at_noon(days, **settings):
    """The forecast for 13:00 on the last day, by a model that has the days before it."""
    panel = hourly(days)
    past = panel.between(end=panel.end - DAY)
    bundle = bundle_of(past, "knn", horizons=1, **{"d": 2, "k": 2, "window": 0, **settings})
    return forecasts_of(bundle, panel)[NOON, 0, 0]


def untied(days, stations=2):
    panel = make_panel(days, stations, interval_s=3600, start="2024-01-08")
    noise = np.random.default_rng(2).random(panel.values.shape, np.float32)
    return replace(panel, values=panel.values + noise)


# Today's (30, 40) is 5 from (27, 36), 10 from (38, 46), and far from the third day.
BY_MEAN = np.array([70 / 63, 70 / 84])
BY_NEWEST = np.array([40 / 36, 40 / 46])
AFTER, EVEN, BY_DISTANCE = np.array([45, 60]), np.array([1, 1]) / 2, np.array([2, 1]) / 3


@pytest.mark.parametrize(
    ("function", "expected"),
    {
        1: 52.5,
        2: 50.0,
        3: 50.0,
        4: EVEN @ (AFTER * BY_NEWEST),
        5: BY_DISTANCE @ (AFTER * BY_MEAN),
        6: EVEN @ (AFTER * (BY_MEAN + BY_NEWEST) / 2),
        7: BY_DISTANCE @ (AFTER * (BY_MEAN + BY_NEWEST) / 2),
    }.items(),
)
def test_each_function_gives_the_case_worked_by_hand(function, expected):
    days = [day(27, 36, 45), day(38, 46, 60), day(70, 80, 90), day(30, 40, 0)]
    assert at_noon(days, function=function) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("function", range(1, 8))
def test_exact_matches_of_an_empty_road_are_averaged(function):
    days = [day(0, 0, 4), day(0, 0, 8), day(70, 80, 90), day(0, 0, 0)]
    assert at_noon(days, function=function) == pytest.approx(6)


def test_the_newest_day_wins_a_tie():
    days = [day(30, 40, 10), day(30, 40, 20), day(30, 40, 30), day(30, 40, 0)]
    assert at_noon(days, k=1) == pytest.approx(30)


def test_a_short_gap_is_bridged_and_a_long_one_loses_its_day():
    others = [day(50, 60, 70), day(70, 80, 90), day(70, 80, 90), day(30, 40, 0)]
    gappy = day(30, np.nan, 50)
    assert at_noon([gappy, *others], k=1, function=1) == pytest.approx(50)
    gappy[NOON - 3 : NOON] = [np.nan] * 3
    assert at_noon([gappy, *others], k=1, function=1) == pytest.approx(70)


@pytest.mark.parametrize("window", [0, 2])
def test_it_agrees_with_scikit_learn_as_its_history_grows(window):
    panel, d, k = untied(days=12), 5, 4
    past = panel.between(end=panel.start + 8 * DAY)
    bundle = bundle_of(past, "knn", d=d, k=k, window=window, function=1)
    forecasts, series = forecasts_of(bundle, panel), panel.values[:, 1]
    for origin in range(8 * 24, 12 * 24, 5):
        midnight = origin - origin % 24
        same_time = np.arange(origin % 24, midnight, 24)
        rows = (same_time[:, None] + np.arange(-window, window + 1)).ravel()
        rows = rows[(rows >= d - 1) & (rows + 3 < midnight), None]
        peer = KNeighborsRegressor(k).fit(series[rows - range(d)], series[rows + range(1, 4)])
        expected = peer.predict([series[origin - np.arange(d)]])[0]
        np.testing.assert_allclose(forecasts[origin - 8 * 24, :, 1], expected, rtol=1e-5)


def test_each_horizon_uses_its_own_d_and_k():
    panel = untied(days=10)
    bundle = bundle_of(panel.between(end=panel.end - DAY), "knn", d=1, k=1)

    def with_pairs(d, k):
        model = replace(bundle.model, settings={**bundle.model.settings, "d": d, "k": k})
        return forecasts_of(replace(bundle, model=model), panel)[8:20]

    mixed = with_pairs([6, 2, 6], [3, 9, 5])
    for horizon, (d, k) in enumerate([(6, 3), (2, 9), (6, 5)]):
        alone = with_pairs([d] * 3, [k] * 3)
        np.testing.assert_allclose(mixed[:, horizon], alone[:, horizon], rtol=1e-5)


def test_the_search_scores_every_pair_as_a_plain_loop_does():
    panel, depths, counts = untied(days=7, stations=1), [1, 2, 4], [1, 3, 5]
    data, series = TrainingData(panel, Surroundings(ZONE), horizons=2), panel.values[:, 0]
    rows = np.arange(3, len(series) - 2)
    expected = np.zeros((2, 3, 3))
    for origin in rows:
        others = rows[(rows % 24 == origin % 24) & (rows != origin), None]
        for i, d in enumerate(depths):
            distance = np.linalg.norm(series[others - range(d)] - series[origin - range(d)], axis=1)
            after = series[others[np.argsort(distance)] + range(1, 3)]
            for j, k in enumerate(counts):
                expected[:, i, j] += np.abs(after[:k].mean(axis=0) - series[origin + 1 :][:2])
    errors = knn.search(data, knn.Settings(function=1, window=0), depths, counts)
    np.testing.assert_allclose(errors, expected, rtol=1e-4)


def test_the_search_keeps_each_horizons_best_pair():
    data, settings = TrainingData(untied(days=14), Surroundings(ZONE), 3), knn.Settings(window=2)
    errors = knn.search(data, settings, range(1, 26), range(1, 31))
    chosen = knn.fit(data, settings).settings
    for horizon, (d, k) in enumerate(zip(chosen["d"], chosen["k"], strict=True)):
        assert errors[horizon, d - 1, k - 1] == errors[horizon].min()


def test_a_fixed_d_leaves_only_k_to_search():
    chosen = bundle_of(untied(days=14), "knn", d=7).model.settings
    assert chosen["d"] == [7, 7, 7]
    assert min(chosen["k"]) > 1


def test_the_history_on_a_device_stays_within_its_weeks():
    panel = untied(days=40)
    past = panel.between(end=panel.start + 5 * DAY)
    engine = Engine(bundle_of(past, "knn", d=3, k=3, history_weeks=2))
    engine.catch_up(panel)
    assert len(engine.bundle.history.weeks) == 2
