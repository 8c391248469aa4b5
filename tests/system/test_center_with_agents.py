"""A center and agents as real processes, through a real broker."""

import shutil

from edgefc.core.times import DAY, format_time
from edgefc.files.tidy import number
from tests.support.brokers import Listener, free_port
from tests.support.center import Office, readings_of
from tests.support.commands import edgefc
from tests.support.daemons import Daemon, write_agent_config
from tests.support.messages import TOPICS
from tests.support.traffic import make_panel, write_counts
from tests.support.waiting import wait_until

PANEL = make_panel(days=11)
LIVE_FROM = PANEL.start + 8 * DAY
HISTORY, LIVE = PANEL.between(end=LIVE_FROM), PANEL.between(LIVE_FROM)


def center_of(office):
    return Daemon("center", "run", "--config", office.path, log=office.folder / "center.log")


def agent_of(office, device, stations, speed=900_000):
    folder = office.folder / device
    folder.mkdir(exist_ok=True)
    counts = write_counts(LIVE, folder / "counts.csv")
    path = write_agent_config(
        folder,
        device=device,
        broker=office.config.broker.replace("embedded", "mqtt"),
        trusted_keys=[office.public_key],
        source=[{"kind": "replay", "path": counts, "stations": stations, "speed": speed}],
    )
    return Daemon("agent", "run", "--config", path, log=folder / "agent.log")


def live_count(office):
    return len(list(office.archive.readings(start=LIVE_FROM)))


def running_versions(office):
    return [row.model_version for row in office.overview().devices if row.online]


def test_models_arrive_and_every_reading_is_kept_once_through_crashes(tmp_path, mosquitto):
    office = Office(tmp_path, mosquitto.url, refit_every="3s")
    edgefc("center", "import", write_counts(HISTORY, tmp_path / "h.csv"), "--config", office.path)
    with Listener(mosquitto) as listener, center_of(office) as center:
        wait_until(lambda: office.overview().serving, "the first model")
        with (
            agent_of(office, "west", ["s0", "s1"], speed=2700) as west,
            agent_of(office, "east", ["s2", "s3"], speed=2700) as east,
        ):

            def versions(device):
                forecasts = listener.json(TOPICS.station("forecast", device=device))
                return {forecast["model_version"] for forecast in forecasts} - {0}

            wait_until(lambda: min(len(versions("west")), len(versions("east"))) > 1, "a refit")
            west.kill()
            center.kill()
            forecasts = len(listener.messages)
            wait_until(lambda: len(listener.messages) > forecasts + 20, "slots with no center")
            east.kill()
        with agent_of(office, "west", ["s0", "s1"]), agent_of(office, "east", ["s2", "s3"]):
            center.start()
            wait_until(lambda: live_count(office) == LIVE.values.size, "the backlog")
        assert center.stop() == 0

    rows = edgefc("center", "export", "--config", office.path).stdout.splitlines()
    assert rows[1:] == [
        f"{format_time(slot)},{station},{number(value)},ok"
        for station, slot, value, _ in readings_of(PANEL)
    ]
    assert "Traceback" not in center.log


def test_a_restored_backup_is_refilled_by_a_device_with_nothing_new_to_say(tmp_path, mosquitto):
    office = Office(tmp_path, mosquitto.url)
    office.add_history(readings_of(HISTORY))
    office.command("center", "backup", tmp_path / "backup.tar")
    with center_of(office) as center, agent_of(office, "all", list(PANEL.stations)):
        wait_until(lambda: live_count(office) == LIVE.values.size, "the replay")
        (before,) = wait_until(lambda: list(filter(None, running_versions(office))), "a model")
        center.stop()
        office.command("center", "restore", tmp_path / "backup.tar")
        assert live_count(office) == 0

        center.start()
        wait_until(lambda: office.readings() == readings_of(PANEL), "the readings again")
        wait_until(lambda: max(running_versions(office), default=0) > before, "a higher version")


def test_a_wiped_device_is_taken_back_on_the_embedded_broker(tmp_path):
    office = Office(tmp_path, f"embedded://127.0.0.1:{free_port()}")
    office.add_history(readings_of(HISTORY))
    with center_of(office) as center:
        with agent_of(office, "cabinet", ["s0"]):
            wait_until(lambda: live_count(office) == len(LIVE.values), "the first life")
        shutil.rmtree(tmp_path / "cabinet")

        with agent_of(office, "cabinet", ["s0", "s1"]):
            wait_until(lambda: live_count(office) == 2 * len(LIVE.values), "the second life")
            wait_until(lambda: office.overview().serving.running == 1, "its bundle")
        assert center.stop() == 0
    live = list(office.archive.readings(start=LIVE_FROM))
    assert live == readings_of(LIVE.select(["s0", "s1"]))
