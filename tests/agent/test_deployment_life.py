"""What happens to a cabinet over the years: a new interval, a station less, a wrong clock."""

import queue
import sqlite3
from contextlib import closing

import pytest
from click.testing import CliRunner

from edgefc.agent.agent import Agent
from edgefc.agent.parts import open_parts
from edgefc.agent.setup import Setup, read_setup
from edgefc.agent.store.reader import stored_readings, stored_state
from edgefc.agent.store.repeated import FILE_NAME
from edgefc.cli.main import cli
from edgefc.core.errors import EdgefcError
from edgefc.core.readings import Reading
from edgefc.core.times import HOUR, format_time
from firmware_bridge import Sample
from tests.agent.intake.test_live import scripted
from tests.support.brokers import Listener
from tests.support.cabinet import PANEL, START, STEP, Cabinet, install, make_bundle, write_cabinet
from tests.support.controllers import NOON, HandClock
from tests.support.messages import TOPICS
from tests.support.scripted_center import ScriptedCenter
from tests.support.waiting import wait_until


def run(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)))


def as_the_first_release_left_it(folder):
    with closing(sqlite3.connect(folder / "state/store.db")) as store, store:
        store.execute("UPDATE state SET json = json_remove(json, '$.interval_s', '$.stations')")


@pytest.mark.parametrize("released", [False, True])
def test_a_longer_interval_sums_the_backlog_and_uploads_it(tmp_path, embedded, released):
    with Cabinet(write_cabinet(tmp_path, ["s0"])) as cabinet:
        cabinet.play(10)
    if released:
        as_the_first_release_left_it(tmp_path)
    config = write_cabinet(tmp_path, ["s0"], interval="1h", broker=embedded.url)
    doctor = run("doctor", "--config", config, "--seconds", 0.1)
    assert doctor.exit_code == 1 and "readings of 15min, and the interval is 1h" in doctor.output

    with ScriptedCenter(embedded) as center, Cabinet(config, [center]) as cabinet:
        cabinet.until(lambda: cabinet.parts.center.offered)
        cabinet.clock.seconds += HOUR
        cabinet.until(lambda: len(center.ledger.readings) == 4, "the backlog and a new reading")
    counts = PANEL.between(START).values[:, 0]
    assert center.ledger.readings == {
        ("s0", START): (counts[:4].sum(), "ok"),
        ("s0", START + HOUR): (counts[4:8].sum(), "ok"),
        ("s0", START + 2 * HOUR): (counts[8:10].sum(), "partial"),
        ("s0", START + 3 * HOUR): (counts[12:16].sum(), "ok"),
    }
    assert "store.15min-1.db" in cabinet.told("storage")[0]
    assert len(run("agent", "export", "--config", config).stdout.splitlines()) == 5
    assert run("doctor", "--config", config, "--seconds", 0.1).exit_code == 0


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("interval", ["5min", "20min"])
def test_an_interval_that_cannot_be_summed_into_is_refused_and_nothing_lost(
    tmp_path, interval, released
):
    with Cabinet(write_cabinet(tmp_path, ["s0"])) as cabinet:
        cabinet.play(8)
    if released:
        as_the_first_release_left_it(tmp_path)
    config = write_cabinet(tmp_path, ["s0"], interval=interval)
    with pytest.raises(EdgefcError, match='Set interval = "15min" again'):
        Cabinet(config)
    assert "agent export" in run("doctor", "--config", config, "--seconds", 0.1).output
    assert len(run("agent", "export", "--config", config).stdout.splitlines()) == 9


def test_an_interval_changed_by_mistake_and_back_keeps_its_backlog(tmp_path, embedded):
    with Cabinet(write_cabinet(tmp_path, ["s0"])) as cabinet:
        cabinet.play(10)
    backlog = {(r.station, r.slot): (r.value, "ok") for r in stored_readings(tmp_path / "state")}
    with Cabinet(write_cabinet(tmp_path, ["s0"], interval="1h")):
        pass
    config = write_cabinet(tmp_path, ["s0"], broker=embedded.url)
    with pytest.raises(EdgefcError, match=r"move store\.db away.* from store\.15min-1\.db"):
        Cabinet(config)
    (tmp_path / "state/store.db").rename(tmp_path / "hourly.db")
    with ScriptedCenter(embedded) as center, Cabinet(config, [center]) as cabinet:
        cabinet.until(lambda: len(center.ledger.readings) >= 10, "the backlog")
    assert len(backlog) == 10 and center.ledger.readings == backlog


