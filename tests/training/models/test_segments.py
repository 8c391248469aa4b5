import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from edgefc.core.errors import UsageError
from edgefc.core.network import Segment, Topology
from edgefc.core.times import DAY
from edgefc.forecast.bundles.self_test import run_self_test, self_test_vectors
from edgefc.forecast.engine import Engine
from edgefc.forecast.models.segments.features import Scene
from edgefc.training.data import Surroundings, TrainingData
from edgefc.training.models.segments.tables import fit_tables
from edgefc.training.recipes import load_recipe, parse_recipe
from edgefc.training.train import train
from tests.support.roads import ROAD, with_road
from tests.support.traffic import ZONE, make_panel

PANEL = with_road(make_panel(days=24, stations=6, interval_s=1800))
PAST = PANEL.between(end=PANEL.start + 21 * DAY)


@cache
def trained():
    recipe = parse_recipe({"model": "segments", "stations": "last"}, "segments", "test")
    return train(PAST, recipe, ROAD, horizons=1).bundle


def forecasts(bundle, panel=PANEL):
    return np.concatenate([block.value[:, 0] for block in Engine(bundle).run(panel)])


def error(bundle):
    return np.abs(forecasts(bundle)[:-1, -1] - PANEL.between(PAST.end).values[1:, -1]).mean()


def test_without_onnxruntime_the_usual_time_stands_in_and_counts_beat_it(monkeypatch):
    bundle, with_trees = trained(), error(trained())
    vectors, trees = self_test_vectors(bundle), bundle.model.members["trees"]
    unloaded = replace(trees, graphs={"trees": replace(trees.graphs["trees"])})
    model = replace(bundle.model, members={**bundle.model.members, "trees": unloaded})
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    reduced, why = run_self_test(replace(bundle, model=model), vectors)
    assert "onnxruntime" in why
    assert with_trees < 0.8 * error(reduced) < 10


def test_live_travel_times_are_never_read():
    counts = PANEL.select(PANEL.stations[:-1])
    np.testing.assert_array_equal(forecasts(trained(), counts), forecasts(trained()))


def test_stations_are_left_to_the_member():
    np.testing.assert_array_equal(
        forecasts(trained())[:, :-1], PANEL.between(PAST.end).values[:, :-1]
    )


def test_a_cut_for_a_segment_holds_its_station_and_three_neighbors():
    inputs = trained().cut(["road"]).inputs()["road"]
    assert inputs[0] == "s0" and len(inputs) == 4


def test_similar_moments_are_never_of_the_same_day():
    values = PAST.values.copy()
    day = slice(5 * 48, 6 * 48)
    values[:, -1], values[day, -1] = 100, 1000
    data = TrainingData(replace(PAST, values=values), ROAD, 1)
    model, flows, _ = fit_tables(data, neighbors=3, weeks=8)

    def most_of_similar(origins):
        horizons = np.ones((len(origins), 1), int)
        usual = np.zeros((3, *horizons.shape))
        return Scene(model, data.view, flows).features(6, origins, horizons, usual)[:, :70].max()

    assert most_of_similar(np.arange(day.start, day.stop - 3)) == 0
    assert most_of_similar(np.arange(day.stop, day.stop + 48)) == 9


def test_segments_with_no_counted_station_or_no_travel_time_yet_are_forecast():
    panel = with_road(make_panel(days=4, stations=2, interval_s=3600))
    late = np.where(np.arange(96)[:, None] > 90, np.float32(50), np.nan)
    panel = panel.joined(replace(panel, stations=("late",), values=late))
    around = Surroundings(
        ZONE, Topology(segments=(Segment("road", ("x",)), Segment("late", ("s1",))))
    )
    bundle = train(panel, load_recipe("segments"), around, horizons=3).bundle
    value = Engine(bundle).latest().value[0]
    assert (value[:, -2] > 55).all()
    assert value[:, -1] == pytest.approx(50, rel=0.2)


def test_without_travel_times_it_says_what_to_give():
    with pytest.raises(UsageError, match="--segments and --travel-times"):
        train(make_panel(days=3), load_recipe("segments"), Surroundings(ZONE))
