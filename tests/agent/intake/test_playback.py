import gzip
import random
import tracemalloc
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from edgefc.agent.intake import Intake, check_sources
from edgefc.core.errors import EdgefcError
from edgefc.core.readings import Reading
from edgefc.core.times import format_time
from tests.support.controllers import NOON, HandClock

HEADER = "timestamp,station,count\n"


def rows(slots, stations="ab", step=300):
    return [
        f"{format_time(NOON + n * step)},{station},{n + 1}\n"
        for n in range(slots)
        for station in stations
    ]


@pytest.fixture
def clock():
    return HandClock()


@pytest.fixture
def replay(tmp_path, clock, request):
    def opened(content, interval_s=300, timezone="UTC", last_slot=None, **keys):
        if isinstance(content, list):
            content = HEADER + "".join(content)
        (tmp_path / "counts").write_bytes(content.encode() if isinstance(content, str) else content)
        table = {"kind": "replay", "path": "counts", **keys}
        intake = Intake(
            check_sources([table], "agent.toml", tmp_path, timezone),
            interval_s=interval_s,
            timezone=timezone,
            last_slot=last_slot,
            clock=clock,
        )
        request.addfinalizer(intake.close)
        intake.start()
        return intake

    return opened


def due(intake):
    return iter(lambda: intake.poll(lambda *_: None), None)


@pytest.fixture
def played(replay, clock):
    def readings(content, **keys):
        intake = replay(content, **keys)
        clock.advance(1e9)
        return [reading for closed in due(intake) for reading in closed.readings]

    return readings


def test_it_is_the_clock_and_closes_a_slot_when_that_has_passed(replay, clock):
    intake = replay(rows(9), speed=100, start="2026-06-16T12:05", end="2026-06-16T12:20")
    assert (intake.stations, intake.now(), intake.seconds_to_next()) == (("a", "b"), NOON + 300, 3)
    assert not list(due(intake))
    clock.advance(3)
    (closed,) = due(intake)
    assert closed.readings == (Reading("a", NOON + 300, 2), Reading("b", NOON + 300, 2))
    clock.advance(1000)
    assert [(one.slot - NOON, one.behind) for one in due(intake)] == [(600, True), (900, False)]
    assert intake.seconds_to_next() > 60


def test_begin_at_holds_it_back_and_a_restart_catches_up(replay, clock):
    keys = {"speed": 300, "begin_at": datetime.fromtimestamp(NOON + 10, UTC)}
    assert replay(rows(9), **keys).seconds_to_next() == 11
    clock.advance(15)
    intake = replay(rows(9), last_slot=NOON + 300, **keys)
    assert [one.readings[0].value for one in due(intake)] == [3, 4, 5]


def test_a_restart_without_begin_at_goes_on_at_its_own_pace(replay, clock):
    intake = replay(rows(9), last_slot=NOON + 900)
    clock.advance(300)
    assert [one.slot for one in due(intake)] == [NOON + 1200]


def test_a_slot_without_rows_closes_empty(replay, clock):
    content = rows(4, "a")
    content[1:3] = [f"{format_time(NOON + 300)},a,\n"]
    intake = replay(content)
    clock.advance(1200)
    assert [len(one.readings) for one in due(intake)] == [1, 0, 0, 1]


def test_values_and_qualities_arrive_unchanged(played):
    text = "Station;Quality;Timestamp;Count\n" + "".join(
        f"{station};{quality};2026-06-16 14:00;{value}\n"
        for station, quality, value in [
            ("007", "imputed", "0,1"),
            ("007:speed", "ok", "61,37"),
            ("'=x", "", "255"),
            ("other", "ok", "1"),
        ]
    )
    assert sorted(played(text, stations=["007", "=x"], timezone="Europe/Berlin")) == [
        ("007", NOON, 0.1, "imputed"),
        ("007:speed", NOON, 61.37, "ok"),
        ("=x", NOON, 255, "ok"),
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(("newline", "pack"), [("\r\n", gzip.compress), ("\r", bytes)])
def test_ordinary_encodings_are_read(played, encoding, newline, pack):
    text = (HEADER + "".join(rows(2, ["Münster"]))).replace("\n", newline)
    assert [one.station for one in played(pack(text.encode(encoding)))] == ["Münster"] * 2


def test_order_and_repeats_in_the_file_make_no_difference(played):
    shuffled = rows(50) + rows(3)
    random.Random(0).shuffle(shuffled)
    assert played(shuffled) == played(rows(50))


@pytest.mark.parametrize("day", ["2026-03-08", "2026-11-01"])
@pytest.mark.parametrize("order", [list, sorted, lambda lines: lines[::-1]])
def test_daylight_saving_loses_and_doubles_no_slot(played, day, order):
    zone = ZoneInfo("America/Denver")
    midnight = int(datetime.fromisoformat(day).replace(tzinfo=zone).timestamp())
    slots = range(midnight, midnight + 5 * 3600, 900)
    lines = [
        f"{datetime.fromtimestamp(slot, zone):%Y-%m-%dT%H:%M},a,{100 + n}\n"
        for n, slot in enumerate(slots)
    ]
    readings = played(order(lines), interval_s=900, timezone=zone.key)
    assert readings == [Reading("a", slot, 100 + n) for n, slot in enumerate(slots)]


def test_finer_rows_are_summed_and_speeds_averaged(played):
    content = rows(7, ["a", "a:speed"], step=60)
    assert [reading[2:] for reading in played(content)] == [
        (15, "ok"),
        (3, "ok"),
        (13, "partial"),
        (6.5, "partial"),
    ]


def test_bad_rows_are_left_out_with_one_warning(played, caplog):
    bad = ["soon,a,1\n", "2026-06-16T13:00Z,a,-1\n", "2026-06-16T13:05Z,a,inf\n", "2026-06-\n"]
    assert played(rows(2) + bad) == played(rows(2))
    (warning,) = caplog.messages
    assert "line 6: 'soon' is not a time" in warning and "left out: 4" in warning


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (rows(2, ["716414"]), {"stations": [716441]}, 'no station "716441". Did you mean "716414"'),
        (rows(20, step=900), {}, 'Set interval = "15min"'),
        (rows(2), {"start": "2030-01-01"}, "nothing to play"),
        (rows(2), {"path": "absent.csv"}, "absent.csv: No such file"),
        ([], {}, "no rows"),
        (["6/16/2026 12:00,a,1\n"], {}, "line 2"),
        (["2026-06-16T12:00,a,many\n"], {}, "line 2: 'many' is not a number"),
        ("", {}, 'no "timestamp" column'),
        ("timestamp,station,speed\n", {}, "`column`"),
        (gzip.compress((HEADER + "".join(rows(99))).encode(), mtime=0)[:-20], {}, "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_played_is_explained(replay, content, keys, words):
    with pytest.raises(EdgefcError) as failure:
        replay(content, **keys)
    assert words in str(failure.value)


def test_rows_far_from_what_plays_are_passed_over_but_their_stations_known(played, caplog):
    far = [f"{format_time(NOON + 7 * 86400)},{row}\n" for row in ("a,1", "b,unread", "c,1")]
    content = rows(3) + far
    assert played(content, stations=["b", "c"], end=format_time(NOON + 900)) == [
        Reading("b", NOON + n * 300, n + 1) for n in range(3)
    ]
    assert "left out" not in caplog.text


def test_memory_does_not_grow_with_the_file(replay):
    content = (HEADER + "".join(rows(400, range(50)))).encode()
    tracemalloc.start()
    try:
        replay(content)
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()
