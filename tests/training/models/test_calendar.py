from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pytest

from edgefc.core.calendar import Calendar
from edgefc.core.errors import EdgefcError, UsageError
from edgefc.core.panel import Panel
from edgefc.core.readings import BASES
from edgefc.core.times import DAY, HOUR, parse_time
from edgefc.forecast.bundles.packing import pack, unpack
from edgefc.forecast.engine import Engine
from edgefc.forecast.models.calendar.span import forecast_span
from edgefc.training.data import Surroundings
from edgefc.training.models.calendar.settings import Candidate
from edgefc.training.models.calendar.validation import choose
from edgefc.training.parallel.network import train_network
from edgefc.training.recipes import parse_recipe
from edgefc.training.train import train
from tests.support.traffic import ZONE, make_panel

HOLIDAYS = {
    date(year, month, 4): name
    for year in (2022, 2023)
    for month, name in ((1, "Closed"), (7, "Closed too"), (10, "Open"))
}
SPLIT = parse_time("2023-01-01", ZONE)


def make_years():
    """Summers are busier, rain keeps a tenth away, and two holidays of three are like Sundays."""
    random, slots = np.random.default_rng(0), np.arange(SPLIT - 365 * DAY, SPLIT + 365 * DAY, HOUR)
    closed = {day: name for day, name in HOLIDAYS.items() if name != "Open"}
    local = Calendar(ZONE, HOUR, closed).local(slots)
    rain = (random.random(local.day.max() + 1) < 0.2)[local.day]
    working = (local.weekday < 5) & ~local.holiday
    shape = 0.2 + np.exp(-((local.slot_of_day - 13) ** 2) / 30) * (1 + working)
    shape *= (1 - 0.2 * np.cos(2 * np.pi * local.day / 365.25)) * (1 - 0.1 * rain)
    counts = random.poisson(shape[:, None] * [300, 500, 800]).astype(np.float32)
    weather = Panel(int(slots[0]), HOUR, ("rain",), rain[:, None].astype(np.float32))
    return Panel(int(slots[0]), HOUR, ("a", "b", "c"), counts), weather


YEARS, WEATHER = make_years()
FUTURE = YEARS.between(SPLIT)


def fit(panel, weather=None, previous=None, **settings):
    quick = {"folds": 1, "nets": 2, "trees": 4, "layers": [[16]], "steps": 400}
    recipe = parse_recipe({"model": "calendar", **quick, **settings}, "calendar", "test")
    around = Surroundings(ZONE, holidays=HOLIDAYS, weather=weather)
    return unpack(pack(train(panel, recipe, around, previous=previous).bundle))[0]


