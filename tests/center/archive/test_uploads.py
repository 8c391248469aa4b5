import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgefc.center.archive import owners, uploads
from edgefc.center.archive.filing import compact
from edgefc.center.archive.uploads import holding, take_upload
from edgefc.center.fleet.changes import move_stations
from edgefc.core.readings import Reading
from tests.support.center import INTERVAL_S, Office, make_upload

START = 1_709_251_200
READINGS = [Reading("a", START + 20 * INTERVAL_S * step, step) for step in range(12)]


def take(database, readings, device="west", **numbers):
    with database.transaction():
        return take_upload(database, device, make_upload(readings, **numbers), INTERVAL_S)


def test_an_ack_names_the_last_reading_that_is_held(office, database):
    ack = take(database, READINGS[:5])
    assert (ack.held, ack.held_slot, ack.problem) == (5, READINGS[4].slot, None)
    assert office.readings() == READINGS[:5]


def test_an_upload_past_a_gap_is_kept_but_the_ack_asks_for_the_gap(office, database):
    take(database, READINGS[:2])
    assert take(database, READINGS[5:], after=5).held == 2
    assert office.readings() == READINGS[:2] + READINGS[5:]


def test_a_gap_that_the_device_can_no_longer_fill_is_passed_over(database):
    assert take(database, READINGS[5:], after=5, floor=5).held == 12


def test_a_wiped_device_is_counted_afresh_and_adds_nothing_twice(office, database):
    take(database, READINGS[:8])
    assert take(database, READINGS[6:], store="second").held == 6
    assert holding(database, "west", "first").held == 8
    assert office.readings() == READINGS


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 11), st.integers(1, 5)) | st.none(), max_size=8))
def test_any_order_of_uploads_and_compactions_stores_each_reading_once(steps):
    with tempfile.TemporaryDirectory() as folder:
        office, sent = Office(Path(folder)), set()
        with office.database() as database:
            for step in steps:
                if step is None:
                    compact(office.config.state_dir, now=0)
                    continue
                batch = READINGS[step[0] : sum(step)]
                sent.update(batch)
                assert set(READINGS[: take(database, batch, after=step[0]).held]) <= sent
        assert office.readings() == sorted(sent)


@pytest.mark.parametrize("order", [["suspect", "ok"], ["ok", "suspect"]])
def test_the_better_quality_stands_whichever_came_first(office, database, order):
    for number, quality in enumerate(order):
        take(database, [("a", START, 7 if quality == "ok" else 0, quality)], after=number)
    assert office.readings() == [("a", START, 7, "ok")]


def test_a_second_claimants_readings_wait_until_the_station_is_moved_to_it(office, database):
    take(database, READINGS[:4])
    own = Reading("b", START, 1)
    ack = take(database, [*READINGS[4:], own], device="east")
    assert ack.held == 9
    assert 'station "a" belongs to west' in ack.problem
    assert set(office.readings()) == {*READINGS[:4], own}

    assert move_stations(database, ["a"], "east") == 8
    assert set(office.readings()) == {*READINGS, own}
    assert "belongs to east" in take(database, READINGS[:1], after=4).problem


def test_past_the_limit_on_set_aside_readings_they_stay_on_the_device(database, monkeypatch):
    monkeypatch.setattr(uploads, "MAX_SET_ASIDE", 3)
    take(database, READINGS[:1])
    take(database, READINGS[1:4], device="east")
    ack = take(database, READINGS[4:], device="east", after=3)
    assert ack.held == 3
    assert "no more readings are taken" in ack.problem


def test_past_the_limit_on_stations_nothing_is_acknowledged(office, database, monkeypatch):
    monkeypatch.setattr(owners, "MAX_STATIONS", 1)
    take(database, READINGS[:1])
    ack = take(database, [("b", START, 1, "ok")], device="east")
    assert (ack.held, office.readings()) == (0, READINGS[:1])
    assert "limit of 1 stations" in ack.problem


@pytest.mark.parametrize(
    ("slot", "interval_s", "words"),
    [(START, 300, 'Set interval = "15min"'), (START + 1, INTERVAL_S, "not the starts of slots")],
)
def test_readings_on_another_grid_are_refused(office, database, slot, interval_s, words):
    ack = take(database, [("a", slot, 1, "ok")], interval_s=interval_s)
    assert words in ack.problem
    assert (ack.held, office.readings(), owners.read_owners(database)) == (0, [], {})
