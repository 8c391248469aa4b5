import pytest

from firmware_bridge import SourceError
from firmware_bridge.mqtt import MqttSource
from tests.firmware_bridge.rigs import Mqtt, read_some
from tests.support.brokers import Mosquitto, need_mosquitto
from tests.support.controllers import NOON, open_source


@pytest.fixture
def rig(wire):
    return wire(Mqtt)


def until_count(source, last):
    samples = read_some(source)
    while samples[-1].count != last:
        samples += read_some(source)
    return samples


def test_nested_fields_and_times_are_read_and_a_repeat_is_dropped(rig):
    fields = {"count_field": "loop.n", "occupancy_field": "loop.occ", "speed_field": "kmh"}
    source = rig.open(time_field="at", time_marks="end", **fields)
    first = {"id": 1, "at": "2026-06-16T12:00:00Z", "loop": {"n": 4, "occ": 7.5}, "kmh": 48}
    rig.publish(first, first, {"id": "1", "at": (NOON + 60) * 1000, "loop": {"n": 9}})
    assert [(one.start, one.count, one.occupancy, one.speed) for one in until_count(source, 9)] == [
        (NOON - 60, 4, 7.5, 48),
        (NOON, 9, None, None),
    ]


def test_garbage_costs_one_warning_and_no_count(rig, caplog):
    source = rig.open()
    bad_counts = [
        {"id": 1, "count": count} for count in (-1, 1e99, "NaN", True, None, [2], 10**400)
    ]
    noise = [b"\xff", b"[" * 50_000, b" " * 70_000 + b"1", b'{"id":1,"count":NaN}']
    rig.publish(*noise, *bad_counts, {"id": 77, "count": 1}, {"id": 1, "count": 3})
    assert len(until_count(source, 3)) == 1
    assert sum("left out" in message for message in caplog.messages) == 1


def test_the_topic_can_name_the_detector_and_a_retained_count_is_not_live(rig):
    rig.publish(b"99", retain=True)
    source = rig.open(detector_field=None, stations={"road": ["loops/north"]})
    rig.publish(b"5")
    assert [(one.detector, one.count) for one in until_count(source, 5)] == [("loops/north", 5)]


def test_a_refused_login_is_named(tmp_path):
    need_mosquitto()
    closed = Mosquitto(tmp_path, "listener {port} 127.0.0.1\nallow_anonymous false\n")
    with closed, pytest.raises(SourceError, match=r"Not authorized.*password_file"):
        open_source(MqttSource, broker=closed.url, topic="loops/#")
