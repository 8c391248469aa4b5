from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from edgefc.core.errors import EdgefcError
from edgefc.core.network import Edge, Place, Topology
from edgefc.core.times import DAY
from edgefc.forecast.bundles.packing import pack, unpack
from edgefc.forecast.engine import Engine
from edgefc.forecast.models.tru_var import update
from edgefc.training.data import Surroundings, TrainingData
from edgefc.training.models import tru_var
from edgefc.training.models.tru_var.penalized import PENALTIES
from tests.support.recipes import bundle_of, forecasts_of, recipe_of
from tests.support.traffic import ZONE, make_panel

PANEL = make_panel(days=24, stations=5, interval_s=3600, start="2024-01-08")
PAST = PANEL.between(end=PANEL.start + 14 * DAY)
ROAD = Topology(
    places={f"s{index}": Place(34, index**2 / 100) for index in range(5)},
    edges=tuple(Edge(f"s{index}", f"s{index + 1}") for index in range(4)),
)


def downstream_echo(sign):
    """s1 repeats the noise that s0 had a slot before, times `sign`."""
    noise = np.random.default_rng(3).normal(0, 30, (len(PANEL.values), 1))
    values = 300 + np.hstack([noise, np.roll(noise, 1) * np.reshape(sign, (-1, 1))])
    return replace(PANEL, stations=("s0", "s1"), values=values.astype(np.float32))


def echo_error(bundle, panel, frozen=False):
    return np.abs(forecasts_of(bundle, panel, frozen)[-48:-1, 0, 1] - panel.values[-47:, 1]).mean()


def test_it_is_ridge_on_the_departures_of_a_station_and_its_neighbors():
    settings = {"neighborhood": "edges", "lags": 3, "penalty": 0.2}
    bundle = bundle_of(PAST, "tru-var", topology=ROAD, **settings)
    view = TrainingData(PAST, Surroundings(ZONE), horizons=3).view
    past = np.vstack([np.zeros((2, 5)), view.now(view.departures)])
    rows = np.array([[1, *past[t : t + 3, [2, 1, 3]].T.ravel()] for t in range(len(past) - 2)])
    peer = Ridge(0.2 * (len(rows) - 2), fit_intercept=False).fit(rows[:-2], past[4:, 2])

    usual = bundle.profile.usual(bundle.calendar.local(PAST.end + 3600 * np.arange(-1, 2)))
    rows[-1, 3::3] = ((PAST.values[-1] - usual[0]) / view.unit)[[2, 1, 3]]
    expected = usual[2, 2] + view.unit[2] * peer.predict(rows[-1:])[0]
    assert Engine(bundle).latest().value[0, 1, 2] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"neighborhood": "edges"}, "s1 s0 s2"),
        ({"neighborhood": "edges", "order": 2}, "s1 s0 s2 s3"),
        ({"neighborhood": "coordinates", "neighbors": 1}, "s1 s0"),
        ({"neighborhood": "nearest"}, "s1 s0 s2 s3 s4"),
        ({"neighborhood": "none"}, "s1"),
    ],
)
def test_a_station_reads_its_neighborhood(settings, expected):
    bundle = bundle_of(PAST, "tru-var", topology=ROAD, penalty=1, **settings)
    assert bundle.inputs()["s1"] == tuple(expected.split())


def test_correlation_finds_a_twin_that_no_road_leads_to():
    twins = replace(PAST, values=PAST.values[:, [0, 1, 2, 3, 0]])
    bundle = bundle_of(twins, "tru-var", topology=ROAD, neighborhood="correlation", neighbors=1)
    assert bundle.inputs()["s0"] == ("s0", "s4")


@pytest.mark.parametrize("fitter", PENALTIES)
def test_every_fitter_learns_from_upstream_what_a_station_alone_cannot(fitter):
    panel = downstream_echo(1)
    past = panel.between(end=panel.end - 2 * DAY)
    near = bundle_of(past, "tru-var", fitter=fitter, lags=2, departures=False)
    alone = bundle_of(past, "tru-var", neighborhood="none", departures=False)
    assert echo_error(near, panel) < 0.4 * echo_error(alone, panel)


def test_noise_gets_a_strong_penalty_and_a_clean_echo_a_weak_one():
    noise, echo = bundle_of(
        downstream_echo(1), "tru-var", horizons=1, lags=48, departures=False
    ).model.arrays["penalty"]
    assert noise >= 0.3 and echo <= 0.01


def test_recursive_least_squares_reaches_the_weighted_dense_solve():
    random, keep = np.random.default_rng(0), 0.99
    rows, outcomes = random.normal(size=(200, 4)), random.normal(size=(200, 2))
    weights, covariance = np.zeros((2, 4, 1)), np.eye(4)[..., None] / 2
    for row, outcome in zip(rows, outcomes, strict=True):
        weights, covariance = update(weights, covariance, row[:, None], outcome[:, None], keep)
    faded = rows.T * keep ** np.arange(200)[::-1]
    expected = np.linalg.solve(faded @ rows + 2 * keep**200 * np.eye(4), faded @ outcomes)
    np.testing.assert_allclose(weights[..., 0], expected.T, atol=1e-5)


