"""Offline devices and stale forecasts: the rule itself, and then through a broker."""

import time

import pytest
from msgspec.structs import replace

from edgefc.center import daemon
from edgefc.center.fleet import devices as devices_module
from edgefc.center.fleet import presence, record
from edgefc.center.fleet.devices import Device
from edgefc.center.fleet.freshness import FleetClock
from edgefc.center.fleet.presence import Presence
from edgefc.center.status.stations import StationReader
from edgefc.core.network import Topology
from edgefc.core.times import HOUR
from edgefc.protocol import codec
from edgefc.protocol.exchange import Ack
from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import Event, Status
from edgefc.protocol.topics import Address
from tests.support.brokers import Listener, Mosquitto
from tests.support.center import Cabinet, Office
from tests.support.messages import TOPICS, make_forecast

NOW = 1_700_000_100  # the start of a slot


def device(name="a", online=True, replay=False, **fields):
    status = Status(device=name, online=True, replay=replay)
    return Device(id=name, status=status, online=online, **{"heard_at": NOW} | fields)


def is_stale(origin, sender, *devices, now=NOW):
    forecast = replace(make_forecast(device=sender), origin=to_time(origin))
    return FleetClock({one.id: one for one in devices}, 300, now).is_stale(forecast)


@pytest.mark.parametrize(
    ("slots_ago", "stale"), [(1, False), (3, False), (4, True), (72, True), (-12, True)]
)
def test_a_live_forecast_is_stale_three_intervals_from_the_present(slots_ago, stale):
    for sender in ("a", "center"):
        assert is_stale(NOW - 300 * slots_ago, sender, device()) is stale


def test_a_replays_forecasts_age_by_the_replays_time():
    playing = {"replay": True, "origin_at": NOW, "pace_s": 1}
    ahead, behind = device("a", origin=90_000, **playing), device("b", origin=9000, **playing)
    assert not is_stale(9000, "b", ahead, behind)
    assert not is_stale(90_000, "center", ahead, behind)
    assert is_stale(9000, "b", ahead, replace(behind, online=False))
    assert not is_stale(90_000, "a", ahead, now=NOW + 3600)  # it has played to its end
    assert not is_stale(90_000, "a", replace(ahead, online=False), now=NOW + 9)
    assert is_stale(90_000, "a", replace(ahead, online=False), now=NOW + 11)
    assert not is_stale(NOW - 300, "live", ahead, device("live"))


def kinds(review):
    return [event.kind for _, event in review.changes]


def test_a_silent_device_is_asked_and_then_reported_after_three_intervals():
    watch, fleet = Presence(300), {"a": device()}
    watch.reconnected(NOW)
    assert watch.review(fleet, NOW + 600) == ([], [])
    assert watch.review(fleet, NOW + 601) == ([], [fleet["a"]])
    assert watch.review(fleet, NOW + 900) == ([], [])
    ((gone, event),) = watch.review(fleet, NOW + 901).changes
    assert event.text == "a is offline: it has sent nothing for 15min, and does not answer."
    assert not gone.is_online

    watch.reconnected(NOW + HOUR)  # its retained status still says that it is online
    assert kinds(watch.review({"a": gone}, NOW + HOUR)) == []
    back = {"a": replace(gone, heard_at=NOW + HOUR)}
    assert kinds(watch.review(back, NOW + HOUR)) == ["device_online"]


def test_devices_get_time_to_find_a_broker_that_was_down():
    watch, fleet = Presence(300), {"a": device(online=False)}
    watch.reconnected(NOW + HOUR)
    found = [kinds(watch.review(fleet, NOW + HOUR + after_s)) for after_s in (0, 60, 90)]
    assert found == [[], [], ["device_offline"]]


def test_only_the_center_may_raise_an_event_about_another():
    event = codec.encode(Event(device="a", time=to_time(0), kind="device_offline", text=""))
    assert codec.decode_at(Address("event", "center", None), event).device == "a"
    with pytest.raises(codec.MessageError, match="another device"):
        codec.decode_at(Address("event", "b", None), event)


def test_a_hung_device_goes_offline_and_stale_and_an_idle_one_stays_online(
    tmp_path, mosquitto, monkeypatch
):
    monkeypatch.setattr(devices_module, "SHORTEST_QUIET_S", 0.3)
    monkeypatch.setattr(presence, "SHORTEST_ANSWER_S", 2)
    monkeypatch.setattr(daemon, "PRESENCE_S", 0)
    office = Office(tmp_path, mosquitto.url)
    with (
        office.running(),
        Cabinet(office, "hung", ["s0"]) as hung,
        Cabinet(office, "idle", []) as idle,
        Listener(mosquitto, TOPICS.device("event", "center")) as listener,
    ):
        for cabinet in (hung, idle):
            cabinet.report(replay=True, detectors={"s0": "ok"})
            cabinet.hello()
        hung.send(replace(make_forecast(device="hung"), interval_s=900))

        def events(count):
            if idle.got(Ack)[-1].hello_wanted:
                idle.hello()
            return listener.json()[count - 1 :]

        (event,) = office.until(lambda: events(1), "an event")
        assert (event["kind"], event["device"]) == ("device_offline", "hung")
        office.until(lambda: events(1) and office.overview().stale == 1, "a stale station")
        rows = [(row.online, row.detectors) for row in office.overview().devices]
        assert rows == [(False, {"s0": "unknown"}), (True, {"s0": "ok"})]
        assert "1 of those have no current forecast" in office.command("status").stdout

        hung.hello()
        assert office.until(lambda: events(2))[0]["kind"] == "device_online"
        with office.database() as database:
            recorded = [event.kind for event in record.recent_events(database, None, 9)]
        assert recorded == ["device_online", "device_offline"]


def test_a_replay_goes_stale_while_the_broker_is_down(tmp_path, monkeypatch):
    monkeypatch.setattr(devices_module, "SHORTEST_QUIET_S", 0.3)
    with Mosquitto(tmp_path / "broker") as broker:
        office = Office(tmp_path, broker.url)

        def shown_stale():
            with office.database() as database:
                reader = StationReader(database, Topology(), None, "count", time.time())
                return [row.stale for row in reader.rows()]

        with office.running(), Cabinet(office, "a", ["s0"]) as cabinet:
            cabinet.report(replay=True)
            cabinet.hello()
            cabinet.send(replace(make_forecast(device="a"), interval_s=900))
            office.until(lambda: shown_stale() == [False], "a current forecast")
            broker.stop()
            office.until(lambda: shown_stale() == [True], "a stale station")
            assert office.overview().stale == 1
