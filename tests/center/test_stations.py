"""Retiring and renaming stations, and forgetting a device: in the archive, model and broker."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner

from edgefc.center.archive import days, renaming
from edgefc.center.archive.owners import assign
from edgefc.center.models.catalog import bundle_path
from edgefc.center.status.view import CenterView
from edgefc.cli.main import cli
from edgefc.core.errors import EdgefcError
from edgefc.core.times import DAY
from edgefc.forecast.bundles.packing import read_bundle
from edgefc.protocol.codec import encode
from edgefc.protocol.messages import Status
from tests.support import cabinet as cabinets
from tests.support.brokers import Listener, Mosquitto, need_mosquitto
from tests.support.center import Cabinet, Office, readings_of
from tests.support.messages import TOPICS, make_forecast, topic_of
from tests.support.waiting import wait_until

HISTORY = readings_of(cabinets.PANEL.between(end=cabinets.START))


@pytest.fixture
def office(tmp_path, mosquitto):
    (tmp_path / "stations.csv").write_text("station,name,lat,lon\ns1,Yukon Avenue,33.9,-118.3\n")
    office = Office(tmp_path / "center", mosquitto.url, stations=str(tmp_path / "stations.csv"))
    office.add_history(HISTORY)
    office.publish(cabinets.make_bundle(model="linear"))
    return office


def start_agent(office, stations, **keys):
    keys |= {"broker": office.config.broker, "trusted_keys": [office.public_key]}
    config = cabinets.write_cabinet(office.folder / "c", stations, neighbor_wait="0.05s", **keys)
    return cabinets.Cabinet(config, [office.center])


def command_beside(cabinet, office, *arguments):
    """Run a command in its own thread, since it waits for the daemon that this one turns."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(office.command, *arguments)
        cabinet.until(running.done, "the command")
        return running.result()


def retained(broker):
    with Listener(broker) as listener:
        listener.publish("edgefc/marker", "x")
        wait_until(lambda: any(m.topic == "edgefc/marker" for m in listener.messages))
        return {message.topic for message in listener.messages if message.retain}


def serving(office):
    return read_bundle(
        bundle_path(office.config.state_dir, office.overview().serving.model.version)
    )


def test_a_retired_stations_neighbors_are_live_again_and_its_messages_go(office, mosquitto):
    with office.running(), start_agent(office, ["s0", "s1", "s2"]) as cabinet:
        first = cabinet.until(lambda: cabinet.report.model_version, "a bundle")
        assert cabinet.play(2).newest().basis == "partial"
        cabinet.until(lambda: any("/s3/" in topic for topic in retained(mosquitto)))
        command_beside(cabinet, office, "center", "retire", "s3")
        cabinet.until(lambda: cabinet.report.model_version > first, "the next bundle")
        cabinet.forecasts.clear()
        cabinet.play(2)
        assert {(f.station, f.basis) for f in cabinet.forecasts} == {
            (station, "live") for station in ("s0", "s1", "s2")
        }
        cabinet.until(lambda: not any("/s3/" in topic for topic in retained(mosquitto)))
    assert CenterView(office.config).station_ids() == ["s0", "s1", "s2"]
    kept = office.command("center", "export", "--station", "s3").stdout.splitlines()[1:]
    assert len(kept) == sum(reading.station == "s3" for reading in HISTORY)


def test_a_retired_station_stays_out_of_retraining_pushes_and_imports_until_it_is_back(office):
    office.command("center", "retire", "s3")
    office.add_history(HISTORY)
    office.command("model", "push", "--force")
    assert serving(office).info.stations == ("s0", "s1", "s2")
    office.publish(cabinets.make_bundle(model="linear"))
    assert serving(office).info.stations == ("s0", "s1", "s2")
    office.command("center", "retire", "s3", "--undo")
    office.command("model", "push", "--force")
    assert serving(office).info.stations == ("s0", "s1", "s2", "s3")


def test_a_device_that_still_counts_a_retired_station_loses_no_reading_and_is_named(office):
    office.command("center", "retire", "s3")
    late = ("s3", cabinets.START, 5.0, "ok")
    with office.running(), Cabinet(office, "cabinet-1", ["s2", "s3"]) as cabinet:
        cabinet.hello()
        assert cabinet.upload([late]).held == 1
        assert 'still counts "s3", which is retired' in str(office.overview().devices[0].problems)
    assert office.readings()[-1] == late
    assert "s3" not in office.archive.stations()


def test_a_renamed_station_keeps_its_history_name_and_model(office):
    before = serving(office)
    office.command("center", "rename", "s1", "yukon")
    assert sorted(office.readings()) == sorted(
        one._replace(station="yukon") if one.station == "s1" else one for one in HISTORY
    )
    after = serving(office)
    assert after.info.stations == ("s0", "yukon", "s2", "s3")
    assert (after.state["forecast"] == before.state["forecast"]).all()
    names = {row.station: row.name for row in CenterView(office.config).stations()}
    assert names["yukon"] == "Yukon Avenue"
    assert office.add_history(HISTORY).added == 0