def test_a_still_input_does_not_wind_the_covariance_up():
    weights, covariance = np.zeros((1, 2, 1)), np.eye(2)[..., None] / 2
    for _ in range(1000):
        weights, covariance = update(weights, covariance, np.eye(2, 1), np.ones((1, 1)), 0.99)
    assert covariance.max() < 1.02


def test_online_it_follows_a_change_unless_frozen_and_alike_through_a_restart():
    panel = downstream_echo(np.where(PANEL.slots < PAST.end, 1, -1))
    settings = {"online": True, "forgetting": 0.99, "lags": 2, "departures": False}
    bundle = bundle_of(panel.between(end=PAST.end), "tru-var", **settings)
    assert echo_error(bundle, panel) < 0.3 * echo_error(bundle, panel, frozen=True)

    engine = Engine(bundle)
    for slot, values in zip(panel.slots[-240:-200].tolist(), panel.values[-240:], strict=False):
        engine.step(slot, values)
    restarted = forecasts_of(unpack(pack(engine.bundle))[0], panel)
    np.testing.assert_allclose(restarted, forecasts_of(bundle, panel)[40:], rtol=1e-4)


@pytest.fixture
def refitted(monkeypatch):
    """Fit after a previous bundle; gives the model and how many stations were really fitted."""

    def fit(panel, previous, **settings):
        calls, real = [], tru_var._fit_station
        monkeypatch.setattr(tru_var, "_fit_station", lambda *a: calls.append(a) or real(*a))
        data = TrainingData(panel, Surroundings(ZONE, ROAD), horizons=3, previous=previous)
        return tru_var.fit(data, recipe_of("tru-var", **settings).settings), len(calls)

    return fit


@pytest.mark.parametrize("fitter", ["ridge", "mlp"])
def test_adding_or_removing_a_station_refits_only_what_it_touches(refitted, fitter):
    settings = {"neighborhood": "edges", "fitter": fitter, "penalty": 0.1}
    fewer = PAST.select(PAST.stations[1:])
    small = bundle_of(fewer, "tru-var", topology=ROAD, **settings)
    afresh = bundle_of(PAST, "tru-var", topology=ROAD, **settings)
    model, count = refitted(PAST, small, **settings)
    assert count == 2
    np.testing.assert_allclose(
        forecasts_of(replace(afresh, model=model), PANEL), forecasts_of(afresh, PANEL), rtol=1e-3
    )
    assert refitted(fewer, afresh, **settings)[1] == 1


def test_other_readings_or_settings_are_fitted_again(refitted):
    previous = bundle_of(PAST, "tru-var", topology=ROAD, neighborhood="edges")
    mended = PAST.values.copy()
    mended[50, 0] += 1
    assert refitted(replace(PAST, values=mended), previous, neighborhood="edges")[1] == 2
    assert refitted(PANEL, previous, neighborhood="edges")[1] == 5
    assert refitted(PAST, previous, neighborhood="edges", lags=4)[1] == 5


def test_fits_stand_while_a_window_moves_by_a_few_hours_and_no_longer(refitted):
    def window(hours):
        return PANEL.between(PAST.start + hours * 3600, PAST.end + hours * 3600)

    settings = {"neighborhood": "edges", "penalty": 0.1}
    fewer = PAST.select(PAST.stations[1:])
    fewer = replace(fewer, values=fewer.values.copy())
    fewer.values[-1, 2] = np.nan  # uploaded after that refit
    first = bundle_of(fewer, "tru-var", topology=ROAD, **settings)
    assert refitted(window(4), first, **settings)[1] == 2  # the new station, and its neighbor
    second = bundle_of(window(4), "tru-var", topology=ROAD, previous=first, **settings)
    assert refitted(window(6), second, **settings)[1] == 0
    assert refitted(window(8), second, **settings)[1] == 5


def test_a_whole_day_of_zeros_teaches_no_persistence():
    def weights(reading):
        values = PAST.values.copy()
        values[72:96, 0] = reading
        panel = replace(PAST, values=values)
        return bundle_of(panel, "tru-var", neighborhood="none", penalty=0.1).model.state["weights"]

    as_gap = weights(np.nan)[..., 0]
    assert (
        np.abs(weights(0)[..., 0] - as_gap).max() < 0.1 < np.abs(weights(1)[..., 0] - as_gap).max()
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"neighborhood": "edges"}, "Give --edges"),
        ({"neighborhood": "coordinates"}, "Give --stations"),
        ({"fitter": "mlp", "online": True}, "cannot learn online"),
        ({"online": True, "lags": 48, "horizons": 96}, "room for 26 lags"),
    ],
)
def test_settings_that_cannot_work_say_why(settings, message):
    with pytest.raises(EdgefcError, match=message):
        bundle_of(PAST, "tru-var", **settings)
