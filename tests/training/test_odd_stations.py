"""Stations that are young, counted only by day, or measure something else than the rest."""

from dataclasses import replace

import numpy as np
import pytest

from edgefc.core.panel import Panel
from edgefc.core.times import DAY, HOUR
from edgefc.forecast.engine import Engine
from edgefc.forecast.limits import cautions
from edgefc.forecast.models.calendar.span import forecast_span
from edgefc.training.data import Surroundings
from edgefc.training.parallel.network import train_network
from edgefc.training.tables import agent_bundles, latest_table, untrained_bundle
from edgefc.training.train import train
from tests.support.recipes import bundle_of, recipe_of
from tests.support.traffic import ZONE, make_panel

PANEL = make_panel(days=22, stations=3, interval_s=3600, start="2024-01-08")
PAST = PANEL.between(end=PANEL.start + 21 * DAY)


def joining(panel, hours):
    """The last station is ten times as busy, and begins so long before `PAST` ends."""
    values = panel.values.copy()
    values[:, -1] *= 10
    values[: len(PAST.values) - hours, -1] = np.nan
    return replace(panel, values=values)


@pytest.mark.parametrize("model", ["profile", "linear", "tru-var"])
@pytest.mark.parametrize("hours", [8, 60])
def test_a_young_station_spoils_no_interval_and_no_score(model, hours):
    bundle, alone = (
        bundle_of(joining(PAST, hours), model),
        bundle_of(PAST.select(["s0", "s1"]), model),
    )
    assert bundle.info.young == ("s2",) and '"s2"' in cautions(bundle)[0]
    assert bundle.info.scores.mae == pytest.approx(alone.info.scores.mae, rel=0.03)
    ours, theirs = Engine(bundle).latest(), Engine(alone).latest()
    np.testing.assert_allclose(
        (ours.upper - ours.lower)[..., :2], theirs.upper - theirs.lower, rtol=0.2
    )
    assert "s2" not in bundle.inputs()["s0"]
    if hours > 24:
        assert (ours.upper[..., 2] < 2 * ours.value[..., 2]).all()


def test_a_young_station_gets_the_forecast_that_it_would_have_with_no_bundle():
    panel, origin = joining(PANEL, 8), PAST.end + 9 * HOUR
    bundle = bundle_of(panel.between(end=PAST.end), "linear")
    assert bundle.served_by(["s2"]) == ["s0", "s1"]
    rows = latest_table(agent_bundles(bundle, panel, origin))
    alone = latest_table(
        [untrained_bundle(panel.select(["s2"]), bundle.calendar, 3, origin, pytest.fail)]
    )
    assert rows.filter(station="s2").equals(alone)
    assert set(rows.filter(station="s0")["model"]) == {"linear"}


def test_a_network_fitted_in_groups_knows_its_young_stations():
    panel = joining(make_panel(days=21, stations=6, interval_s=3600), 8)
    trained = train_network(panel, recipe_of("profile"), Surroundings(ZONE), 2, group_size=3)
    assert trained.bundle.info.young == ("s5",)


def test_a_short_count_of_long_ago_is_not_young():
    values = PAST.values.copy()
    values[12:, 2] = np.nan
    assert bundle_of(replace(PAST, values=values), "profile").info.young == ()


@pytest.mark.parametrize("model", ["profile", "calendar"])
def test_hours_never_counted_get_a_warning_and_a_wide_interval(model):
    panel = make_panel(days=12, stations=2, start="2024-01-08")
    night = ~np.isin(np.arange(len(panel.values)) // 4 % 24, range(7, 17))
    panel.values[night, 0] = np.nan
    bundle = bundle_of(
        panel, model, horizons=96, **({"estimator": "weekly"} if model == "calendar" else {})
    )
    (warning,) = cautions(bundle)
    assert 'never counted at "s0".' in warning
    live, span = Engine(bundle).latest(), forecast_span(bundle, panel.end, panel.end + DAY)
    for value, width in (
        (live.value[0], (live.upper - live.lower)[0]),
        (span.value, span.upper - span.lower),
    ):
        assert (width[night[:96], 0] >= 2 * value[night[:96], 0]).all()
        assert (width[~night[:96]] < 2 * value[~night[:96]]).all()


def with_occupancy(panel):
    full = np.minimum(panel.values[:, :1] / 3, 100)
    return panel.joined(Panel(panel.start, panel.interval_s, ("s0:occupancy",), full))


def test_an_occupancy_and_its_bounds_stay_within_100_percent():
    bundle = bundle_of(with_occupancy(PAST), "linear")
    span = forecast_span(bundle, PAST.end, PAST.end + DAY)
    for blocks in ([span], list(Engine(bundle).run(with_occupancy(PANEL)))):
        most = np.max([block.upper.reshape(-1, 4).max(axis=0) for block in blocks], axis=0)
        assert most[3] == 100 and most[0] > 300


def test_a_bundle_scores_each_measure_apart():
    def scores(panel):
        return train(panel, recipe_of("profile"), Surroundings(ZONE), 3).bundle.info.scores

    both = scores(with_occupancy(PAST))
    counts, occupancy = scores(PAST), scores(with_occupancy(PAST).select(["s0:occupancy"]))
    assert (both.mae, both.last_value_mae) == pytest.approx((counts.mae, counts.last_value_mae))
    assert both.by_measure["occupancy"].mae == pytest.approx(occupancy.mae)
