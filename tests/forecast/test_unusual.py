from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from edgefc import api
from edgefc.core.times import DAY, HOUR, parse_time
from edgefc.demo import SAMPLE, SAMPLE_ZONE
from edgefc.forecast.engine import Engine
from edgefc.training.data import Surroundings
from edgefc.training.recipes import load_recipe
from edgefc.training.train import train
from tests.support.traffic import ZONE, make_panel

PANEL = make_panel(days=17, start="2024-04-01")
MONDAY = 14 * 96  # the first row after training


def events(blocks, stations):
    return [
        (int(block.origins[row]), stations[column], int(block.unusual[row, column]))
        for block in blocks
        for row, column in np.argwhere(block.unusual)
    ]


@cache
def bundle():
    past = PANEL.between(end=PANEL.start + 14 * DAY)
    return train(past, load_recipe("linear"), Surroundings(ZONE)).bundle


def scaled(*stretches):
    """Station s3's readings times a factor, between two hours counted from Monday's start."""
    values = PANEL.values.copy()
    for start, end, factor in stretches:
        values[MONDAY + int(4 * start) : MONDAY + int(4 * end), 3] *= factor
    return replace(PANEL, values=values)


def hours_and_sides(panel):
    found = events(Engine(bundle()).run(panel), panel.stations)
    assert {station for _, station, _ in found} <= {"s3"}
    return [((slot - PANEL.slots[MONDAY]) / HOUR, side) for slot, _, side in found]


def test_the_lane_closure_raises_one_event_for_each_lane_and_ordinary_days_next_to_none():
    traffic = api.read(SAMPLE, SAMPLE_ZONE)
    trained = api.train(traffic, "blend", until="2024-05-06")
    found = events(Engine(trained).run(traffic.panel), trained.info.stations)
    may_10 = parse_time("2024-05-10", SAMPLE_ZONE)
    closure = {"85-18": 1, "85-19": 1, "85-20": -1}  # the traffic of one lane moves into two
    for station, side in closure.items():
        ((slot, found_side),) = [
            (slot, s) for slot, name, s in found if name == station and 0 <= slot - may_10 < DAY
        ]
        assert found_side == side
        assert 12 * HOUR < slot - may_10 < 13.5 * HOUR  # it begins at 12:15
    monday_to_thursday = [slot for slot, _, _ in found if -4 * DAY <= slot - may_10 < 0]
    assert len(monday_to_thursday) <= 1


@pytest.mark.parametrize(
    ("stretches", "expected"),
    [
        pytest.param([], [], id="ordinary traffic"),
        pytest.param([(9, 9.5, 0.1)], [], id="a blip"),
        pytest.param([(9, 15, 0.1)], [(9.5, -1)], id="a closure, and not its end"),
        pytest.param([(9, 15, 3)], [(9.5, 1)], id="a detour"),
        pytest.param([(9, 11, 0.1), (12, 15, 0.1)], [(9.5, -1)], id="a pause"),
        pytest.param([(9, 11, 0.1), (16, 18, 0.1)], [(9.5, -1), (16.5, -1)], id="two episodes"),
        pytest.param([(9, 15, 0.1), (9.25, 9.5, np.nan)], [(9.75, -1)], id="a lost reading"),
        pytest.param([(9, 18, 0.1), (11, 15, np.nan)], [(9.5, -1)], id="an outage within"),
        pytest.param([(9, 15, np.nan)], [], id="an outage alone"),
    ],
)
def test_an_episode_raises_one_event_at_its_third_reading(stretches, expected):
    assert hours_and_sides(scaled(*stretches)) == expected


def test_slot_by_slot_raises_the_same_events():
    panel, engine = scaled((9, 11, 0.1), (23, 30, 4)), Engine(bundle())
    rows = range(MONDAY, MONDAY + 2 * 96)
    live = events([engine.step(int(panel.slots[i]), panel.values[i]) for i in rows], panel.stations)
    assert live
    assert live == events(Engine(bundle()).run(panel.between(end=engine.next_slot)), panel.stations)
