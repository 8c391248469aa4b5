import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from edgefc import api
from edgefc.cli.main import cli
from edgefc.core.errors import EdgefcError, UsageError
from edgefc.training.data import Surroundings
from edgefc.training.explain import explain
from edgefc.training.parallel.network import train_network
from tests.support.recipes import bundle_of, recipe_of
from tests.support.traffic import ZONE, make_panel

# s1 is half of what s0 was three slots before: lag 2, for the next slot.
NOISE = np.random.default_rng(0).uniform(0, 100, 30 * 24).astype(np.float32)
PANEL = replace(
    make_panel(days=30, stations=2, interval_s=3600),
    values=np.column_stack([NOISE, np.roll(NOISE, 3) / 2]),
)


def run(bundle, tmp_path, *options):
    api.save(bundle, tmp_path / "b")
    arguments = ["model", "explain", str(tmp_path / "b"), *options]
    return CliRunner().invoke(cli, arguments, catch_exceptions=False)


@pytest.mark.parametrize(
    ("model", "settings", "feature"),
    [
        ("sfr", {"ridge": 0.1, "lags": 3}, "neighbors' mean, lag 2"),
        ("tru-var", {"departures": False, "penalty": 0, "lags": 3}, "station s0, lag 2"),
    ],
)
def test_the_true_cause_ranks_first_by_its_coefficient_times_its_range(
    tmp_path, model, settings, feature
):
    options = ("--station", "s1", "--horizon", "1", "--top", "2", "--json")
    report = json.loads(run(bundle_of(PANEL, model, **settings), tmp_path, *options).stdout)
    (ranking,) = report["rankings"]
    first, second = ranking["features"]
    assert first == {"name": feature, "score": pytest.approx(50, rel=0.02)}
    assert second["score"] < 5


def test_the_table_has_the_top_features_of_every_station(tmp_path):
    lines = run(bundle_of(PANEL, "sfr"), tmp_path).stdout.splitlines()
    assert lines[0].split() == ["station", "model", "rank", "feature", "score"]
    assert [line.split()[0] for line in lines[1:]] == ["s0"] * 10 + ["s1"] * 10


def test_a_blend_explains_the_members_that_it_can_and_names_the_rest(tmp_path):
    sfr, last = bundle_of(PANEL, "sfr"), bundle_of(PANEL, "last")
    model = replace(last.model, members={"sfr": sfr.model, "last": last.model})
    result = run(replace(sfr, model=model), tmp_path, "--top", "1")
    assert [line.split()[1] for line in result.stdout.splitlines()[1:]] == ["sfr", "sfr"]
    assert "cannot be ranked: last" in result.stderr


def test_a_network_fitted_in_groups_is_explained_once_for_each_station():
    panel, recipe = make_panel(stations=8, interval_s=3600), recipe_of("tru-var", neighbors=1)
    bundle = train_network(panel, recipe, Surroundings(ZONE), 2, group_size=4).bundle
    rankings = explain(bundle, top=20).rankings
    assert [ranking.station for ranking in rankings] == list(panel.stations)
    for ranking in rankings:
        neighbor = bundle.inputs()[ranking.station][1]
        assert f"station {neighbor}, lag 0" in {feature.name for feature in ranking.features}


def test_what_cannot_be_explained_says_why():
    with pytest.raises(EdgefcError, match=r'"last" has no coefficients.*--model sfr'):
        explain(bundle_of(PANEL, "last"))
    bundle = bundle_of(PANEL, "sfr")
    with pytest.raises(UsageError, match='Did you mean "s1"'):
        explain(bundle, ["S1"])
    with pytest.raises(UsageError, match="horizons 1 to 3"):
        explain(bundle, horizon=4)
