import json
from collections import deque

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgefc.agent.intake.aggregation import take_until
from edgefc.agent.intake.stations import Station
from firmware_bridge import Sample

SLOT_S = 300


def whole(count, **more):
    return [Sample("", 0, SLOT_S, count, **more)]


def close(station, *lanes, usual=None):
    return station.close(0, dict(zip(station.detectors, lanes, strict=True)), lambda *_: usual)


def run(station, counts, usual=None):
    """Each slot's quality, and all notices."""
    closed = [close(station, *map(whole, lanes), usual=usual) for lanes in counts]
    notices = [(notice.kind, notice.text) for _, some in closed for notice in some]
    return [readings[0].quality for readings, _ in closed], notices


def station(*detectors, **more):
    return Station("road", detectors or ["road"], SLOT_S, **more)


@given(st.lists(st.tuples(st.floats(0.01, 1000), st.integers(0, 500)), min_size=1))
def test_no_vehicle_is_lost_or_cut_in_two_between_slots(reports):
    samples, time = deque(), 17.3
    for length, count in reports:
        samples.append(Sample("1", time, length, count))
        time += length
    ends = range(SLOT_S, int(time) + 2 * SLOT_S, SLOT_S)
    parts = [part.count for end in ends for part in take_until(samples, end)]
    assert sum(parts) == sum(count for _, count in reports)
    assert all(part >= 0 and part == int(part) for part in parts)


def test_lanes_add_up_and_their_occupancy_and_speed_are_averaged():
    lanes = whole(30, occupancy=10, speed=60), whole(10, occupancy=20, speed=100)
    assert close(station("1", "2"), *lanes)[0] == [
        ("road", 0, 40, "ok"),
        ("road:occupancy", 0, 15, "ok"),
        ("road:speed", 0, 70, "ok"),
    ]


@pytest.mark.parametrize(
    ("first", "second", "expected", "health"),
    [
        (whole(3), [], [(3, "partial")], "detector 2: no data"),
        (whole(3), [Sample("", 0, 200, 4)], [(7, "partial")], "ok"),
        (whole(3), whole(4) * 2, [(11, "suspect")], "ok"),
        (whole(3), whole(None, fault="overflow"), [(3, "suspect")], "detector 2: overflow"),
        ([], [], [], "no data"),
        ([], [Sample("", 0, 0.01, 0)], [], "detector 1: no data"),
    ],
)
def test_what_is_missing_is_never_zero(first, second, expected, health):
    road = station("1", "2")
    assert [reading[2:] for reading in close(road, first, second)[0]] == expected
    assert road.health() == health


@pytest.mark.parametrize("usual", [200, None])
def test_a_loop_killed_in_traffic_is_caught_within_the_hour_and_raised_once(usual):
    qualities, notices = run(station(), [[210], [190], *[[0]] * 100, [205]], usual)
    assert qualities == ["ok"] * 7 + ["suspect"] * 95 + ["ok"]
    assert notices == [
        ("detector_fault", "dead: no vehicles"),
        ("detector_recovered", "counting again"),
    ]


def test_one_dead_lane_is_named():
    counts = [[100, 90], *[[100 + n, 0] for n in range(12)]]
    qualities, notices = run(station("1", "2"), counts, usual=200)
    assert qualities[-1] == "suspect"
    assert notices == [("detector_fault", "detector 2: dead: no vehicles")]


@pytest.mark.parametrize("usual", [0.2, None])
def test_a_turn_lane_may_be_empty_all_night(usual):
    assert run(station(), [[3], *[[0]] * 144], usual)[1] == []


def test_a_quiet_road_is_dead_after_four_hours_of_what_should_be_traffic():
    assert run(station(), [[0]] * 60, usual=2)[0].index("suspect") == 47


@pytest.mark.parametrize("value", [0, 59])
def test_a_value_unchanged_for_a_day_is_a_fault(value):
    assert run(station(), [[value]] * 300)[0].index("suspect") == 287


def test_a_fault_is_not_raised_again_after_a_restart():
    before, after = station(), station()
    assert run(before, [[0]] * 12, usual=200)[1]
    after.recall(json.loads(json.dumps(before.remembered())))
    assert run(after, [[0]] * 3) == (["suspect"] * 3, [])


@pytest.mark.parametrize(
    ("burst", "single_lane", "health"),
    [(38, True, "chattering"), (37, True, "ok"), (90, False, "ok")],
)
def test_chatter_is_judged_only_on_a_single_lane(burst, single_lane, health):
    road = station(single_lane=single_lane)
    close(road, [Sample("", 30 * n, 30, burst if n == 4 else 5) for n in range(10)])
    assert road.health() == health


def test_on_a_freeway_two_minutes_of_full_occupancy_are_locked_on_even_across_slots():
    def minutes(*occupancies):
        return [Sample("", 60 * n, 60, 1, one) for n, one in enumerate(occupancies)]

    road = station(freeway=True)
    assert close(road, minutes(100, 99, 100, 50, 100))[1] == []
    assert close(road, minutes(100, 20, 20, 20, 20))[1][0].text == "locked on"


def test_vehicles_may_wait_on_a_signals_loop_but_not_for_half_an_hour():
    road = station()
    closed = [close(road, whole(0, occupancy=100))[0][0].quality for _ in range(6)]
    assert (closed, road.health()) == (["ok"] * 5 + ["suspect"], "locked on")


def test_a_detector_that_flaps_is_doubted_only_while_it_fails_and_is_not_raised_each_time():
    road, faults = station(), ["excessive change", None] * 10 + [None] * 11
    closed = [close(road, whole(50 + n, fault=fault)) for n, fault in enumerate(faults)]
    assert [some[0].quality == "suspect" for some, _ in closed] == list(map(bool, faults))
    assert [(n, one.text) for n, (_, some) in enumerate(closed) for one in some] == [
        (0, "excessive change"),
        (1, "counting again"),
        (2, "fails on and off: excessive change"),
        (30, "counting again"),
    ]


def test_no_station_is_ok_before_a_slot_has_been_judged():
    road = station()
    assert road.health() == "not judged yet"
    close(road, whole(3))
    assert road.health() == "ok"