def test_a_cabinet_that_still_has_the_old_id_keeps_its_model_and_fills_the_new_id(office):
    office.command("center", "rename", "s1", "yukon")
    with office.running(), start_agent(office, cabinets.PANEL.stations) as cabinet:
        cabinet.until(lambda: cabinet.report.model_version, "a bundle")
        assert (cabinet.play(2).newest("s1").model, cabinet.newest().basis) == ("linear", "live")
        cabinet.until(lambda: len(office.readings()) == len(HISTORY) + 8, "the uploads")
        view = CenterView(office.config)
        cabinet.until(lambda: view.station("yukon").row.forecast, "its forecast")
        assert 'still counts "yukon" as "s1"' in str(office.overview().devices[0].problems)
    assert {reading.station for reading in office.readings()} == {"s0", "yukon", "s2", "s3"}


def test_a_renaming_that_was_cut_off_is_reported_and_can_be_repeated(office, monkeypatch):
    write_day, written = days.write_day, []

    def fail_at_the_third(*arguments):
        if len(written) == 2:
            raise EdgefcError("the disk is full")
        written.append(write_day(*arguments))

    with monkeypatch.context() as patch, pytest.raises(EdgefcError, match="full"):
        patch.setattr(renaming.days, "write_day", fail_at_the_third)
        office.command("center", "rename", "s1", "yukon")
    assert "`edgefc center rename s1 yukon`" in str(office.overview().problems)
    office.command("center", "rename", "s1", "yukon")
    assert not office.overview().problems
    assert len(office.readings()) == len(HISTORY)
    assert "s1" not in {reading.station for reading in office.readings()}


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        (["rename", "s1", "s2"], "have different readings"),
        (["rename", "s1", "a:speed"], "ends in a measure"),
        (["rename", "s9", "a"], 'knows no station "s9"'),
        (["retire", "s0", "s9"], 'knows no station "s9"'),
        (["retire", "s0", "--undo"], "neither retired nor"),
    ],
)
def test_a_slip_changes_nothing(office, arguments, error):
    with pytest.raises(EdgefcError, match=error):
        office.command("center", *arguments)
    assert office.readings() == HISTORY
    assert office.archive.stations() == ["s0", "s1", "s2", "s3"]


def test_an_id_that_is_out_of_use_is_not_taken_for_a_slip_of_another(office):
    office.command("center", "rename", "s1", "yukon")
    with pytest.raises(EdgefcError, match='"s1" was renamed to "yukon"'):
        office.command("center", "retire", "s1")
    office.command("center", "retire", "s2")
    with pytest.raises(EdgefcError, match=r'"s2" is retired\. Bring it back'):
        office.command("center", "move", "s2", "--to", "cabinet-1")


def leave_messages(office, broker):
    with office.database() as database:
        assign(database, ["s0"], "cabinet-1")
    with Listener(broker) as device:
        device.publish(
            TOPICS.device("status", "cabinet-1"),
            encode(Status(device="cabinet-1", online=False)),
            retain=True,
        )
        device.publish(topic_of(forecast := make_forecast()), encode(forecast), retain=True)


def test_forgetting_a_device_clears_its_messages_and_no_others(office, mosquitto):
    leave_messages(office, mosquitto)
    with Listener(mosquitto) as other:
        other.publish(topic := TOPICS.device("status", "cabinet-2"), "{}", retain=True)
    office.command("center", "forget", "cabinet-1")
    assert retained(mosquitto) == {topic}


def test_rules_that_forbid_clearing_are_named_and_the_center_clears_once_they_allow_it(tmp_path):
    need_mosquitto()
    (rules := tmp_path / "acl").write_text("pattern readwrite #\n")
    config = f"listener {{port}} 127.0.0.1\nallow_anonymous true\nacl_file {rules}\n"
    config += f"persistence true\npersistence_location {tmp_path}/\n"
    config += "autosave_on_changes true\nautosave_interval 1\n"
    with Mosquitto(tmp_path / "broker", config) as broker:
        office = Office(tmp_path / "center", broker.url)
        leave_messages(office, broker)
        wait_until(lambda: b"forecast/s0" in (tmp_path / "mosquitto.db").read_bytes())
        rules.write_text("pattern read #\npattern write edgefc/v1/+/+/+/center\n")
        broker.restart()
        assert (
            "does not let the center clear"
            in office.command("center", "forget", "cabinet-1").stderr
        )
        rules.write_text("pattern readwrite #\n")
        broker.restart()
        with office.running():
            office.until(lambda: not any("forecast/s0" in topic for topic in retained(broker)))


def test_doctor_fails_on_a_damaged_day(office):
    def archive_check():
        arguments = ["doctor", "--json", "--config", str(office.path)]
        result = CliRunner().invoke(cli, arguments)
        (check,) = (c for c in json.loads(result.stdout)["checks"] if c["check"] == "archive")
        return result.exit_code, check

    assert archive_check()[1]["result"] == "ok"
    path = days.day_path(office.config.state_dir, cabinets.START // DAY - 3)
    path.write_bytes(path.read_bytes()[:200])
    code, check = archive_check()
    assert (code, check["result"]) == (1, "failed")
    assert f"{path} is damaged" in check["text"]


def test_doctor_fails_on_an_interval_that_the_archive_does_not_have(office):
    office.configure(interval="5min")
    result = CliRunner().invoke(cli, ["doctor", "--config", str(office.path)])
    assert result.exit_code == 1 and "Set interval back" in result.stdout