@cache
def trained(estimator):
    """On a year in which one station was read by hand: one week in four."""
    past = YEARS.between(end=SPLIT)
    values = past.values.copy()
    values[np.arange(len(values)) // 168 % 4 > 0, 2] = np.nan
    return fit(replace(past, values=values), WEATHER, estimator=estimator)


def span(bundle, weather=None):
    return forecast_span(bundle, FUTURE.start, FUTURE.end, weather)


def errors(bundle, weather=None):
    return np.abs(span(bundle, weather).value - FUTURE.values).mean(axis=0)


@pytest.mark.parametrize("estimator", ["linear", "tree", "extra-trees", "mlp", "ensemble"])
def test_every_estimator_learns_the_seasons_even_of_a_station_with_long_gaps(estimator):
    assert (errors(trained(estimator)) < 0.8 * errors(trained("weekly"))).all()


@pytest.mark.parametrize("estimator", ["extra-trees", "ensemble"])
def test_a_cut_and_the_engine_give_the_numbers_of_the_span(estimator):
    bundle = trained(estimator)
    whole = span(bundle).value
    np.testing.assert_allclose(span(bundle.cut(["b"])).value[:, 0], whole[:, 1], rtol=1e-4)
    np.testing.assert_allclose(Engine(bundle).latest().value[0], whole[:12], rtol=1e-4)


def test_the_mean_is_each_stations_mean():
    mean = YEARS.between(end=SPLIT).values[:, 0].mean()
    np.testing.assert_allclose(span(trained("mean")).value[:, 0], mean, rtol=1e-4)


def test_each_holiday_is_learned_by_its_name():
    def against_a_week_before(day):
        start = parse_time(day, ZONE)
        value = forecast_span(trained("weekly"), start - 7 * DAY, start + DAY).value
        return value[-24:].sum() / value[:24].sum()

    assert against_a_week_before("2023-07-04") < 0.72
    assert against_a_week_before("2023-10-04") > 0.8


def test_weather_helps_where_it_is_given_and_changes_nothing_elsewhere():
    bundle = trained("linear")
    assert errors(bundle, WEATHER).sum() < 0.9 * errors(bundle).sum()
    january = span(bundle, WEATHER.between(SPLIT, SPLIT + 31 * DAY)).value
    np.testing.assert_array_equal(january[37 * 24 :], span(bundle).value[37 * 24 :])


def test_weather_after_the_training_span_is_not_learned_from():
    past = YEARS.between(SPLIT - 60 * DAY, SPLIT - 12 * HOUR)
    known = WEATHER.between(end=past.end)
    soaked = replace(known, values=np.vstack([known.values, np.full((99, 1), 50, np.float32)]))
    one, other = (span(fit(past, w, estimator="weekly"), WEATHER).value for w in (known, soaked))
    np.testing.assert_array_equal(one, other)


def test_intervals_hold_most_of_the_next_year_and_widen():
    made = span(trained("linear"))
    assert ((made.lower <= FUTURE.values) & (made.upper >= FUTURE.values)).mean() > 0.85
    width = (made.upper - made.lower) / made.value
    assert width[-168:].mean() > 1.02 * width[:168].mean()


def test_a_short_rising_history_is_not_extrapolated():
    panel = make_panel(days=28, stations=2, interval_s=3600)
    rise = np.linspace(1, 2, len(panel.values), dtype=np.float32)[:, None]
    bundle = fit(replace(panel, values=panel.values * rise), trend="all")
    years = forecast_span(bundle, panel.end, panel.end + 700 * DAY).value
    assert panel.values.mean() < years[-168:].mean() < 2 * panel.values.mean()


def test_a_detector_that_died_is_still_forecast():
    panel = make_panel(days=56, stations=3, interval_s=3600)
    usual = panel.values[:, 0].mean()
    panel.values[-15 * 24 :, 0] = 0
    value = forecast_span(fit(panel, estimator="weekly"), panel.end, panel.end + 7 * DAY).value
    assert value[:, 0].mean() == pytest.approx(usual, rel=0.15)


def test_a_refit_starts_from_the_last_model():
    past, brief = YEARS.between(end=SPLIT), {"estimator": "mlp", "steps": 100, "epochs": 1}
    warm, cold = (fit(past, previous=earlier, **brief) for earlier in (trained("mlp"), None))
    assert errors(warm).sum() < 0.9 * errors(cold).sum()


def test_the_choice_averages_each_close_estimators_best_settings():
    small, large = Candidate("mlp", (8,)), Candidate("mlp", (64,))
    week, linear, tree = Candidate("weekly"), Candidate("linear"), Candidate("tree")
    assert choose({week: 10, small: 10.2, large: 10.1, linear: 10.2, tree: 11}) == [large, linear]
    assert choose({week: 10, linear: 11}) == [week]


def test_an_unknown_estimator_is_refused():
    with pytest.raises(EdgefcError, match=r"forest.* is not a choice"):
        fit(YEARS, estimator="forest")


def test_a_dark_station_fades_to_the_calendar_and_returns():
    panel = make_panel(days=8, stations=1, interval_s=3600)
    past = panel.between(end=panel.start + 7 * DAY)
    recipe = parse_recipe({"model": "last", "fallback": "calendar"}, "last", "test")
    bundle = train(past, recipe, Surroundings(ZONE), horizons=1).bundle
    panel.values[-20:-6] = np.nan
    (made,) = Engine(bundle).run(panel)
    calendar = forecast_span(bundle, past.end + HOUR, panel.end + HOUR).value
    assert [BASES[basis] for basis in made.basis[[3, 12, 23], 0]] == ["live", "calendar", "live"]
    np.testing.assert_allclose(made.value[10:18, 0], calendar[10:18], rtol=1e-4)
    low, high = sorted([calendar[18, 0], panel.values[-6, 0]])
    assert low < made.value[18, 0, 0] < high
    assert made.value[23, 0, 0] == panel.values[-1, 0]


def test_a_network_fitted_in_groups_answers_from_their_calendars():
    panel = make_panel(days=4, stations=6, interval_s=3600)
    recipe = parse_recipe({"model": "calendar", "estimator": "mean"}, "calendar", "test")
    bundle = train_network(panel, recipe, Surroundings(ZONE), group_size=3).bundle
    value = forecast_span(bundle, panel.end, panel.end + DAY).value
    assert bundle.model.kind == "partitioned"
    np.testing.assert_allclose(value, np.tile(panel.values.mean(axis=0), (24, 1)), rtol=1e-4)


def test_a_bundle_without_a_calendar_model_answers_from_its_profile():
    panel = make_panel(days=42, stations=3, interval_s=3600)
    past, future = panel.between(end=panel.start + 28 * DAY), panel.between(panel.start + 28 * DAY)
    bundle = train(past, parse_recipe({"model": "last"}, "last", "test"), Surroundings(ZONE)).bundle
    made = forecast_span(bundle, future.start, future.end)
    np.testing.assert_array_equal(made.slots, future.slots)
    assert 0.8 < ((made.lower <= future.values) & (future.values <= made.upper)).mean() < 0.97


@pytest.mark.parametrize(
    ("start", "end", "words"),
    [
        (SPLIT, SPLIT - DAY, "ends before it starts"),
        (SPLIT, SPLIT, "ends as it starts"),
        (SPLIT + 1, SPLIT + 60, "no slot of 1h"),
        (SPLIT, SPLIT + 4000 * DAY, "over 10 years"),
        (SPLIT, 10**12, "Check its years"),
    ],
)
def test_a_span_that_cannot_be_meant_is_refused(start, end, words):
    with pytest.raises(UsageError, match=words):
        forecast_span(trained("mean"), start, end)
