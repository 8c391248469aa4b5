"""The center's forecasts for a cabinet that is down."""

import numpy as np
import pytest
from msgspec.structs import replace

from edgefc.center.failover import publisher
from edgefc.center.failover.forecaster import Forecaster
from edgefc.center.failover.gaps import Gaps, Origins
from edgefc.center.fleet import record
from edgefc.center.fleet.devices import Device
from edgefc.center.fleet.freshness import FleetClock
from edgefc.core.times import DAY, format_time
from edgefc.forecast.engine import Engine
from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import Status
from tests.support.brokers import Listener
from tests.support.center import INTERVAL_S, Cabinet, Office, make_bundle, readings_of
from tests.support.messages import TOPICS, make_forecast

NOW = 1_700_000_100


def forecast(origin, station="s0", device="west", **fields):
    made = make_forecast(station=station, device=device)
    return replace(made, origin=to_time(origin), interval_s=INTERVAL_S, **fields)


def gaps_in(gaps, origin, **fields):
    status = Status(device="west", online=True)
    devices = {"west": Device(id="west", status=status, **fields)}
    clock = FleetClock(devices, INTERVAL_S, origin)
    return set(gaps.find({"s0": "west", "s1": "west"}, devices, clock, Origins(origin, None)))


def test_a_station_is_a_gap_after_two_slots_unless_a_neighbor_stands_in():
    gaps = Gaps(INTERVAL_S)
    for station in ("s0", "s1"):
        gaps.hear(forecast(NOW, station))
    gaps.hear(forecast(NOW, "road", measure="travel_time"))
    assert gaps_in(gaps, NOW + INTERVAL_S) == set()
    gaps.hear(forecast(NOW + 2 * INTERVAL_S, "s1", "east"))
    assert gaps_in(gaps, NOW + 2 * INTERVAL_S) == {"s0", "road"}
    gaps.withdraw("s1", "east")
    assert gaps_in(gaps, NOW + 2 * INTERVAL_S) == {"s0", "s1", "road"}


def test_a_new_owner_has_two_slots_for_its_first_forecast_unless_it_is_offline():
    gaps = Gaps(INTERVAL_S)
    assert [len(gaps_in(gaps, NOW + slots * INTERVAL_S)) for slots in range(3)] == [0, 0, 2]
    assert gaps_in(Gaps(INTERVAL_S), NOW, offline_since=NOW) == {"s0", "s1"}


def test_it_forecasts_as_an_engine_does_from_the_readings_around_even_late_ones(office, panel):
    bundle = make_bundle(panel.between(end=panel.end - DAY), "linear")
    version, origin = office.publish(bundle).version, panel.end - INTERVAL_S
    live = panel.between(bundle.origin + INTERVAL_S).select(panel.stations[1:])
    live.values[-8:] *= 2
    readings, forecaster = readings_of(live), Forecaster(office.config)
    office.add_history(readings[:-30])
    (early,) = forecaster({"s0": origin}, version)
    office.add_history(readings)
    (made,) = forecaster({"s0": origin}, version)

    engine = Engine(bundle)
    engine.catch_up(live)
    assert made.value == pytest.approx(engine.latest().value[0, :, 0], abs=0.01)
    assert made.value != early.value
    assert (made.role, made.model_version) == ("neighbor", version)


def test_with_no_model_it_forecasts_from_the_stations_own_past(office, panel):
    office.add_history(readings_of(panel.between(end=panel.end - DAY).select(["s0"])))
    origin = panel.end - DAY // 2
    (made,) = Forecaster(office.config)({"s0": origin, "s0:speed": origin, "new": origin}, None)
    truth = panel.between(origin + INTERVAL_S).values[:12, 0]
    assert (made.station, made.basis, made.model_version) == ("s0", "cold", 0)
    assert np.abs(made.value - truth).mean() < 0.3 * truth.mean()


def test_a_cabinet_that_dies_before_the_first_model_is_forecast_cold(
    tmp_path, mosquitto, panel, monkeypatch
):
    monkeypatch.setattr(publisher, "LISTEN_S", 0)
    office, end = Office(tmp_path, mosquitto.url), panel.start + DAY
    office.add_history(readings_of(panel.between(end=end)))
    with (
        office.running(),
        Cabinet(office, "west", ["s0"]) as west,
        Cabinet(office, "east", ["s1"]) as east,
        Listener(mosquitto, TOPICS.station("forecast", "s0", "center")) as seen,
    ):
        for cabinet in (west, east):
            cabinet.report(replay=True)
            cabinet.hello()
            cabinet.send(forecast(end, cabinet.stations[0], cabinet.device))
        west.report(online=False)
        east.send(forecast(end + 2 * INTERVAL_S, "s1", "east"))
        office.until(seen.json, "the center's forecast")
    assert (seen.json()[0]["basis"], seen.json()[0]["interval_s"]) == ("cold", INTERVAL_S)


def test_it_publishes_for_a_dead_cabinet_until_that_is_back(
    tmp_path, mosquitto, bundle, monkeypatch
):
    monkeypatch.setattr(publisher, "LISTEN_S", 0)
    office, topic = Office(tmp_path, mosquitto.url), TOPICS.station("forecast", "s0", "center")
    office.publish(bundle)
    origins = [bundle.origin + slots * INTERVAL_S for slots in range(5)]
    with (
        office.running(),
        Cabinet(office, "west", ["s0"]) as west,
        Cabinet(office, "east", ["s1"]) as east,
        Listener(mosquitto, topic) as seen,
        office.database() as database,
    ):
        for cabinet in (west, east):
            cabinet.report(replay=True)
            cabinet.hello()
            cabinet.send(forecast(origins[0], cabinet.stations[0], cabinet.device))
        west.report(online=False)
        for origin in origins[2:4]:
            east.send(forecast(origin, "s1", "east"))
            office.until(lambda: format_time(origin) in [f["origin"] for f in seen.json()])  # noqa: B023
        office.until(lambda: record.newest_forecasts(database)["s0"].origin == to_time(origin))
        assert [f["origin"] for f in seen.json()] == [format_time(one) for one in origins[2:4]]

        west.report(replay=True)
        west.send(forecast(origins[4]))
        office.until(lambda: not seen.messages[-1].payload, "the center to withdraw")
