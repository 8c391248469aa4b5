"""An agent with no bundle, or with one that a station is too young for, runs `pretrained`."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from edgefc import api
from edgefc.agent.forecasting.runner import Runner
from edgefc.core.calendar import Calendar
from edgefc.core.readings import Reading
from edgefc.core.times import DAY, HOUR, format_time, parse_time
from edgefc.forecast.engine import Engine
from edgefc.training.tables import cold_start
from tests.support.brokers import Listener
from tests.support.cabinet import PANEL, START, STEP, Cabinet, install, write_cabinet
from tests.support.commands import edgefc
from tests.support.daemons import NETWORK, Daemon
from tests.support.messages import TOPICS
from tests.support.recipes import bundle_of
from tests.support.traffic import ZONE, make_panel, write_counts
from tests.support.waiting import wait_until

ROW, DAY_SLOTS = (START - PANEL.start) // STEP, DAY // STEP
NUMBERS = ("value", "lower", "upper")


def test_a_real_agent_publishes_what_the_backtest_scores_through_a_gap_and_a_kill(
    tmp_path, mosquitto
):
    slots, panel = DAY_SLOTS + 30, PANEL.select(["s0", "s1"])
    panel.values[ROW + 70 : ROW + 82, 0] = np.nan
    panel.values[ROW : ROW + 9, 1] = np.nan
    replay, keys = {"speed": 50 * STEP}, {"broker": mosquitto.url, "timezone": ZONE}
    config = write_cabinet(tmp_path, panel.stations, panel, slots, replay, **keys)
    with Listener(mosquitto) as listener:

        def published():
            every = listener.json(TOPICS.station("forecast", None, "+"))
            return {(one["station"], one["origin"]): one for one in every}

        for until in (2 * DAY_SLOTS - 40, 2 * slots - 9):
            with Daemon("agent", "run", "--config", config, log=tmp_path / "log") as agent:
                wait_until(lambda until=until: len(published()) >= until, "forecasts")
                agent.kill()

    day = format_time(START)
    span = ("--from", day, "--test-from", day, "--forecasts", tmp_path / "scored.csv")
    edgefc("backtest", tmp_path / "counts.csv", "--timezone", ZONE, "--model", "pretrained", *span)
    scored = {}
    for row in csv.DictReader((tmp_path / "scored.csv").read_text().splitlines()):
        scored.setdefault((row["station"], row["origin"]), []).append([row[n] for n in NUMBERS])
    assert scored.keys() == published().keys()
    for key, message in published().items():
        assert (message["basis"], message["model"], message["model_version"]) == ("cold", "cold", 0)
        expected = np.array(scored[key], float).T
        np.testing.assert_allclose([message[n] for n in NUMBERS], expected, atol=0.03)


def test_a_restart_after_many_weeks_changes_no_number():
    panel = make_panel(days=44, stations=1, interval_s=HOUR)
    calendar, last = Calendar(ZONE, HOUR), panel.end - HOUR
    *_, never_stopped = Engine(cold_start(panel, calendar, 12)).run(panel)

    def known(start, end):
        part = panel.between(start, end)
        pairs = zip(part.slots.tolist(), part.values[:, 0].tolist(), strict=True)
        return [Reading("s0", slot, value) for slot, value in pairs if not np.isnan(value)]

    restarted = Runner.cold(["s0"], calendar, known).step(last)
    np.testing.assert_allclose(restarted.upper[0], never_stopped.upper[-1], rtol=1e-4)


def test_a_closure_on_the_second_day_is_raised_and_ended_with_no_center(tmp_path):
    panel, closed = PANEL.select(["s0", "s1"]), DAY_SLOTS + 14
    panel.values[ROW + closed : ROW + closed + 8, 1] //= 10
    config = write_cabinet(tmp_path, panel.stations, panel, 2 * DAY_SLOTS, timezone=ZONE)
    events = []
    for slots in (closed + 2, 3, 14):  # restarts before it is certain, and while it lasts
        with Cabinet(config) as cabinet:
            events += [e for e in cabinet.play(slots).events if e.kind == "unusual_traffic"]
    begun, ended = events
    assert (begun.station, begun.text) == ("s1", "traffic is unusually light")
    assert begun.start.timestamp() == START + closed * STEP
    assert ended.end.timestamp() == START + (closed + 8) * STEP


def test_a_young_station_and_its_speed_run_on_the_bundles_terms_as_in_the_office(tmp_path):
    panel = replace(PANEL, stations=("s0", "s1", "s2", "s2:speed"), values=PANEL.values.copy())
    panel.values[:, 3] = 90 + panel.values[:, 3] % 7 / 2
    panel.values[: ROW - 8, 2:] = np.nan
    bundle = bundle_of(panel.between(end=START), "linear").stamped(network=NETWORK, model_version=1)
    config = write_cabinet(tmp_path, ["s1", "s2"], panel)
    install(config, bundle)
    with Cabinet(config) as cabinet:
        cabinet.play(6)
    traffic = api.read(write_counts(panel.between(START), tmp_path / "all.csv"), ZONE)
    origin = format_time(START + 5 * STEP)
    office = api.forecast(bundle, traffic, origin=origin)
    assert cabinet.newest("s1").model_version == 1
    for station, measure in (("s2", "count"), ("s2:speed", "speed")):
        message = cabinet.newest(station)
        assert (message.basis, message.model_version, message.measure) == ("cold", 0, measure)
        assert message.origin.timestamp() == parse_time(origin, ZONE)
        expected = office.filter(station=station)["value"].to_list()
        assert message.value == pytest.approx(expected, abs=0.02)
