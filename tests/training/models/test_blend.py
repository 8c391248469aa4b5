from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pytest

from edgefc.core.errors import EdgefcError
from edgefc.core.times import DAY
from edgefc.forecast.engine import Engine
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.view import windows
from edgefc.training.data import Surroundings
from edgefc.training.recipes import load_recipe, parse_recipe
from edgefc.training.train import train
from tests.support.traffic import ZONE, make_panel

PANEL = make_panel(days=26, stations=6, start="2024-04-01")
MONDAY = 21 * 96  # the first row after training


def fit(recipe, panel=PANEL, holidays=None):
    past = panel.between(end=panel.start + 21 * DAY)
    return train(past, recipe, Surroundings(ZONE, holidays=holidays or {})).bundle


@cache
def blend():
    return fit(load_recipe("blend"))


def custom(*members):
    return parse_recipe({"model": "blend", "members": list(members)}, "custom", "custom.toml")


@cache
def alone(name):
    if name == "net":
        return fit(load_recipe(name))
    return replace(blend(), model=blend().model.members.get(name, Fitted(name)))


def outcome(bundle, panel=PANEL, truth=None):
    """The absolute errors and whether intervals held: each origins × horizons × stations."""
    blocks = list(Engine(bundle).run(panel))
    value, lower, upper = (
        np.concatenate([getattr(block, name) for block in blocks])[:-12]
        for name in ("value", "lower", "upper")
    )
    truth = windows((truth or panel).values, MONDAY + 1, len(value), 12)
    return np.abs(value - truth), (lower <= truth) & (truth <= upper)


def error(*arguments):
    return outcome(*arguments)[0].mean()


def changed(cells, values):
    new = PANEL.values.copy()
    new[cells] = values
    return replace(PANEL, values=new)


def test_the_blend_and_the_fitted_models_beat_the_profile_and_the_last_value():
    for bundle in (blend(), alone("linear"), alone("net")):
        assert outcome(bundle)[0][:, 0].mean() < 0.9 * error(alone("profile"))
        assert error(bundle) < min(error(alone("profile")), 0.5 * error(alone("last")))


def test_intervals_cover_nine_in_ten_at_every_horizon():
    covered = outcome(blend())[1]
    assert 0.88 < covered.mean() < 0.92
    assert covered.mean(axis=(0, 2)).min() > 0.85


def test_after_roadworks_halve_the_flow_it_adapts_within_hours():
    cells = np.s_[MONDAY + 32 :, ::2]  # from 8:00
    panel = changed(cells, np.random.default_rng(0).binomial(PANEL.values[cells].astype(int), 0.5))
    errors, covered = outcome(blend(), panel)
    that_day, afterward = np.s_[44:80, :, ::2], np.s_[44:, :, ::2]  # from 11:00
    assert errors[that_day].mean() < 0.3 * outcome(alone("profile"), panel)[0][that_day].mean()
    assert errors[afterward].mean() < outcome(blend())[0][afterward].mean()
    assert 0.85 < covered[afterward].mean() < 0.96
    without_scaled = fit(custom({"recipe": "pretrained"}, {"recipe": "linear"}))
    assert errors[that_day].mean() < 0.99 * outcome(without_scaled, panel)[0][that_day].mean()


def test_a_tenth_of_the_readings_removed_costs_under_a_twentieth():
    panel = changed(np.random.default_rng(0).random(PANEL.values.shape) < 0.1, np.nan)
    assert error(fit(load_recipe("blend"), panel), panel, PANEL) < 1.05 * error(blend())


@pytest.mark.parametrize("member", [None, "linear", "net"])
def test_a_silent_station_is_forecast_from_the_others_better_than_by_its_profile(member):
    panel = changed(np.s_[MONDAY:, 5], np.nan)
    errors, usual = (
        outcome(bundle, panel, PANEL)[0][:, :4, 5].mean()
        for bundle in (alone(member) if member else blend(), alone("profile"))
    )
    assert errors < 0.9 * usual


def test_a_holiday_is_forecast_as_a_day_off_when_it_is_given():
    panel = changed(np.s_[MONDAY : MONDAY + 96], PANEL.values[MONDAY - 8 * 96 : MONDAY - 7 * 96])
    told = fit(load_recipe("blend"), holidays={date(2024, 4, 22): "a Monday off"})
    assert outcome(told, panel)[0][:84].mean() < 0.6 * outcome(blend(), panel)[0][:84].mean()