def test_counts_heard_at_another_interval_are_not_used(tmp_path):
    with Cabinet(write_cabinet(tmp_path, ["s0"])) as cabinet:
        cabinet.parts.store.hear([Reading("s1", START, 40)])
    with Cabinet(write_cabinet(tmp_path, ["s0"], interval="1h")) as cabinet:
        assert not cabinet.parts.store.known(START, START + HOUR)


@pytest.mark.parametrize("owners", [{}, dict.fromkeys(PANEL.stations, "cabinet-1")])
def test_a_station_dropped_from_the_configuration_is_no_longer_published(
    tmp_path, embedded, owners
):
    config = write_cabinet(tmp_path, broker=embedded.url)
    install(config, make_bundle(owners=owners))
    with Cabinet(config) as cabinet:
        cabinet.play(2)
    write_cabinet(tmp_path, PANEL.stations[:3], broker=embedded.url, neighbor_wait="0.05s")
    with Cabinet(config) as cabinet:
        cabinet.play(4)
    with Listener(embedded, "edgefc/v1/test/+/+/cabinet-1") as late:
        wait_until(lambda: len(late.json()) >= 6, "the retained messages")
        late.publish(TOPICS.station("counts", "end", "cabinet-1"), {"station": "end"})
        wait_until(lambda: late.json()[-1]["station"] == "end", "the last of them")
    assert {message["station"] for message in late.json()} == {"s0", "s1", "s2", "end"}


def test_an_agent_that_dies_of_an_exception_goes_offline(tmp_path, embedded):
    setup = read_setup(write_cabinet(tmp_path, broker=embedded.url))
    with Listener(embedded, TOPICS.device("status")) as listener:
        with pytest.raises(ZeroDivisionError), open_parts(setup, lambda: None) as parts:
            agent = Agent(parts)
            wait_until(lambda: agent.turn() and listener.json(), "it to be online")
            raise ZeroDivisionError
        last = wait_until(lambda: [s for s in listener.json() if not s["online"]], "offline")[-1]
    assert listener.json()[0]["online"] and listener.json()[-1] == last
    assert "ZeroDivisionError" in last["problems"][0]


@pytest.mark.parametrize("fast_slots", [1, 3])
def test_true_readings_after_a_fast_clock_are_used_kept_and_counted(tmp_path, fast_slots):
    script, clock = queue.Queue(), HandClock(NOON + fast_slots * STEP)
    config = read_setup(write_cabinet(tmp_path)).config
    with open_parts(Setup(config, [scripted("road", script)], None), lambda: None, clock) as parts:
        agent = Agent(parts)

        def count(vehicles):
            clock.advance(STEP)
            script.put([Sample("1", clock.monotonic() - STEP, STEP, vehicles)])
            script.put([])
            wait_until(script.empty, "the source to hand it on")
            slot = int(clock.wall()) - STEP
            reading = ("road", slot, vehicles, "ok")
            wait_until(lambda: [agent.turn()] and reading in parts.store.own(slot, slot + STEP))

        for vehicles in (10, 11, 12):
            count(vehicles)
        clock.offset -= fast_slots * STEP
        agent.turn()
        for vehicles in range(20, 21 + fast_slots):
            count(vehicles)
        script.put([])
    state = tmp_path / "state"
    assert [one.value for one in stored_readings(state)] == [10, 11, 12, 20 + fast_slots]
    assert stored_state(state).lost == fast_slots
    assert (state / FILE_NAME).read_text().splitlines()[1:] == [
        f"{format_time(NOON + (3 + n) * STEP)},road,{20 + n},ok" for n in range(fast_slots)
    ]
    assert sum("center import --replace" in event.text for event in parts.events.waiting) == 1
