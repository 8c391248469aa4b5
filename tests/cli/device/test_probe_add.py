import socket
from pathlib import Path

import pytest
from click.testing import CliRunner

from edgefc.agent.intake.config_file import TEMPLATE
from edgefc.agent.intake.listen import listen
from edgefc.agent.setup import read_setup
from edgefc.cli.device.probe import probe
from edgefc.core.errors import EdgefcError, UsageError
from firmware_bridge.ntcip import OPTIONS
from tests.support.snmp_agent import QuirkyController

BARE = '# ours\nnetwork = "n"\ndevice = "cab"\ntimezone = "America/Denver"'


def run(*arguments, typed=None):
    return CliRunner().invoke(probe, list(map(str, arguments)), typed, catch_exceptions=False)


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "agent.toml").write_text(BARE)
    return tmp_path / "agent.toml"


def add_log(name, *stations):
    Path(name).write_text("7,2026-06-16 12:00:00,82,2\n7,2026-06-16 12:00:09,82,3\n")
    named = [word for station in stations for word in ("--station", station)]
    return run("events", name, "--seconds", 0.3, "--add", *named)


def stations(config):
    return {one.name: one.settings.stations for one in read_setup(config).sources}


def test_a_cobalt_is_found_and_added_with_its_community(config, monkeypatch):
    with (
        QuirkyController(most=1, detectors=(1, 2, 4), community=b"007") as cobalt,
        socket.socket(type=socket.SOCK_DGRAM) as mute,
    ):
        mute.bind(("127.0.0.1", 0))
        monkeypatch.setattr("firmware_bridge.ntcip.PORTS", (mute.getsockname()[1], cobalt.port))
        monkeypatch.setattr("edgefc.agent.intake.listen._gather", lambda *_: None)  # no wait
        cobalt.end_period({1: 6, 2: 0, 4: 0}, {f"{OPTIONS}.4": 2})
        keys = ["--set", "community=-", "--set", "timeout_s=0.3"]
        result = run("ntcip", "127.0.0.1", *keys, "--add", typed="007\n")
        assert '"cab-1" = [1]  # 6 vehicles in its last period' in result.stdout
        (source,) = read_setup(config).sources
        assert listen(source, "UTC", 0.1).ok
    settings = source.settings
    assert (settings.address, settings.version) == (cobalt.address, "1")
    assert settings.stations == {"cab-1": [1], "cab-2": [2]}
    assert "detector 4: the controller does not collect its volume" in result.stderr
    assert settings.community_file.stat().st_mode & 0o777 == 0o600
    assert config.read_text().startswith(BARE) and "007" not in result.stderr.split("Listening")[0]


def test_silence_in_every_version_says_what_was_tried(config):
    with QuirkyController(community=b"other") as controller:
        with pytest.raises(EdgefcError, match=r"version 2c or 1 .* --set community="):
            run("ntcip", controller.address, "--set", "timeout_s=0.02", "--add")
        assert config.read_text() == BARE


def test_adding_a_device_again_replaces_its_table_where_it_stands(config):
    config.chmod(0o640)
    add_log("a.csv", "left=2")
    add_log("b.csv", "other=2")
    add_log("a.csv", 'a "b"=2-3')
    assert stations(config) == {"events": {'a "b"': [2, 3]}, "events-2": {"other": [2]}}
    assert config.stat().st_mode & 0o777 == 0o640


def test_the_templates_example_gives_way_and_its_comments_stay(config):
    config.write_text(TEMPLATE.read_text() + '[modbus_output]\nlisten = "127.0.0.1:5020"\n')
    add_log("a.csv", "northbound=2")
    assert stations(config) == {"events": {"northbound": [2]}}
    comments = [line for line in TEMPLATE.read_text().splitlines() if line.startswith("#")]
    assert set(comments) <= set(config.read_text().splitlines())
    assert read_setup(config).modbus_output


def test_a_table_that_would_spoil_the_file_is_not_added(config):
    add_log("a.csv", "left=2")
    before = config.read_text()
    with pytest.raises(EdgefcError, match='"left" already comes from'):
        add_log("b.csv", "left=3")
    assert config.read_text() == before
    config.write_text(BARE + '\nsource = [{kind="events", path="a.csv", stations={left=[2]}}]')
    with pytest.raises(EdgefcError, match="paste the table"):
        add_log("b.csv", "right=3")


@pytest.mark.parametrize("named", [["left"], ["left="], ["left=1", "left=2"]])
def test_a_station_without_detectors_or_given_twice_is_a_wrong_call(config, named):
    with pytest.raises(UsageError, match="northbound=1,2"):
        add_log("a.csv", *named)
