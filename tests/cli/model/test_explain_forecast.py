"""`model explain` splits a forecast of any model into its parts."""

import json
from dataclasses import replace

import numpy as np
import pytest

from edgefc import api
from edgefc.core.times import DAY, HOUR, format_time
from edgefc.forecast.engine import Engine
from edgefc.training.explain import explain_forecast
from edgefc.training.recipes import shipped_recipes
from edgefc.training.tables import agent_bundles
from tests.cli.model.test_explain import run
from tests.support.recipes import bundle_of
from tests.support.traffic import ZONE, make_panel, write_counts
from tests.training.test_every_model import trained

PANEL = make_panel(days=18, stations=4, interval_s=1800, start="2024-01-08")
PAST = PANEL.between(end=PANEL.start + 17 * DAY)
ORIGIN = PAST.end + 13 * HOUR


@pytest.mark.parametrize("model", shipped_recipes())
def test_every_models_parts_add_up_to_its_forecast(model):
    _, bundle = trained(model)
    forecasts = explain_forecast([bundle], horizon=2).forecasts
    sums = [one.typical + one.today + one.neighbors for one in forecasts]
    np.testing.assert_allclose(sums, Engine(bundle).latest().value[0, 1], atol=1e-3)
    for one in forecasts:
        assert one.reads or one.neighbors == 0
        assert model not in ("profile", "calendar") or one.today == pytest.approx(0, abs=1e-3)
        assert sum(one.weights.values()) == pytest.approx(int(model == "blend"))


def test_the_neighbors_part_is_what_their_deviations_add():
    bundle, day = bundle_of(PAST, "linear"), PANEL.between(PAST.end - 2 * DAY, ORIGIN + 1)
    usual = bundle.profile.usual(bundle.calendar.local(day.slots))
    start = Engine(bundle, frozen=True)
    start.restart_at(day.start)

    def parts(own, others):
        values = usual.copy()
        values[-6:] *= np.array([own, others, others, others], np.float32)
        engine = Engine(start.bundle, frozen=True)
        engine.catch_up(replace(day, values=values))
        return explain_forecast([engine.bundle], ["s0"], 1).forecasts[0]

    alone, together = parts(1.3, 1), parts(1.3, 1.3)
    assert alone.neighbors == pytest.approx(0, abs=0.01) and alone.today > 5
    assert together.neighbors == pytest.approx(together.value - alone.value, abs=0.01)
    assert together.neighbors > 5 and together.today == pytest.approx(alone.today, abs=0.01)


def test_the_default_model_shows_a_closure_as_todays_level_with_its_weights(tmp_path):
    panel = replace(PANEL, values=PANEL.values.copy())
    panel.values[len(PAST.values) + 16 :, 0] //= 2
    counts, bundle = write_counts(panel, tmp_path / "counts.csv"), bundle_of(PAST, "blend")
    options = (str(counts), "--origin", format_time(ORIGIN), "--horizon", "1")
    closed, *_ = json.loads(run(bundle, tmp_path, *options, "--json").stdout)["forecasts"]
    rows = api.forecast(bundle, api.read(counts, ZONE), origin=format_time(ORIGIN))
    assert closed["value"] == pytest.approx(rows["value"][0], rel=1e-5)
    assert -0.6 < closed["today"] / closed["typical"] < -0.3
    assert set(closed["weights"]) == set(bundle.model.members) and closed["reads"]
    words = run(bundle, tmp_path).stdout
    assert all(word in words for word in ("typical", "today's level", "neighbors", "weights"))


def test_a_young_station_is_explained_as_it_is_forecast():
    panel = replace(PANEL, values=PANEL.values.copy())
    panel.values[: len(PAST.values) - 8, 3] = np.nan
    bundles = agent_bundles(bundle_of(panel.between(end=PAST.end), "sfr"), panel, ORIGIN)
    explanation = explain_forecast(bundles)
    assert [one.model for one in explanation.forecasts] == ["sfr", "sfr", "sfr", "pretrained"]
    assert len(explanation.rankings) == 3 and np.isfinite(explanation.forecasts[3].typical)
