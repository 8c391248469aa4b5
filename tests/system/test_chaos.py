"""The field trials in short form, on made-up traffic. The long form is `benchmarks.field`."""

import pytest

from benchmarks.field import backlog, garbage, kills, year
from edgefc.core.times import DAY
from tests.support.brokers import need_mosquitto
from tests.support.traffic import make_panel


@pytest.fixture(autouse=True)
def mosquitto_is_installed():
    need_mosquitto()


def split(days, stations=4, interval_s=900):
    panel = make_panel(days=8 + days, stations=stations, interval_s=interval_s)
    return panel.between(end=panel.start + 8 * DAY), panel.between(panel.start + 8 * DAY)


def test_kills_and_bad_links_lose_nothing_and_end_on_the_newest_bundle(tmp_path):
    outcome = kills.run(tmp_path, *split(2), "profile", seed=0, agents=2, kills=12, seconds=20)
    assert outcome.failures == []


def test_a_backlog_drains_with_no_stale_or_missed_forecast(tmp_path):
    history, live = split(11, stations=8, interval_s=3600)
    assert backlog.run(tmp_path, history, live, "profile", days=9).failures == []


def test_memory_stays_flat_and_the_store_under_its_cap(tmp_path):
    history, live = split(20, stations=16, interval_s=3600)
    assert year.run(tmp_path, history, live, "profile", cap_mb=0.25).failures == []


def test_garbage_stops_nobody_and_costs_no_forecast(tmp_path):
    assert garbage.run(tmp_path, *split(1), "profile", seed=0, malformed=1000).failures == []
