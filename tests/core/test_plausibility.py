from dataclasses import replace

import numpy as np
import pytest

from edgefc.core.plausibility import implausible, road_limit
from edgefc.core.readings import Reading
from edgefc.core.screen import Screens
from tests.support.center import readings_of
from tests.support.traffic import make_panel

DAY_SLOTS = 96


def doubted(panel):
    """slots × stations."""
    columns, rows = np.nonzero(~np.isnan(panel.values.T))
    highest = np.full(len(rows), road_limit(panel.measure, panel.interval_s))
    found = np.zeros(panel.values.shape, bool)
    found[rows, columns] = implausible(
        columns, panel.slots[rows], panel.values[rows, columns], "count", panel.interval_s, highest
    )
    return found


def multiplied(panel, first_day, days, factor):
    values = panel.values.copy()
    values[int(first_day * DAY_SLOTS) : int((first_day + days) * DAY_SLOTS)] *= factor
    return replace(panel, values=values)


def test_ordinary_traffic_and_a_surge_to_three_times_it_are_trusted():
    assert not doubted(multiplied(make_panel(days=21), 16.7, 0.2, 3)).any()


@pytest.mark.parametrize("day", [3, 8, 15])
def test_a_day_at_ten_times_is_doubted_and_the_next_is_not(day):
    found = doubted(multiplied(make_panel(days=18), day, 1, 10)).reshape(18, -1)
    assert found[day].mean() > 0.9
    assert found.sum() == found[day].sum()


def test_a_lasting_change_is_trusted_from_its_fourth_day():
    found = doubted(multiplied(make_panel(days=24), 14, 10, 8)).reshape(24, -1)
    assert found[14:17].mean() > 0.6
    assert found[17].mean() < 0.01 and not found[18:].any()


def test_more_than_a_road_carries_is_never_trusted_and_teaches_nothing():
    panel = multiplied(make_panel(days=24, stations=1), 21, 1, 10)
    panel.values[10 * DAY_SLOTS : 20 * DAY_SLOTS] = 65_535
    found = doubted(panel).reshape(24, -1)
    assert found[10:20].all() and not found[20].any() and found[21].mean() > 0.9


def test_a_loop_that_is_repaired_after_a_month_is_trusted_at_once():
    assert not doubted(multiplied(make_panel(days=45, stations=1), 7, 35, 0)).any()


@pytest.mark.parametrize("seed", range(3))
def test_a_table_and_a_stream_get_the_same_verdicts_so_neither_looks_ahead(seed):
    random, panel = np.random.default_rng(seed), make_panel(days=40, stations=2, seed=seed)
    for _ in range(25):
        factor = random.choice([0, np.nan, 2, 5, 10, 1000])
        panel = multiplied(panel, random.uniform(0, 40), random.exponential(0.7), factor)
    judged, _ = Screens(panel.interval_s).judge(readings_of(panel))
    expected = doubted(panel)[~np.isnan(panel.values)]
    assert expected.any()
    assert [reading.quality == "suspect" for reading in judged] == expected.tolist()


@pytest.mark.parametrize(
    ("series", "sound", "absurd"),
    [("a", 2900, 3100), ("a:speed", 180, 655), ("a:occupancy", 100, 255)],
)
def test_without_history_the_roads_limit_holds(series, sound, absurd):
    readings = [Reading(series, 300 * n, value) for n, value in enumerate([sound, absurd, sound])]
    judged, changes = Screens(300).judge(readings)
    assert [reading.quality for reading in judged] == ["ok", "suspect", "ok"]
    assert [change.faulty for change in changes] == [True, False]
