from concurrent.futures import ThreadPoolExecutor

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from edgefc.center.archive.owners import claim
from edgefc.center.fleet import record
from edgefc.center.limits import MAX_DEVICE_EVENTS, PAST_FORECASTS
from edgefc.center.status.view import CenterView
from edgefc.core.times import DAY
from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import Event
from tests.support.center import INTERVAL_S, readings_of
from tests.support.messages import make_forecast


def hear(database, origin, device="west", **changes):
    forecast = make_forecast(device=device)
    forecast = replace(forecast, origin=to_time(origin), interval_s=INTERVAL_S, **changes)
    with database.transaction():
        record.record_forecast(database, forecast)


def test_an_empty_center_can_be_looked_at(office):
    view = CenterView(office.config)
    assert (view.stations(), view.events(), view.models(), view.live_scores()) == ([], [], [], {})
    assert view.station("s0") is None
    assert not view.overview().running


def test_a_station_is_shown_with_its_readings_usual_traffic_and_scores(
    office, database, panel, bundle
):
    (office.folder / "stations.csv").write_text("station,lat,lon\ns0,34.1,-118.2\n")
    office.configure(stations="stations.csv")
    office.add_history(readings_of(panel))
    office.publish(bundle)
    claim(database, "west", ["s0"])
    now, truth = panel.values[-13, 0], panel.values[-12:, 0]
    hear(database, int(panel.slots[-13]), value=(truth + 2).tolist(), model_version=1)
    view = CenterView(office.config)

    with ThreadPoolExecutor() as elsewhere:
        detail = elsewhere.submit(view.station, "s0").result()
    assert (detail.row.owner, detail.row.place) == ("west", (34.1, -118.2))
    assert detail.readings == readings_of(panel.select(["s0"]))[-DAY // INTERVAL_S - 12 :]
    usual = bundle.profile.usual(bundle.calendar.local(panel.slots[-12:]))[:, 0]
    assert [value for _, value in detail.usual[-12:]] == pytest.approx(usual, abs=0.01)
    assert detail.row.usual == detail.usual[-12][1]
    assert view.stations()[0] == detail.row
    assert view.station("s1").readings[-1].slot == panel.slots[-1]
    score = view.live_scores()[1]
    assert (score.mae, score.values) == (2, 12)
    assert score.last_value_mae == pytest.approx(np.abs(truth - now).mean())
    assert msgspec.json.encode([detail, view.stations(), view.models(), view.overview(), score])


def test_a_neighbor_stands_in_only_until_the_owner_speaks(database):
    claim(database, "west", ["s0"])
    shown = []
    for origin, device in [
        (900, "west"),
        (900, "east"),
        (9000, "east"),
        (1800, "west"),
        (9900, "center"),
    ]:
        hear(database, origin, device)
        shown.append(record.newest_forecasts(database)["s0"].device)
    assert shown == ["west", "west", "east", "west", "west"]


def test_the_record_is_bounded(database):
    claim(database, "west", ["s0"])
    with database.transaction():
        record.record_event(database, Event(device="east", time=to_time(0), kind="clock", text=""))
        for number in range(PAST_FORECASTS + 5):
            hear(database, number * INTERVAL_S)
            hear(database, number * INTERVAL_S, station=f"unknown {number}")
            event = Event(device="west", time=to_time(number), kind="clock", text="")
            record.record_event(database, event)
        record.record_event(database, event)
    past = record.past_forecasts(database, "s0")
    assert (len(past), past[0].origin) == (PAST_FORECASTS, 5 * INTERVAL_S)
    assert list(record.newest_forecasts(database)) == ["s0"]
    events = record.recent_events(database, None, 1000)
    assert (len(set(events)), events[-1].device) == (MAX_DEVICE_EVENTS + 1, "east")
