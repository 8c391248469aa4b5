"""The checks that every shipped recipe must pass. A new one is tested by being in models/."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from edgefc.core.network import Segment, Topology
from edgefc.core.panel import Panel
from edgefc.core.times import DAY
from edgefc.forecast.bundles.keys import SigningKey
from edgefc.forecast.bundles.packing import pack, unpack
from edgefc.forecast.bundles.verify import Policy, accept
from edgefc.forecast.engine import Engine
from edgefc.training.data import Surroundings
from edgefc.training.recipes import load_recipe, parse_recipe, shipped_recipes
from edgefc.training.train import train
from tests.support.traffic import ZONE, make_panel

pytestmark = pytest.mark.parametrize("model", shipped_recipes())

TRAINING_DAYS = 13  # so that the clocks go forward on the first day of the test


def fit(model, panel, horizons=12):
    """A bundle as it comes out of a file, with read-only arrays."""
    recipe, around = load_recipe(model), Surroundings(ZONE)
    if recipe.kind == "segments":
        around = Surroundings(ZONE, Topology(segments=(Segment("road", panel.stations[:1]),)))
    return unpack(pack(train(panel, recipe, around, horizons).bundle))[0]


def with_segment(model, panel):
    if load_recipe(model).kind != "segments":
        return panel
    times = 60 + panel.values[:, :1] / 4
    return panel.joined(Panel(panel.start, panel.interval_s, ("road",), times))


@cache
def trained(model):
    panel = make_panel(days=16, stations=9, interval_s=1800)
    values = panel.values.copy()
    values[np.random.default_rng(1).random(values.shape) < 0.03] = np.nan
    values[-70:-55, 1] = values[-40:-32] = np.nan
    panel = with_segment(model, replace(panel, values=values))
    return panel, fit(model, panel.between(end=panel.start + TRAINING_DAYS * DAY))


def numbers(blocks):
    """(value, lower, upper) × origins × horizons × stations."""
    return np.concatenate([np.stack([b.value, b.lower, b.upper]) for b in blocks], axis=1)


def assert_sound(forecasts):
    value, lower, upper = forecasts
    assert np.isfinite(forecasts).all()
    assert (lower >= 0).all() and (lower <= value).all() and (value <= upper).all()


def assert_same(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-4, atol=2e-3)


def test_forecasts_are_finite_ordered_and_better_than_the_mean(model):
    panel, bundle = trained(model)
    forecasts = numbers(Engine(bundle).run(panel))
    assert_sound(forecasts)
    truth = panel.between(bundle.info.trained_until).values[1:]
    error = np.nanmean(np.abs(forecasts[0, :-1, 0] - truth))
    assert error < 0.7 * np.nanmean(np.abs(truth - np.nanmean(truth, axis=0)))


def test_nothing_after_an_origin_changes_its_forecast(model):
    panel, bundle = trained(model)
    values = panel.values.copy()
    values[-62:] = 3 * values[-62:][::-1] + 50
    changed = numbers(Engine(bundle).run(replace(panel, values=values)))
    unchanged = numbers(Engine(bundle).run(panel))
    np.testing.assert_array_equal(changed[:, :-62], unchanged[:, :-62])
    assert not np.array_equal(changed[:, -62:], unchanged[:, -62:])


def test_slot_by_slot_through_a_restart_gives_the_backtests_numbers(model):
    panel, bundle = trained(model)
    future, engine, steps = panel.between(bundle.info.trained_until), Engine(bundle), []
    for slot, values in zip(future.slots.tolist(), future.values, strict=True):
        if len(steps) == 60:
            engine = Engine(unpack(pack(engine.bundle, self_test=False))[0])
        steps.append(engine.step(slot, values))
    assert_same(numbers(steps), numbers(Engine(bundle).run(panel)))


def test_going_back_to_an_earlier_bundle_gives_the_same_numbers_again(model):
    panel, bundle = trained(model)
    engine = Engine(bundle)
    engine.catch_up(panel.between(end=panel.end - DAY - 3600))
    snapshot = engine.bundle
    first = numbers(engine.run(panel))
    engine.bundle = snapshot
    np.testing.assert_array_equal(numbers(engine.run(panel)), first)


def test_a_signed_cut_is_accepted_and_gives_the_numbers_of_the_whole(model):
    panel, bundle = trained(model)
    key, targets = SigningKey.generate(), bundle.served_by(["s0"])
    content = pack(bundle.cut(targets).stamped(network="test", model_version=1), key)
    cut, left_out = accept(content, Policy([key.public_key()], "test", panel.interval_s, 0))
    assert left_out is None
    heard = sorted({station for inputs in cut.inputs().values() for station in inputs})
    assert_same(
        numbers(Engine(cut).run(panel.select(heard)))[..., cut.info.columns(targets)],
        numbers(Engine(bundle).run(panel))[..., bundle.info.columns(targets)],
    )


def test_a_frozen_model_learns_nothing(model):
    panel, bundle = trained(model)
    engine = Engine(bundle, frozen=True)
    engine.catch_up(panel)
    after = engine.bundle
    for old, new in zip(bundle.model.walk(), after.model.walk(), strict=True):
        np.testing.assert_equal(dict(new.learned), dict(old.learned))
    np.testing.assert_equal(after.profile.arrays, bundle.profile.arrays)
    np.testing.assert_array_equal(after.intervals.widths, bundle.intervals.widths)
    np.testing.assert_array_equal(after.history.values, bundle.history.values)


def test_three_days_with_constant_empty_and_new_stations_and_long_gaps(model):
    panel = make_panel(days=12, stations=5, interval_s=3600)
    values = panel.values.copy()
    values[:, 1], values[:, 2], values[:70, 3] = 7, 0, np.nan
    values[24:48, 4] = values[80:104] = values[130:250] = np.nan
    panel = with_segment(model, replace(panel, values=values))
    engine = Engine(fit(model, panel.between(end=panel.start + 3 * DAY)))
    before_gap = numbers([engine.latest(), *engine.run(panel.between(end=int(panel.slots[130])))])
    after_gap = numbers(engine.run(panel.between(int(panel.slots[250]))))
    for forecasts in (before_gap, after_gap):
        assert_sound(forecasts)
        np.testing.assert_allclose(forecasts[0, :, :, 1], 7, atol=1)
        np.testing.assert_allclose(forecasts[0, :, :, 2], 0, atol=0.5)
        assert forecasts[0].max() < 10 * np.nanmax(values)


def test_one_station_96_slots_ahead(model):
    panel = with_segment(model, make_panel(days=9, stations=1, interval_s=3600))
    bundle = fit(model, panel.between(end=panel.start + 8 * DAY), horizons=96)
    forecasts = numbers(Engine(bundle).run(panel))
    assert forecasts.shape == (3, 24, 96, len(panel.stations))
    assert_sound(forecasts)


def test_the_recipe_reads_back_from_its_table(model):
    recipe = load_recipe(model)
    assert recipe.description
    assert parse_recipe(recipe.table, model, "test").table == recipe.table