@pytest.mark.parametrize(("measure", "scale"), [("speed", 0.31), ("occupancy", 0.001)])
def test_other_measures_work_as_counts_do(measure, scale):
    panel = replace(PANEL, values=PANEL.values * np.float32(scale), measure=measure)
    errors, covered = outcome(fit(load_recipe("blend"), panel), panel)
    assert errors.mean() / scale == pytest.approx(error(blend()), rel=0.03)
    assert 0.85 < covered.mean() < 0.93  # no real speed follows the day as these do


def test_small_counts_are_forecast_near_whole_numbers_and_other_values_are_not():
    small = np.random.default_rng(0).poisson(PANEL.values / 40).astype(np.float32)
    panel = replace(PANEL, values=small * np.float32([1, 1, 1, 1.1, 1.1, 1.1]))
    bundle = fit(custom({"recipe": "profile"}), panel)
    value = np.concatenate([block.value for block in Engine(bundle).run(panel)])
    fraction = np.abs(value - value.round()).mean(axis=(0, 1))
    assert fraction[:3].max() < 0.12 and fraction[3:].min() > 0.2


@pytest.mark.parametrize(("interval_s", "horizons"), [(60, 2), (3600, 1)])
def test_the_least_history_at_the_extreme_intervals_and_fewest_horizons(interval_s, horizons):
    panel = make_panel(days=3, stations=3, interval_s=interval_s)
    past = panel.between(end=panel.start + 2 * DAY)
    engine = Engine(train(past, load_recipe("blend"), Surroundings(ZONE), horizons).bundle)
    value = np.concatenate([block.value for block in engine.run(panel)])[:-1, 0]
    truth = panel.between(past.end).values[1:]
    assert np.abs(value - truth).mean() < 0.7 * np.abs(truth - truth.mean(axis=0)).mean()


def test_a_detector_that_read_zero_all_through_training_is_followed_once_it_is_repaired():
    dead = changed(np.s_[:MONDAY, 5], 0)
    errors, covered = outcome(fit(load_recipe("blend"), dead), dead)
    assert errors[96:, :, 5].mean() < 0.3 * PANEL.values[MONDAY:, 5].mean()
    assert errors[..., :5].mean() < 1.05 * outcome(blend())[0][..., :5].mean()
    assert covered[-96:, :, 5].mean() > 0.8  # its intervals begin with no width at all


def test_weight_moves_to_the_member_that_is_right_and_passes_to_the_next_bundle():
    bundle = fit(custom({"recipe": "last", "weight": 20}, {"recipe": "profile"}))
    blank = {name: 0 * loss for name, loss in bundle.model.learned.items()}
    untaught = replace(bundle, model=replace(bundle.model, learned=blank))

    def first_hours(start):
        return outcome(start)[0][:24, 6:].mean()

    assert first_hours(bundle) == pytest.approx(first_hours(alone("profile")), rel=0.02)
    assert first_hours(untaught) > 1.3 * first_hours(bundle)
    assert first_hours(untaught.inheriting(bundle)) == pytest.approx(first_hours(bundle), rel=0.02)
    assert outcome(untaught)[0][96:].mean() < 1.05 * outcome(bundle)[0][96:].mean()


def test_the_default_needs_no_onnxruntime():
    assert not blend().model.needs_onnx


def test_a_silent_stations_intervals_widen_and_hold():
    covered = outcome(blend(), changed(np.s_[MONDAY:, ::2], np.nan), PANEL)[1]
    assert covered[..., ::2].mean() > 0.87


def test_two_members_of_one_kind_are_both_kept_and_a_blend_of_nets_needs_them():
    nets = ({"recipe": {"model": "net", "seed": seed, "steps": 1}} for seed in (0, 1))
    first, second = fit(custom(*nets)).model.members.values()
    assert first.graphs != second.graphs
    assert not first.optional and not second.optional


@pytest.mark.parametrize(
    ("members", "complaint"),
    [
        ([], "members"),
        ([{"recipe": "lineal"}], "linear"),
        ([{"recipe": "net", "weight": 0}], "weight"),
        ([{"recipe": {"model": "net", "layer": [8]}}], "layers"),
    ],
)
def test_a_wrong_member_is_reported_when_the_recipe_is_read(members, complaint):
    with pytest.raises(EdgefcError, match=complaint):
        custom(*members)
