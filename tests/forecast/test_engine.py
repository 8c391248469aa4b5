from dataclasses import replace
from functools import cache

import numpy as np

from edgefc.core.readings import BASES
from edgefc.core.times import DAY, WEEK
from edgefc.forecast.bundles.bundle import cold_bundle
from edgefc.forecast.engine import Engine
from edgefc.forecast.view import fall_due
from edgefc.training.data import Surroundings
from edgefc.training.recipes import load_recipe
from edgefc.training.train import train
from tests.support.traffic import ZONE, make_panel

PANEL = make_panel(days=13)
SPLIT = 10 * 96 + 40  # ten in the morning


@cache
def bundle(model):
    past = PANEL.between(end=int(PANEL.slots[SPLIT]))
    return train(past, load_recipe(model), Surroundings(ZONE)).bundle


def run(start, values=PANEL.values):
    blocks = list(Engine(start).run(replace(PANEL, values=values)))
    return np.concatenate([b.value for b in blocks]), np.concatenate([b.basis for b in blocks])


def test_basis_goes_from_live_through_partial_to_calendar_and_back():
    values = PANEL.values.copy()
    values[SPLIT + 1 : SPLIT + 7, 0] = np.nan
    _, basis = run(bundle("linear"), values)
    said = [BASES[index] for index in basis[:8, 0]]
    assert said == ["live", *["partial"] * 3, *["calendar"] * 3, "live"]
    assert {BASES[index] for index in basis[1:7, 1]} == {"partial"}


def test_a_dark_station_fades_to_its_profile_and_comes_back_in_steps():
    values = PANEL.values.copy()
    values[SPLIT], values[SPLIT + 1 : SPLIT + 10], values[SPLIT + 10 :] = 1000, np.nan, 1000
    last, usual = (run(bundle(model), values)[0][:13, 0, 0] for model in ("last", "profile"))
    share = (last - usual) / (1000 - usual)
    np.testing.assert_allclose(share * 3, [3, 3, 3, 3, 2, 1, 0, 0, 0, 0, 1, 2, 3], atol=1e-3)


def test_a_cold_engine_answers_from_the_first_reading_and_never_invents_a_zero():
    values = PANEL.values.copy()
    values[:, 1] = np.nan
    value, basis = run(cold_bundle(PANEL.stations, bundle("last").calendar, PANEL.start), values)
    np.testing.assert_allclose(value[:90, 0, 0], values[:90, 0], rtol=0.3, atol=5)
    assert np.isnan(value[..., 1]).all() and {BASES[index] for index in basis.flat} == {"cold"}
    truth = values[-300:, 0]
    cold, held = (
        np.abs(guess - truth).mean() for guess in (value[-312:-12, -1, 0], values[-312:-12, 0])
    )
    assert cold < held / 2


def test_years_without_a_slot_are_skipped_and_the_profile_is_kept():
    engine, later = Engine(bundle("profile")), 520 * WEEK + 4 * WEEK
    slot = int(PANEL.slots[SPLIT]) + later
    forecasts = engine.step(slot, np.full(4, np.nan))
    expected = engine.bundle.profile.usual(engine.bundle.calendar.local(np.array([slot + 900])))
    np.testing.assert_allclose(forecasts.value[0, 0], expected[0], rtol=1e-5)
    np.testing.assert_allclose(
        engine.bundle.profile.table, bundle("profile").profile.table, rtol=0.2
    )


def test_starting_again_earlier_forgets_the_history_after_that_slot():
    engine, slot = Engine(bundle("knn")), PANEL.start + 5 * DAY
    engine.restart_at(slot)
    history = engine.bundle.history
    assert history.slots[~np.isnan(history.values[:, 0])].max() == slot - 900
    assert np.isfinite(engine.step(slot, PANEL.values[5 * 96]).value).all()


def test_the_history_grows_at_midnight():
    engine = Engine(bundle("knn"))
    engine.catch_up(PANEL)
    history = engine.bundle.history
    held = history.values[~np.isnan(history.values[:, 0])]
    np.testing.assert_array_equal(held, PANEL.values[: 12 * 96])


def test_forecasts_fall_due_at_the_slot_that_they_were_for():
    origins, steps = np.arange(10.0)[:, None], np.arange(1, 4)
    slot_forecast = origins + steps
    due, pending = fall_due(slot_forecast[:3], slot_forecast[3:])
    np.testing.assert_array_equal(due, np.repeat(origins[3:], 3, axis=1))
    np.testing.assert_array_equal(pending, slot_forecast[-3:])
